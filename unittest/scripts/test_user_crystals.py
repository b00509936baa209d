"""Crystals as users bring them: untidy data files, snapshots of MD, and the wrong model."""

import numpy as np
import pytest
from harness import Lammps
from materials import MATERIALS, box, estimate, reweight

FORCES = "mass * 28.0855\npair_style sw\npair_coeff * * Si.sw Si"
LATTICE = f"units metal\n{box('diamond 5.431', (2, 2, 1))}\n{FORCES}"
ACCURATE = "tolerance 3e-4 probe 0"
MD = "velocity all create 2000 5\nfix md all nve\nrun 200\nunfix md"


@pytest.fixture(scope="module")
def silicon(tmp_path_factory):
    """A model of the tidy lattice at 600 K, and its estimate."""
    folder = tmp_path_factory.mktemp("silicon")
    values = Lammps(folder).run(LATTICE + estimate(600, 40, ACCURATE)).values
    return folder / "model.h5", values


def untidy_data_file(path, tilt=0.0):
    """Shuffled, gapped IDs, three decimals, a shifted origin, atoms outside the box, and CRLF."""
    random = np.random.default_rng(1)
    faces = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
    sites = 5.431 * (corners[:, None] + np.concatenate([faces, faces + 0.25])).reshape(-1, 3)
    edges, low = 5.431 * np.array([2, 2, 1]), np.array([-103.2, 7.77, 0.001])
    sites += random.normal(size=3) + low + edges * random.integers(-1, 2, sites.shape)
    identifiers = 1 + random.choice(100000, len(sites), replace=False)
    lines = ["silicon", "", f"{len(sites)} atoms", "1 atom types", ""]
    lines += [
        f"{a:.3f} {b:.3f} {x}lo {x}hi" for a, b, x in zip(low, low + edges, "xyz", strict=True)
    ]
    lines += [f"{tilt} 0 0 xy xz yz"] if tilt else []
    lines += ["", "Atoms # atomic", ""]
    for number, (x, y, z) in zip(identifiers, random.permutation(sites), strict=True):
        lines.append(f"{number}\t1 {x:.3f} {y:.3f} {z:.3f}")
    path.write_bytes("\r\n".join([*lines, ""]).encode())
    return f"units metal\nread_data {path.name}\n{FORCES}"


def assert_agree(found, expected):
    error = np.hypot(found["error"], expected["error"])
    assert found["value"] == pytest.approx(expected["value"], abs=4 * error)


@pytest.mark.parametrize(("ranks", "tilt"), [(1, 0), (2, 10.862)])
def test_an_untidy_data_file_is_the_same_crystal(lammps, silicon, ranks, tilt):
    model, expected = silicon
    crystal = untidy_data_file(lammps.folder / "data.silicon", tilt)
    lammps.take(model)
    assert_agree(lammps.run(crystal + reweight(600, ACCURATE), ranks=ranks).values, expected)
    trained = lammps.run(crystal + estimate(600, 40, ACCURATE), ranks=ranks)
    assert "16 cells of space group Fd-3m" in trained.text
    assert_agree(trained.values, expected)


def test_a_thermal_snapshot_serves_as_the_crystal(lammps, silicon):
    trained = lammps.run(f"{LATTICE}\n{MD}\n{estimate(600, 40, ACCURATE)}")
    assert "32 atoms in 16 cells" in trained.text
    assert_agree(trained.values, silicon[1])


def test_a_thermal_snapshot_of_a_defect_asks_to_be_minimized(lammps):
    script = f"{MATERIALS['vacancy'].script}\n{MD}\n{estimate(600)}"
    lammps.fails(script, "fix flow/train.*thermal snapshot. Run minimize first", ranks=2)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("group gone id 3\ndelete_atoms group gone", "no multiple"),
        ("displace_atoms all random 1.5 1.5 1.5 7 units box", "do not fit its sites"),
        ("change_box all x scale 2.5 remap", "volume"),
    ],
)
def test_a_model_of_another_crystal_is_refused(lammps, silicon, change, reason):
    lammps.take(silicon[0])
    script = f"{LATTICE}\n{change}\n{reweight(600, ACCURATE)}"
    lammps.fails(script, f"compute flow/lfep.*not the model's crystal.*{reason}")


def test_an_atom_listed_on_both_faces_of_the_box_is_reported(lammps):
    script = f"{LATTICE}\ncreate_atoms 1 single 10.8619 0 0 units box\n{estimate(600)}"
    lammps.fails(script, "fix flow/train.*two atoms overlap.*delete_atoms overlap")
