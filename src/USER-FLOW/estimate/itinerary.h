// The course of one staged MD run, frame by frame. A lead-in on the real crystal measures its
// mean-square displacement; the stages then climb from the Einstein crystal back to the real one.
// Replicas of the system share the stages, each taking a block of consecutive ones.
#ifndef FLOW_ESTIMATE_ITINERARY_H
#define FLOW_ESTIMATE_ITINERARY_H

#include "estimate/staging.h"
FLOW_BEGIN_C

typedef struct {
  flow_convention convention;
  int stages;
  bool soft, uniform;
  double spring;  // 0 to match the crystal
  int64_t frames; // that this replica's run will take
  int replica, replicas;
  bool leader; // true on one rank of each replica
} flow_itinerary_settings;

typedef struct flow_itinerary flow_itinerary;

// `ranks` spans all replicas and is borrowed. The ranks of one replica make the same calls with the
// same frames. Replicas wait for each other only at the end of the lead-in and of the run.
flow_itinerary *flow_itinerary_alloc(const flow_itinerary_settings *settings,
                                     const flow_ranks *ranks, flow_error *error);
void flow_itinerary_free(flow_itinerary *itinerary);
size_t flow_itinerary_bytes(const flow_itinerary *itinerary);

typedef enum {
  FLOW_ITINERARY_LEAD_IN,
  FLOW_ITINERARY_STAGING,
  FLOW_ITINERARY_COMPLETE,
  FLOW_ITINERARY_ABANDONED, // by this replica or another
} flow_itinerary_phase;

// What the MD is to sample until the next frame.
typedef struct {
  flow_itinerary_phase phase;
  int stage; // -1 unless staging
  double lambda, spring;
} flow_leg;

flow_leg flow_itinerary_leg(const flow_itinerary *itinerary);

// `frame` has flow_staging_columns() values. In a stray frame an atom has left its site.
bool flow_itinerary_add_frame(flow_itinerary *itinerary, const double *frame, bool stray,
                              flow_error *error);

// For a run that ends early. Releases the replicas that would wait for this one.
void flow_itinerary_abandon(flow_itinerary *itinerary);

// Its lambdas are always set; the rest once the itinerary is complete.
const flow_staging *flow_itinerary_staging(const flow_itinerary *itinerary);

// The rest need a complete itinerary, and are local to a rank.

// As flow_staging_solve, but with no estimate after a lost stage, and with the error widened to
// that of fully correlated replicas if they are in step.
bool flow_itinerary_solve(const flow_itinerary *itinerary, flow_staging_result *result,
                          flow_error *error);

// The first stage in which the atoms did not keep to their sites, or -1.
int flow_itinerary_lost_stage(const flow_itinerary *itinerary);
// Whether replicas fluctuate together, as they do when their thermostats have the same seed.
bool flow_itinerary_in_step(const flow_itinerary *itinerary);

FLOW_END_C
#endif
