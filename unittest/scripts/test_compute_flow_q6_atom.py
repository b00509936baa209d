import numpy as np
import pytest
from harness import cubic_ice, lj_crystal, show
from scipy.special import sph_harm_y


def averaged_q6(positions, edge, nearest, cutoff):
    bonds = positions[None] - positions[:, None]
    bonds -= edge * np.round(bonds / edge)
    lengths = np.linalg.norm(bonds, axis=2) + np.diag(np.full(len(positions), np.inf))
    linked = (lengths.argsort(axis=1).argsort(axis=1) < nearest) & (lengths < cutoff)
    polar, azimuth = np.arccos(bonds[..., 2] / lengths), np.arctan2(bonds[..., 1], bonds[..., 0])
    harmonics = np.stack([sph_harm_y(6, m, polar, azimuth) for m in range(-6, 7)], axis=2)
    counts = linked.sum(axis=1, keepdims=True)
    own = (harmonics * linked[..., None]).sum(axis=1) / counts
    return np.sqrt(4 * np.pi / 13) * np.linalg.norm((own + linked @ own) / (counts + 1), axis=1)


@pytest.mark.parametrize(
    ("keywords", "nearest", "cutoff", "ranks"),
    [("", 12, 2.7, 1), ("nnn 7", 7, 2.7, 2), ("cutoff 1.3", 1000, 1.3, 1)],
)
def test_a_disordered_crystal_against_scipy(lammps, keywords, nearest, cutoff, ranks):
    output = lammps.run(
        f"""{lj_crystal(3)}
        displace_atoms all random 0.15 0.15 0.15 1 units box
        compute q all flow/q6/atom {keywords}
        dump out all custom 1 atoms.txt x y z c_q
        dump_modify out format float %.17g
        run 0"""
        + show(edge="lx"),
        ranks=ranks,
    )
    atoms = np.loadtxt(lammps.folder / "atoms.txt", skiprows=9)
    expected = averaged_q6(atoms[:, :3], output.values["edge"], nearest, cutoff)
    assert atoms[:, 3] == pytest.approx(expected, abs=1e-12)


def test_perfect_ice_against_the_unaveraged_value(lammps):
    """In diamond all sites have the same harmonics of even degree, so averaging changes nothing."""
    values = lammps.run(
        f"""{cubic_ice()}
        compute four all flow/q6/atom nnn 4
        compute five all flow/q6/atom nnn 5
        compute stock all orientorder/atom nnn 4 degrees 1 6
        compute mean all reduce ave c_four c_five c_stock[1]
        thermo_style custom step c_mean[*]
        run 0"""
        + show(four="c_mean[1]", five="c_mean[2]", stock="c_mean[3]")
    ).values
    assert values["four"] == pytest.approx(values["stock"], abs=1e-12)
    assert values["stock"] > 0.6
    assert values["five"] == 0  # only four lie within the cutoff


@pytest.mark.parametrize(("keywords", "pattern"), [("nnn 0", "nnn"), ("cutoff 3", "at most 2.7")])
def test_refusals(lammps, keywords, pattern):
    lammps.fails(f"{lj_crystal()}compute q all flow/q6/atom {keywords}\nrun 0", f"q6.*{pattern}")
