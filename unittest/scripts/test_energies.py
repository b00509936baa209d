"""The energies of samples are LAMMPS's own, and taking them leaves the user's system alone."""

import functools

import numpy as np
import pytest
from force_fields import SYSTEMS
from harness import Lammps, lj_crystal, show

# Uneven subdomains, thinner than the cutoff on the larger counts.
PARALLEL = [("lj", 8), ("triclinic", 4), ("hybrid", 2), ("bonds", 2), ("eam", 3), ("pppm", 2)]
CASES = [(name, 1) for name in SYSTEMS] + PARALLEL


@pytest.fixture(scope="module")
def model_of(tmp_path_factory):
    """The path of a system's model: its phonons alone, which are quick to fit."""

    @functools.cache
    def fit(name):
        system, folder = SYSTEMS[name], tmp_path_factory.mktemp("model")
        train = f"fix train all flow/train {system.temperature} 1 file model.h5 sweeps 0"
        Lammps(folder).run(f"{system.script}\n{train}\nrun 0")
        return folder / "model.h5"

    return fit


@pytest.mark.parametrize(("name", "ranks"), CASES)
def test_work_holds_the_energy_that_lammps_computes(lammps, model_of, name, ranks):
    """The thermo energy comes from LAMMPS's own lists, made anew for each sample. The samples are
    drawn far too hot, so that they outrun the skin."""
    system = SYSTEMS[name]
    hot = 2.5 * system.temperature
    frames = lammps.run(
        f"""{system.script}
        fix sample all flow/sample {hot} 2 {model_of(name)}
        thermo_style custom step pe f_sample[1] f_sample[2]
        thermo_modify norm no format float %.15g
        thermo 1
        run {40 if ranks == 1 else 6}
        """,
        ranks=ranks,
    ).thermo
    energies = (frames["f_sample[2]"] - frames["f_sample[1]"]) * system.boltzmann * hot
    assert len(set(frames["PotEng"])) == len(energies)
    np.testing.assert_allclose(energies, frames["PotEng"], rtol=1e-9, atol=1e-7)


def estimator(model, temperature):
    return f"compute F all flow/lfep {temperature} 1 {model} samples 4 bridge 0 probe 0"


@pytest.mark.parametrize(
    ("name", "ranks"), [("tail", 2), ("newton off", 1), ("bonds", 1), ("ewald", 2)]
)
def test_a_cold_crystal_has_the_pressure_of_run_0(lammps, model_of, name, ranks):
    system = SYSTEMS[name]
    thermo = lammps.run(
        f"""{system.script}
        change_box all x scale 1.01 remap
        {estimator(model_of(name), 1e-9 * system.temperature)}
        thermo_style custom step pxx pzz c_F[10] c_F[12]
        run 0
        """,
        ranks=ranks,
    ).thermo
    assert thermo["c_F[10]"] == pytest.approx(thermo["Pxx"], rel=1e-4)
    assert thermo["c_F[12]"] == pytest.approx(thermo["Pzz"], rel=1e-4)


def test_an_estimate_between_runs_sees_the_new_force_field(lammps, model_of):
    def free_energy(then):
        return lammps.run(
            f"""{lj_crystal()}
            {estimator(model_of("lj"), 2.0)}
            velocity all create 2.0 1
            fix move all nve
            run 20
            pair_style lj/smooth/linear 3.2
            pair_coeff 1 1 1.1 1.0
            {then}
            {show(F="c_F[1]")}
            run 5
            {show(pe="pe")}
            """
        ).values

    assert free_energy("") == pytest.approx(free_energy("run 0"), rel=1e-9)


def test_a_change_at_short_range_alone_renews_an_estimate(lammps, model_of):
    output = lammps.run(
        f"""{lj_crystal()}
        pair_style hybrid/overlay lj/cut 2.7 soft 0.85
        pair_coeff 1 1 lj/cut 1.0 1.0
        pair_coeff 1 1 soft 1.0
        {estimator(model_of("lj"), 2.0)}
        thermo_style custom step c_F[1]
        run 0
        run 0
        pair_coeff 1 1 soft 2.0
        run 0
        """
    )
    assert output.text.count("beta F / N") == 2


def md_beside(lammps, system, command, ranks, settings=""):
    """Everything that an MD run puts out, per-atom tallies and occasional lists included."""
    output = lammps.run(
        f"""{system.script}
        {settings}
        velocity all create {system.temperature} 5 loop geom
        fix move all nve
        fix heat all langevin {system.temperature} {system.temperature} $(100*dt) 6 zero yes
        {command}
        compute energy all pe/atom
        compute stress all stress/atom NULL virial
        compute rdf all rdf 10
        fix rdf all ave/time 3 2 6 c_rdf[2] mode vector file rdf.txt format " %.15g"
        dump atoms all custom 6 atoms.txt id xu yu zu vx fx fy fz c_energy c_stress[4]
        dump_modify atoms format float %.17g sort id
        thermo_style custom step pe ecoul elong ebond press pxy nbuild
        thermo_modify format float %.17g
        thermo 4
        run 6
        run 6 pre no
        """,
        ranks=ranks,
    )
    rows = [
        line.split()
        for name in ("atoms.txt", "rdf.txt")
        for line in (lammps.folder / name).read_text().splitlines()
        if not line.startswith(("ITEM", "#"))
    ]
    thermo = [column for run in output.runs for column in run.values()]
    return np.concatenate([np.array(numbers, dtype=float) for numbers in rows + thermo])


@pytest.mark.parametrize(
    ("name", "ranks", "settings", "tolerance"),
    [
        ("lj", 2, "", 0),
        ("eam", 1, "", 0),
        ("bonds", 1, "", 0),
        ("pppm", 1, "", 0),
        # Here the lists come back with the same pairs, but maybe in another order.
        ("triclinic", 1, "", 1e-8),
        ("lj", 1, "neigh_modify every 3 check no", 1e-8),
    ],
)
def test_md_goes_on_as_if_alone(lammps, model_of, name, ranks, settings, tolerance):
    system = SYSTEMS[name]
    commands = f"""
        fix train all flow/train {system.temperature} 1 sweeps 0 batch 2 strain -0.01 0.01
        {estimator(model_of(name), system.temperature)}
        fix F all ave/time 7 1 7 c_F[1] start 7
    """
    alone = md_beside(lammps, system, "", ranks, settings)
    beside = md_beside(lammps, system, commands, ranks, settings)
    np.testing.assert_allclose(beside, alone, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("settings", ["", "neigh_modify every 3 check no", "restart 4 a.rst b.rst"])
def test_keeping_the_lists_between_steps_changes_nothing(lammps, settings):
    def train(thermo_every, more_columns=""):
        return lammps.run(
            f"""{lj_crystal()}
            {settings}
            displace_atoms all move 0.1 0.2 0.3
            compute rdf all rdf 10
            fix rdf all ave/time 5 1 5 c_rdf[2] mode vector
            fix train all flow/train 2.0 1 sweeps 0 batch 4 strain -0.02 0.02
            thermo_style custom step pe press fnorm f_train[1] {more_columns}
            thermo_modify format float %.15g
            thermo {thermo_every}
            run 20
            """
        ).thermo

    held, released = train(10, "f_rdf[4]"), train(1)
    for column in ("PotEng", "Press", "Fnorm"):
        assert set(held[column]) == set(released[column]) == {held[column][0]}
    assert set(held["f_rdf[4]"]) == {held["f_rdf[4]"][0]} != {0}
    assert held["f_train[1]"][-1] == pytest.approx(released["f_train[1]"][-1], abs=1e-6)
