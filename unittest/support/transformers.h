// Small transformer flows for tests.
#ifndef FLOW_TEST_TRANSFORMERS_H
#define FLOW_TEST_TRANSFORMERS_H

#include "model/transformer/transformer.h"

// Every size left at its default, for kT = 1.
flow_model_settings published_transformer_settings(void);
// No size is a multiple of a vector width.
flow_model_settings small_transformer_settings(void);

// Prepared, for flow_model_free. `scatter` disturbs every parameter, the zero ones included.
flow_model *test_transformer(const flow_supercell *supercell, flow_model_settings settings,
                             double scatter);

typedef struct {
  int count;
  double *noise, *displacements, *log_q;
} test_samples;

// The noise depends on the model's size alone.
test_samples test_samples_of(flow_model *model, flow_push_mode mode, int count);
void test_samples_free(test_samples *samples);

// Standard normal numbers, for free().
double *test_normals(uint32_t seed, size_t count);

#endif
