// cmocka, and the assertions on doubles and errors that it lacks.
#ifndef FLOW_TEST_CHECK_H
#define FLOW_TEST_CHECK_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/error.h"

void check_close(double value, double expected, double tolerance, const char *file, int line);
void check_ok(bool ok, const flow_error *error, const char *file, int line);
void check_refused(bool ok, const flow_error *error, const char *words, const char *file, int line);

#define assert_close(value, expected, tolerance)                                                   \
  check_close(value, expected, tolerance, __FILE__, __LINE__)
#define assert_ok(call, error) check_ok((bool)(call), error, __FILE__, __LINE__)
#define assert_refused(call, error, words)                                                         \
  check_refused((bool)(call), error, words, __FILE__, __LINE__)

// Zeroed doubles for free(); fails the test if there is no memory.
double *doubles(size_t count);

#endif
