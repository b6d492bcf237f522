"""One sample seen in three ways: as Gaussians, on a grid, and through its overlap with ψ₀."""

import math

import numpy as np
import pytest

import hkverify as hk
from reference import harmonic, states
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, HESSIAN, MASS, doubts_expected, packet, small_run


def direct_sum(terms, axes, time=-1):
    parts = zip(terms.value[time], terms.q[time], terms.p[time], strict=True)
    return sum(
        c * states.gaussian(axes, q=q, p=p, gamma=terms.gamma, hbar=HBAR) for c, q, p in parts
    )


def observed(axes, engine, state=None, seed=4, **options):
    size = len(axes)
    observe = {"psi": hk.Wavefunction(axes), "e": hk.Ensemble(), "c": hk.Autocorrelation([12])}
    return small_run(
        potential=hk.Harmonic(HESSIAN[:size, :size]),
        state=state or hk.Gaussian(**packet(size)),
        steps=12,
        trajectories=19,
        mass=MASS[:size],
        observe=observe,
        engine=engine,
        seed=seed,
        **options,
    )


@doubts_expected
@pytest.mark.parametrize(
    "axes",
    [
        [np.linspace(-30, 41, 1001)],
        [np.linspace(0.2, 0.3, 50)],
        [np.linspace(3, 20, 26)],
        [np.linspace(-20, 20, 9)],
        [np.linspace(-2, 3, 2)],
        [np.geomspace(1, 12, 40) - 5],
        [np.linspace(90, 99, 40)],
        [np.linspace(-9, 8, 33), np.linspace(-15, 12, 70)],
        [np.geomspace(1, 9, 7) - 4, np.linspace(-5, 6, 12), np.linspace(-8, 7, 35)],
    ],
    ids=["wide", "zoomed", "edge", "coarse", "two points", "uneven", "far", "2-D", "3-D"],
)
def test_grid_holds_the_sum_of_the_gaussians(engine, axes):
    result = observed(tuple(axes), engine)
    expected = direct_sum(result["e"], tuple(axes))
    np.testing.assert_allclose(result["psi"].value[0], expected, rtol=0, atol=ROUNDING)


X = np.linspace(-16, 16, 193)
CAT = [{"q": -1.5, "p": 0.4, "gamma": 1.5}, {"q": 1.0, "p": -0.9, "gamma": 0.8}]
EXCITED = {"quanta": [3, 1], "q": [0.3, -0.2], "p": [0.5, 0.1], "gamma": [1.4, 0.9]}


def cat_on_grid():
    psi = states.gaussian(X, hbar=HBAR, **CAT[0]) + (0.3 - 0.8j) * states.gaussian(
        X, hbar=HBAR, **CAT[1]
    )
    return psi / states.norm(psi, X)


STATES = {
    "gaussian": (hk.Gaussian(**packet(2)), lambda: states.gaussian((X, X), hbar=HBAR, **packet(2))),
    "cat": (hk.Superposition([hk.Gaussian(**g) for g in CAT], [2, 0.6 - 1.6j]), cat_on_grid),
    "excited": (
        hk.HarmonicEigenstate(**EXCITED),
        lambda: states.eigenstate((X, X), hbar=HBAR, **EXCITED),
    ),
}


@doubts_expected
@pytest.mark.parametrize("frozen_gamma", [None, 2.3])
@pytest.mark.parametrize("name", STATES)
def test_autocorrelation_is_the_overlap_with_the_initial_state(engine, name, frozen_gamma):
    state, on_grid = STATES[name]
    result = observed((X,) * state.dimension, engine, state, frozen_gamma=frozen_gamma)
    overlap = np.vdot(on_grid(), result["psi"].value[0]) * (X[1] - X[0]) ** state.dimension
    assert abs(result["c"].value[0] - overlap) < ROUNDING


def test_grid_free_norm_and_distance():
    one, other = (observed((X, X), "numpy", seed=seed) for seed in (1, 2))
    gaussian = {"q": [0.2, 0.1], "p": [0.4, -0.3], "gamma": [[1.1, 0.2], [0.2, 0.7]]}
    values = states.gaussian((X, X), hbar=HBAR, **gaussian)
    pairs = [
        (one["e"].norm(), states.norm(one["psi"].value[0], (X, X))),
        (one["psi"].norm(), one["e"].norm()),
        (one["e"].distance(other["e"]), one["psi"].distance(other["psi"])),
        (one["e"].distance(hk.Gaussian(**gaussian)), one["psi"].distance(values)),
    ]
    for left, right in pairs:
        np.testing.assert_allclose(left, right, rtol=ROUNDING)


def test_grid_free_norm_of_many_terms_far_from_the_origin():
    observe = {"e": hk.Ensemble(), "psi": hk.Wavefunction(np.linspace(-8, 8, 3001) + 1e4)}
    result = small_run(
        potential=hk.Harmonic(0),
        state=hk.Gaussian(1e4, 300, 1.5),
        steps=0,
        trajectories=1500,
        observe=observe,
    )
    # Positions are known to 1e4·ε, and so phases to p times that.
    np.testing.assert_allclose(result["e"].norm(), result["psi"].norm(), rtol=3e3 * ROUNDING)


def test_steps_come_back_in_the_order_asked_for(engine):
    def observe(at):
        return {"psi": hk.Wavefunction(X, at), "c": hk.Autocorrelation(at), "e": hk.Ensemble(at)}

    mixed, rising = (
        small_run(observe=observe(at), engine=engine) for at in ([9, 0, 9, 4], [0, 4, 9])
    )
    for name, estimate in mixed.items():
        np.testing.assert_array_equal(estimate.times, 0.1 * np.array([9, 0, 9, 4]))
        np.testing.assert_array_equal(estimate.value, rising[name].value[[2, 0, 2, 1]])


def test_defaults_are_the_last_step_and_every_step():
    result = small_run()
    assert result["psi"].steps.tolist() == [30]
    assert result["c"].steps.tolist() == list(range(31))
    assert result["psi"].value.shape == (1, 160)


def test_spectrum_of_a_coherent_state_is_poisson_lines():
    omega, mass, q, tau = 0.9, 1.3, 1.2, 20.0
    observe = {"c": hk.Autocorrelation()}
    estimate = small_run(
        potential=hk.Harmonic(1.0),
        dt=0.25,
        steps=720,
        integrator="exact",
        trajectories=2,
        observe=observe,
    )["c"]
    start = {"q": q, "p": 0.0, "gamma": mass * omega, "omega": omega, "mass": mass, "hbar": HBAR}
    estimate.value[:] = harmonic.autocorrelation(estimate.times, **start)
    energies, mean, width = np.linspace(-1, 6, 300), mass * omega * q**2 / (2 * HBAR), HBAR / tau
    lines = sum(
        math.exp(-mean)
        * mean**n
        / math.factorial(n)
        * np.exp(-0.5 * ((energies - HBAR * omega * (n + 0.5)) / width) ** 2)
        for n in range(25)
    ) / (width * math.sqrt(2 * math.pi))
    np.testing.assert_allclose(estimate.spectrum(energies, tau).value, lines, atol=100 * ROUNDING)


def test_spectrum_refuses_times_that_cannot_give_one():
    with pytest.raises(ValueError, match="evenly spaced"):
        small_run(observe={"c": hk.Autocorrelation([0, 1, 3])})["c"].spectrum([1.0])
    with pytest.raises(ValueError, match="resolve only"):
        small_run()["c"].spectrum([0.0, 100.0])
