#include "common/matrix3.h"
#include "common/random.h"
#include "crystal/bond_order.h"
#include "support/check.h"

#include <math.h>

// The addition theorem: the harmonics of two bonds multiply to the Legendre polynomial of the
// angle between them. That fixes q6 of any set of bonds.
static void harmonics_obey_the_addition_theorem(void **state)
{
  (void)state;
  for (uint64_t sample = 0; sample < 50; sample++) {
    double bonds[2][3], harmonics[2][FLOW_Q6_COMPONENTS] = {{0}}, product = 0;
    flow_random_normal((flow_random_key){.seed = 1, .sample = sample}, 6, bonds[0]);
    if (sample == 0) bonds[0][0] = bonds[0][1] = 0; // the pole
    flow_q6_add_bond(bonds[0], 1, harmonics[0]);
    flow_q6_add_bond(bonds[1], 0.25, harmonics[1]);
    for (int m = 0; m < FLOW_Q6_COMPONENTS; m++) product += harmonics[0][m] * harmonics[1][m];
    const double x2 = pow(flow_dot(bonds[0], bonds[1]), 2) /
                      (flow_dot(bonds[0], bonds[0]) * flow_dot(bonds[1], bonds[1]));
    assert_close(product, 0.25 * (((231 * x2 - 315) * x2 + 105) * x2 - 5) / 16, 1e-13);
  }
}

static void a_bond_without_length_adds_nothing(void **state)
{
  (void)state;
  double harmonics[FLOW_Q6_COMPONENTS] = {0};
  flow_q6_add_bond((const double[]){0, 0, 0}, 1, harmonics);
  for (int m = 0; m < FLOW_Q6_COMPONENTS; m++) assert_close(harmonics[m], 0, 0);
}

int main(void)
{
  const struct CMUnitTest tests[] = {cmocka_unit_test(harmonics_obey_the_addition_theorem),
                                     cmocka_unit_test(a_bond_without_length_adds_nothing)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
