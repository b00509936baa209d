// Tells another structure from heat. A strain and a shuffle of alternate planes turn bcc into hcp,
// with displacements no larger than thermal ones; but they repeat from cell to cell.
#ifndef FLOW_CRYSTAL_DISTORTION_H
#define FLOW_CRYSTAL_DISTORTION_H

#include "crystal/supercell.h"
FLOW_BEGIN_C

// The root mean square of the part of the displacements, [site_count][3], that repeats every one,
// two or three cells. Zero if heat could explain it.
bool flow_static_distortion(const flow_supercell *supercell, const double *displacements,
                            double *distortion, flow_error *error);

FLOW_END_C
#endif
