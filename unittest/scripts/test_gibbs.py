"""compute flow/gibbs in input scripts, and the examples that use it."""

import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from harness import BUILD, EXAMPLES, cubic_ice, lj_crystal
from vectors import estimate, vectors

VALUE, ERROR, VOLUME, VOLUME_ERROR = 0, 1, 5, 6
EDGES, EDGE_ERRORS = slice(7, 13, 2), slice(8, 13, 2)
LFEP_PRESSURE, LFEP_PRESSURE_ERROR = 7, 8


def test_the_volume_is_that_of_fix_npt(lammps, lj_model):
    """The two ensembles differ by kT (B' + 1) / 2B, which is a third of the MD's error here."""
    script = lj_crystal(3) + estimate(f"flow/gibbs 2 1 {lj_model} iso 47 tolerance 1e-3")
    output = lammps.run(
        script
        + """
        velocity all create 4 1
        neigh_modify every 1 delay 0
        fix md all npt temp 2 2 0.1 iso 47 47 0.25
        timestep 0.004
        thermo_style custom step vol
        thermo 10
        run 8000
        """
    )
    (gibbs,) = vectors(output)
    blocks = output.thermo["Volume"][101:].reshape(20, -1).mean(axis=1) / 108
    error = np.hypot(blocks.std(ddof=1) / np.sqrt(20), gibbs[VOLUME_ERROR])
    assert abs(blocks.mean() - gibbs[VOLUME]) < 3 * error
    assert 10 * error < abs(gibbs[VOLUME] - 1 / 1.28)


def test_it_is_f_plus_pv_in_the_box_that_it_reports(lammps, ice_model):
    """From a box of the wrong shape, in units whose pressure needs converting."""
    script = cubic_ice() + "change_box all z scale 1.01 remap\n"
    script += estimate(f"flow/gibbs 200 1 {ice_model} aniso 1000 tolerance 4e-4 file g.h5")
    output = lammps.run(script)
    (gibbs,) = vectors(output)
    edges = gibbs[EDGES]
    assert gibbs[ERROR] <= 4e-4
    assert edges.prod() / 64 == pytest.approx(gibbs[VOLUME])
    assert np.all(np.abs(edges - edges.mean()) < 3.5 * gibbs[EDGE_ERRORS])
    assert gibbs[EDGE_ERRORS].max() < 1e-3 * edges[0]
    assert any("equilibrium state" in warning for warning in output.warnings)
    with h5py.File(lammps.folder / "g.h5") as file:
        assert file["gibbs/value"][()] == gibbs[VALUE]

    box = " ".join(f"{axis} final 0 {edge}" for axis, edge in zip("xyz", edges, strict=True))
    script = cubic_ice() + f"change_box all {box} remap units box\n"
    script += estimate(f"flow/lfep 200 2 {ice_model} tolerance 4e-4 probe 0")
    (lfep,) = vectors(lammps.run(script))
    reduced = 1000 * 101325e-30 * gibbs[VOLUME] / (1.380649e-23 * 200)
    assert abs(lfep[VALUE] + reduced - gibbs[VALUE]) < 3.5 * np.hypot(lfep[ERROR], gibbs[ERROR])
    assert abs(lfep[LFEP_PRESSURE] - 1000) < 3.5 * np.sqrt(2) * lfep[LFEP_PRESSURE_ERROR] < 100


def test_one_and_two_ranks_agree(lammps, lj_model):
    command = f"flow/gibbs 2 1 {lj_model} aniso 45 samples 200 bridge 0 probe 0"
    one, two = (vectors(lammps.run(lj_crystal() + estimate(command), ranks=n))[0] for n in (1, 2))
    assert two == pytest.approx(one, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [("iso 1 aniso 1", "exclude each other"), ("iso", "iso"), ("iso -20", "no stable box")],
)
def test_refusals(lammps, lj_model, keywords, message):
    script = lj_crystal() + estimate(f"flow/gibbs 2 1 {lj_model} {keywords}")
    lammps.fails(script, f"compute flow/gibbs.*{message}")


def plot(folder, example):
    command = [BUILD / "with-lammps", sys.executable, EXAMPLES / "plot_phases.py", example]
    text = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    assert (folder / f"{example}.png").stat().st_size > 5000
    return [[float(x) for x in pair] for pair in re.findall(r"(\S+) \+- (\S+)", text)]


SHORT = {"cells": 2, "steps": 20, "points": 2, "tolerance": 3e-3}


def test_copper_expands_by_about_17_ppm_a_kelvin(lammps):
    lammps.run(EXAMPLES / "in.flow_expansion", variables=SHORT)
    ((expansion, error),) = plot(lammps.folder, "expansion")
    assert expansion == pytest.approx(18, abs=3)
    assert error < 1


def test_small_cubic_ice_lies_above_hexagonal(lammps):
    lammps.run(EXAMPLES / "in.flow_stacking", variables=SHORT)
    differences = plot(lammps.folder, "stacking")
    assert len(differences) == 2
    assert all(3 * error < difference < 80 for difference, error in differences)


def test_magnesium_turns_fcc_under_pressure(lammps):
    lammps.run(EXAMPLES / "in.flow_transition", variables=SHORT | {"lowest": 5.7})
    ((pressure, error),) = plot(lammps.folder, "transition")
    assert pressure == pytest.approx(6.2, abs=0.2)
    assert 0 < error < 0.05
