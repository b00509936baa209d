"""For the tests of the estimators that run beside MD."""

import itertools

import numpy as np

CELLS, STIFFNESS, TEMPERATURE = 4, 20.0, 0.8

# A crystal whose free energy is known exactly: springs of no rest length on a cubic lattice. It has
# two masses, since neither they nor the drift of the centre of mass may enter the result.
SPRING_LATTICE = f"""
    units lj
    atom_style bond
    lattice sc 1
    region box block 0 {CELLS} 0 {CELLS} 0 {CELLS}
    create_box 1 box bond/types 1 extra/bond/per/atom 6 extra/special/per/atom 70
    create_atoms 1 box
    mass 1 1
    fix masses all property/atom rmass ghost yes
    set atom * mass 1
    set atom 1*20 mass 2
    pair_style zero 1.3
    pair_coeff * *
    bond_style harmonic
    bond_coeff 1 {STIFFNESS} 0
    special_bonds lj 0 1 1
    create_bonds many all all 1 0.9 1.1
    timestep 0.02
"""


def warned(output, words):
    return any(words in warning for warning in output.warnings)


def exact_free_energy():
    """beta F / N with a thermal wavelength of 1."""
    atoms = CELLS**3
    waves = np.array(list(itertools.product(range(CELLS), repeat=3))[1:]) * 2 * np.pi / CELLS
    modes = STIFFNESS / TEMPERATURE * (2 - 2 * np.cos(waves)).sum(axis=1)
    vibration = 1.5 * np.log(modes / np.pi).sum() - 1.5 * np.log(atoms)
    return 3 * STIFFNESS / TEMPERATURE + vibration / atoms
