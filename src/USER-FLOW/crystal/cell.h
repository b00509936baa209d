// Geometry of periodic cells, whose vectors are matrix rows.
#ifndef FLOW_CRYSTAL_CELL_H
#define FLOW_CRYSTAL_CELL_H

#include "common/linkage.h"
#include "common/matrix3.h"
FLOW_BEGIN_C

// The same lattice with short, nearly orthogonal, right-handed vectors.
flow_matrix3 flow_cell_reduce(const flow_matrix3 *cell);

// The cube root of the volume per atom: the length that tolerances are measured in.
double flow_cell_atom_length(const flow_matrix3 *cell, int atom_count);

// One over the distance between the faces that an axis crosses, given the inverse of the cell.
double flow_cell_inverse_height(const flow_matrix3 *inverse, int axis);

// The whole numbers nearest to box / cell. Returns how many cells they make; 0 if none or too many.
int flow_cell_repeats(const flow_matrix3 *box, const flow_matrix3 *cell, int repeats[3][3]);

// The cell that fills the box exactly with these repeats, [3][3].
flow_matrix3 flow_cell_of_box(const flow_matrix3 *box, const int *repeats);

// Splits a deformation of positive determinant into a symmetric stretch times a rotation.
void flow_polar_split(const flow_matrix3 *deformation, flow_matrix3 *stretch,
                      flow_matrix3 *rotation);

FLOW_END_C
#endif
