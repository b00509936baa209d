#include "support/scratch.h"

#include "support/check.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int enter_scratch(void **state)
{
  char *name = strdup("scratch-XXXXXX");
  *state = name;
  return name && mkdtemp(name) ? chdir(name) : -1;
}

int leave_scratch(void **state)
{
  DIR *directory = opendir(".");
  if (!directory) return -1;
  for (const struct dirent *file = readdir(directory); file; file = readdir(directory))
    (void)unlink(file->d_name);
  const int status = closedir(directory) == 0 && chdir("..") == 0 ? rmdir(*state) : -1;
  free(*state);
  return status;
}

unsigned char *read_bytes(const char *path, size_t *size)
{
  struct stat status;
  assert_int_equal(stat(path, &status), 0);
  *size = (size_t)status.st_size;
  unsigned char *bytes = malloc(*size + 1);
  FILE *file = fopen(path, "rb");
  assert_true(bytes && file && fread(bytes, 1, *size, file) == *size && fclose(file) == 0);
  return bytes;
}

void write_bytes(const char *path, const void *bytes, size_t size)
{
  (void)unlink(path); // truncating instead makes ext4 wait for the disk
  FILE *file = fopen(path, "wb");
  assert_true(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
}
