// The base of the lattice model: a Gaussian of displacements whose mean over the sites is zero.
// Fields are [count][sites][3]; the density is that on the orthonormal zero-mean subspace.
#ifndef FLOW_MODEL_LATTICE_PHONONS_H
#define FLOW_MODEL_LATTICE_PHONONS_H

#include "model/lattice/stencil.h"
FLOW_BEGIN_C

typedef struct flow_phonons flow_phonons;

// Borrows the supercell and the stencil. No call takes more than `capacity` fields.
flow_phonons *flow_phonons_alloc(const flow_supercell *supercell, const flow_stencil *stencil,
                                 int capacity, flow_error *error);
void flow_phonons_free(flow_phonons *phonons);
size_t flow_phonons_bytes(const flow_phonons *phonons);

// `constants` is [springs][9]. Returns what flow_dynamical_factor does.
int flow_phonons_set(flow_phonons *phonons, const double *constants);

// With `scores`, also gives the gradients of ln density and remembers the samples for a pull.
void flow_phonons_push(flow_phonons *phonons, int count, const double *noise, double *positions,
                       double *scores, double *log_density);

// Adds to log_density.
void flow_phonons_density(flow_phonons *phonons, int count, const double *positions,
                          double *log_density);

// From gradients with respect to the positions.
void flow_phonons_pull_noise(flow_phonons *phonons, int count, const double *gradients,
                             double *noise_gradients);

// Adds to constant_gradient. A change dK of the precision moves a sample y by -C dK y / 2, C being
// the covariance: the same change of density as through the Cholesky factors, but far cheaper.
void flow_phonons_pull_constants(flow_phonons *phonons, int count, const double *gradients,
                                 double *constant_gradient);

// The covariance times each field: the displacements that these forces cause.
void flow_phonons_respond(flow_phonons *phonons, int count, double *fields);

FLOW_END_C
#endif
