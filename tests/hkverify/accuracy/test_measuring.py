"""The quantum solution that an audit makes unasked, and its cuts."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cut, evidence, quantum
from hkverify.accuracy.cut import TaylorTable
from hkverify.accuracy.grid import grid_points
from hkverify.accuracy.modes import find_modes, pilot_paths
from hkverify.formula.arithmetic import ARRAYS
from hkverify.observables.estimate import Estimate
from reference import harmonic
from tests.support import HBAR, ROOT, doubts_expected, prepare, small_run

X = np.linspace(-30, 30, 1024)


def small_audit(**changes):
    return small_run(run=hk.audit, **changes)


def test_a_table_has_the_potential_and_its_derivatives(rng):
    potential = hk.Expression("x^2/2 + y^2 + 0.1*x^2*y + 0.3*exp(-x^2 - y^2)", ["x", "y"])
    axes = np.linspace(-5, 5, 26), np.linspace(-4, 4, 21)
    table = TaylorTable(lambda on: potential(*np.moveaxis(grid_points(on), -1, 0)), axes)
    q = list(rng.uniform(-3, 3, (2, 200)))
    found, true = table.terms(q, ARRAYS), potential.terms(q, ARRAYS)
    # A point is up to 0.02 from its node on each axis, and third derivatives are about 1.
    np.testing.assert_allclose(found.value, true.value, atol=0.04**3)
    np.testing.assert_allclose(found.gradient, true.gradient, atol=0.04**2)
    np.testing.assert_allclose(found.hessian_matrix(), true.hessian_matrix(), atol=0.04)


def modes_of(potential, state):
    problem = small_run(
        run=prepare, potential=potential, state=state, observe={"c": hk.Autocorrelation()}
    ).job.problem
    return find_modes(problem, pilot_paths(problem, "numpy", 30))


def test_an_odd_cat_and_an_excited_state_have_their_own_factors():
    potential = hk.Expression("x^2 + y^2/2 + 0.01*x^4", ["x", "y"])
    cat = hk.Superposition([hk.Gaussian([x, 0.3], 0, 1.5) for x in (1, -1)], [1, -1])
    excited = hk.HarmonicEigenstate([3, 1], [0, 0], 0, 1.5)
    for state in cat, excited:
        modes = modes_of(potential, state)
        s, k = np.array([[0.4, -0.2], [0.1, 0.7]]), np.array([[0.3, 0.5], [-0.6, 0.2]])
        q, p = modes.centre[:, None] + modes.vectors @ s, modes.inverse.T @ k
        factors = [
            cut.state_factor(state, modes, [j], HBAR).overlaps(
                s[[j]], k[[j]], modes.gamma[[j]][:, [j]], HBAR
            )
            for j in range(2)
        ]
        expected = state.overlaps(q, p, state.gamma, HBAR)
        np.testing.assert_allclose(np.abs(np.prod(factors, axis=0)), np.abs(expected))


def divided(to_same_step, step, to_true, error=0.0, discarded=0.0):
    one = np.ones(1)
    distances = quantum.Distances(to_same_step * one, step * one, to_true * one)
    estimate = Estimate(one, one, one, error * one)
    return np.ravel(quantum.divide(distances, estimate, False, discarded * one, 0 * one))


def test_a_measured_method_has_neither_noise_nor_the_step_nor_discarding_in_it():
    np.testing.assert_allclose(divided(0.3, 0.4, 0.7), [0.4, 0.3])
    np.testing.assert_allclose(divided(0.02, 0.4, 0.4, error=0.01), [0.4, 0])
    np.testing.assert_allclose(divided(0.5, 0, 0.5, discarded=0.4), [0, 0.3])
    np.testing.assert_allclose(divided(0.3, 0.4, 0.1), [0.08, 0.06])  # they cancel in part


def test_a_long_step_in_a_nearly_harmonic_well_is_not_blamed_on_the_method():
    potential = hk.Expression("0.65*x^2 + 1e-7*x^4", "x")
    c = small_audit(potential=potential, steps=600, trajectories=4096, points="sobol")["c"]
    options = {"q": 0.8, "p": -0.5, "gamma": 1.5, "omega": 1.0, "mass": 1.3, "hbar": HBAR}
    start = harmonic.wavefunction(X, 0.0, **options)
    true = [np.vdot(start, harmonic.wavefunction(X, t, **options)) * (X[1] - X[0]) for t in c.times]
    assert c.budget.time_step[-1] == pytest.approx(c.distance(true).max(), abs=3 * c.error.max())
    assert c.budget.method[-1] < 2 * c.error.max() < c.budget.time_step[-1] / 3
    quantum = c.side_signals[-1]
    assert (quantum.part, quantum.stencils.shape) == ("quantum", (0, 1))
    np.testing.assert_allclose(quantum.signals[0], true, atol=5e-4)


def test_an_error_that_the_runs_noise_hides_is_still_found():
    quartic = {"potential": hk.Expression("x^2/2 + 0.01*x^4", "x"), "steps": 100}
    noisy = small_audit(trajectories=500, **quartic)["c"]
    clear = small_audit(trajectories=2**14, points="sobol", **quartic)["c"]
    assert clear.budget.method[-1] < 2 * noisy.error.max()
    assert noisy.budget.method[-1] == pytest.approx(clear.budget.method[-1], rel=0.3)


@doubts_expected
def test_an_exponential_wall_does_not_swamp_the_true_energy():
    energy = small_audit(
        potential=hk.Morse(3.0, 0.4),
        state=hk.Gaussian(-1.2, 0, 1),  # in part it dissociates, so that the grid grows
        observe={"e": hk.Expectation("energy", [0, 200])},
        steps=200,
        trajectories=2048,
    )["e"]
    assert energy.budget.measured
    assert energy.budget.time_step[-1] < 0.1**2 * energy.value[0]  # (ω·dt)² E, with ω below 1
    assert energy.budget.method[-1] < energy.scale


def test_only_insisting_attaches_the_quantum_values(tmp_path):
    unasked, insisted = small_audit(), small_audit(quantum=True)
    for name, estimate in unasked.items():
        assert (estimate.budget.measured, estimate.quantum) == (True, None)
        assert insisted[name].budget.measured
        np.testing.assert_allclose(insisted[name].budget.total, estimate.budget.total, atol=2e-3)
    unasked.save(tmp_path / "result")
    assert hk.load(tmp_path / "result")["c"].budget.measured is True


def test_a_budget_of_an_earlier_release_counts_as_estimated():
    stored = hk.load(ROOT / "tests/hkverify/fixtures/folders_0.2/budgets/result.npz")
    assert {estimate.budget.measured for estimate in stored.values()} == {False}


def test_a_solution_that_is_too_costly_gives_way_to_an_estimate(monkeypatch):
    monkeypatch.setattr(evidence, "_WHOLE_SECONDS", 0)
    result = small_audit()
    assert [x.budget.measured for x in result.values()] == [False, False]
    assert "estimated" in repr(result["c"].budget)


def test_a_python_potential_gets_the_budget_of_its_formula(measured):
    own = hk.PythonPotential(
        lambda q: q[:, 0] ** 2 / 2 + 0.03 * q[:, 0] ** 4,
        lambda q: q + 0.12 * q**3,
        lambda q: (1 + 0.36 * q**2)[..., None],
    )
    formula = hk.Expression("x^2/2 + 0.03*x^4", "x")
    options = {"trajectories": 2048, "sampling": 4, "discard_above": None, "engine": "numpy"}
    one, other = (small_audit(potential=x, **options)["c"].budget for x in (own, formula))
    assert one.measured == measured
    np.testing.assert_allclose(one.method, other.method, atol=1e-6)
    assert one.method[-1] > 0


def test_a_run_of_no_steps_has_only_its_sampling_error(measured):
    for estimate in small_audit(steps=0).values():
        assert estimate.budget.total < 1.5 * estimate.error
