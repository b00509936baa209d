// The summaries and warnings of the estimators that run beside MD. Nothing here is collective.
#ifndef FLOW_HOST_MD_REPORT_H
#define FLOW_HOST_MD_REPORT_H

#include "estimate/itinerary.h"
#include "estimate/lbar.h"
#include "host/host.h"

namespace LAMMPS_NS::Flow
{
void report_lbar(const Host &host, const flow_lbar_result &result);
void report_mbar(const Host &host, const flow_itinerary *itinerary,
                 const flow_staging_result &result);
} // namespace LAMMPS_NS::Flow

#endif
