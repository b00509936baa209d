// What estimators write to screen and log. Nothing here is collective.
#ifndef FLOW_HOST_REPORT_H
#define FLOW_HOST_REPORT_H

#include "host/host.h"

namespace LAMMPS_NS::Flow
{
// The command's name, beta F / N and F / N with their errors, the overlap under `overlap_name`
// (such as "ESS fraction"), and the samples used. Follow it with host.log(summary_line(...)).
void log_estimate(const Host &host, const flow_estimate &estimate, const std::string &overlap_name,
                  const std::string &symbol = "F");

// "  label = value", aligned with the lines of log_estimate.
std::string summary_line(const std::string &label, const std::string &value);

// A line every few seconds during a long calculation, and none during a short one.
class Progress
{
public:
  explicit Progress(const Host &owner);
  void show(const std::string &state);

private:
  const Host &host;
  double start, last_shown;
};
} // namespace LAMMPS_NS::Flow

#endif
