#include "compute_flow_lfep.h"

#include "estimate/averages.h"

#include "force.h"

namespace LAMMPS_NS
{
constexpr int LFEP_SLOTS = 27;

ComputeFlowLfep::ComputeFlowLfep(LAMMPS *lammps, int narg, char **arg)
    : ComputeFlowEstimator(lammps, narg, arg, "lfep", LFEP_SLOTS)
{
  Flow::Arguments arguments(host);
  declare(arguments);
  parse(arguments, narg, arg);
}

bool ComputeFlowLfep::estimate(flow_sampler *sampler, const flow_lfep_settings &settings,
                               const flow_convention &state, flow_error *failure)
{
  convention = state;
  return (probe_steps == 0 || flow_check_stability(sampler, probe_steps, failure)) &&
         flow_lfep_run(&lfep, sampler, &settings, failure);
}

void ComputeFlowLfep::publish()
{
  const flow_estimate result = flow_lfep_estimate(&lfep, &convention);
  const flow_averages averages = flow_averages_of(&lfep, &convention);
  const double to_pressure = force->nktv2p;
  append(result);
  append(averages.energy);
  append(averages.pressure, to_pressure);
  for (const flow_measurement &part : averages.pressure_tensor) append(to_pressure * part.value);
  for (const flow_measurement &part : averages.pressure_tensor) append(to_pressure * part.error);
  append(averages.heat_capacity);
  append_diagnosis();

  Flow::log_estimate(host, result, "ESS fraction");
  log_measurement("U / N", averages.energy);
  log_measurement("pressure", averages.pressure, to_pressure);
  log_measurement("Cv / N k", averages.heat_capacity);
}
} // namespace LAMMPS_NS
