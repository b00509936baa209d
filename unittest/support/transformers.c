#include "support/transformers.h"

flow_model_settings small_transformer_settings(void)
{
  flow_model_settings settings = default_settings();
  settings.sizes[FLOW_TRANSFORMER_LAYERS] = 3;
  settings.sizes[FLOW_TRANSFORMER_EMBEDDING] = 18;
  settings.sizes[FLOW_TRANSFORMER_BINS] = 5;
  settings.sizes[FLOW_TRANSFORMER_FREQUENCIES] = 3;
  settings.sizes[FLOW_TRANSFORMER_WIDENING] = 3;
  settings.sizes[FLOW_TRANSFORMER_NOISE] = 0.09;
  return settings;
}
