"""Small crystals with every kind of force field that the evaluator treats in its own way."""

from typing import NamedTuple

from harness import cubic_ice, lj_crystal


class System(NamedTuple):
    script: str
    temperature: float
    boltzmann: float = 8.617343e-5


def _metal(lattice, force_field, cells=(2, 2, 2)):
    return f"""
        units metal
        lattice {lattice}
        region box block 0 {cells[0]} 0 {cells[1]} 0 {cells[2]}
        create_box 1 box
        create_atoms 1 box
        mass 1 50.0
        {force_field}
    """


def _salt(kspace):
    return f"""
        units metal
        atom_style charge
        lattice sc 2.82
        region box block 0 4 0 4 0 2
        create_box 2 box
        create_atoms 1 box
        variable odd atom round((x+y+z)/2.82)%2
        group anions variable odd
        set group anions type 2
        set type 1 charge 1.0
        set type 2 charge -1.0
        mass 1 22.99
        mass 2 35.45
        pair_style born/coul/long 6.0
        pair_coeff 1 1 0.2637 0.317 2.340 1.0486 -0.4993
        pair_coeff 1 2 0.2110 0.317 2.755 6.9906 -8.6758
        pair_coeff 2 2 0.1582 0.317 3.170 72.402 -145.43
        kspace_style {kspace} 1e-3
    """


_TRICLINIC = """
    units lj
    lattice fcc 1.28
    region box prism 0 2 0 2 0 3 1 -1 1
    create_box 1 box
    create_atoms 1 box
    mass 1 1.0
    pair_style lj/cut 2.7
    pair_coeff 1 1 1.0 1.0
"""

_TWO_CUTOFFS = """
    units lj
    lattice fcc 1.28
    region box block 0 2 0 2 0 2
    create_box 3 box
    create_atoms 1 box basis 1 3
    mass * 1.0
    pair_style lj/cut 2.7
    pair_coeff * * 1.0 1.0
    pair_coeff 1 3 1.0 1.0 1.6
    neighbor 0.6 bin
"""

_BONDED = """
    units lj
    atom_style bond
    lattice fcc 1.28
    region box block 0 3 0 3 0 3
    create_box 1 box bond/types 1 extra/bond/per/atom 12 extra/special/per/atom 200
    create_atoms 1 box
    mass 1 1.0
    pair_style lj/cut 1.7
    pair_coeff 1 1 1.0 1.0
    bond_style harmonic
    bond_coeff 1 200.0 1.0
    special_bonds lj 0 1 1
    create_bonds many all all 1 0.9 1.1
"""

_HYBRID = """
    pair_style hybrid/overlay lj/cut 1.6 morse 2.6
    pair_coeff 1 1 lj/cut 1.0 1.0
    pair_coeff 1 1 morse 0.2 1.0 1.5
    neighbor 0.0 bin
"""

_EAM = _metal("fcc 3.615", "pair_style eam\npair_coeff 1 1 Cu_u3.eam")
_MEAM = "pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4"
_REBO = "pair_style rebo\npair_coeff * * CH.rebo C"

SYSTEMS = {
    "lj": System(lj_crystal(), 2.0, 1),
    "no skin": System(lj_crystal() + "neighbor 0.0 bin", 2.0, 1),
    "wide skin": System(lj_crystal() + "neighbor 2.0 nsq", 2.0, 1),
    "newton off": System("newton off" + lj_crystal(), 2.0, 1),
    "tail": System(lj_crystal() + "pair_modify shift no tail yes", 2.0, 1),
    "triclinic": System(_TRICLINIC, 2.0, 1),
    "two cutoffs": System(_TWO_CUTOFFS, 2.0, 1),
    "hybrid": System(lj_crystal() + _HYBRID, 2.0, 1),
    "bonds": System(_BONDED, 2.0, 1),
    "threads": System("package omp 2\nsuffix omp" + _EAM, 900.0),
    "sw": System(cubic_ice(), 200.0, 0.0019872067),
    "eam": System(_EAM, 900.0),
    "meam": System(_metal("fcc 3.52", _MEAM), 900.0),
    "tersoff": System(
        _metal("diamond 5.431", "pair_style tersoff\npair_coeff * * Si.tersoff Si", (1, 2, 2)),
        1500.0,
    ),
    "rebo": System(_metal("diamond 3.567", _REBO, (2, 2, 1)), 2000.0),
    "ewald": System(_salt("ewald"), 600.0),
    "pppm": System(_salt("pppm"), 600.0),
}
