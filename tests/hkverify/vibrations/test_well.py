"""The minimum and its modes, and what is refused."""

import numpy as np
import pytest

import hkverify as hk
from tests.small import normal_modes
from tests.support import HBAR, HESSIAN, MASS, Q

DOUBLE_WELL = hk.Expression("(x^2 - 9)^2/8 + 0.1*x", ["x"])


def test_the_modes_of_a_distant_harmonic_well():
    modes = normal_modes(hk.Harmonic(HESSIAN, Q + 500, v_eq=-76.0), np.zeros(3), MASS, HBAR)
    np.testing.assert_allclose(modes.centre, Q + 500, rtol=1e-13)
    quanta = np.diag(HBAR * modes.omega)
    np.testing.assert_allclose(modes.axes.T @ HESSIAN @ modes.axes, quanta, atol=1e-13)
    gamma = modes.gamma(HBAR)  # the ground state's, by Schrödinger's equation
    np.testing.assert_allclose(gamma / MASS @ gamma, HESSIAN, atol=1e-13)


@pytest.mark.parametrize("start", [-20.0, -1.8, -0.2, 0.2, 3**0.5, 20.0])
def test_no_barrier_is_jumped(start):
    centre = normal_modes(DOUBLE_WELL, np.array([start]), np.ones(1), 1.0).centre
    assert centre[0] == pytest.approx(np.copysign(3, start), abs=0.02)  # the tilt moves it by 1/90


def test_a_force_field_keeps_its_order():
    field = hk.ForceField([2.0, 1.0, 1.5], {(0, 1, 1): 0.05})
    modes = normal_modes(field, np.full(3, 0.7), field.masses, 1.0)
    assert modes.omega.tolist() == [2.0, 1.0, 1.5]


def parabola(gradient=1, hessian=1):
    """In any dimension, with derivatives that are too large by these factors."""
    return hk.PythonPotential(
        lambda q: (q**2).sum(axis=1) / 2,
        lambda q: gradient * q,
        lambda q: hessian * np.tile(np.eye(q.shape[1]), (len(q), 1, 1)),
    )


def formula(text):
    return hk.Expression(text, [name for name in "xy" if name in text.replace("exp", "")])


@pytest.mark.parametrize(
    ("potential", "arguments", "text"),
    [
        (formula("x^2 - y^2 + y^4"), {}, r"saddle point.*falls along \[0, -?1\]"),
        (hk.Harmonic(-1.0), {}, "saddle point"),
        (formula("x^2 - y^2"), {"near": [0.3, 0.2]}, "no minimum"),
        (formula("x^2 - y^2"), {"near": [0.3, 0.0]}, "saddle point"),
        (formula("exp(-x)"), {}, "no minimum|nothing like"),
        (formula("3*x"), {}, "no minimum"),
        (formula("x^3 + x"), {}, "no minimum"),
        (formula("(x - y)^2"), {"near": [1.0, 0.0]}, "zero mode|does not rise"),
        (hk.Expression("x^2 + y^2 + z^4", list("xyz")), {}, "zero mode"),
        (formula("1/x^12 - 1/x^6"), {}, "not finite.*near"),
        (hk.Tabulated(np.arange(8.0), (np.arange(8.0) - 9) ** 2), {}, "between its ends"),
        (DOUBLE_WELL, {"near": [1.0, 2.0]}, "near has 2 entries"),
        (DOUBLE_WELL, {"near": np.nan}, "near"),
        (hk.Harmonic(1.0), {"quanta": -1}, "quanta"),
        (hk.Harmonic(1.0), {"quanta": 1.5}, "quanta"),
        (hk.Harmonic(1.0), {"quanta": 9}, "at most 8"),
        (hk.Harmonic(np.ones(15)), {"quanta": 3}, "816 levels"),
        (hk.Harmonic(1.0), {"mass": 0}, "mass"),
        (hk.Harmonic(1.0), {"hbar": -1}, "hbar"),
        (hk.Harmonic(1.0), {"trajectories": 10, "engine": "numpy"}, "at least 128"),
        (hk.Harmonic(1.0), {"tolerance": 0}, "tolerance"),
        (hk.Harmonic(1.0), {"engine": "nunpy"}, "engine"),
        (hk.Harmonic(1.0), {"seed": -1}, "seed"),
        (hk.Harmonic(1.0), {"workers": 0}, "workers"),
        (hk.Harmonic([1.0, 0.0, 2.0]), {}, "zero mode"),
        (hk.ForceField(np.linspace(1, 2, 61), {}), {}, "at most 60 modes"),
        (parabola(gradient=2), {}, "gradient"),
        (parabola(hessian=2), {}, "[Hh]essian"),
        (parabola(gradient=2), {"near": np.zeros(3)}, "gradient"),
        (parabola(hessian=2), {"near": np.zeros(3)}, "[Hh]essian"),
        (hk.ForceField([1.0], {}), {"mass": 2.0}, "own masses"),
        (hk.PythonPotential(*[lambda q: q[:, 1]] * 3), {}, "one entry for each coordinate"),
    ],
)
@pytest.mark.parametrize("trajectories", [None, 256])
def test_what_is_refused(potential, arguments, text, trajectories):
    with pytest.raises(ValueError, match=text):
        hk.levels(potential, **{"trajectories": trajectories} | arguments)


@pytest.mark.parametrize(
    ("potential", "arguments", "text"),
    [
        (formula("x^4"), {}, "zero mode"),
        (formula("x^4"), {"near": 1.0}, "zero mode"),
        (hk.ForceField([1.0, 2.0], {(1, 1, 1, 1): 90.0}), {}, "nothing like its parabola.*units"),
        (hk.Morse(0.17, 1.0), {}, "mass left out"),
    ],
)
def test_what_trajectories_refuse(potential, arguments, text):
    with pytest.raises(ValueError, match=text):
        hk.levels(potential, trajectories=256, **arguments)


@pytest.mark.parametrize("depths", [[0.17], [0.17, 0.18], [0.17, 0.18, 0.19]], ids=len)
def test_a_forgotten_mass_is_pointed_out(depths):
    """By a refusal or by a warning, which the tests raise."""
    with pytest.raises((ValueError, hk.AccuracyWarning), match="mass left out"):
        hk.levels(hk.Morse(depths, 1.0))
