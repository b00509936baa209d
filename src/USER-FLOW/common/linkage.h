// Lets C++ include the core's C headers.
#ifndef FLOW_COMMON_LINKAGE_H
#define FLOW_COMMON_LINKAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define FLOW_BEGIN_C extern "C" {
#define FLOW_END_C }
#else
#define FLOW_BEGIN_C
#define FLOW_END_C
#endif

#endif
