// A directory for a test's files.
#ifndef FLOW_TEST_SCRATCH_H
#define FLOW_TEST_SCRATCH_H

#include <stddef.h>

// cmocka fixtures: make a new directory the current one, and remove it with its files.
int enter_scratch(void **state);
int leave_scratch(void **state);

// The whole of a file, for free().
unsigned char *read_bytes(const char *path, size_t *size);
void write_bytes(const char *path, const void *bytes, size_t size);

#endif
