// Small transformer flows for tests.
#ifndef FLOW_TEST_TRANSFORMERS_H
#define FLOW_TEST_TRANSFORMERS_H

#include "model/transformer/transformer.h"
#include "support/models.h"

// No size is a multiple of a vector width.
flow_model_settings small_transformer_settings(void);

#endif
