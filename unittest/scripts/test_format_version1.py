"""Models of format version 1 must mean for ever what they meant when they were written."""

import h5py
import pytest
from harness import ROOT, show

FOLDER = ROOT / "unittest" / "store" / "version1"


def crystal(types):
    return f"variable types equal {types}\n{(FOLDER / 'in.crystal').read_text()}"


def log_q_script(name, types, temperature, scale):
    return f"""
        {crystal(types)}
        change_box all x scale {scale} remap
        variable dx atom 0.05*sin(7*id)
        variable dy atom 0.05*sin(11*id*id)
        variable dz atom 0.05*cos(5*id)
        displace_atoms all move v_dx v_dy v_dz units box
        compute q all flow/logq {temperature} {name}
        thermo_style custom step c_q
        run 0
        {show(log_q="c_q")}
    """


@pytest.mark.parametrize(
    ("name", "types", "temperature", "scale", "recorded"),
    [
        ("transformer.h5", 1, 0.5, 1, 30.39084),
        ("lattice.h5", 2, 0.5, 1, 61.94761),
        ("range.h5", 2, 0.43, 0.985, 55.15754),
    ],
)
def test_a_model_gives_its_recorded_density(lammps, name, types, temperature, scale, recorded):
    lammps.take(FOLDER / name)
    found = lammps.run(log_q_script(name, types, temperature, scale)).values["log_q"]
    assert found == pytest.approx(recorded, abs=1e-3)


@pytest.mark.parametrize(("name", "types"), [("transformer.h5", 1), ("lattice.h5", 2)])
def test_a_checkpoint_resumes(lammps, name, types):
    lammps.take(FOLDER / name)
    script = f"{crystal(types)}\nfix train all flow/train 0.5 1 file {name} resume yes\nrun 205"
    assert f"resuming {name} after 200 steps" in lammps.run(script).text
    with h5py.File(lammps.folder / name) as resumed:
        assert resumed["training/counts"][0] == 205
