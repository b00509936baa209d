"""The two main examples, against the published free energies."""

import csv
import math

import pytest
from harness import EXAMPLES


def assert_published(output, system, atoms, tolerance):
    lines = (EXAMPLES / "validation" / "published.tsv").read_text().splitlines()
    rows = csv.DictReader((line for line in lines if line[0] != "#"), delimiter="\t")
    (row,) = (row for row in rows if (row["system"], row["atoms"]) == (system, str(atoms)))
    value, error = output.thermo["c_F[1]"][-1], output.thermo["c_F[2]"][-1]
    assert 0 < error <= tolerance
    assert abs(value - float(row["lbar"])) < 3 * math.hypot(error, float(row["lbar_err"]) / 2)


@pytest.mark.parametrize(("ice", "system", "ranks"), [("cubic", "ic", 2), ("hexagonal", "ih", 1)])
def test_ice_from_scratch(lammps, ice, system, ranks):
    variables = {"ice": ice, "cells": 2, "steps": 150, "tolerance": 1e-4}
    output = lammps.run(EXAMPLES / "in.flow_ice", ranks=ranks, variables=variables)
    assert_published(output, system, 64, 1e-4)


def test_lennard_jones_from_scratch(lammps):
    output = lammps.run(EXAMPLES / "in.flow_lj", variables={"steps": 100, "tolerance": 4e-4})
    assert_published(output, "lj", 256, 4e-4)


def test_an_unknown_ice_is_refused(lammps):
    lammps.fails(EXAMPLES / "in.flow_ice", "cubic or hexagonal", variables={"ice": "amorphous"})


@pytest.mark.parametrize(
    ("script", "variables", "system", "atoms"),
    [
        ("in.flow_lj", {"model": "lj_fcc.h5"}, "lj", 256),
        ("in.flow_ice", {"model": "mW_cubic.h5", "cells": 4}, "ic", 512),
        ("in.flow_ice", {"model": "mW_hexagonal.h5", "ice": "hexagonal"}, "ih", 216),
    ],
)
def test_the_shipped_models(lammps, script, variables, system, atoms):
    output = lammps.run(EXAMPLES / script, variables=variables | {"steps": 0, "tolerance": 1e-4})
    assert_published(output, system, atoms, 1e-4)
