// Averages the atoms of a box into one cell.
#ifndef FLOW_CRYSTAL_FOLD_H
#define FLOW_CRYSTAL_FOLD_H

#include "crystal/crystal.h"
FLOW_BEGIN_C

// The crystal whose cell divides the box and is nearest to `lattice`, without its spacing and space
// group. The atoms' types must be species. Atoms within `tolerance` of a site are taken to share
// it. Fails if the atoms do not fill the sites evenly, or the sites are too many.
flow_crystal *flow_fold(const flow_atoms *atoms, const flow_matrix3 *lattice, double tolerance,
                        flow_error *error);

FLOW_END_C
#endif
