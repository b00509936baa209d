// The one way the core gets energies.
#ifndef FLOW_COMMON_POTENTIAL_H
#define FLOW_COMMON_POTENTIAL_H

#include "common/error.h"
FLOW_BEGIN_C

// Configurations of a flow_supercell. Every rank asks for the same outputs; NULL skips one.
typedef struct {
  int count;                   // on this rank; may be 0, with the same pointers set as elsewhere
  const double *displacements; // [count][sites][3], from the sites; their mean is immaterial
  double *energies;            // [count]
  double *forces;              // [count][sites][3]
  double *virials;             // [count][6]: xx yy zz xy xz yz, energy units, pressure = virial/V
} flow_evaluation;

// Both calls are collective: every rank makes them equally often, and all succeed or all fail.
typedef struct {
  void *context;
  // A configuration that is not finite, or has an atom farther from its site than the supercell's
  // `spacing`, is not this crystal: its energy is +infinity, its forces and virial zero.
  bool (*evaluate)(void *context, const flow_evaluation *evaluation, flow_error *error);
  // From now on the box and the sites are the supercell's, with axis a scaled by 1 + strain[a].
  bool (*set_strain)(void *context, const double strain[3], flow_error *error);
} flow_potential;

FLOW_END_C
#endif
