// Steinhardt's bond-orientational order of degree 6.
#ifndef FLOW_CRYSTAL_BOND_ORDER_H
#define FLOW_CRYSTAL_BOND_ORDER_H

#include "common/linkage.h"
FLOW_BEGIN_C

enum { FLOW_Q6_COMPONENTS = 13 };

// Adds `weight` times the real spherical harmonics of the bond's direction. They are scaled to
// unit length, so that q6 is the length of their mean over bonds.
void flow_q6_add_bond(const double bond[3], double weight, double components[FLOW_Q6_COMPONENTS]);

FLOW_END_C
#endif
