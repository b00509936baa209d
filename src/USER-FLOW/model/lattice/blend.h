// Weights that depend on the state: each is a polynomial in the temperature and the strain, and
// each term of the polynomial is a tensor of the model. A model of one state has only the constant.
#ifndef FLOW_MODEL_LATTICE_BLEND_H
#define FLOW_MODEL_LATTICE_BLEND_H

#include "model/model.h"
FLOW_BEGIN_C

enum { FLOW_BLEND_TERMS = 8 };

typedef struct {
  size_t offset;                 // among the weights
  int tensors[FLOW_BLEND_TERMS]; // -1 for a term that it lacks
} flow_blend_part;

// All zero at the start.
typedef struct {
  int count;
  flow_blend_part *parts;
  double terms[FLOW_BLEND_TERMS]; // at the state of the last flow_blend_weights
} flow_blend;

// Adds the tensors of the weights at `offset`, and returns the constant one's index, or -1.
int flow_blend_declare(flow_blend *blend, flow_model *model, flow_tensor tensor, size_t offset,
                       bool conditioned, flow_error *error);
void flow_blend_release(flow_blend *blend);

// The logarithm of kT and the mean strain, each from the middle of the model's range.
void flow_blend_departure(const flow_model *model, flow_state state, double departure[2]);

void flow_blend_weights(flow_blend *blend, const flow_model *model, double *weights);
void flow_blend_add_gradient(const flow_blend *blend, const flow_model *model,
                             const double *weight_gradient, float *parameter_gradient);

FLOW_END_C
#endif
