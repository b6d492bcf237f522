"""A forgotten mass, constants in other coordinates and absurd counts are refused at once."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.cli import main
from tests.hkverify.problem_file.test_molecules import write
from tests.hkverify.problem_file.test_real_files import (
    CM,
    FIELD,
    KEYS,
    OMEGA,
    WATER,
    in_amu,
    inline,
    loaded,
    rows,
    weighted,
)
from tests.support import doubts_expected

pytestmark = doubts_expected

MODEL = """
[potential]
hessian = 1
[initial]
q = 1
gamma = 1
[propagation]
dt = 0.1
steps = 4
trajectories = 16
[observe.autocorrelation]
"""
RUN = {"steps": 4, "trajectories": 16, "observe": {"c": hk.Autocorrelation()}, "seed": 1}


def model(folder, *changes):
    text = MODEL
    for old, new in changes:
        text = text.replace(old, new)
    (folder / "model.toml").write_text(text, "utf-8")
    return folder / "model.toml"


@pytest.mark.parametrize(
    "change",
    [
        ("hessian = 1", 'hessian = "516 N/m"'),
        ("hessian = 1", 'expression = "k*x^2"\nvariables = "x"\nparameters = {k = "9 eV"}'),
        ("q = 1", 'q = "0.5 Å"'),
        ("dt = 0.1", 'dt = "0.002 fs"'),
        ("[observe.", '[output]\nenergy = "cm^-1"\n[observe.'),
        ("autocorrelation]", 'expectation]\noperator = "x > 1 Å"'),
    ],
)
def test_a_file_with_units_needs_a_mass(tmp_path, capsys, change):
    file = model(tmp_path, change)
    for command, *more in ["run", "--out", tmp_path / "out"], ["levels"], ["check", file]:
        assert main([command, str(file), *map(str, more)]) == 2
        assert "mass is missing" in capsys.readouterr().err
    assert hk.run(file, audit=False, mass=2.0).problem["mass"] == [2]
    given = model(tmp_path, change, ("steps", "mass = 1\nsteps"))
    assert hk.run(given, audit=False).problem["mass"] == [1]
    with pytest.raises(ValueError, match="mass is missing"):
        hk.run(given, mass=None)


@pytest.mark.parametrize(
    "change",
    [
        ("dt = 0.1", 'dt = "0.1 a.u."'),
        ("q = 1", 'q = "30 deg"'),
        ("hessian = 1", 'expression = "2*m"\nvariables = "m"'),
        ("[observe.", '[output]\nenergy = "a.u."\n[observe.'),
    ],
)
def test_a_model_needs_none(tmp_path, change):
    assert hk.run(model(tmp_path, change), audit=False).problem["mass"] == [1]


def test_a_force_field_from_the_caller_brings_the_mass(tmp_path):
    file = model(tmp_path, ("dt = 0.1", 'dt = "0.1 fs"'))
    field = hk.ForceField([0.01], {})
    assert hk.run(file, audit=False, potential=field).problem["mass"] == [100]


@pytest.mark.parametrize("gamma", [0.0136, 24.3], ids=["width from omega", "width given"])
@pytest.mark.parametrize("dt", [2.07, 9.0], ids=["too long", "unstable"])
def test_in_python_a_mass_is_missed_if_neither_state_nor_step_suits(gamma, dt):
    bond = hk.Morse(0.17, 0.99, 2.41)  # HCl
    with pytest.raises(ValueError, match=r"^the mass was left out"):
        hk.propagate(bond, hk.Gaussian(2.74, 0, gamma), dt=dt, **RUN)


@pytest.mark.parametrize(("gamma", "dt", "mass"), [(50, 0.1, None), (1, 0.9, None), (50, 0.9, 1)])
def test_a_squeezed_state_or_a_long_step_or_a_given_mass_passes(gamma, dt, mass):
    result = hk.propagate(hk.Harmonic(1.0), hk.Gaussian(0, 0, gamma), dt=dt, mass=mass, **RUN)
    assert result.problem["mass"] == [1]


@pytest.mark.parametrize("name", ["mass", "hbar"])
def test_a_morse_curve_must_be_told_of_the_runs_mass_and_hbar(name):
    state = hk.Gaussian(0, 0, 1)
    untold = hk.Morse.from_anharmonicity(1.0, 0.01)
    with pytest.raises(ValueError, match=f"was given no {name}"):
        hk.propagate(untold, state, dt=0.1, **RUN, **{name: 2.0})
    with pytest.raises(ValueError, match=f"was given no {name}"):
        hk.levels(untold, **{name: 2.0})
    isotope = hk.Morse.from_anharmonicity(1.0, 0.01, **{name: 1.0})
    assert not hk.thawed_gaussian(
        isotope, state, dt=0.1, steps=4, observe=RUN["observe"], **{name: 2.0}
    ).warnings


TYPED = {
    "dimensionless": lambda modes, phi: phi,
    "mass-weighted": weighted,
    "mass-weighted-amu": in_amu,
}


@pytest.mark.parametrize("true", TYPED)
@pytest.mark.parametrize("stated", TYPED)
def test_only_the_true_coordinates_are_taken(tmp_path, true, stated):
    keys = KEYS + inline(rows(FIELD, 1, TYPED[true])) + f'coordinates = "{stated}"\n'
    if true == stated:
        field = loaded(write(tmp_path, keys, WATER)).run.job.problem.potential
        assert field.constants[1, 1, 1] == pytest.approx(FIELD[2, 2, 2] * CM)
    else:
        with pytest.raises(ValueError, match=f'size of coordinates = "{true}"'):
            loaded(write(tmp_path, keys, WATER))


@pytest.mark.parametrize("typed", TYPED)
def test_in_python_the_constants_must_be_dimensionless_and_in_hartree(typed):
    constants = {tuple(k - 1 for k in key): TYPED[typed](key, phi) for key, phi in FIELD.items()}
    omega = np.multiply(OMEGA, CM)
    with pytest.raises(ValueError, match=f'size of coordinates = "{typed}"'):
        hk.ForceField(omega, constants)
    field = hk.ForceField(omega, constants, check_size=False)
    assert field.constants[1, 1, 1] == constants[1, 1, 1]


def test_a_file_can_insist_on_its_field(tmp_path):
    keys = KEYS + inline(rows(FIELD, 1, in_amu)) + "check_size = false\n"
    field = loaded(write(tmp_path, keys, WATER)).run.job.problem.potential
    assert field.constants[1, 1, 1] == pytest.approx(in_amu((2, 2, 2), FIELD[2, 2, 2]) * CM)


@pytest.mark.parametrize(
    ("omega", "constants"),
    [
        ([1.0], {(0, 0, 0): 1e-4}),
        ([1.0], {(0, 0, 0, 0): 24.0}),
        ([1000 * CM], {(0, 0, 0): CM}),
        ([50 * CM], {(0, 0, 0, 0): 1000 * CM}),
        ([3500 * CM, 300 * CM], {(0, 0, 0): CM, (1, 1, 1, 1): 6000 * CM}),
    ],
    ids=["weak model", "strong model", "weak bond", "puckering ring", "torsion"],
)
def test_sound_fields_are_taken(omega, constants):
    assert hk.ForceField(omega, constants).constants == constants


@pytest.mark.parametrize("count", ["1e24", "1" + "0" * 400])
@pytest.mark.parametrize(
    ("old", "key"),
    [
        ("trajectories = 16", "trajectories"),
        ("steps = 4", "steps"),
        ("steps = 4", "steps = 4\nworkers"),
        ("gamma = 1", "gamma = 1\nquanta"),
        ("autocorrelation]", "autocorrelation]\nevery"),
        ("autocorrelation]", "autocorrelation]\nat"),
    ],
)
def test_an_absurd_count_is_refused_by_its_key(tmp_path, old, key, count):
    with pytest.raises(ValueError, match=f"{key.split()[-1]}.*(limit|too large)"):
        hk.run(model(tmp_path, (old, f"{key} = {count}")))


@pytest.mark.parametrize("count", [1e24, 10**400], ids=["1e24", "1e400"])
@pytest.mark.parametrize("key", ["trajectories", "workers"])
def test_an_absurd_count_is_refused_by_its_keyword(key, count):
    with pytest.raises(ValueError, match=f"{key}.*(limit|too large)"):
        hk.propagate(hk.Harmonic(1.0), hk.Gaussian(0, 0, 1), dt=0.1, **RUN | {key: count})
    with pytest.raises(ValueError, match=f"{key}.*(limit|too large)"):
        hk.levels(hk.Harmonic(1.0), **{key: count})
