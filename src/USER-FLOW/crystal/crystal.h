// An infinite crystal: its primitive cell and the sites in it. Cell vectors are matrix rows.
#ifndef FLOW_CRYSTAL_CRYSTAL_H
#define FLOW_CRYSTAL_CRYSTAL_H

#include "common/matrix3.h"
#include "store/archive.h"
FLOW_BEGIN_C

enum { FLOW_MOST_SITES = 1000000, FLOW_MOST_BASIS_SITES = 2048 };

// Atoms in a periodic box, in any order and any periodic image.
typedef struct {
  flow_matrix3 box;
  int count;
  const double *positions; // [count][3]
  const int *types;        // [count], as the user numbers them
} flow_atoms;

typedef struct {
  flow_matrix3 cell; // reduced, right-handed, in the orientation of the atoms it was found from
  int basis_count;
  double *basis;  // [basis_count][3], fractional
  int *species;   // [basis_count]: 0 for the lowest atom type in use, 1 for the next, ...
  double spacing; // shortest distance between two sites
  int space_group;
  char space_group_symbol[16];
} flow_crystal;

// Without translational symmetry the cell is the whole box.
flow_crystal *flow_crystal_find(const flow_atoms *atoms, flow_error *error);
flow_crystal *flow_crystal_copy(const flow_crystal *crystal, flow_error *error);
void flow_crystal_free(flow_crystal *crystal);

void flow_crystal_save(const flow_crystal *crystal, flow_archive *archive);
flow_crystal *flow_crystal_load(const flow_archive *archive, flow_error *error);

FLOW_END_C
#endif
