"""The tables for training, against LAMMPS's own lj/cut and sw."""

import subprocess
import sys

import numpy as np
import pytest
from harness import ROOT, cubic_ice, lj_crystal, show

LINEAR_LJ = "pair_style table linear 100000\npair_coeff 1 1 lj_linear.table lj_linear"
LINEAR_MW = """
    pair_style hybrid/overlay sw table linear 100000
    pair_coeff * * sw mW_threebody.sw mW
    pair_coeff 1 1 table mW_linear.table mW_linear
"""
SYSTEMS = pytest.mark.parametrize(
    ("crystal", "linear", "radius"),
    [(lj_crystal(4), LINEAR_LJ, 0.8), (cubic_ice(), LINEAR_MW, 1.2)],
    ids=["lj", "mW"],
)


def measure(name):
    return "run 0 post no" + show(**{f"energy_{name}": "pe", f"force_{name}": "fx[1]"})


@SYSTEMS
def test_a_warm_crystal_has_its_true_energy(lammps, crystal, linear, radius):
    rattle = f"displace_atoms all random {radius / 12} {radius / 12} {radius / 12} 1 units box"
    output = lammps.run(
        f"atom_modify map yes\n{crystal}\n{rattle}\n{measure('true')}\n{linear}\n{measure('table')}"
    )
    values = output.values
    assert values["energy_table"] == pytest.approx(values["energy_true"], rel=1e-6)
    assert values["force_table"] == pytest.approx(values["force_true"], abs=1e-3)
    assert not [warning for warning in output.warnings if "table" in warning]


@SYSTEMS
def test_a_close_pair_follows_the_tangent(lammps, crystal, linear, radius):
    distances = [0.1 * radius, 0.5 * radius, 0.95 * radius]
    script = f"""atom_modify map yes
        {crystal}
        thermo_modify norm no
        group others id > 2
        delete_atoms group others
        set atom * x 0 y 0 z 0
        set atom 1 x {radius}
        {measure("true")}
        {linear}
    """
    script += "".join(f"set atom 1 x {r}\n{measure(r)}" for r in distances)
    values = lammps.run(script).values
    for r in distances:
        tangent = values["energy_true"] + values["force_true"] * (radius - r)
        assert values[f"energy_{r}"] == pytest.approx(tangent, rel=1e-4)
        assert values[f"force_{r}"] == pytest.approx(values["force_true"], rel=1e-3)


def test_the_shipped_tables_are_the_generated_ones(tmp_path):
    subprocess.run([sys.executable, ROOT / "potentials" / "linearise.py", tmp_path], check=True)
    for name in ("lj_linear.table", "mW_linear.table"):
        shipped = np.loadtxt(ROOT / "potentials" / name, skiprows=7)
        assert np.loadtxt(tmp_path / name, skiprows=7) == pytest.approx(shipped, rel=1e-9)
