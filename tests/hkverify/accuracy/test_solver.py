"""The quantum comparison: its grids, and the error that it claims for itself."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import quantum
from hkverify.accuracy.solver import Solver
from hkverify.accuracy.split_operator import Edge
from hkverify.model.problem import pose
from reference import harmonic, states
from tests.support import HBAR, prepare, small_run

X = np.linspace(-9, 9, 96)
START = {"q": 0.8, "p": -0.5, "gamma": 1.5}


def solver(potential, dt=0.2, capped=False):
    options = {"dt": dt, "steps": 20, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    problem = pose(potential, hk.Gaussian(**START), **options)
    return Solver(problem, (X,), np.array([20, 20]), capped)


@pytest.mark.parametrize("dt", [0.1, 0.2, 0.4])
def test_solver_halves_its_step_until_its_true_error_is_a_thousandth(dt):
    solution, error, edges = solver(hk.Harmonic(1.3), dt).converged()
    exact = harmonic.wavefunction(X, 20 * dt, omega=1.0, mass=1.3, hbar=HBAR, **START)
    # Richardson's rule is off by (ω·dt)² at the steps that it compares.
    assert error == pytest.approx(states.norm(solution.psi[0] - exact, X), rel=0.02)
    assert 1e-3 / 4 < error < 1e-3
    assert not edges


def test_a_cap_lies_twenty_ranges_above_the_states_energies():
    potential = hk.Expression("x^4", "x")
    capped = solver(potential, capped=True)
    low, high = capped.problem.energy_range
    np.testing.assert_allclose(capped.potential, np.minimum(X**4, 21 * high - 20 * low))
    np.testing.assert_allclose(solver(potential).potential, X**4)


@pytest.mark.parametrize("wanted", [(-7.3, 9.1, 301), (-0.5, 12.0, 20), (-20.0, 1.0, 77)])
def test_a_covering_grid_holds_both_and_wastes_little(wanted):
    own, wanted = np.linspace(-2, 3, 11), np.linspace(*wanted)
    plan = quantum._covering(hk.Wavefunction(own), (wanted,))
    (axis,), spacing = plan.axes, wanted[1] - wanted[0]
    np.testing.assert_allclose(axis[plan.picks], own, atol=1e-12)
    step, low, high = axis[1] - axis[0], min(own[0], wanted[0]), max(own[-1], wanted[-1])
    assert min(spacing / 2, 0.5 - 1e-12) <= step <= spacing / 0.9
    assert low - step < axis[0] <= low
    assert high <= axis[-1] < high + 0.15 * (high - low)  # up to a length that suits the FFT


@pytest.mark.parametrize(
    ("edges", "wider", "finer"),
    [({Edge.POSITION: 0.1}, 2, 1), ({Edge.MOMENTUM: 0.1}, 1, 2), (dict.fromkeys(Edge, 0.1), 2, 2)],
)
def test_a_grid_doubles_where_the_state_reached_its_edge(edges, wider, finer):
    plan = quantum.Plan(hk.Autocorrelation(), (np.linspace(1, 9, 64),), (), True)
    expected = np.linspace(5 - 4 * wider, 5 + 4 * wider, 64 * wider * finer)
    np.testing.assert_allclose(quantum._grown(plan, edges).axes[0][: len(expected)], expected)
    assert quantum._grown(plan, {}) is None
    assert quantum._grown(plan._replace(ours=False), edges) is None
    assert quantum._grown(plan._replace(axes=plan.axes * 3), edges) is None


def test_a_grid_that_never_suffices_is_given_up_after_four_tries(monkeypatch):
    def converged(self):
        sizes.append(len(self.axes[0]))
        return self.strang(1)[0], 0.0, {Edge.POSITION: 0.1}

    sizes = []
    monkeypatch.setattr(Solver, "converged", converged)
    plan = quantum.Plan(hk.Autocorrelation(), (X,), (), True)
    *_, error, edges = quantum._solve(small_run(run=prepare).job, plan, 1)
    assert (sizes, error, edges) == ([96, 192, 384, 768], np.inf, {Edge.POSITION: 0.1})
