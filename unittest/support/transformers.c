#include "support/transformers.h"

#include "common/random.h"
#include "support/check.h"

#include <math.h>
#include <stdlib.h>

flow_model_settings published_transformer_settings(void)
{
  flow_model_settings settings = {.seed = 7, .thermal_energy = 1, .range = {{1, 1}, {0, 0}}};
  for (int k = 0; k < FLOW_MOST_SIZE_KEYWORDS; k++) settings.sizes[k] = NAN;
  return settings;
}

flow_model_settings small_transformer_settings(void)
{
  flow_model_settings settings = published_transformer_settings();
  settings.sizes[FLOW_TRANSFORMER_LAYERS] = 3;
  settings.sizes[FLOW_TRANSFORMER_EMBEDDING] = 18;
  settings.sizes[FLOW_TRANSFORMER_BINS] = 5;
  settings.sizes[FLOW_TRANSFORMER_FREQUENCIES] = 3;
  settings.sizes[FLOW_TRANSFORMER_WIDENING] = 3;
  settings.sizes[FLOW_TRANSFORMER_NOISE] = 0.09;
  return settings;
}

double *test_normals(uint32_t seed, size_t count)
{
  double *values = doubles(count);
  flow_random_normal((flow_random_key){seed, FLOW_STREAM_PROBE, 0, 0}, count, values);
  return values;
}

flow_model *test_transformer(const flow_supercell *supercell, flow_model_settings settings,
                             double scatter)
{
  flow_error error;
  flow_model *model = flow_model_create(&flow_transformer_kind, supercell, &settings, &error);
  assert_ok(model, &error);
  double *normals = test_normals(1, model->parameter_count);
  for (size_t i = 0; i < model->parameter_count; i++)
    model->parameters[i] += (float)(scatter * normals[i]);
  free(normals);
  assert_ok(flow_model_prepare(model, model->state, &error), &error);
  return model;
}

test_samples test_samples_of(flow_model *model, flow_push_mode mode, int count)
{
  const test_samples samples = {count, test_normals(2, (size_t)count * model->noise_size),
                                doubles((size_t)count * 3 * model->supercell->site_count),
                                doubles(count)};
  assert_in_range(count, 1, model->capacity);
  flow_model_push(model, mode, count, samples.noise, samples.displacements, samples.log_q);
  return samples;
}

void test_samples_free(test_samples *samples)
{
  free(samples->noise);
  free(samples->displacements);
  free(samples->log_q);
}
