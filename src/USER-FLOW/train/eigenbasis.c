#include "train/eigenbasis.h"

#include <cblas.h>
#include <lapacke.h>
#include <stdlib.h>
#include <string.h>

// One side of the tensor. Eigenvectors are the rows of `vectors`.
typedef struct {
  int size;
  float *covariance, *vectors;
  float *fresh, *turn; // work space of a refresh
} side;

struct flow_eigenbasis {
  side left, right;
  size_t state_size;
  float *state; // the covariances and vectors of both sides
  float *scratch;
};

static size_t square(int size)
{
  return (size_t)size * size;
}

static side side_in(int size, float *state, float *work)
{
  const side result = {size, state, state + square(size), work, work + square(size)};
  for (int i = 0; i < size; i++) result.vectors[(size_t)i * size + i] = 1;
  return result;
}

flow_eigenbasis *flow_eigenbasis_alloc(int rows, int columns, flow_error *error)
{
  const size_t state_size = 2 * (square(rows) + square(columns));
  flow_eigenbasis *basis = flow_alloc(1, sizeof *basis, error);
  float *state = flow_alloc(2 * state_size + (size_t)rows * columns, sizeof *state, error);
  if (!basis || !state) {
    free(basis);
    free(state);
    return NULL;
  }
  float *work = state + state_size;
  *basis = (flow_eigenbasis){side_in(rows, state, work),
                             side_in(columns, state + 2 * square(rows), work + 2 * square(rows)),
                             state_size, state, work + state_size};
  return basis;
}

void flow_eigenbasis_free(flow_eigenbasis *basis)
{
  if (basis) free(basis->state);
  free(basis);
}

void flow_eigenbasis_observe(flow_eigenbasis *basis, const float *gradient, float decay)
{
  const int rows = basis->left.size, columns = basis->right.size;
  cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasTrans, rows, rows, columns, 1 - decay, gradient,
              columns, gradient, columns, decay, basis->left.covariance, rows);
  cblas_sgemm(CblasRowMajor, CblasTrans, CblasNoTrans, columns, columns, rows, 1 - decay, gradient,
              columns, gradient, columns, decay, basis->right.covariance, columns);
}

// values = left * values * right', or the same with both transposed.
static void sandwich(flow_eigenbasis *basis, const float *left, const float *right, bool transposed,
                     float *values)
{
  const int rows = basis->left.size, columns = basis->right.size;
  cblas_sgemm(CblasRowMajor, transposed ? CblasTrans : CblasNoTrans, CblasNoTrans, rows, columns,
              rows, 1, left, rows, values, columns, 0, basis->scratch, columns);
  cblas_sgemm(CblasRowMajor, CblasNoTrans, transposed ? CblasNoTrans : CblasTrans, rows, columns,
              columns, 1, basis->scratch, columns, right, columns, 0, values, columns);
}

void flow_eigenbasis_enter(flow_eigenbasis *basis, float *values)
{
  sandwich(basis, basis->left.vectors, basis->right.vectors, false, values);
}

void flow_eigenbasis_leave(flow_eigenbasis *basis, float *values)
{
  sandwich(basis, basis->left.vectors, basis->right.vectors, true, values);
}

// Leaves in `turn` the rotation from the old eigenvectors to the new.
static void refresh_side(side *s)
{
  const int n = s->size;
  const size_t bytes = square(n) * sizeof *s->fresh;
  memcpy(s->fresh, s->covariance, bytes);
  if (LAPACKE_ssyevd(LAPACK_COL_MAJOR, 'V', 'U', n, s->fresh, n, s->turn) != 0)
    memcpy(s->fresh, s->vectors, bytes);
  cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasTrans, n, n, n, 1, s->fresh, n, s->vectors, n, 0,
              s->turn, n);
  memcpy(s->vectors, s->fresh, bytes);
}

void flow_eigenbasis_refresh(flow_eigenbasis *basis, float *vector, float *variances)
{
  side *sides[] = {&basis->left, &basis->right};
  for (int s = 0; s < 2; s++) refresh_side(sides[s]);
  sandwich(basis, basis->left.turn, basis->right.turn, false, vector);
  // The variances of uncorrelated entries mix by the squares of the rotation.
  for (int s = 0; s < 2; s++)
    for (size_t i = 0; i < square(sides[s]->size); i++) sides[s]->turn[i] *= sides[s]->turn[i];
  sandwich(basis, basis->left.turn, basis->right.turn, false, variances);
}

void flow_eigenbasis_save(const flow_eigenbasis *basis, const char *name, flow_archive *archive)
{
  flow_archive_put(archive, (flow_entry){name, FLOW_FLOAT, {1, {basis->state_size}}, basis->state});
}

bool flow_eigenbasis_load(flow_eigenbasis *basis, const char *name, const flow_archive *archive,
                          flow_error *error)
{
  const float *state =
      flow_archive_get(archive, name, FLOW_FLOAT, (flow_shape){1, {basis->state_size}}, error);
  if (state) memcpy(basis->state, state, basis->state_size * sizeof *state);
  return state != NULL;
}
