// The smooth radial map from a standard normal vector in three dimensions to one that is truncated
// to a sphere. It keeps the quantile of the length.
#ifndef FLOW_MODEL_TRANSFORMER_TRUNCATION_H
#define FLOW_MODEL_TRANSFORMER_TRUNCATION_H

#include "common/linkage.h"
FLOW_BEGIN_C

typedef struct {
  double radius;
  double log_inside, log_outside; // of the normal distribution's mass
} flow_truncation;

typedef struct {
  double ratio; // of the new length to the old
  double slope; // derivative of the new length
} flow_radial_stretch;

flow_truncation flow_truncation_at(double radius); // at least 2
flow_radial_stretch flow_truncation_stretch(const flow_truncation *truncation, double length);
double flow_truncation_log_density(const flow_truncation *truncation, double squared_length);

FLOW_END_C
#endif
