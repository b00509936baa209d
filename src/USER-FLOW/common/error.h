// The core never prints or exits. A call that fails returns false or NULL and leaves the cause and
// the remedy in a flow_error; the host adds the name of the command.
#ifndef FLOW_COMMON_ERROR_H
#define FLOW_COMMON_ERROR_H

#include "common/linkage.h"
FLOW_BEGIN_C

typedef struct {
  char message[768];
} flow_error;

void flow_error_set(flow_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

// Sets the message and yields false: `return FLOW_FAIL(error, "...")`.
#define FLOW_FAIL(...) (flow_error_set(__VA_ARGS__), false)

// Zeroed memory for free(), or NULL with the error set.
void *flow_alloc(size_t count, size_t size, flow_error *error);

FLOW_END_C
#endif
