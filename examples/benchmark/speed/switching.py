"""The baseline: Frenkel-Ladd switching between the crystal and springs, with fix ti/spring.

The integrator is fix gjf, which samples a harmonic crystal exactly at any stable timestep and so
allows far longer steps than fix langevin. Equilibration is not charged, as in very long switches.
"""

import math
import re
import statistics
from dataclasses import dataclass
from pathlib import Path

from .runs import run_lammps
from .systems import Switching, System

CYCLES = 4
BLOCK_STEPS = 240  # many correlation times, and a multiple of every sampling interval
EQUILIBRATION_BLOCKS = 2


@dataclass(frozen=True)
class Switched:
    """Free energies are beta F / N."""

    free_energy: float
    error: float
    cost_uncertainty: float  # relative standard error of the variance, and so of a scaled cost
    steps: int
    seconds_per_step: float

    def steps_to(self, error: float) -> float:
        return self.steps * (self.error / error) ** 2

    def seconds_to(self, error: float) -> float:
        return self.seconds_per_step * self.steps_to(error)


def einstein_free_energy(system: System, spring: float) -> float:
    """With the energy spring r^2 / 2 an atom, at a fixed centre of mass that may lie anywhere."""
    atoms = system.atoms
    stiffness = spring / (2 * system.boltzmann * system.temperature) * system.wavelength**2
    centre = math.log(system.density * system.wavelength**3) - 1.5 * math.log(atoms)
    return 1.5 * (1 - 1 / atoms) * math.log(stiffness / math.pi) + centre / atoms


def cycle_script(system: System, settings: Switching, blocks: int, seed: int) -> str:
    switch, rest = blocks * BLOCK_STEPS, EQUILIBRATION_BLOCKS * BLOCK_STEPS
    temperature = system.temperature
    window = f"{settings.every} {BLOCK_STEPS // settings.every} {BLOCK_STEPS}"
    return f"""clear
{system.setup}
neighbor {settings.skin} bin
velocity all create {2 * temperature} {seed} mom yes
fix move all gjf {temperature} {temperature} {settings.damping} {seed}
fix centre all recenter INIT INIT INIT
fix spring all ti/spring {settings.spring} {switch} {rest} function {settings.function}
variable work equal (f_spring-c_thermo_pe)*f_spring[2]*{BLOCK_STEPS}
fix work all ave/time {window} v_work file work.{seed} format " %.12g"
timestep {settings.timestep}
run {2 * (switch + rest)}
"""


def block_works(path: Path, blocks: int) -> list[float]:
    """The work of each block of the forward switch, then of the backward one."""
    rows = (line.split() for line in path.read_text().splitlines() if not line.startswith("#"))
    works = [float(work) for step, work in rows if int(step) > 0]
    return works[EQUILIBRATION_BLOCKS : EQUILIBRATION_BLOCKS + blocks] + works[-blocks:]


def switch(
    system: System, settings: Switching, steps: int, folder: Path, seed: int = 1
) -> Switched:
    """Spends about `steps` steps on independent cycles of a forward and a backward switch."""
    blocks = max(1, round(steps / (2 * CYCLES * BLOCK_STEPS)))
    seeds = range(CYCLES * seed, CYCLES * (seed + 1))
    run = run_lammps("".join(cycle_script(system, settings, blocks, s) for s in seeds), folder)
    cycles = [block_works(folder / f"work.{s}", blocks) for s in seeds]

    # Blocks are independent, so their variances add. That has far more degrees of freedom than the
    # spread of a few totals.
    by_block = list(zip(*cycles, strict=True))
    forward = sum(map(statistics.fmean, by_block[:blocks]))
    backward = sum(map(statistics.fmean, by_block[blocks:]))
    variances = [statistics.variance(works) for works in by_block]

    scale = system.boltzmann * system.temperature * system.atoms
    loops = re.findall(r"Loop time of (\S+) on 1 procs for (\d+) steps", run.log)
    loop_seconds = sum(float(seconds) for seconds, _ in loops)
    core_seconds = loop_seconds * min(1.0, run.core_seconds / run.wall_seconds)
    return Switched(
        free_energy=einstein_free_energy(system, settings.spring)
        - (forward - backward) / (2 * scale),
        error=math.sqrt(sum(variances) / (4 * CYCLES)) / scale,
        cost_uncertainty=math.hypot(*variances) * math.sqrt(2 / (CYCLES + 1)) / sum(variances),
        steps=2 * CYCLES * blocks * BLOCK_STEPS,
        seconds_per_step=core_seconds / sum(int(count) for _, count in loops),
    )
