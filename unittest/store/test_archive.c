#include "store/archive.h"
#include "support/check.h"

#include <math.h>
#include <stdio.h>

static void entries_are_replaced_and_kept_in_order(void **state)
{
  (void)state;
  enum { COUNT = 101 };
  flow_error error;
  flow_archive *archive = flow_archive_alloc(&error);
  char name[16];
  for (int i = 0; i < 2 * COUNT; i++) {
    (void)snprintf(name, sizeof name, "n/%03d", 37 * i % COUNT);
    flow_archive_put_int(archive, name, i < COUNT ? -1 : 37 * i % COUNT);
  }
  assert_true(flow_archive_complete(archive));
  assert_int_equal(flow_archive_count(archive), COUNT);
  for (int64_t i = 0, value = 0; i < COUNT; i++)
    assert_ok(flow_archive_get_int(archive, flow_archive_at(archive, (size_t)i)->name, i, i, &value,
                                   &error),
              &error);
  assert_null(flow_archive_find(archive, "n/"));
  flow_archive_free(archive);
}

static void reads_are_checked(void **state)
{
  (void)state;
  flow_error error;
  flow_archive *archive = flow_archive_alloc(&error);
  const float table[6] = {0, 1, 2, 3, 4, NAN};
  flow_archive_put(archive, (flow_entry){"good", FLOW_FLOAT, {2, {2, 2}}, table});
  flow_archive_put(archive, (flow_entry){"bad", FLOW_FLOAT, {2, {3, 2}}, table});
  flow_archive_put_double(archive, "real", 2.5);
  flow_archive_put_int(archive, "whole", 7);
  flow_archive_put_text(archive, "text", "words");
  size_t rows = 0;
  double real = 0;
  int64_t whole = 0;
  assert_memory_equal(flow_archive_get_table(archive, "good", FLOW_FLOAT, 2, 2, &rows, &error),
                      table, sizeof(float[4]));
  assert_int_equal(rows, 2);
  assert_string_equal(flow_archive_get_text(archive, "text", &error), "words");
  assert_true(flow_archive_get_double(archive, "real", 0, 3, &real, &error) && real == 2.5);
  assert_refused(flow_archive_get_table(archive, "good", FLOW_FLOAT, 1, 2, &rows, &error), &error,
                 "limit is 1");
  assert_refused(flow_archive_get(archive, "good", FLOW_FLOAT, (flow_shape){1, {4}}, &error),
                 &error, "wrong shape");
  assert_refused(flow_archive_get_table(archive, "bad", FLOW_FLOAT, 9, 2, &rows, &error), &error,
                 "not finite");
  assert_refused(flow_archive_get_text(archive, "real", &error), &error, "wrong type");
  assert_refused(flow_archive_get_text(archive, "other", &error), &error, "other is missing");
  assert_refused(flow_archive_get_double(archive, "real", 0, 2, &real, &error), &error, "outside");
  assert_refused(flow_archive_get_int(archive, "whole", 8, 9, &whole, &error), &error, "outside");
  flow_archive_free(archive);
}

static void the_checksum_covers_names_types_shapes_and_data(void **state)
{
  (void)state;
  const int32_t data[4] = {1, 2, 3, 4};
  const flow_entry entries[] = {
      {"a", FLOW_INT32, {1, {3}}, data},    {"b", FLOW_INT32, {1, {3}}, data},
      {"a", FLOW_FLOAT, {1, {3}}, data},    {"a", FLOW_INT32, {2, {3, 1}}, data},
      {"a", FLOW_INT32, {2, {1, 3}}, data}, {"a", FLOW_INT32, {1, {3}}, data + 1}};
  enum { COUNT = sizeof entries / sizeof *entries };
  uint64_t checksums[COUNT];
  for (int i = 0; i < COUNT; i++) {
    flow_error error;
    flow_archive *archive = flow_archive_alloc(&error);
    flow_archive_put(archive, entries[i]);
    checksums[i] = flow_archive_checksum(archive);
    for (int j = 0; j < i; j++) assert_int_not_equal(checksums[i], checksums[j]);
    flow_archive_free(archive);
  }
}

int main(void)
{
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(entries_are_replaced_and_kept_in_order), cmocka_unit_test(reads_are_checked),
      cmocka_unit_test(the_checksum_covers_names_types_shapes_and_data)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
