#include "common/ranks.h"

// NOLINTBEGIN(readability-non-const-parameter): the signatures are those of flow_ranks
static void sum_alone(void *context, double *values, size_t count)
{
  (void)context, (void)values, (void)count;
}

static void sum_float_alone(void *context, float *values, size_t count)
{
  (void)context, (void)values, (void)count;
}
// NOLINTEND(readability-non-const-parameter)

static void broadcast_alone(void *context, void *bytes, size_t size, int root)
{
  (void)context, (void)bytes, (void)size, (void)root;
}

flow_ranks flow_ranks_alone(void)
{
  return (flow_ranks){0, 1, NULL, sum_alone, sum_float_alone, broadcast_alone};
}

flow_share flow_ranks_share(const flow_ranks *ranks, int64_t total)
{
  const int64_t each = total / ranks->size, extra = total % ranks->size, rank = ranks->rank;
  return (flow_share){rank * each + (rank < extra ? rank : extra), each + (rank < extra)};
}

bool flow_ranks_agree(const flow_ranks *ranks, bool ok, flow_error *error)
{
  double failures = !ok;
  ranks->sum(ranks->context, &failures, 1);
  if (failures == 0) return true;
  for (int root = 0; root < ranks->size; root++) {
    bool root_ok = ok;
    ranks->broadcast(ranks->context, &root_ok, sizeof root_ok, root);
    if (root_ok) continue;
    ranks->broadcast(ranks->context, error, sizeof *error, root);
    break;
  }
  return false;
}
