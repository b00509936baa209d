#include "estimate/draw.h"

#include "common/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

double flow_work(double energy, double thermal_energy, double log_q)
{
  const double work = energy / thermal_energy + log_q;
  return isfinite(work) ? work : INFINITY;
}

bool flow_sampler_strain(flow_sampler *sampler, const double log_strain[3], flow_error *error)
{
  flow_state state = sampler->model->state;
  for (int a = 0; a < 3; a++) state.strain[a] = expm1(log_strain[a]);
  const flow_potential *potential = sampler->potential;
  return potential->set_strain(potential->context, state.strain, error) &&
         flow_ranks_agree(sampler->ranks, flow_model_prepare(sampler->model, state, error), error);
}

double flow_strained_volume(const flow_sampler *sampler)
{
  const double *strain = sampler->model->state.strain;
  return sampler->model->supercell->volume * (1 + strain[0]) * (1 + strain[1]) * (1 + strain[2]);
}

void flow_sampler_noise(flow_sampler *sampler, flow_random_key first, int count, double *noise)
{
  const double start = flow_seconds();
  const size_t size = (size_t)sampler->model->noise_size;
  for (int i = 0; i < count; i++, first.sample++) flow_random_normal(first, size, noise + i * size);
  sampler->tally.flow_seconds += flow_seconds() - start;
}

bool flow_sampler_evaluate(flow_sampler *sampler, const flow_evaluation *evaluation,
                           flow_error *error)
{
  const double start = flow_seconds();
  const bool ok = sampler->potential->evaluate(sampler->potential->context, evaluation, error);
  sampler->tally.energy_seconds += flow_seconds() - start;
  return ok;
}

void flow_sampler_gather(flow_sampler *sampler, double *rows, int total, size_t width)
{
  const flow_ranks *ranks = sampler->ranks;
  if (!rows || ranks->size == 1) return;
  const double start = flow_seconds();
  const flow_share share = flow_ranks_share(ranks, total);
  const size_t begin = share.first * width, end = begin + share.count * width;
  memset(rows, 0, begin * sizeof *rows);
  memset(rows + end, 0, (total * width - end) * sizeof *rows);
  ranks->sum(ranks->context, rows, total * width);
  sampler->tally.exchange_seconds += flow_seconds() - start;
}

int flow_sampler_rounds(const flow_sampler *sampler, int total)
{
  const int64_t per_round = (int64_t)sampler->ranks->size * sampler->model->capacity;
  return (int)((total + per_round - 1) / per_round);
}

flow_share flow_sampler_chunk(const flow_sampler *sampler, int total, int round)
{
  const flow_share share = flow_ranks_share(sampler->ranks, total);
  const int64_t capacity = sampler->model->capacity;
  const int64_t done = round * capacity < share.count ? round * capacity : share.count;
  const int64_t left = share.count - done;
  return (flow_share){share.first + done, left < capacity ? left : capacity};
}

// One chunk's noise and displacements, and the whole draw's energies and ln q.
typedef struct {
  double *noise, *displacements, *energies, *log_q;
} scratch;

static bool needs_potential(const flow_draw *draw)
{
  return draw->work || draw->energies || draw->virials;
}

static bool draw_chunk(flow_sampler *sampler, const flow_draw *draw, flow_share chunk,
                       const scratch *space, flow_error *error)
{
  const int count = (int)chunk.count;
  const size_t width = 3 * (size_t)sampler->model->supercell->site_count;
  double *displacements =
      draw->displacements ? draw->displacements + chunk.first * width : space->displacements;
  const flow_random_key key = {sampler->seed, draw->stream, draw->first + chunk.first, 0};
  flow_sampler_noise(sampler, key, count, space->noise);

  const double start = flow_seconds();
  flow_model_push(sampler->model, draw->base_only ? FLOW_PUSH_BASE : FLOW_PUSH_SAMPLE, count,
                  space->noise, displacements, space->log_q + chunk.first);
  sampler->tally.flow_seconds += flow_seconds() - start;

  if (!needs_potential(draw)) return true;
  const flow_evaluation evaluation = {count, displacements, space->energies + chunk.first, NULL,
                                      draw->virials ? draw->virials + 6 * chunk.first : NULL};
  return flow_sampler_evaluate(sampler, &evaluation, error);
}

static void publish(flow_sampler *sampler, const flow_draw *draw, const scratch *space)
{
  const size_t width = 3 * (size_t)sampler->model->supercell->site_count;
  flow_sampler_gather(sampler, draw->displacements, draw->count, width);
  flow_sampler_gather(sampler, space->log_q, draw->count, 1);
  if (draw->log_q) memcpy(draw->log_q, space->log_q, draw->count * sizeof(double));
  if (!needs_potential(draw)) return;

  flow_sampler_gather(sampler, space->energies, draw->count, 1);
  flow_sampler_gather(sampler, draw->virials, draw->count, 6);
  sampler->tally.evaluations += draw->count;
  for (int i = 0; i < draw->count; i++) {
    const double energy = isfinite(space->energies[i]) ? space->energies[i] : INFINITY;
    const double work = flow_work(energy, sampler->model->state.thermal_energy, space->log_q[i]);
    sampler->tally.non_finite += !isfinite(work);
    if (draw->energies) draw->energies[i] = energy;
    if (draw->work) draw->work[i] = work;
  }
}

bool flow_draw_samples(flow_sampler *sampler, const flow_draw *draw, flow_error *error)
{
  const flow_model *model = sampler->model;
  const size_t most = draw->count < model->capacity ? draw->count : model->capacity;
  const size_t noise = most * model->noise_size, width = 3 * (size_t)model->supercell->site_count;
  double *memory =
      flow_alloc(noise + most * width + 2 * (size_t)draw->count, sizeof(double), error);
  bool ok = flow_ranks_agree(sampler->ranks, memory != NULL, error);
  if (ok && memory) {
    double *energies = memory + noise + most * width;
    const scratch space = {memory, memory + noise, energies, energies + draw->count};
    const int rounds = flow_sampler_rounds(sampler, draw->count);
    for (int round = 0; ok && round < rounds; round++)
      ok =
          draw_chunk(sampler, draw, flow_sampler_chunk(sampler, draw->count, round), &space, error);
    if (ok) publish(sampler, draw, &space);
  }
  free(memory);
  return ok;
}
