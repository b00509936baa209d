"""One model of LJ 256 for a range of temperatures and volumes, beside one for a single state.

    ./bootstrap python examples/benchmark/run_range.py

It fails if the model of the range misses the published value by over three standard errors, or if
ten temperatures cost over three times what one does.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from run_calibration import PUBLISHED
from speed.flow import estimate, train
from speed.runs import RunError
from speed.systems import LENNARD_JONES
from speed.tables import measured, print_table

CENTRAL_DENSITY = 1.21
RANGE = "temp 0.9 2.1 strain -0.025 0.025"
TEMPERATURES = np.linspace(2.0, 1.1, 10)  # the first is the published one
MOST_COST = 3


def compare(arguments: argparse.Namespace) -> list[str]:
    """Prints the table, and returns the targets that were missed."""
    folder = arguments.folder.resolve() / "range"
    folder.mkdir(parents=True, exist_ok=True)
    system = replace(LENNARD_JONES, cells=arguments.cells)
    wide = replace(system, density=CENTRAL_DENSITY, temperature=1.5)
    columns, costs, missed = [], [], []
    for name, trained, keywords, count in (("one", system, "", 1), ("range", wide, RANGE, 10)):
        training = train(trained, f"file {name}.h5 {keywords}", arguments.steps, folder)
        results = [
            estimate(
                replace(system, temperature=temperature),
                folder / f"{name}.h5",
                f"tolerance {arguments.tolerance}",
                folder,
            )
            for temperature in TEMPERATURES[:count]
        ]
        seconds = sum(result.run.core_seconds for result in results)
        costs.append(training.run.core_seconds + seconds)
        first = results[0]
        columns.append(
            {
                "temperatures": str(count),
                "βF/N at T = 2, ρ = 1.28": measured(first.free_energy, first.error),
                "core-seconds of training": f"{training.run.core_seconds:.0f}",
                "core-seconds of estimates": f"{seconds:.0f}",
                "cost over that of one": f"{costs[-1] / costs[0]:.2f}",
            }
        )
        if abs(first.free_energy - PUBLISHED) > 3 * first.error:
            missed.append(f"the published value, with {name}.h5")
    print_table(f"{system.label}, tolerance {arguments.tolerance:g}", columns)
    if costs[1] > MOST_COST * costs[0]:
        missed.append("the cost of ten temperatures")
    return missed if system == LENNARD_JONES else []


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--steps", type=int, default=1000, help="of each training")
    parser.add_argument("--cells", type=int, default=4, help="another size, to see that all works")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[2] / "build")
    try:
        missed = compare(parser.parse_args())
    except RunError as error:
        sys.exit(str(error))
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
