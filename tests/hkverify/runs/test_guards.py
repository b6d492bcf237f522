"""Bad input is refused by name before any work, and a doubtful result says so."""

import numpy as np
import pytest

import hkverify as hk
from tests.support import doubts_expected, plain_run, python, small_run

X = np.linspace(-8, 8, 64)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("dt", x) for x in (0, -0.1, np.nan, np.inf, 1j, "0.1", [0.1, 0.2], None, 3.0)],
        *[("steps", x) for x in (-1, 2.5, True)],
        *[("trajectories", x) for x in (0, 1.5, np.nan)],
        *[("mass", x) for x in (0, -1, [1, 1], [[1]], np.nan)],
        *[("hbar", x) for x in (0, 1j)],
        *[("seed", x) for x in (-1, 0.5, "a")],
        *[("frozen_gamma", x) for x in (-1, [1, 1])],
        *[("observe", x) for x in ({}, [hk.Autocorrelation()], {"c": hk.Autocorrelation})],
        ("observe", {"c": hk.Autocorrelation([31])}),
        ("observe", {"psi": hk.Wavefunction((X, X))}),
        ("observe", {"e": hk.Ensemble()}),
        *[("integrator", x) for x in ("rk4", "exact")],
        *[
            ("potential", x)
            for x in (np.square, hk.Morse([1, 1], 1), hk.Expression("log(-x)", "x"))
        ],
        ("state", X),
        *[("sampling", x) for x in ("wigner", [4], True)],
        ("points", "halton"),
        ("engine", "gpu"),
        ("workers", 0),
        ("tolerance", 0),
        ("discard_above", 0.5),
        ("executor", "threads"),
        ("checkpoint", 3),
        ("checkpoint_every", -1),
        ("progress", True),
    ],
    ids=lambda value: repr(value)[:16],
)
def test_bad_argument(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        small_run(**({"trajectories": 10**13} | {name: value}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hk.Gaussian(np.nan, 0, 1), "q must be finite"),
        (lambda: hk.Gaussian(0, 1j, 1), "p must be real"),
        (lambda: hk.Gaussian([], [], 1), "q is empty"),
        (lambda: hk.Gaussian([0, 0], [0, 0, 0], 1), "q has 2, p has 3"),
        (lambda: hk.Gaussian([0, 0], 0, [[1, 0.5], [0, 1]]), "gamma must be symmetric"),
        (lambda: hk.Gaussian([0, 0], 0, [[1, 2], [2, 1]]), "gamma must be positive definite"),
        (lambda: hk.Gaussian([0, 0], 0, [[1, 0], [0]]), "gamma must be a rectangular"),
        (lambda: hk.Harmonic(np.ones((2, 3))), "hessian must be"),
        (lambda: hk.Morse(-1, 1), "depth must be positive"),
        (lambda: hk.Morse.from_anharmonicity(1, 0), "chi must be positive"),
        (lambda: hk.GaussianDensity(1.9), "a must be at least 2"),
        (lambda: hk.Sobol(3), "scrambles"),
        (lambda: hk.Wavefunction(X[::-1]), "rising"),
        (lambda: hk.Wavefunction((X,) * 4), "4 axes"),
        (lambda: hk.Wavefunction(np.meshgrid(X, X)), "1-D"),
        (lambda: hk.Wavefunction(X, at=[-1]), "at must"),
        (lambda: hk.Autocorrelation(at=[0.5]), "at must"),
        (lambda: hk.Autocorrelation(at=[]), "at is empty"),
        (lambda: hk.Superposition([]), "gaussians"),
        (lambda: hk.Superposition([hk.Gaussian(0, 0, 1)], [1, 2]), "coefficients"),
        (lambda: hk.HarmonicEigenstate(1.5, 0, 0, 1), "quanta"),
        (lambda: hk.HarmonicEigenstate(1, 0, 0, [[2, 1], [1, 2]]), "diagonal"),
        (lambda: hk.Expression("x", ["x", "x"]), "twice"),
        (lambda: hk.Expression("x", ["x"], {"k": np.nan}), "parameters"),
        (lambda: hk.fit_power_law([1, 2], [1, 0]), "errors"),
        (lambda: hk.trajectories_needed(3.0, tolerance=0.1, probability=0.95), "probability"),
        (lambda: small_run(state=hk.Superposition([hk.Gaussian(0, 0, 1)] * 2, [1, -1])), "cancel"),
        (lambda: small_run(discard_above="sometimes"), "discard_above"),
        (lambda: small_run(sampling=hk.Husimi(), tolerance=0.1), "tolerance cannot be met"),
        (lambda: small_run(steps=10**12), "memory"),
        (
            lambda: small_run(
                state=hk.Gaussian([0] * 3, 0, 1),
                observe={"psi": hk.Wavefunction((np.arange(1e5),) * 3)},
            ),
            "memory",
        ),
    ],
)
def test_bad_object(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_objects_do_not_share_the_callers_arrays():
    q = np.array([1.0])
    state = hk.Gaussian(q, 0, 1)
    q[0] = 2
    assert state.q[0] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": {"psi": hk.Wavefunction(X + 8)}}, "psi: the grid misses"),
        ({"observe": {"psi": hk.Wavefunction(X[::8] * 2)}}, "psi: the grid under-resolves"),
        ({"potential": hk.Harmonic(1.3), "dt": 1.5}, "dt does not resolve"),
        ({"potential": hk.Expression("x^4", "x"), "dt": 0.17, "steps": 6}, "energy drifted"),
        ({"potential": hk.Harmonic(-1.3), "steps": 70}, "prefactor grew"),
        ({"sampling": hk.GaussianDensity(900), "steps": 0}, "effective sample size"),
        ({"tolerance": 1e-4}, "the cap of 300 trajectories came before the tolerance"),
    ],
)
def test_doubts_are_issued_and_kept(engine, changes, message):
    with pytest.warns(hk.AccuracyWarning) as caught:
        result = small_run(engine=engine, **changes)
    assert tuple(str(warning.message) for warning in caught) == result.warnings
    assert any(message in text for text in result.warnings)


ESCAPE = {"potential": hk.Expression("x^2/2 - x^3/9", "x"), "steps": 200}


@pytest.mark.parametrize("what", [hk.Autocorrelation(), hk.Wavefunction(X), hk.Ensemble()])
def test_overflow_is_an_error(engine, what):
    with pytest.raises(hk.TrajectoryOverflow, match="by step 200"):
        plain_run(engine=engine, observe={"what": what}, **ESCAPE)


def test_leaving_the_potentials_domain_is_an_error(engine):
    with pytest.raises(hk.TrajectoryOverflow):
        plain_run(engine=engine, potential=hk.Expression("x^2 + sqrt(x)", "x"))


@doubts_expected
def test_discarded_trajectories_are_counted_and_nothing_is_renormalised(engine):
    observe = {"e": hk.Ensemble([0, 200]), "c": hk.Autocorrelation(), "psi": hk.Wavefunction(X)}
    result = small_run(engine=engine, observe=observe, discard_above=30, **ESCAPE)
    (before, after), health = np.abs(result["e"].value), result.diagnostics
    assert 0 < health.discarded == np.count_nonzero(after == 0) < 300
    assert health.discarded_weight == pytest.approx(before[after == 0].sum() / before.sum())
    assert health.max_prefactor == pytest.approx((after / before).max())
    assert health.max_prefactor <= 30
    assert health.effective_sample_size == pytest.approx(after.sum() ** 2 / (after**2).sum())
    assert any(f"{health.discarded} trajectories" in text for text in result.warnings)
    assert all(np.isfinite(estimate.value).all() for estimate in result.values())


def test_energy_drift_is_of_second_order():
    coarse, fine = (small_run(dt=0.05 / k, steps=30 * k).diagnostics.energy_drift for k in (1, 2))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.01)  # (ω·dt)², with room for its factor


def test_without_llvmlite_auto_falls_back_and_a_long_run_says_so():
    script = """
import sys; sys.modules["llvmlite"] = None
import functools, pytest, hkverify as hk
small_run = functools.partial(
    hk.propagate, hk.Morse(9, 0.25), hk.Gaussian(0.8, 0, 1), dt=0.1, steps=30, trajectories=300,
    observe={"c": hk.Autocorrelation()}, seed=5,
)
assert small_run().provenance["engine"] == "numpy"
with pytest.raises(ValueError, match="pip install llvmlite"):
    small_run(engine="numba")
with pytest.raises(hk.SpeedWarning, match="pip install llvmlite"):
    small_run(trajectories=10**8)
print("checked")
"""
    assert python("-W", "error", "-c", script) == "checked\n"
