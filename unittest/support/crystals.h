// Crystals for tests. In each, the nearest neighbours are a distance of 1 apart.
#ifndef FLOW_TEST_CRYSTALS_H
#define FLOW_TEST_CRYSTALS_H

#include "crystal/supercell.h"

// With the number of atoms in the conventional cell, and in the primitive one.
typedef enum {
  CRYSTAL_FCC,       // 4, 1
  CRYSTAL_BCC,       // 2, 1
  CRYSTAL_HCP,       // 4, 2: the orthogonal cell
  CRYSTAL_DIAMOND,   // 8, 2
  CRYSTAL_ROCK_SALT, // 8, 2: two species
  CRYSTAL_TRICLINIC, // 3, 3: two species and no symmetry
  CRYSTAL_COUNT
} test_crystal;

// Atoms whose arrays the test may change.
typedef struct {
  flow_atoms view;
  double *positions;
  int *types; // from 1
} test_atoms;

// nx by ny by nz conventional cells.
test_atoms test_atoms_of(test_crystal crystal, int nx, int ny, int nz);
void test_atoms_free(test_atoms *atoms);

// Adds independent normal noise to each coordinate.
void test_atoms_heat(test_atoms *atoms, double deviation, unsigned seed);
// Shuffles the atoms, shifts them together and moves each to some periodic image.
void test_atoms_scramble(test_atoms *atoms, unsigned seed);
// Stretches by up to 1 +- strain along three random axes, and rotates at random.
void test_atoms_deform(test_atoms *atoms, double strain, unsigned seed);
void test_atoms_swap(test_atoms *atoms, int first, int second);

// The supercell of atoms at rest, for flow_supercell_free.
flow_supercell *test_supercell_of(const flow_atoms *atoms);
flow_supercell *test_supercell(test_crystal crystal, int nx, int ny, int nz);

#endif
