// A correlated series whose statistics are known exactly.
#ifndef FLOW_TEST_CHAIN_H
#define FLOW_TEST_CHAIN_H

#include <stddef.h>
#include <stdint.h>

// Standard normal values, each `memory` times the last plus noise. Their statistical inefficiency
// is (1 + memory) / (1 - memory).
void normal_chain(uint32_t seed, double memory, size_t count, double *values);

#endif
