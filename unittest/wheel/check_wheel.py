"""Run by the Python of an environment that has only the wheel, in an empty folder."""

import re
import subprocess
import sys
from pathlib import Path

import lammps_flow
from lammps import lammps

PUBLISHED_ICE_64 = -25.16312
SCRIPT = lammps_flow.EXAMPLES / "in.flow_ice"
SHORTER = ["-var", "cells", "2", "-var", "tolerance", "1e-3", "-var", "model", "ice.h5"]


def check(route, log):
    value, error = map(float, re.search(r"^beta F / N = (\S+) \+- (\S+)$", log, re.M).groups())
    print(f"{route}: beta F / N = {value} +- {error}")
    assert 0 < error <= 1e-3
    assert abs(value - PUBLISHED_ICE_64) < 4 * error


programs = Path(sys.executable).parent
command = [programs / "mpiexec", "-n", "2", programs / "lmp", "-in", SCRIPT, *SHORTER]
# With the environment as the user has it, and not as importing lammps has left it.
output = subprocess.check_output([*command, "-var", "steps", "100"], env={"PATH": "/usr/bin:/bin"})
check("lmp", output.decode())

instance = lammps(cmdargs=[*SHORTER, "-var", "steps", "0", "-screen", "none", "-log", "module.log"])
instance.file(str(SCRIPT))
instance.close()
check("Python module", Path("module.log").read_text())
