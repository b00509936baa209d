"""How often the error bar of compute flow/lfep covers the published free energy of LJ 256.

    ./bootstrap python examples/benchmark/run_calibration.py

It fails if, with the default bridge, two standard errors cover it for under 90% of the seeds.
"""

import argparse
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from speed.flow import plain, train
from speed.runs import RunError, run_lammps
from speed.systems import LENNARD_JONES, System
from speed.tables import measured, print_table

Array = NDArray[np.float64]

# By LBAR, with a standard error of 5e-6, in Wirnsberger et al., Mach. Learn.: Sci. Technol. 3,
# 025009 (2022).
PUBLISHED = 3.10797
COVERAGE_SOUGHT = 0.9


@dataclass(frozen=True)
class Case:
    name: str
    training_steps: int
    keywords: str
    judged: bool = True


@dataclass(frozen=True)
class Outcome:
    """Each array has one entry for each seed."""

    case: Case
    values: Array
    errors: Array
    samples: Array
    sound: Array
    bridge_steps: Array
    core_seconds: float

    @property
    def deviations(self) -> Array:
        """From the published value, in standard errors."""
        return (self.values - PUBLISHED) / self.errors

    def covered(self, errors: float) -> int:
        return int(np.sum(np.abs(self.deviations) <= errors))

    def column(self) -> dict[str, str]:
        seeds = len(self.values)
        return {
            "model": self.case.name,
            "within 1 standard error": str(self.covered(1)),
            "within 2": str(self.covered(2)),
            "within 3": str(self.covered(3)),
            "called unreliable": str(int(np.sum(self.sound == 0))),
            "mean βF/N": measured(self.values.mean(), self.values.std(ddof=1) / seeds**0.5),
            "scatter between seeds": f"{self.values.std(ddof=1):.1e}",
            "r.m.s. standard error": f"{np.sqrt(np.mean(self.errors**2)):.1e}",
            "runs with a bridge": str(np.count_nonzero(self.bridge_steps)),
            "median bridge steps": f"{np.median(self.bridge_steps):.0f}",
            "median samples": f"{np.median(self.samples):.0f}",
            "core-seconds a seed": f"{self.core_seconds / seeds:.1f}",
        }


def make_folder(path: Path) -> Path:
    path.mkdir(parents=True, exist_ok=True)
    return path


def estimate(system: System, case: Case, seeds: range, models: Path, folder: Path) -> Outcome:
    model = models / str(case.training_steps) / "model.h5"
    script = f"""{system.setup}
variable seed loop {seeds[0]} {seeds[-1]}
label seed
compute F all flow/lfep {system.temperature} ${{seed}} "{model}" {case.keywords}
thermo_style custom c_F[1]
run 0 post no
print "estimate $(c_F[1]) $(c_F[2]) $(c_F[5]) $(c_F[24]) $(c_F[25])"
thermo_style one
uncompute F
next seed
jump SELF seed
"""
    run = run_lammps(script, make_folder(folder))
    rows = [row.split() for row in re.findall(r"^estimate (.*)$", run.log, re.MULTILINE)]
    values, errors, samples, sound, bridge_steps = np.array(rows, dtype=np.float64).T
    return Outcome(case, values, errors, samples, sound, bridge_steps, run.core_seconds)


def draw(outcomes: list[Outcome], picture: Path) -> None:
    figure, panels = plt.subplots(
        1, len(outcomes), sharey=True, figsize=(9, 2.8), layout="constrained"
    )
    edges, line = np.linspace(-5, 5, 21), np.linspace(-5, 5, 200)
    for outcome, axes in zip(outcomes, panels, strict=True):
        axes.hist(np.clip(outcome.deviations, -5, 5), edges, density=True)
        axes.plot(line, np.exp(-(line**2) / 2) / np.sqrt(2 * np.pi), color="black")
        axes.set(title=outcome.case.name, xlabel="(βF/N − published) / standard error")
    figure.savefig(picture, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--tolerance", type=float, default=2e-4)
    parser.add_argument("--steps", type=int, nargs=2, default=[3000, 600], help="of each training")
    parser.add_argument("--reuse", action="store_true", help="the models of an earlier run")
    parser.add_argument("--cells", type=int, default=4, help="another size, to see that all works")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[2] / "build")
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("it takes at least two seeds")
    system = replace(LENNARD_JONES, cells=arguments.cells)
    folder = arguments.folder.resolve() / "calibration"

    # The probe has no bearing on the number.
    keywords = f"tolerance {arguments.tolerance} probe 0"
    cases = [Case(f"{steps} steps", steps, keywords) for steps in arguments.steps]
    cases.append(Case(f"{cases[1].name}, no bridge", arguments.steps[1], plain(500), judged=False))

    def prepare(steps: int) -> None:
        place = make_folder(folder / "models" / str(steps))
        if not (arguments.reuse and (place / "model.h5").exists()):
            train(system, "file model.h5", steps, place)

    def measure(index: int) -> Outcome:
        seeds = range(1 + index * arguments.seeds, 1 + (index + 1) * arguments.seeds)
        return estimate(system, cases[index], seeds, folder / "models", folder / f"case{index}")

    try:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(prepare, set(arguments.steps)))
            outcomes = list(pool.map(measure, range(len(cases))))
    except RunError as error:
        sys.exit(str(error))
    title = f"{system.label}, {arguments.seeds} seeds, tolerance {arguments.tolerance:g}"
    print_table(title, [outcome.column() for outcome in outcomes])
    draw(outcomes, folder / "calibration.png")
    for outcome in outcomes:
        missed = outcome.covered(2) < COVERAGE_SOUGHT * arguments.seeds
        if missed and outcome.case.judged and system == LENNARD_JONES:
            sys.exit(f"The error bars of the model of {outcome.case.name} cover too seldom")


if __name__ == "__main__":
    main()
