// The eigenvectors of the running row and column covariances of one tensor's gradient. Adam in
// this basis is SOAP (Vyas et al. 2024).
#ifndef FLOW_TRAIN_EIGENBASIS_H
#define FLOW_TRAIN_EIGENBASIS_H

#include "store/archive.h"
FLOW_BEGIN_C

typedef struct flow_eigenbasis flow_eigenbasis;

// It starts as the identity.
flow_eigenbasis *flow_eigenbasis_alloc(int rows, int columns, flow_error *error);
void flow_eigenbasis_free(flow_eigenbasis *basis);

// All arrays are [rows][columns].
void flow_eigenbasis_observe(flow_eigenbasis *basis, const float *gradient, float decay);
void flow_eigenbasis_enter(flow_eigenbasis *basis, float *values);
void flow_eigenbasis_leave(flow_eigenbasis *basis, float *values);

// Recomputes the eigenvectors, and carries a vector and its variances over to them.
void flow_eigenbasis_refresh(flow_eigenbasis *basis, float *vector, float *variances);

void flow_eigenbasis_save(const flow_eigenbasis *basis, const char *name, flow_archive *archive);
bool flow_eigenbasis_load(flow_eigenbasis *basis, const char *name, const flow_archive *archive,
                          flow_error *error);

FLOW_END_C
#endif
