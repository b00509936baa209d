// The processes that share a batch of samples. The host supplies the collectives, so the core
// needs no MPI.
#ifndef FLOW_COMMON_RANKS_H
#define FLOW_COMMON_RANKS_H

#include "common/error.h"
FLOW_BEGIN_C

typedef struct {
  int rank, size;
  void *context;
  void (*sum)(void *context, double *values, size_t count); // in place, on every rank
  void (*sum_float)(void *context, float *values, size_t count);
  void (*broadcast)(void *context, void *bytes, size_t size, int root);
} flow_ranks;

typedef struct {
  int64_t first, count;
} flow_share;

flow_ranks flow_ranks_alone(void);

// This rank's part of `total` items. Rank 0 has the largest; a part may be empty.
flow_share flow_ranks_share(const flow_ranks *ranks, int64_t total);

// Collective. True if every rank is ok; otherwise all get the error of the first that is not.
bool flow_ranks_agree(const flow_ranks *ranks, bool ok, flow_error *error);

FLOW_END_C
#endif
