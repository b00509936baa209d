#include "compute_flow_estimator.h"

#include "common/clock.h"
#include "store/file.h"

#include "modify.h"
#include "update.h"

#include <filesystem>

namespace LAMMPS_NS
{
namespace
{
constexpr double LEAST_TOLERANCE = 1e-8;
// Above this share, samples without an energy are more than the odd pair of atoms on one spot.
constexpr double NON_FINITE_SHARE = 0.01;

void show_progress(void *context, const flow_lfep_progress *progress)
{
  static_cast<Flow::Progress *>(context)->show(
      fmt::format("{:.0f} of about {:.0f} samples, bridge {}", progress->samples, progress->planned,
                  progress->steps));
}
} // namespace

ComputeFlowEstimator::ComputeFlowEstimator(LAMMPS *lammps, int narg, char **arg,
                                           std::string content_name, int slot_count)
    : Compute(lammps, narg, arg), host(lammps, "compute flow/" + content_name, igroup),
      content(std::move(content_name)), team(host), slots(slot_count)
{
  vector_flag = 1;
  extvector = 0;
  size_vector = slot_count;
  vector = slots.data();
}

void ComputeFlowEstimator::declare(Flow::Arguments &arguments)
{
  arguments.temperature(temperature).seed(seed).text("model file", model_path).keywords();
  arguments.integer("samples", sample_count, 2, FLOW_MOST_SAMPLES)
      .real("tolerance", tolerance, LEAST_TOLERANCE, 1)
      .integer_or_auto("bridge", bridge_steps, 0, FLOW_MOST_BRIDGE_STEPS)
      .integer("probe", probe_steps, 0, FLOW_MOST_PROBE_STEPS)
      .text("file", output_path)
      .wavelength(wavelength)
      .partitions(partitions);
}

void ComputeFlowEstimator::parse(Flow::Arguments &arguments, int narg, char **arg)
{
  arguments.parse(narg, arg);
  words = arguments.words();
  if (arguments.given("samples") && arguments.given("tolerance"))
    host.fail("samples and tolerance exclude each other. Give one of them");
  if (probe_steps > 0 && probe_steps < FLOW_FEWEST_PROBE_STEPS)
    host.fail(fmt::format("probe {} is too short to tell. Use at least {}, or 0 for none",
                          probe_steps, static_cast<int>(FLOW_FEWEST_PROBE_STEPS)));
  if (!output_path.empty()) {
    std::error_code ignored;
    if (output_path == model_path || std::filesystem::equivalent(output_path, model_path, ignored))
      host.fail("file would overwrite the model. Give it another name");
    flow_error failure;
    host.check(flow_file_check_writable(output_path.c_str(), host.ranks(), &failure), failure);
  }
  bound = std::make_unique<Flow::BoundModel>(host, model_path, temperature);
}

void ComputeFlowEstimator::init()
{
  checked = false;
}

// Within a run only these fixes can change the potential or the model.
bool ComputeFlowEstimator::may_have_changed() const
{
  return !checked || update->whichflag == 0 || !modify->get_fix_by_style("^adapt").empty() ||
         !modify->get_fix_by_style("^flow/train").empty();
}

void ComputeFlowEstimator::compute_vector()
{
  invoked_vector = update->ntimestep;
  if (!may_have_changed()) return;
  bound->refresh();
  // The convention holds the masses, through the wavelengths.
  Flow::Fingerprint task = bound->fingerprint();
  task.add_text(words).add(host.convention(temperature, wavelength).log_wavelengths);
  if (estimated != task) run_estimate(task);
  checked = true;
}

void ComputeFlowEstimator::run_estimate(const Flow::Fingerprint &task)
{
  estimated.reset();
  flow_lfep_release(&samples()); // of an estimate that failed
  std::fill(slots.begin(), slots.end(), 0);
  team.form(partitions, task);
  const double start = flow_seconds();
  const flow_convention convention = host.convention(temperature, wavelength);
  Flow::Progress progress(host);
  const flow_lfep_settings settings = {{sample_count, tolerance * convention.atom_count},
                                       bridge_steps == FLOW_AUTO ? FLOW_BRIDGE_AUTO : bridge_steps,
                                       0,
                                       show_progress,
                                       &progress};
  flow_sampler sampler = {bound->model(), bound->evaluator().potential(), team.ranks(), seed, {}};
  flow_error failure;
  bool ok = false;
  {
    const Flow::Evaluator::Hold hold(bound->evaluator());
    const double unstrained[3] = {0, 0, 0};
    ok = flow_sampler_strain(&sampler, unstrained, &failure) &&
         estimate(&sampler, settings, convention, &failure);
  }
  host.check(ok, failure);

  filled = 0;
  publish();
  log_effort(sampler.tally, flow_seconds() - start);
  warn_of_doubts();
  estimated = task;
  write_file();
  flow_lfep_release(&samples());
}

void ComputeFlowEstimator::append(flow_measurement measurement, double factor)
{
  append(factor * measurement.value);
  append(factor * measurement.error);
}

void ComputeFlowEstimator::append(const flow_estimate &result)
{
  double values[FLOW_ESTIMATE_SLOTS];
  flow_estimate_to_slots(&result, values);
  for (const double value : values) append(value);
}

void ComputeFlowEstimator::append_diagnosis()
{
  const flow_lfep &lfep = samples();
  append(lfep.weights.verdict == FLOW_WEIGHTS_SOUND ? 1 : 0);
  append(lfep.steps);
  append(lfep.weights.tail.shape);
  append(static_cast<double>(lfep.weights.non_finite));
}

void ComputeFlowEstimator::log_measurement(const std::string &label, flow_measurement measurement,
                                           double factor) const
{
  host.log(Flow::summary_line(label, fmt::format("{:.7g} +/- {:.2g}", factor * measurement.value,
                                                 factor * measurement.error)));
}

void ComputeFlowEstimator::log_effort(const flow_tally &tally, double seconds)
{
  const flow_lfep &lfep = samples();
  const flow_weights &weights = lfep.weights;
  host.log(Flow::summary_line("bridge", lfep.steps == 0
                                            ? "none"
                                            : fmt::format("{} steps, {:.0f}% of moves accepted",
                                                          lfep.steps, 100 * lfep.acceptance)));
  host.log(Flow::summary_line(
      "work", fmt::format("standard deviation {:.3g}, tail shape {:.2f}, {} not finite",
                          weights.work_spread, weights.tail.shape, weights.non_finite)));
  host.log(Flow::summary_line("evaluations", std::to_string(tally.evaluations)));
  host.log(Flow::summary_line("seconds in all", fmt::format("{:.4g}", seconds)));
  host.log(Flow::summary_line(
      "seconds", fmt::format("flow {:.4g}, energy {:.4g}, communication {:.4g}", tally.flow_seconds,
                             tally.energy_seconds, tally.exchange_seconds)));
}

void ComputeFlowEstimator::warn_of_doubts()
{
  const flow_lfep &lfep = samples();
  const flow_weights &weights = lfep.weights;
  const std::string remedy = bridge_steps == FLOW_AUTO && sample_count == 0
                                 ? "Train the model for longer"
                                 : "Use tolerance with bridge auto, or train the model for longer";
  if (weights.verdict == FLOW_WEIGHTS_HEAVY_TAIL)
    host.warn(
        fmt::format("the estimate is unreliable: the weights have a heavy tail (shape {:.2f}, "
                    "where 0.5 is the limit), so the error bar is too small. {}",
                    weights.tail.shape, remedy));
  if (weights.verdict == FLOW_WEIGHTS_TOO_FEW)
    host.warn(fmt::format("the estimate is unreliable: {} samples are too few for a work that "
                          "spreads by {:.3g}, so the error bar may be too small. {}",
                          weights.count, std::sqrt(weights.lower_variance), remedy));
  if (lfep.samples_needed > 0)
    host.warn(fmt::format("the tolerance is out of reach: it needs about {:.0e} samples and the "
                          "limit is {}. Raise it, use bridge auto, or train the model for longer",
                          lfep.samples_needed, static_cast<int>(FLOW_MOST_SAMPLES)));
  if (weights.non_finite > 0)
    host.warn(
        fmt::format("{} of {} samples had no finite energy and were given zero weight. {}",
                    weights.non_finite, weights.count,
                    static_cast<double>(weights.non_finite) >
                            NON_FINITE_SHARE * static_cast<double>(weights.count)
                        ? "That is many: check the potential, and train the model at this state"
                        : "That is harmless if the potential fails only where atoms overlap"));
}

// Partitions that shared the work have one result, which the first writes.
void ComputeFlowEstimator::write_file()
{
  if (output_path.empty()) return;
  const Flow::OwnedArchive archive = host.new_archive();
  save(archive.get());
  flow_error failure;
  host.check(
      flow_file_write(output_path.c_str(), content.c_str(), archive.get(), team.ranks(), &failure),
      failure);
}

double ComputeFlowEstimator::memory_usage()
{
  return bound->memory_usage();
}
} // namespace LAMMPS_NS
