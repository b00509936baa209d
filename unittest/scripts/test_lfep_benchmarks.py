"""The benchmarks of compute flow/lfep, on a crystal too small to have a published value."""

import re
import subprocess
import sys

from harness import BUILD, EXAMPLES


def table(name, folder, *options):
    """The rows that a benchmark prints, by their first cell."""
    command = [BUILD / "with-lammps", sys.executable, EXAMPLES / "benchmark" / name, *options]
    command += ["--cells", "2", "--tolerance", "5e-3", "--folder", folder]
    text = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = (re.split(r"  +", line.strip()) for line in text.splitlines())
    return {row[0]: row[1:] for row in rows}


def values(cells):
    return [float(cell.split()[0]) for cell in cells]


def test_calibration(tmp_path):
    rows = table("run_calibration.py", tmp_path, "--seeds", "2", "--steps", "20", "10")
    means = values(rows["mean βF/N"])
    assert len(means) == 3
    assert max(means) - min(means) < 0.02
    assert values(rows["within 3"]) == [0, 0, 0]  # of the value for 256 atoms
    assert (tmp_path / "calibration" / "calibration.png").exists()


def test_range(tmp_path):
    rows = table("run_range.py", tmp_path, "--steps", "30")
    one, wide = values(rows["βF/N at T = 2, ρ = 1.28"])
    assert abs(one - wide) < 0.02
    assert values(rows["cost over that of one"])[1] > 1
