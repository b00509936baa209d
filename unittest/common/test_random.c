#include "common/random.h"
#include "support/check.h"

#include <math.h>
#include <stdlib.h>

static void normals_have_normal_moments(void **state)
{
  (void)state;
  enum { COUNT = 400001 };
  double *values = doubles(COUNT), moments[5] = {0};
  flow_random_normal((flow_random_key){7, FLOW_STREAM_TRAIN, 3, 0}, COUNT, values);
  for (int i = 0; i < COUNT; i++)
    for (int power = 1; power <= 4; power++) moments[power] += pow(values[i], power) / COUNT;
  assert_close(moments[1], 0, 4 * sqrt(1.0 / COUNT));
  assert_close(moments[2], 1, 4 * sqrt(2.0 / COUNT));
  assert_close(moments[3], 0, 4 * sqrt(15.0 / COUNT));
  assert_close(moments[4], 3, 4 * sqrt(96.0 / COUNT));
  free(values);
}

static void every_part_of_the_key_counts(void **state)
{
  (void)state;
  const flow_random_key keys[] = {
      {1, FLOW_STREAM_LFEP, 0, 0}, {2, FLOW_STREAM_LFEP, 0, 0},
      {1, FLOW_STREAM_LBAR, 0, 0}, {1, FLOW_STREAM_LFEP, 1, 0},
      {1, FLOW_STREAM_LFEP, 0, 1}, {1, FLOW_STREAM_LFEP, 1ULL << 32U, 0}};
  double first = 0, other = 0;
  flow_random_uniform(keys[0], 1, &first);
  for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
    flow_random_uniform(keys[i], 1, &other);
    assert_int_equal(first == other, i == 0);
  }
}

int main(void)
{
  const struct CMUnitTest tests[] = {cmocka_unit_test(normals_have_normal_moments),
                                     cmocka_unit_test(every_part_of_the_key_counts)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
