// Model samples and their work, shared over the ranks. A sample is known by its seed, stream and
// number, so it is the same on any number of ranks and however the numbers are split into calls.
#ifndef FLOW_ESTIMATE_DRAW_H
#define FLOW_ESTIMATE_DRAW_H

#include "common/random.h"
#include "model/model.h"
FLOW_BEGIN_C

typedef struct {
  int64_t evaluations;                                   // of the potential, over all ranks
  int64_t non_finite;                                    // samples given zero weight
  double flow_seconds, energy_seconds, exchange_seconds; // on this rank
} flow_tally;

// All borrowed. The model is prepared, and the potential's strain is that of its state.
typedef struct {
  flow_model *model;
  const flow_potential *potential;
  const flow_ranks *ranks;
  uint32_t seed;
  flow_tally tally; // added to by every call
} flow_sampler;

// Samples first ... first + count - 1. Every rank gets all of each output; NULL skips one.
typedef struct {
  flow_stream stream;
  bool base_only; // from the base distribution, whose density ln q then is
  int64_t first;
  int count;
  double *work;          // [count], U / kT + ln q; +infinity if either is not finite
  double *energies;      // [count]; +infinity if not finite
  double *log_q;         // [count]
  double *virials;       // [count][6], as in flow_evaluation
  double *displacements; // [count][sites][3]
} flow_draw;

// Collective. The potential is left alone if no output needs it.
bool flow_draw_samples(flow_sampler *sampler, const flow_draw *draw, flow_error *error);

// Collective. Scales axis a of the supercell's box by exp(log_strain[a]), for the model and for the
// potential.
bool flow_sampler_strain(flow_sampler *sampler, const double log_strain[3], flow_error *error);

double flow_strained_volume(const flow_sampler *sampler);

// U / kT + ln q, or +infinity if that is not finite.
double flow_work(double energy, double thermal_energy, double log_q);

// The steps of a draw, timed in the tally, for those who move the samples before using them.

// noise is [count][noise_size]. Local to a rank.
void flow_sampler_noise(flow_sampler *sampler, flow_random_key first, int count, double *noise);
bool flow_sampler_evaluate(flow_sampler *sampler, const flow_evaluation *evaluation,
                           flow_error *error);
// Each rank has filled its share of `total` rows of `width` values; afterwards all have all rows.
// NULL rows are skipped.
void flow_sampler_gather(flow_sampler *sampler, double *rows, int total, size_t width);

// The samples that this rank handles in round number `round`, at most the model's capacity, out of
// `total`. Every rank makes flow_sampler_rounds() rounds, even if some of its own are empty.
int flow_sampler_rounds(const flow_sampler *sampler, int total);
flow_share flow_sampler_chunk(const flow_sampler *sampler, int total, int round);

FLOW_END_C
#endif
