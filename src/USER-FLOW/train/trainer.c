#include "train/trainer.h"

#include "common/clock.h"
#include "common/random.h"
#include "train/optimiser.h"
#include "train/schedule.h"
#include "train/work_window.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_SKIPPED_IN_A_ROW = 50 };

struct flow_trainer {
  flow_model *model;
  const flow_ranks *ranks;
  flow_trainer_settings settings;
  flow_optimiser *optimiser;
  flow_training_report report;
  flow_work_window window;
  flow_stopping stopping;
  int skipped_in_a_row;
  float *gradient;
  double *works; // [batch]
  int chunk;     // samples in one pass through the model; the arrays below hold one chunk
  double *noise, *displacements, *forces, *energies, *log_q, *weights;
};

static bool allocate(flow_trainer *trainer, flow_error *error)
{
  const flow_model *model = trainer->model;
  const size_t chunk = trainer->chunk, coordinates = 3 * (size_t)model->supercell->site_count;
  trainer->optimiser = flow_optimiser_alloc(trainer->model, error);
  trainer->gradient = flow_alloc(model->parameter_count, sizeof(float), error);
  trainer->works = flow_alloc(trainer->settings.batch, sizeof(double), error);
  trainer->noise = flow_alloc(chunk * model->noise_size, sizeof(double), error);
  trainer->displacements = flow_alloc(chunk * coordinates, sizeof(double), error);
  trainer->forces = flow_alloc(chunk * coordinates, sizeof(double), error);
  trainer->energies = flow_alloc(chunk, sizeof(double), error);
  trainer->log_q = flow_alloc(chunk, sizeof(double), error);
  trainer->weights = flow_alloc(chunk, sizeof(double), error);
  return trainer->optimiser && trainer->gradient && trainer->works && trainer->noise &&
         trainer->displacements && trainer->forces && trainer->energies && trainer->log_q &&
         trainer->weights;
}

static int largest_share(const flow_trainer *trainer)
{
  return (trainer->settings.batch + trainer->ranks->size - 1) / trainer->ranks->size;
}

flow_trainer *flow_trainer_alloc(flow_model *model, const flow_trainer_settings *settings,
                                 const flow_ranks *ranks, flow_error *error)
{
  flow_trainer *trainer = flow_alloc(1, sizeof *trainer, error);
  if (trainer) {
    trainer->model = model;
    trainer->ranks = ranks;
    trainer->settings = *settings;
    if (settings->batch == 0) trainer->settings.batch = model->recipe.batch;
    if (settings->rate == 0) trainer->settings.rate = model->recipe.rate;
    const int share = largest_share(trainer);
    trainer->chunk = share < model->capacity ? share : model->capacity;
    trainer->report.state = flow_schedule_state(model, 0);
  }
  if (flow_ranks_agree(ranks, trainer && allocate(trainer, error), error)) return trainer;
  flow_trainer_free(trainer);
  return NULL;
}

void flow_trainer_free(flow_trainer *trainer)
{
  if (!trainer) return;
  flow_optimiser_free(trainer->optimiser);
  free(trainer->gradient);
  free(trainer->works);
  free(trainer->noise);
  free(trainer->displacements);
  free(trainer->forces);
  free(trainer->energies);
  free(trainer->log_q);
  free(trainer->weights);
  free(trainer);
}

// Adds the time since *mark to *seconds, and moves the mark.
static void book(double *mark, double *seconds)
{
  const double now = flow_seconds();
  *seconds += now - *mark;
  *mark = now;
}

// Turns the forces into gradients of U / kT, and leaves out each sample that is not finite.
static void score_chunk(flow_trainer *trainer, int first, int count)
{
  const size_t coordinates = 3 * (size_t)trainer->model->supercell->site_count;
  const double beta = 1 / trainer->model->state.thermal_energy;
  for (int i = 0; i < count; i++) {
    double *gradient = trainer->forces + i * coordinates, sum = 0;
    for (size_t j = 0; j < coordinates; j++) {
      gradient[j] *= -beta;
      sum += gradient[j];
    }
    const double work = beta * trainer->energies[i] + trainer->log_q[i];
    const bool finite = isfinite(work) && isfinite(sum);
    if (!finite) memset(gradient, 0, coordinates * sizeof *gradient);
    trainer->works[first + i] = finite ? work : INFINITY;
    trainer->weights[i] = finite ? 1.0 / trainer->settings.batch : 0;
  }
}

// Adds the gradient of samples first ... first + count - 1 of this step's batch.
static bool add_chunk(flow_trainer *trainer, const flow_potential *potential, int first, int count,
                      double *mark, flow_error *error)
{
  flow_model *model = trainer->model;
  flow_training_report *report = &trainer->report;
  for (int i = 0; i < count; i++) {
    const flow_random_key key = {trainer->settings.seed, FLOW_STREAM_TRAIN, report->steps,
                                 first + i};
    flow_random_normal(key, model->noise_size, trainer->noise + (size_t)i * model->noise_size);
  }
  flow_model_push(model, FLOW_PUSH_RECORD, count, trainer->noise, trainer->displacements,
                  trainer->log_q);
  book(mark, &report->flow_seconds);
  const flow_evaluation evaluation = {count, trainer->displacements, trainer->energies,
                                      trainer->forces, NULL};
  if (!potential->evaluate(potential->context, &evaluation, error)) return false;
  book(mark, &report->energy_seconds);
  score_chunk(trainer, first, count);
  flow_model_pull(model, count,
                  &(flow_pull){trainer->forces, trainer->weights, trainer->gradient, NULL});
  book(mark, &report->flow_seconds);
  return true;
}

static bool take_gradient(flow_trainer *trainer, const flow_potential *potential, double *mark,
                          flow_error *error)
{
  flow_model *model = trainer->model;
  const flow_ranks *ranks = trainer->ranks;
  const flow_state state = flow_schedule_state(model, trainer->report.steps);
  trainer->report.state = state;
  if (model->range.strain[0] != model->range.strain[1] &&
      !potential->set_strain(potential->context, state.strain, error))
    return false;
  if (!flow_ranks_agree(ranks, flow_model_prepare(model, state, error), error)) return false;

  memset(trainer->gradient, 0, model->parameter_count * sizeof *trainer->gradient);
  memset(trainer->works, 0, trainer->settings.batch * sizeof *trainer->works);
  const flow_share share = flow_ranks_share(ranks, trainer->settings.batch);
  for (int done = 0; done < largest_share(trainer); done += trainer->chunk) {
    const int left = (int)share.count - done;
    const int count = left < trainer->chunk ? left : trainer->chunk;
    if (!add_chunk(trainer, potential, (int)share.first + done, count, mark, error)) return false;
  }
  ranks->sum_float(ranks->context, trainer->gradient, model->parameter_count);
  ranks->sum(ranks->context, trainer->works, trainer->settings.batch);
  book(mark, &trainer->report.exchange_seconds);
  return true;
}

static void summarise(flow_trainer *trainer)
{
  flow_training_report *report = &trainer->report;
  report->mean_work = trainer->window.last_mean;
  flow_work_window_summary(&trainer->window, &report->work_spread, &report->sample_efficiency);
  report->finished = flow_stopping_rate(&trainer->stopping, report->steps) == 0;
}

bool flow_trainer_step(flow_trainer *trainer, const flow_potential *potential, int64_t step,
                       int64_t steps, flow_error *error)
{
  flow_training_report *report = &trainer->report;
  const flow_trainer_settings *settings = &trainer->settings;
  if (report->finished) return true;
  double mark = flow_seconds();
  if (!take_gradient(trainer, potential, &mark, error)) return false;

  const flow_batch_work batch =
      flow_work_window_add(&trainer->window, trainer->works, settings->batch);
  const double rate =
      settings->rate * flow_stopping_rate(&trainer->stopping, report->steps) *
      flow_schedule_rate(trainer->model->recipe.schedule, step, steps, report->steps);
  const bool stepped =
      batch.finite > 0 && flow_optimiser_step(trainer->optimiser, trainer->gradient, rate);
  report->steps++;
  report->skipped_samples += settings->batch - batch.finite;
  report->skipped_steps += !stepped;
  if (settings->tolerance > 0)
    flow_stopping_observe(&trainer->stopping, report->steps, batch.variance, settings->batch,
                          settings->tolerance * trainer->model->supercell->site_count);
  summarise(trainer);
  book(&mark, &report->optimiser_seconds);

  trainer->skipped_in_a_row = stepped ? 0 : trainer->skipped_in_a_row + 1;
  if (trainer->skipped_in_a_row < MOST_SKIPPED_IN_A_ROW) return true;
  return FLOW_FAIL(error,
                   "no finite energy or gradient in %d steps in a row: the crystal may be unstable "
                   "at this state. Check it with MD, or lower the rate",
                   MOST_SKIPPED_IN_A_ROW);
}

const flow_training_report *flow_trainer_report(const flow_trainer *trainer)
{
  return &trainer->report;
}

static const char COUNTS[] = "training/counts", PROGRESS[] = "training/progress",
                  RECENT_WORK[] = "training/recent_work";
enum { COUNT_FIELDS = 4, PROGRESS_FIELDS = 5 };

void flow_trainer_save(flow_trainer *trainer, flow_archive *archive)
{
  const flow_training_report *report = &trainer->report;
  const flow_stopping *stopping = &trainer->stopping;
  const int64_t counts[COUNT_FIELDS] = {report->steps, report->skipped_samples,
                                        report->skipped_steps, trainer->window.seen};
  const double progress[PROGRESS_FIELDS] = {stopping->span_start, stopping->variance_sum,
                                            stopping->last_variance, stopping->cooling_start,
                                            trainer->window.last_mean};
  flow_archive_put(archive, (flow_entry){COUNTS, FLOW_INT64, {1, {COUNT_FIELDS}}, counts});
  flow_archive_put(archive, (flow_entry){PROGRESS, FLOW_DOUBLE, {1, {PROGRESS_FIELDS}}, progress});
  flow_archive_put(
      archive,
      (flow_entry){RECENT_WORK, FLOW_DOUBLE, {1, {FLOW_WINDOW_SIZE}}, trainer->window.deviations});
  flow_optimiser_save(trainer->optimiser, archive);
}

static bool load(flow_trainer *trainer, const flow_archive *archive, flow_error *error)
{
  const int64_t *counts =
      flow_archive_get(archive, COUNTS, FLOW_INT64, (flow_shape){1, {COUNT_FIELDS}}, error);
  const double *progress =
      flow_archive_get(archive, PROGRESS, FLOW_DOUBLE, (flow_shape){1, {PROGRESS_FIELDS}}, error);
  const double *recent = flow_archive_get(archive, RECENT_WORK, FLOW_DOUBLE,
                                          (flow_shape){1, {FLOW_WINDOW_SIZE}}, error);
  if (!counts || !progress || !recent) return false;
  for (int i = 0; i < COUNT_FIELDS; i++)
    if (counts[i] < 0 || counts[i] > INT64_MAX / 2)
      return FLOW_FAIL(error, "the checkpoint's step counts are impossible. Train anew");
  if (!flow_optimiser_load(trainer->optimiser, archive, error)) return false;

  flow_training_report *report = &trainer->report;
  report->steps = counts[0];
  report->skipped_samples = counts[1];
  report->skipped_steps = counts[2];
  report->state = flow_schedule_state(trainer->model, counts[0] > 0 ? counts[0] - 1 : 0);
  if (trainer->settings.tolerance > 0)
    trainer->stopping = (flow_stopping){progress[0], progress[1], progress[2], progress[3]};
  trainer->window.seen = counts[3];
  trainer->window.last_mean = progress[4];
  memcpy(trainer->window.deviations, recent, sizeof trainer->window.deviations);
  summarise(trainer);
  return true;
}

bool flow_trainer_load(flow_trainer *trainer, const flow_archive *archive, flow_error *error)
{
  return flow_ranks_agree(trainer->ranks, load(trainer, archive, error), error);
}
