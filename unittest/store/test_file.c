#include "store/file.h"
#include "support/check.h"
#include "support/scratch.h"

#include <glob.h>
#include <hdf5.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static const char PATH[] = "model.h5";

static flow_archive *sample(size_t length)
{
  flow_error error;
  flow_archive *archive = flow_archive_alloc(&error);
  const float cube[8] = {1, 2, 3, 4, 5, 6, INFINITY, NAN};
  const int32_t table[6] = {-1, 0, 1, 2, 3, INT32_MAX};
  double *values = doubles(length);
  for (size_t i = 0; i < length; i++) values[i] = sqrt((double)i);
  flow_archive_put(archive, (flow_entry){"a/b/cube", FLOW_FLOAT, {3, {2, 2, 2}}, cube});
  flow_archive_put(archive, (flow_entry){"a/table", FLOW_INT32, {2, {2, 3}}, table});
  flow_archive_put(archive, (flow_entry){"a/none", FLOW_INT32, {2, {0, 3}}, NULL});
  flow_archive_put(archive, (flow_entry){"values", FLOW_DOUBLE, {1, {length}}, values});
  flow_archive_put_int(archive, "steps", INT64_MIN);
  flow_archive_put_text(archive, "text", "Å and Λ");
  flow_archive_put_text(archive, "silence", "");
  free(values);
  return archive;
}

static bool write_sample(const char *path, size_t length, flow_error *error)
{
  const flow_ranks ranks = flow_ranks_alone();
  flow_archive *archive = sample(length);
  const bool ok = flow_file_write(path, "model", archive, &ranks, error);
  flow_archive_free(archive);
  return ok;
}

// Returns the length of the sample, which must be whole.
static size_t read_sample(const char *path)
{
  const flow_ranks ranks = flow_ranks_alone();
  flow_error error;
  flow_archive *found = flow_file_read(path, "model", &ranks, &error);
  assert_ok(found, &error);
  const size_t length = flow_archive_find(found, "values")->shape.extent[0];
  flow_archive *expected = sample(length);
  assert_int_equal(flow_archive_count(found), flow_archive_count(expected));
  for (size_t i = 0; i < flow_archive_count(found); i++) {
    const flow_entry *a = flow_archive_at(found, i), *b = flow_archive_at(expected, i);
    assert_string_equal(a->name, b->name);
    assert_true(a->type == b->type && a->shape.rank == b->shape.rank);
    assert_memory_equal(a->shape.extent, b->shape.extent, sizeof a->shape.extent);
    assert_memory_equal(a->data, b->data, flow_entry_bytes(b));
  }
  flow_archive_free(found);
  flow_archive_free(expected);
  return length;
}

static void assert_unreadable(const char *path, const char *words)
{
  const flow_ranks ranks = flow_ranks_alone();
  flow_error error;
  assert_refused(flow_file_read(path, "model", &ranks, &error), &error, words);
  assert_non_null(strstr(error.message, path));
  assert_int_equal(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE | H5F_OBJ_DATASET | H5F_OBJ_ATTR), 0);
}

static void assert_no_drafts(void)
{
  glob_t found;
  assert_int_equal(glob("*.tmp", 0, NULL, &found), GLOB_NOMATCH);
  globfree(&found);
}

static void a_file_gives_back_what_was_written(void **state)
{
  (void)state;
  const flow_ranks ranks = flow_ranks_alone();
  flow_error error;
  assert_ok(flow_file_check_writable(PATH, &ranks, &error), &error);
  assert_false(flow_file_exists(PATH, &ranks));
  assert_ok(write_sample(PATH, 20000, &error), &error);
  assert_true(flow_file_exists(PATH, &ranks));
  assert_int_equal(read_sample(PATH), 20000);

  struct stat status;
  assert_true(symlink(PATH, "link.h5") == 0 && chmod(PATH, 0600) == 0);
  assert_ok(write_sample("link.h5", 7, &error), &error);
  assert_int_equal(read_sample(PATH), 7);
  assert_true(stat(PATH, &status) == 0 && (status.st_mode & 0777U) == 0600);
  assert_refused(flow_file_read(PATH, "lfep", &ranks, &error), &error, "is a \"model\" file");
  assert_no_drafts();
}

static void paths_that_are_no_files_are_refused(void **state)
{
  (void)state;
  const flow_ranks ranks = flow_ranks_alone();
  flow_error error;
  assert_int_equal(mkfifo("pipe", 0600), 0);
  const char *paths[] = {"absent/model.h5", ".", "pipe", "pipe/model.h5", ""};
  for (size_t i = 0; i < sizeof paths / sizeof *paths; i++) {
    assert_refused(flow_file_check_writable(paths[i], &ranks, &error), &error, "cannot write");
    assert_refused(write_sample(paths[i], 1, &error), &error, "cannot write");
    assert_unreadable(paths[i], "cannot open");
  }
}

static void a_full_disk_leaves_the_previous_file(void **state)
{
  (void)state;
  flow_error error;
  assert_ok(write_sample(PATH, 5, &error), &error);
  struct rlimit usual;
  assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
  (void)signal(SIGXFSZ, SIG_IGN);
  assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){30000, usual.rlim_max}), 0);
  const bool written = write_sample(PATH, 10000, &error);
  assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);
  assert_refused(written, &error, "free some space");
  assert_int_equal(read_sample(PATH), 5);
  assert_no_drafts();
}

static void a_killed_writer_leaves_a_whole_file(void **state)
{
  (void)state;
  flow_error error;
  assert_ok(write_sample(PATH, 50000, &error), &error);
  for (unsigned trial = 0; trial < 12; trial++) {
    const pid_t writer = fork();
    assert_true(writer >= 0);
    if (writer == 0) {
      for (size_t i = 0; i < 1000; i++) write_sample(PATH, 50000 + i, &error);
      _exit(0);
    }
    usleep(1000 + 1700 * trial);
    assert_true(kill(writer, SIGKILL) == 0 && waitpid(writer, NULL, 0) == writer);
    assert_in_range(read_sample(PATH), 50000, 51000);
  }
}

static hid_t sample_to_edit(void)
{
  flow_error error;
  assert_ok(write_sample(PATH, 3, &error), &error);
  return H5Fopen(PATH, H5F_ACC_RDWR, H5P_DEFAULT);
}

static void add_dataset(hid_t file, hid_t type, int rank, hsize_t length)
{
  const hid_t space = H5Screate_simple(rank, (hsize_t[]){length, 1, 1, 1}, NULL);
  H5Dclose(H5Dcreate2(file, "added", type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
  H5Sclose(space);
  H5Fclose(file);
}

static void foreign_newer_and_edited_files_are_refused(void **state)
{
  (void)state;
  write_bytes(PATH, "units lj\n", 9);
  assert_unreadable(PATH, "not HDF5");
  H5Fclose(H5Fcreate(PATH, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
  assert_unreadable(PATH, "not a USER-FLOW file");

  hid_t file = sample_to_edit();
  const hid_t version = H5Aopen(file, "format_version", H5P_DEFAULT);
  H5Awrite(version, H5T_NATIVE_INT, &(int){FLOW_FORMAT_VERSION + 1});
  H5Aclose(version);
  H5Fclose(file);
  assert_unreadable(PATH, "newer");

  add_dataset(sample_to_edit(), H5T_NATIVE_DOUBLE, 1, 1);
  assert_unreadable(PATH, "checksum");
  add_dataset(sample_to_edit(), H5T_NATIVE_DOUBLE, 1, 1ULL << 40U);
  assert_unreadable(PATH, "entry added has an impossible size");
  add_dataset(sample_to_edit(), H5T_NATIVE_DOUBLE, 4, 1);
  assert_unreadable(PATH, "entry added");
  add_dataset(sample_to_edit(), H5T_NATIVE_SHORT, 1, 1);
  assert_unreadable(PATH, "entry added");

  file = sample_to_edit();
  H5Lcreate_hard(file, "a", file, "a/b/cycle", H5P_DEFAULT, H5P_DEFAULT);
  H5Fclose(file);
  assert_unreadable(PATH, "damaged");
  file = sample_to_edit();
  H5Lcreate_external("other.h5", "values", file, "outside", H5P_DEFAULT, H5P_DEFAULT);
  H5Fclose(file);
  assert_unreadable(PATH, "damaged");
}

static void a_truncated_file_is_refused(void **state)
{
  (void)state;
  flow_error error;
  assert_ok(write_sample(PATH, 1000, &error), &error);
  size_t size = 0;
  unsigned char *bytes = read_bytes(PATH, &size);
  for (size_t kept = 0; kept < size; kept += 1 + kept / 4) {
    write_bytes(PATH, bytes, kept);
    assert_unreadable(PATH, kept < 8 ? "not HDF5" : "truncated");
  }
  free(bytes);
}

#define IN_SCRATCH(test) cmocka_unit_test_setup_teardown(test, enter_scratch, leave_scratch)

int main(void)
{
  const struct CMUnitTest tests[] = {IN_SCRATCH(a_file_gives_back_what_was_written),
                                     IN_SCRATCH(paths_that_are_no_files_are_refused),
                                     IN_SCRATCH(a_full_disk_leaves_the_previous_file),
                                     IN_SCRATCH(a_killed_writer_leaves_a_whole_file),
                                     IN_SCRATCH(foreign_newer_and_edited_files_are_refused),
                                     IN_SCRATCH(a_truncated_file_is_refused)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
