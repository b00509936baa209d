#include "support/check.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void check_close(double value, double expected, double tolerance, const char *file, int line)
{
  if (fabs(value - expected) <= tolerance) return;
  print_error("%.12g is not within %.3g of %.12g\n", value, tolerance, expected);
  _fail(file, line);
}

void check_ok(bool ok, const flow_error *error, const char *file, int line)
{
  if (ok) return;
  print_error("unexpected error: %s\n", error->message);
  _fail(file, line);
}

void check_refused(bool ok, const flow_error *error, const char *words, const char *file, int line)
{
  if (!ok && strstr(error->message, words)) return;
  print_error("expected an error with \"%s\", got: %s\n", words, ok ? "success" : error->message);
  _fail(file, line);
}

double *doubles(size_t count)
{
  double *values = calloc(count + 1, sizeof *values);
  if (!values) abort();
  return values;
}
