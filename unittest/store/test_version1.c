// Files of format version 1 must open for ever. scripts/test_format_version1.py uses the models.
#include "store/file.h"
#include "support/check.h"

#include <stdio.h>

static void every_kind_of_file_opens_whole(void **state)
{
  (void)state;
  const struct {
    const char *name, *content;
    size_t entries;
    uint64_t checksum;
  } files[] = {
      {"transformer.h5", "model", 38, 0xa70f247c800f2955U},
      {"lattice.h5", "model", 44, 0x36426772045677d4U},
      {"range.h5", "model", 65, 0x0f56645fa312b7d2U},
      {"lfep.h5", "lfep", 11, 0x8f3d88726a090cb7U},
      {"gibbs.h5", "gibbs", 16, 0xd05ff9fa4cca6da1U},
      {"lbar.h5", "lbar", 14, 0xd5fee73785007d00U},
      {"mbar.h5", "mbar", 18, 0xd7778af4bc41fbc5U},
  };
  const flow_ranks ranks = flow_ranks_alone();
  for (size_t i = 0; i < sizeof files / sizeof *files; i++) {
    char path[4096];
    (void)snprintf(path, sizeof path, "%s/store/version1/%s", FLOW_TEST_SOURCE, files[i].name);
    flow_error error;
    flow_archive *archive = flow_file_read(path, files[i].content, &ranks, &error);
    assert_ok(archive, &error);
    assert_int_equal(flow_archive_count(archive), files[i].entries);
    assert_int_equal(flow_archive_checksum(archive), files[i].checksum);
    flow_archive_free(archive);
  }
}

int main(void)
{
  const struct CMUnitTest tests[] = {cmocka_unit_test(every_kind_of_file_opens_whole)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
