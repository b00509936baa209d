#include "host/md_report.h"

#include "host/report.h"

#include <cmath>

namespace LAMMPS_NS::Flow
{
static constexpr double BEYOND_CHANCE = 4; // standard errors

static void warn_of_verdict(const Host &host, const flow_mbar_result &solution,
                            const std::string &pair, const std::string &remedy)
{
  if (solution.verdict == FLOW_MBAR_UNSOLVED)
    host.warn(fmt::format("no estimate: the solver did not converge, since the overlap of {} is "
                          "only {:.2g}. {}",
                          pair, solution.overlap, remedy));
  if (solution.verdict == FLOW_MBAR_POOR_OVERLAP)
    host.warn(fmt::format("the overlap of {} is only {:.2g}, too poor to trust the estimate or its "
                          "error. {}",
                          pair, solution.overlap, remedy));
  if (solution.verdict == FLOW_MBAR_FEW_FRAMES)
    host.warn("there are too few independent frames to trust the estimate or its error. Run for "
              "longer");
}

static std::string frames_line(int64_t kept, int64_t discarded)
{
  return summary_line("MD frames", fmt::format("{} kept, {} of equilibration", kept, discarded));
}

static std::string inefficiency_line(double inefficiency)
{
  return summary_line("inefficiency",
                      fmt::format("{:.1f} frames per independent one", inefficiency));
}

void report_lbar(const Host &host, const flow_lbar_result &result)
{
  if (result.status == FLOW_LBAR_TOO_SHORT)
    host.warn(fmt::format("no estimate: it needs at least {} frames. Run for longer",
                          static_cast<int>(FLOW_LBAR_LEAST_FRAMES)));
  if (result.status == FLOW_LBAR_LOST)
    host.warn(fmt::format("no estimate: {} of {} frames are no longer this crystal. It melts, "
                          "transforms or forms defects at this state",
                          result.strays, result.frames));
  if (result.status == FLOW_LBAR_FROZEN)
    host.warn("no estimate: the atoms do not move. Add an integrator and a thermostat");
  if (result.status != FLOW_LBAR_COMPARED) return;

  if (result.estimate.samples > 0) {
    log_estimate(host, result.estimate, "overlap");
    host.log(frames_line(result.frames, result.discarded));
    host.log(inefficiency_line(result.bar.inefficiency));
  }
  warn_of_verdict(host, result.bar.solution, "the model and the MD",
                  "Train the model for longer, at this state");
  if (result.strays > 0)
    host.warn(fmt::format("{} of {} frames are no longer this crystal. They were given no weight "
                          "in the model",
                          result.strays, result.frames));
  if (result.bar.inconsistency > BEYOND_CHANCE)
    host.warn(fmt::format(
        "the MD frames are not Boltzmann distributed: they differ from the reweighted model by "
        "{:.1f} standard errors. Check the thermostat, shorten the timestep, or use fix gjf",
        result.bar.inconsistency));
}

void report_mbar(const Host &host, const flow_itinerary *itinerary,
                 const flow_staging_result &result)
{
  const flow_staging &staging = *flow_itinerary_staging(itinerary);
  if (const int lost = flow_itinerary_lost_stage(itinerary); lost >= 0) {
    host.warn(fmt::format("no estimate: atoms left their sites in stage {} (lambda {:.3g}). Either "
                          "the crystal melts or diffuses at this state, or the spring is too weak",
                          lost + 1, staging.lambdas[lost]));
    return;
  }
  const flow_mbar_result &solution = result.solution;
  const flow_measurement &heat = result.temperature;
  const std::string weakest =
      fmt::format("stages {} and {}", solution.weakest + 1, solution.weakest + 2);
  if (result.estimate.samples > 0) {
    log_estimate(host, result.estimate, "least overlap");
    host.log(summary_line("weakest link", fmt::format("{} of {}", weakest, staging.stages)));
    host.log(summary_line("spring", fmt::format("{:.6g}", staging.spring)));
    host.log(frames_line(std::llround(result.estimate.samples), result.discarded));
    host.log(inefficiency_line(std::pow(solution.error / solution.uncorrelated_error, 2)));
    host.log(summary_line("T of positions",
                          fmt::format("{:.4f} +/- {:.4f} of T", heat.value, heat.error)));
  }
  warn_of_verdict(host, solution, weakest, "Use more stages");
  if (result.biased)
    host.warn(fmt::format("the temperature of the positions is {:.4f} times T, which biases the "
                          "estimate, so the error was widened. Check the thermostat, shorten the "
                          "timestep, or use fix gjf",
                          heat.value));
  if (flow_itinerary_in_step(itinerary))
    host.warn("the partitions fluctuate in step, so the error was widened. Give each partition's "
              "thermostat its own seed");
}
} // namespace LAMMPS_NS::Flow
