"""The estimates of the time step's error, against closed forms and in other units."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.engines import step_error
from hkverify.engines.plain import sums as lines
from hkverify.model.integrators import ORDERS
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR, HESSIAN, MASS, P, Q, packet


@pytest.mark.parametrize("integrator", ["verlet", "order4", "order6"])
def test_halving_and_the_goal_follow_the_order(integrator):
    def error(dt):
        return 0.7 * dt ** ORDERS[integrator]

    same(step_error.error_from_halving(error(0.3) - error(0.15), integrator), error(0.3))
    same(error(step_error.step_for_goal(0.3, error(0.3), 1e-5, integrator)), 1e-5)


@pytest.mark.parametrize(
    ("dt", "integrator", "factor"),
    [(0.1, "order4", 0.2**2), (0.1, "order6", 0.2**4), (0.7, "order4", 1)],
)
def test_the_rough_bias_falls_by_the_phase_of_a_step_for_each_order(dt, integrator, factor):
    def bias(integrator):
        return step_error.rough_bias(posed(hk.Harmonic(5.2), dt=dt, integrator=integrator))

    (q,), (p,) = posed().scatter(64)
    energy = np.mean(p**2 / 2.6 + 2.6 * q**2)
    same(bias("verlet"), (2 * dt) ** 2 * energy / 24)
    same(bias(integrator), factor * bias("verlet"))
    assert bias("exact") == 0


def test_scattered_steps_have_one_in_each_stretch():
    steps = step_error.scattered_steps(7000, 70)
    assert (steps // 100).tolist() == list(range(70))
    assert len({*steps % 100}) > 35
    assert step_error.scattered_steps(5, 70).tolist() == [0, 1, 2, 3, 4]


def test_the_distance_of_two_terms_is_that_of_their_overlap(rng):
    problem = posed(hk.Harmonic(HESSIAN), hk.Gaussian(**packet(3)), mass=MASS)
    b = SimpleNamespace(q=Q[:, None], p=P[:, None], phase=0.0, prefactor=1.3 - 0.4j)
    dq, dp = 1e-4 * rng.normal(size=(2, 3, 1))
    ratio, phase = 1 + 1e-4 * (0.3 + 0.8j), 1.7e-4
    a = SimpleNamespace(q=b.q + dq, p=b.p + dp, phase=phase, prefactor=ratio * b.prefactor)
    overlap = problem.state.overlaps(a.q, a.p, problem.gamma, HBAR, phase)
    expected = abs(ratio) ** 2 + 1 - 2 * (np.conj(ratio) * overlap).real
    same(step_error._squared_distance(problem, a, b), expected, 1e-3)  # the next order


def test_a_terms_error_is_the_worst_of_four_late_times_and_grows_beyond_the_pilot(monkeypatch):
    def follow(problem, engine, q, p, steps):
        times = steps * problem.dt
        asked.append(times)
        turns = [1e-6 * problem.dt**2 * x * np.array([1, 2, 9, np.nan]) for x in (1, 5, 2, 3)]
        return [SimpleNamespace(q=q[:, :4], p=p[:, :4], prefactor=1, phase=x) for x in turns]

    monkeypatch.setattr(step_error, "follow", follow)
    for time, end in (5.95, 6.0), (700, 200):
        asked = []
        found = step_error.term_error(posed(), "numpy", time, 0.2, "verlet")
        same(asked, [end * np.array([0.5, 0.7, 0.9, 1])] * 2)
        same(found, 2 * 5 * 2e-6 * (0.2**2 - 0.1**2) * max(time / end, 1), 1e-7)


def test_the_recurrence_runs_on_an_axis_that_is_even_to_rounding_and_fine_enough():
    width = (HBAR / 1.5) ** 0.5
    for first in -3000.1, -7.3, 0.0, 1000.3:
        axis = np.linspace(first, first + 49 * width * BELOW, 50)
        axis[20] += 2 * np.spacing(np.abs(axis).max())
        same(lines.even_spacing(posed(), axis), width * BELOW)
        axis[20] += 1e-14 * np.abs(axis).max()
        assert lines.even_spacing(posed(), axis) is None
    assert lines.even_spacing(posed(), width * ABOVE * np.arange(9)) is None
