#!/usr/bin/env python3
"""Write the pair_style table files on which Wirnsberger et al. train their transformer flow.

Below a radius the pair energy follows its tangent, so that two atoms which an untrained flow puts
on top of each other give a bounded gradient.

Usage: linearise.py [DIRECTORY]
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

# Distance to energy and force.
Pair = Callable[[float], tuple[float, float]]

# LAMMPS warns of a force that is not between the secants on either side. Along the tangent only
# exact arithmetic passes, so distances, slope and intercept are short binary fractions.
STEP = 6 * 2.0**-10
INNERMOST = 2.0**-20  # LAMMPS stops at a pair that is closer than the table reaches.
TANGENT_GRAIN = 2.0**-16

LJ_CUTOFF = 2.7
MW_EPSILON, MW_SIGMA, MW_A, MW_B = 6.189, 2.3925, 7.049556277, 0.6022245584
MW_CUTOFF = 1.8 * MW_SIGMA


def lennard_jones(r: float) -> tuple[float, float]:
    shift = LJ_CUTOFF**-12 - LJ_CUTOFF**-6
    return 4 * (r**-12 - r**-6 - shift), 24 * (2 * r**-13 - r**-7)


def monatomic_water(r: float) -> tuple[float, float]:
    gap = MW_CUTOFF - r
    if gap <= 0:
        return 0, 0
    core = MW_B * (MW_SIGMA / r) ** 4
    envelope = MW_A * MW_EPSILON * math.exp(-MW_SIGMA / gap)
    return envelope * (core - 1), envelope * (4 * core / r + (core - 1) * MW_SIGMA / gap**2)


@dataclass(frozen=True)
class Table:
    name: str
    units: str
    description: str
    pair: Pair
    linear_below: float
    cutoff: float

    def row(self, r: float) -> str:
        if r >= self.linear_below:
            energy, force = self.pair(r)
            return f"{r!r} {energy:.12g} {force:.12g}"
        energy, force = self.pair(self.linear_below)
        intercept = TANGENT_GRAIN * round((energy + force * self.linear_below) / TANGENT_GRAIN)
        force = TANGENT_GRAIN * round(force / TANGENT_GRAIN)
        return f"{r!r} {intercept - force * r!r} {force!r}"

    def text(self) -> str:
        inner = [STEP * index for index in range(1, round(self.cutoff / STEP))]
        distances = [INNERMOST, *inner, self.cutoff]
        return (
            f"# DATE: 2026-12-21 UNITS: {self.units}\n"
            f"# {self.description}, linear below {self.linear_below}.\n"
            "# For training only. Written by linearise.py.\n\n"
            f"{self.name}\nN {len(distances)}\n\n"
        ) + "".join(f"{index} {self.row(r)}\n" for index, r in enumerate(distances, 1))


TABLES = (
    Table("lj_linear", "lj", "Shifted Lennard-Jones energy", lennard_jones, 0.8, LJ_CUTOFF),
    Table("mW_linear", "real", "Two-body energy of mW", monatomic_water, 1.2, MW_CUTOFF),
)


def main() -> None:
    directory = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for table in TABLES:
        (directory / f"{table.name}.table").write_text(table.text())


if __name__ == "__main__":
    main()
