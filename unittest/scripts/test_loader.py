"""The loader refuses a LAMMPS that it was not built for, and an installed plugin works."""

import os
import shutil
import subprocess

import pytest
from harness import BUILD, EXAMPLES, lj_crystal

MISMATCHED = BUILD / "unittest" / "scripts" / "mismatch"
TRAIN = "fix train all flow/train 2.0 1"


def load(folder):
    return f'plugin clear\nplugin load "{folder / "flowplugin.so"}"\n{lj_crystal()}\n'


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("version", "built for LAMMPS version 202"),
        ("sizes", "-DLAMMPS_SIZES="),
        ("mpi", "and this LAMMPS with"),
        ("kokkos", "-DPKG_KOKKOS="),
    ],
)
def test_a_mismatch_gets_one_message_and_no_styles(lammps, kind, words):
    folder = shutil.copytree(MISMATCHED / kind, lammps.folder / kind)
    shutil.copy(BUILD / "plugins" / "flowstyles.so", folder)
    script = f"{load(folder)}run 0\n{TRAIN}"
    output = lammps.fails(script, "Unrecognized fix style", ranks=2)
    refusals = [warning for warning in output.warnings if "USER-FLOW is not loaded" in warning]
    assert len(refusals) == 1
    assert words in refusals[0]
    assert len(output.runs) == 1


def test_a_loader_without_its_styles_says_so(lammps):
    shutil.copy(BUILD / "plugins" / "flowplugin.so", lammps.folder)
    output = lammps.fails(load(lammps.folder) + TRAIN, "Unrecognized fix style")
    assert "Keep flowstyles.so beside flowplugin.so" in output.text


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    subprocess.run(["cmake", "--install", BUILD, "--prefix", folder], check=True)
    return folder


def test_the_installed_plugin_loads_again_after_it_was_unloaded(lammps, prefix):
    script = f"{load(prefix / 'lib/lammps/plugins')}{TRAIN}\nrun 1\nclear\n"
    assert lammps.run(2 * script).text.count("fix flow/train: lattice model") == 2
    assert (prefix / "share/lammps/potentials/mW.sw").is_file()


def test_the_slurm_script_with_mpiexec_for_srun(tmp_path, prefix):
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\nranks=${1#--ntasks=}\nshift\nexec mpiexec -n "$ranks" "$@"\n')
    srun.chmod(0o755)
    shutil.copy(EXAMPLES / "in.flow_lj", tmp_path)
    job = {"SLURM_NTASKS": "2", "FLOW_PREFIX": str(prefix)}
    shorter = ["-var", "cells", "2", "-var", "steps", "100", "-var", "tolerance", "5e-3"]
    result = subprocess.run(
        [BUILD / "with-lammps", "bash", EXAMPLES / "flow.slurm", *shorter],
        cwd=tmp_path,
        env=os.environ | job | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        text=True,
        timeout=300,
        check=True,
    )
    assert "beta F / N = 2.9" in result.stdout
    log = (tmp_path / "estimate.log.0").read_text()
    assert "compute flow/lfep: 2 partitions share the work" in log
    assert "fix flow/train:" not in log
