"""`quantum=True`: its values against exact ones, the error that it claims, and its refusals."""

import numpy as np
import pytest

import hkverify as hk
from hkverify import machine
from reference import harmonic, split_operator, states
from tests.support import HBAR, doubts_expected, small_run

X = np.linspace(-9, 9, 96)
START = {"q": 0.8, "p": -0.5, "gamma": 1.5}
OSCILLATOR = START | {"omega": 1.0, "mass": 1.3, "hbar": HBAR}


def compared(**changes):
    return small_run(run=hk.audit, quantum=True, **changes)


@doubts_expected
@pytest.mark.parametrize(
    ("integrator", "dt"), [("verlet", 0.1), ("verlet", 0.4), ("order4", 0.8), ("exact", 2.0)]
)
def test_its_error_is_below_a_thousandth_and_covers_the_true_one(integrator, dt):
    observe = {"psi": hk.Wavefunction(X), "c": hk.Autocorrelation()}
    result = compared(potential=hk.Harmonic(1.3), integrator=integrator, dt=dt, observe=observe)
    psi, c = result["psi"], result["c"]
    exact = harmonic.wavefunction(X, psi.times[0], **OSCILLATOR)
    assert states.norm(psi.quantum[0] - exact, X) < psi.quantum_error < 1e-3
    exact = harmonic.autocorrelation(c.times, **OSCILLATOR)
    assert np.abs(c.quantum - exact).max() < c.quantum_error < 1e-3


@doubts_expected
def test_it_is_as_accurate_where_the_method_fails_and_on_an_uneven_grid():
    def well(x):
        return 0.05 * x**4 - 0.5 * x**2

    some = np.unique(np.geomspace(20, 70, 30).astype(int))
    potential = hk.Expression("0.05*x^4 - 0.5*x^2", "x")
    psi = compared(potential=potential, steps=80, observe={"psi": hk.Wavefunction(X[some])})["psi"]
    start = states.gaussian(X, hbar=HBAR, **START)
    true = split_operator.solve(well(X), start, X, dt=1e-3, steps=8000, mass=1.3, hbar=HBAR)
    assert psi.distance(psi.quantum) > 0.1
    np.testing.assert_allclose(psi.quantum[0], true.psi[0, some], atol=1e-3)


@doubts_expected
def test_what_falls_off_a_cliff_spoils_a_mean_position_but_no_overlap():
    observe = {"x": hk.Expectation("x", [60]), "c": hk.Autocorrelation()}
    cliff = hk.Expression("x^2/2 - 0.15*x^3", "x")
    result = compared(potential=cliff, steps=60, discard_above=30, observe=observe)
    assert result["c"].quantum_error < 1e-3 < 0.01 < result["x"].quantum_error


def test_an_ensemble_has_no_quantum_value_but_is_still_measured():
    terms = compared(observe={"e": hk.Ensemble()})["e"]
    assert (terms.quantum, terms.budget.measured) == (None, True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"state": hk.Gaussian([0.5] * 4, 0, 1.5)}, "up to 3 dimensions"),
        ({"potential": hk.Expression("-1e4*x", "x")}, "beyond the limit"),
        ({"potential": hk.Expression("-100*x", "x")}, "memory"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_the_run(monkeypatch, changes, cause):
    monkeypatch.setattr(machine, "usable_memory", lambda: 3e6)
    with pytest.raises(ValueError, match=f"the quantum comparison.*{cause}"):
        compared(observe={"c": hk.Autocorrelation()}, progress=pytest.fail, **changes)


def test_a_grid_that_outgrows_the_limit_after_the_run_leaves_the_result(monkeypatch):
    monkeypatch.setattr("hkverify.accuracy.solver.MOST_POINTS", 10)
    with pytest.warns(hk.AccuracyWarning, match="there is no quantum solution"):
        result = compared()
    assert result["c"].quantum is None
    np.testing.assert_array_equal(result["c"].value, small_run()["c"].value)
