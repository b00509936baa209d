#ifndef FLOW_COMMON_CLOCK_H
#define FLOW_COMMON_CLOCK_H

#include <time.h>

// Wall-clock seconds, for reports only: no result may depend on them.
static inline double flow_seconds(void)
{
  struct timespec now;
  (void)timespec_get(&now, TIME_UTC);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#endif
