#include "model/lattice/phonons.h"

#include "kernel/runtime.h"
#include "model/lattice/dynamical.h"

#include <fftw3.h>
#include <stdlib.h>
#include <string.h>

enum { SAMPLES = FLOW_SPECTRUM_SAMPLES };

static const double HALF_LOG_TWO_PI = 0.9189385332046727;

// Samples are worked on in bundles, each by one thread.
struct flow_phonons {
  flow_dynamical *matrix;
  size_t coordinates, spectrum_size, bytes;
  double *constants; // that were last factored
  int stiffened;     // by that factoring; -1 if there are no factors
  fftw_plan onward, back;
  double *fields;                           // [bundles][coordinates][SAMPLES]
  double complex *spectra, *spare, *record; // [bundles][spectrum_size]
};

static bool plan(flow_phonons *phonons, const flow_supercell *supercell, flow_error *error)
{
  // Measured plans would differ from run to run, and with them the last digits of the results.
  const int many = phonons->matrix->order * SAMPLES;
  phonons->onward = fftw_plan_many_dft_r2c(3, supercell->grid, many, phonons->fields, NULL, many, 1,
                                           phonons->spectra, NULL, many, 1, FFTW_ESTIMATE);
  phonons->back = fftw_plan_many_dft_c2r(3, supercell->grid, many, phonons->spectra, NULL, many, 1,
                                         phonons->fields, NULL, many, 1, FFTW_ESTIMATE);
  return (phonons->onward && phonons->back) || FLOW_FAIL(error, "FFTW cannot transform this box");
}

static int bundles_for(int count)
{
  return (count + SAMPLES - 1) / SAMPLES;
}

flow_phonons *flow_phonons_alloc(const flow_supercell *supercell, const flow_stencil *stencil,
                                 int capacity, flow_error *error)
{
  flow_phonons *phonons = flow_alloc(1, sizeof *phonons, error);
  if (!phonons) return NULL;
  phonons->stiffened = -1;
  phonons->constants = flow_alloc(9 * (size_t)stencil->spring_count + 1, sizeof(double), error);
  phonons->matrix = flow_dynamical_alloc(supercell, stencil, error);
  if (phonons->constants && phonons->matrix) {
    const size_t bundles = bundles_for(capacity), order = phonons->matrix->order;
    phonons->coordinates = 3 * (size_t)supercell->site_count;
    phonons->spectrum_size = phonons->matrix->waves * order * SAMPLES;
    const size_t fields = bundles * phonons->coordinates * SAMPLES;
    const size_t spectra = bundles * phonons->spectrum_size;
    const size_t bytes = fields * sizeof(double) + 3 * spectra * sizeof(double complex);
    phonons->bytes = bytes + (phonons->matrix->waves + 1) * order * order * sizeof(double complex);
    phonons->fields = flow_kernel_alloc(FLOW_VARIANT_PLAIN, bytes, error);
    if (phonons->fields) {
      phonons->spectra = (double complex *)(phonons->fields + fields);
      phonons->spare = phonons->spectra + spectra;
      phonons->record = phonons->spare + spectra;
      if (plan(phonons, supercell, error)) return phonons;
    }
  }
  flow_phonons_free(phonons);
  return NULL;
}

void flow_phonons_free(flow_phonons *phonons)
{
  if (!phonons) return;
  if (phonons->onward) fftw_destroy_plan(phonons->onward);
  if (phonons->back) fftw_destroy_plan(phonons->back);
  flow_kernel_free(FLOW_VARIANT_PLAIN, phonons->fields);
  flow_dynamical_free(phonons->matrix);
  free(phonons->constants);
  free(phonons);
}

size_t flow_phonons_bytes(const flow_phonons *phonons)
{
  return phonons->bytes;
}

int flow_phonons_set(flow_phonons *phonons, const double *constants)
{
  const size_t bytes = 9 * (size_t)phonons->matrix->stencil->spring_count * sizeof *constants;
  if (phonons->stiffened < 0 || memcmp(phonons->constants, constants, bytes) != 0) {
    memcpy(phonons->constants, constants, bytes);
    phonons->stiffened = flow_dynamical_factor(phonons->matrix, constants);
  }
  return phonons->stiffened;
}

typedef enum { PUSH, DENSITY, PULL_NOISE, PULL_CONSTANTS, RESPOND } task_kind;

typedef struct {
  flow_phonons *phonons;
  task_kind kind;
  int count;
  const double *in;
  double *out, *scores, *log_density;
} task;

typedef struct {
  const flow_phonons *phonons;
  size_t first, count;
  double *field;
  double complex *spectrum, *spare, *record;
} bundle;

static void transform(const bundle *b, const double *values)
{
  const size_t length = b->phonons->coordinates;
  values += b->first * length;
  for (size_t j = 0; j < length; j++)
    for (size_t i = 0; i < SAMPLES; i++)
      b->field[j * SAMPLES + i] = i < b->count ? values[i * length + j] : 0;
  fftw_execute_dft_r2c(b->phonons->onward, b->field, b->spectrum);
}

// Spoils the spectrum.
static void transform_back(const bundle *b, double complex *spectrum, double sign, double *values)
{
  const size_t length = b->phonons->coordinates;
  const double scale = sign / b->phonons->matrix->supercell->cell_count;
  fftw_execute_dft_c2r(b->phonons->back, spectrum, b->field);
  values += b->first * length;
  for (size_t j = 0; j < length; j++)
    for (size_t i = 0; i < b->count; i++)
      values[i * length + j] = scale * b->field[j * SAMPLES + i];
}

static void add_squares(const bundle *b, double sign, double squares[SAMPLES])
{
  for (size_t j = 0; j < b->phonons->coordinates; j++)
    for (size_t i = 0; i < SAMPLES; i++)
      squares[i] += sign * b->field[j * SAMPLES + i] * b->field[j * SAMPLES + i];
}

static double log_normal(const flow_phonons *phonons, double squares)
{
  const double modes = (double)phonons->coordinates - 3;
  return phonons->matrix->half_log_det - modes * HALF_LOG_TWO_PI - squares / 2;
}

static void push_bundle(const task *t, const bundle *b)
{
  const flow_dynamical *matrix = t->phonons->matrix;
  const size_t bytes = t->phonons->spectrum_size * sizeof *b->spectrum;
  double squares[SAMPLES] = {0};
  add_squares(b, -1, squares);
  if (t->scores) {
    memcpy(b->spare, b->spectrum, bytes);
    flow_dynamical_apply(matrix, FLOW_TIMES_FACTOR, b->spare);
    flow_dynamical_centre(matrix, b->spare, NULL);
    transform_back(b, b->spare, -1, t->scores);
  }
  flow_dynamical_apply(matrix, FLOW_OVER_ADJOINT, b->spectrum);
  // The noise that went into the translations does not count.
  flow_dynamical_centre(matrix, b->spectrum, squares);
  if (t->scores) memcpy(b->record, b->spectrum, bytes);
  transform_back(b, b->spectrum, 1, t->out);
  for (size_t i = 0; i < b->count; i++)
    t->log_density[b->first + i] = log_normal(t->phonons, -squares[i]);
}

static void density_of_bundle(const task *t, const bundle *b)
{
  const double cells = t->phonons->matrix->supercell->cell_count;
  double squares[SAMPLES] = {0};
  flow_dynamical_apply(t->phonons->matrix, FLOW_TIMES_ADJOINT, b->spectrum);
  fftw_execute_dft_c2r(t->phonons->back, b->spectrum, b->field);
  add_squares(b, 1 / (cells * cells), squares);
  for (size_t i = 0; i < b->count; i++)
    t->log_density[b->first + i] += log_normal(t->phonons, squares[i]);
}

static void run_bundle(void *context, int number)
{
  const task *t = context;
  const flow_phonons *phonons = t->phonons;
  const size_t first = (size_t)number * SAMPLES, start = number * phonons->spectrum_size;
  const bundle b = {phonons,
                    first,
                    t->count - first < SAMPLES ? t->count - first : SAMPLES,
                    phonons->fields + first * phonons->coordinates,
                    phonons->spectra + start,
                    phonons->spare + start,
                    phonons->record + start};
  transform(&b, t->in);
  if (t->kind == PUSH) {
    push_bundle(t, &b);
    return;
  }
  flow_dynamical_centre(phonons->matrix, b.spectrum, NULL);
  if (t->kind == DENSITY) {
    density_of_bundle(t, &b);
    return;
  }
  flow_dynamical_apply(phonons->matrix, FLOW_OVER_FACTOR, b.spectrum);
  if (t->kind != PULL_NOISE) flow_dynamical_apply(phonons->matrix, FLOW_OVER_ADJOINT, b.spectrum);
  if (t->out) transform_back(&b, b.spectrum, 1, t->out);
}

static void run(task t)
{
  flow_launch(bundles_for(t.count), run_bundle, &t);
}

void flow_phonons_push(flow_phonons *phonons, int count, const double *noise, double *positions,
                       double *scores, double *log_density)
{
  run((task){phonons, PUSH, count, noise, positions, scores, log_density});
}

void flow_phonons_density(flow_phonons *phonons, int count, const double *positions,
                          double *log_density)
{
  run((task){phonons, DENSITY, count, positions, NULL, NULL, log_density});
}

void flow_phonons_pull_noise(flow_phonons *phonons, int count, const double *gradients,
                             double *noise_gradients)
{
  run((task){phonons, PULL_NOISE, count, gradients, noise_gradients, NULL, NULL});
}

void flow_phonons_pull_constants(flow_phonons *phonons, int count, const double *gradients,
                                 double *constant_gradient)
{
  run((task){phonons, PULL_CONSTANTS, count, gradients, NULL, NULL, NULL});
  const int bundles = bundles_for(count);
  for (size_t i = 0; i < bundles * phonons->spectrum_size; i++) phonons->spectra[i] *= -0.5;
  flow_dynamical_gradient(phonons->matrix, phonons->spectra, phonons->record, bundles,
                          constant_gradient);
}

void flow_phonons_respond(flow_phonons *phonons, int count, double *fields)
{
  run((task){phonons, RESPOND, count, fields, fields, NULL, NULL});
}
