#include "host/report.h"

#include "common/clock.h"

namespace LAMMPS_NS::Flow
{
std::string summary_line(const std::string &label, const std::string &value)
{
  return fmt::format("  {:<16} = {}", label, value);
}

void log_estimate(const Host &host, const flow_estimate &estimate, const std::string &overlap_name,
                  const std::string &symbol)
{
  const double kt =
      estimate.reduced_free_energy != 0 ? estimate.free_energy / estimate.reduced_free_energy : 0;
  host.log(host.command() + ":");
  host.log(summary_line("beta " + symbol + " / N",
                        fmt::format("{:.7f} +/- {:.7f} (one standard error)",
                                    estimate.reduced_free_energy, estimate.standard_error)));
  host.log(
      summary_line(symbol + " / N", fmt::format("{:.9g} +/- {:.2g} {}", estimate.free_energy,
                                                kt * estimate.standard_error, host.energy_unit())));
  host.log(summary_line(overlap_name, fmt::format("{:.3g}", estimate.overlap)));
  host.log(summary_line("samples", fmt::format("{:.0f}", estimate.samples)));
}

Progress::Progress(const Host &owner) : host(owner), start(flow_seconds()), last_shown(start) {}

void Progress::show(const std::string &state)
{
  constexpr double INTERVAL = 5;
  const double now = flow_seconds();
  if (now - last_shown < INTERVAL) return;
  last_shown = now;
  host.log(fmt::format("{} after {:.0f} s: {}", host.command(), now - start, state));
}
} // namespace LAMMPS_NS::Flow
