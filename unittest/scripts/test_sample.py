"""fix flow/sample and compute flow/logq."""

import numpy as np
import pytest
from harness import lj_crystal, show


def sampling(model, keywords="", then="run 10", cells=2, temperature=2.0):
    return f"""{lj_crystal(cells)}
        fix sample all flow/sample {temperature} 3 {model} {keywords}
        compute logq all flow/logq {temperature} {model}
        thermo_style custom step pe press f_sample[*] c_logq
        thermo_modify norm no format float %.15g
        thermo 1
        {then}
    """


def test_logq_of_a_sample_is_the_density_it_was_drawn_with(lammps, small_lj_model):
    output = lammps.run(sampling(small_lj_model, cells=3))
    np.testing.assert_allclose(output.thermo["c_logq"], output.thermo["f_sample[1]"], atol=2e-3)
    assert len(set(output.thermo["c_logq"])) == 11
    assert output.warnings == []


def test_samples_depend_on_neither_the_ranks_nor_the_runs(lammps, small_lj_model):
    whole = lammps.run(sampling(small_lj_model)).thermo
    parts = lammps.run(sampling(small_lj_model, then="run 4\nrun 3\nrun 3 pre no"), ranks=2).runs
    for part in parts:
        for column in ("PotEng", "Press", "f_sample[2]"):
            np.testing.assert_allclose(part[column], whole[column][part["Step"].astype(int)], 1e-6)


def test_dumped_frames_give_the_same_energy_pressure_and_rdf_in_a_rerun(lammps, small_lj_model):
    measure = """
        compute rdf all rdf 20
        compute q6 all orientorder/atom degrees 1 6
        compute mean all reduce ave c_q6[1]
        thermo_style custom step pe press pxy c_rdf[8][2] c_rdf[14][2] c_mean
        thermo_modify format float %.15g
        thermo 1
    """
    dump = "dump frames all custom 1 frames.txt id x y z\ndump_modify frames format float %.17g"
    live = lammps.run(sampling(small_lj_model, then=f"{measure}\n{dump}\nrun 5"), ranks=2).thermo
    again = lammps.run(f"{lj_crystal()}{measure}\nrerun frames.txt dump x y z").thermo
    for column, values in again.items():
        np.testing.assert_allclose(live[column], values, rtol=1e-9)


def test_unwrapped_atoms_stay_at_their_sites(lammps, small_lj_model):
    then = "compute msd all msd\nthermo_style custom step c_msd[4]\nrun 50"
    assert lammps.run(sampling(small_lj_model, then=then)).thermo["c_msd[4]"].max() < 0.1


def test_the_base_alone_is_further_from_the_crystal(lammps, small_lj_model):
    flow, base = (
        lammps.run(sampling(small_lj_model, f"source {source}", "run 100")).thermo["f_sample[2]"]
        for source in ("flow", "base")
    )
    assert base.mean() > flow.mean() + 3 * base.std() / 10


def test_metropolis_corrects_a_model_of_another_potential(lammps, small_lj_model):
    """Accepted frames have the mean energy that importance weights give the proposals."""
    run = "uncompute logq\nthermo_style custom step pe f_sample[*]\nthermo_modify norm no\n"
    run += "pair_coeff 1 1 1.2 1.0\nrun 3000"
    free = lammps.run(sampling(small_lj_model, then=run)).thermo
    chain = lammps.run(sampling(small_lj_model, "metropolis yes", run)).thermo
    weights = np.exp(free["f_sample[2]"].min() - free["f_sample[2]"])
    expected = np.average(free["PotEng"], weights=weights)
    error = chain["PotEng"][1:].reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
    assert abs(chain["PotEng"].mean() - expected) < 3 * error
    assert abs(free["PotEng"].mean() - expected) > 10 * error
    moved = np.mean(np.diff(chain["PotEng"]) != 0)
    assert 0.05 < chain["f_sample[3]"][-1] == pytest.approx(moved, abs=2e-3)


def test_a_state_outside_the_models_range_is_warned_of(lammps, small_lj_model):
    output = lammps.run(sampling(small_lj_model, temperature=1.5, then="run 0"))
    assert any("outside the range" in warning for warning in output.warnings)


@pytest.mark.parametrize(
    "change",
    [
        "displace_atoms all move 0.37 -5.2 11.9",
        "reset_atoms id sort yes",
        # Atoms 1 and 7 change places.
        """variable one string "x $(x[1]:%.17g) y $(y[1]:%.17g) z $(z[1]:%.17g)"
        set atom 1 x $(x[7]:%.17g) y $(y[7]:%.17g) z $(z[7]:%.17g)
        set atom 7 ${one}""",
    ],
)
def test_logq_ignores_drift_wrapping_order_and_swaps(lammps, small_lj_model, change):
    then = f"run 1\nunfix sample\nthermo_style custom step c_logq\n{show(before='c_logq')}"
    then += f"{change}\nrun 0 {show(after='c_logq')}"
    values = lammps.run("atom_modify map yes" + sampling(small_lj_model, then=then)).values
    assert values["after"] == pytest.approx(values["before"], abs=2e-3)


def test_logq_reports_a_melted_crystal(lammps, small_lj_model):
    output = lammps.run(
        f"""{lj_crystal(3)}
        compute logq all flow/logq 2.0 {small_lj_model}
        velocity all create 60.0 1
        timestep 0.001
        fix move all nve
        thermo_style custom step c_logq
        run 1000
        """
    )
    assert np.isfinite(output.thermo["c_logq"][0])
    assert output.thermo["c_logq"][-1] == -np.inf
    assert any("ln q is -inf" in warning for warning in output.warnings)
