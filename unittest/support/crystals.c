#include "support/crystals.h"

#include "crystal/cell.h"
#include "crystal/locator.h"
#include "support/check.h"

#include <stdlib.h>

typedef struct {
  flow_matrix3 cell;
  int count;
  double basis[8][3];
  int second_type_from;
} conventional_cell;

#define CUBE                                                                                       \
  {                                                                                                \
    {                                                                                              \
      {1, 0, 0}, {0, 1, 0},                                                                        \
      {                                                                                            \
        0, 0, 1                                                                                    \
      }                                                                                            \
    }                                                                                              \
  }
#define FACES(x, y, z)                                                                             \
  {x, y, z}, {x, (y) + .5, (z) + .5}, {(x) + .5, y, (z) + .5},                                     \
  {                                                                                                \
    (x) + .5, (y) + .5, z                                                                          \
  }

static const conventional_cell CELLS[CRYSTAL_COUNT] = {
    [CRYSTAL_FCC] = {CUBE, 4, {FACES(0, 0, 0)}, 4},
    [CRYSTAL_BCC] = {CUBE, 2, {{0, 0, 0}, {.5, .5, .5}}, 2},
    [CRYSTAL_HCP] = {{{{1, 0, 0}, {0, 1.7320508075688772, 0}, {0, 0, 1.632993161855452}}},
                     4,
                     {{0, 0, 0}, {.5, .5, 0}, {0, 1. / 3, .5}, {.5, 5. / 6, .5}},
                     4},
    [CRYSTAL_DIAMOND] = {CUBE, 8, {FACES(0, 0, 0), FACES(.25, .25, .25)}, 8},
    [CRYSTAL_ROCK_SALT] = {CUBE, 8, {FACES(0, 0, 0), FACES(.5, 0, 0)}, 4},
    [CRYSTAL_TRICLINIC] = {{{{1.3, 0, 0}, {.25, 1.45, 0}, {-.3, .35, 1.9}}},
                           3,
                           {{0, 0, 0}, {.55, .4, .3}, {.2, .65, .68}},
                           2},
};

test_atoms test_atoms_of(test_crystal crystal, int nx, int ny, int nz)
{
  const conventional_cell *cell = &CELLS[crystal];
  const int repeats[3] = {nx, ny, nz}, count = cell->count * nx * ny * nz;
  test_atoms atoms = {.positions = doubles(3 * (size_t)count),
                      .types = calloc((size_t)count, sizeof(int))};
  assert_non_null(atoms.types);
  atoms.view = (flow_atoms){cell->cell, cell->count, atoms.positions, atoms.types};
  for (int i = 0; i < count; i++) {
    const int number = i / cell->count, basis = i % cell->count;
    const int offset[3] = {number % nx, number / nx % ny, number / (nx * ny)};
    double fraction[3];
    for (int a = 0; a < 3; a++) fraction[a] = cell->basis[basis][a] + offset[a];
    flow_row_times(fraction, &cell->cell, atoms.positions + 3 * (size_t)i);
    atoms.types[i] = basis < cell->second_type_from ? 1 : 2;
  }
  flow_error error;
  double spacing = 0;
  assert_ok(flow_shortest_distance(&atoms.view, &spacing, &error), &error);
  atoms.view.count = count;
  for (int i = 0; i < 3 * count; i++) atoms.positions[i] /= spacing;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) atoms.view.box.m[i][j] *= repeats[i] / spacing;
  return atoms;
}

void test_atoms_free(test_atoms *atoms)
{
  free(atoms->positions);
  free(atoms->types);
}

flow_supercell *test_supercell_of(const flow_atoms *atoms)
{
  flow_error error;
  flow_crystal *crystal = flow_crystal_find(atoms, &error);
  assert_ok(crystal, &error);
  int repeats[3][3];
  assert_int_equal(flow_cell_repeats(&atoms->box, &crystal->cell, repeats) * crystal->basis_count,
                   atoms->count);
  flow_supercell *supercell = flow_supercell_alloc(crystal, &repeats[0][0], &atoms->box, &error);
  assert_ok(supercell, &error);
  flow_crystal_free(crystal);
  return supercell;
}

flow_supercell *test_supercell(test_crystal crystal, int nx, int ny, int nz)
{
  test_atoms atoms = test_atoms_of(crystal, nx, ny, nz);
  flow_supercell *supercell = test_supercell_of(&atoms.view);
  test_atoms_free(&atoms);
  return supercell;
}
