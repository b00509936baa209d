// Vectors that carry the atoms of a box, or most of them, onto one another.
#ifndef FLOW_CRYSTAL_TRANSLATIONS_H
#define FLOW_CRYSTAL_TRANSLATIONS_H

#include "crystal/locator.h"
FLOW_BEGIN_C

// When a vector counts as a translation.
typedef struct {
  double tolerance; // how near to an atom a moved atom must land
  double share;     // of the atoms that must do so
  bool same_type;
} flow_translation_rule;

// The rule for atoms in thermal motion, up to the melting point.
flow_translation_rule flow_thermal_rule(const flow_locator *locator, bool same_type);

// Moves a guess, such as the vector between two atoms, to the translation nearby, judged by a few
// atoms. False if there is none.
bool flow_translation_settle(const flow_locator *locator, flow_translation_rule rule,
                             double vector[3]);

// Makes a settled vector precise enough to be multiplied across the box, by settling ever larger
// multiples of it.
void flow_translation_sharpen(const flow_locator *locator, flow_translation_rule rule,
                              double vector[3]);

// Three short independent translations, as rows. At worst they are the box's own.
bool flow_translations_shortest(const flow_locator *locator, flow_translation_rule rule,
                                flow_matrix3 *translations, flow_error *error);

// The `index`th of a few atoms that are spread over a list of `count`, whatever its order.
int flow_spread_atom(int index, int count);

// The `index`th of a few atoms of the rarest type, which have the fewest equals to try.
int flow_rare_atom(const flow_atoms *atoms, int index);

FLOW_END_C
#endif
