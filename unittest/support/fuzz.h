// Seeded random choices for the fuzzers. FLOW_FUZZ_ROUNDS=100 in the environment makes a hundred
// times the usual number of trials; FLOW_FUZZ_TRIAL=n repeats trial n alone.
#ifndef FLOW_TEST_FUZZ_H
#define FLOW_TEST_FUZZ_H

#include "common/random.h"

typedef struct {
  flow_random_key key;
} dice;

// Calls `trial` with new dice each time. Should one fail or crash, its number is printed.
void fuzz(unsigned usual_trials, void (*trial)(dice *random, void *context), void *context);

// From 0 to count - 1.
size_t roll(dice *random, size_t count);

#define PICK(random, array) ((array)[roll(random, sizeof(array) / sizeof *(array))])

#endif
