"""The reckoned times grow with the work as the work itself does."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.engines import cost, payoff
from hkverify.engines.payoff import Crowd, Payoff
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HESSIAN, MASS, packet


@pytest.mark.parametrize(("integrator", "stages"), [("verlet", 1), ("order4", 5), ("exact", 0)])
def test_a_stage_costs_an_operation_for_each_coordinate_or_each_coupled_pair(integrator, stages):
    options = {"mass": MASS, "integrator": integrator}
    apart = posed(hk.Harmonic(1.0), hk.Gaussian([0, 0, 0], 0, 1.5), **options)
    coupled = posed(hk.Harmonic(HESSIAN), hk.Gaussian(**packet(3)), **options)
    assert [cost.step_operations(x) for x in (apart, coupled)] == [3 * stages, 9 * stages]
    # A quadratic form in three coordinates has three terms, or else six.
    same([cost.point_seconds(x) / cost.point_seconds(posed()) for x in (apart, coupled)], [3, 6])


def test_times_are_in_proportion_to_the_steps_and_calls_cost_as_a_fixed_number_of_points():
    for seconds in cost.plain_seconds, cost.grid_seconds:
        each = seconds(1, 1) - seconds(1, 0)
        assert each > 0
        same(seconds(7, 300), 7 * each * (300 + cost.CALL_OPERATIONS))
    same(cost.seconds(3e9, "numba"), 3 * cost.NANOSECONDS)
    same(cost.seconds(3e9, "numpy"), 3 * cost.NANOSECONDS * cost.NUMPY_SLOWDOWN)
    on_grids = np.array([cost.observing_operations(axes, paired=False) for axes in range(4)])
    same(on_grids[1:] / on_grids[:-1], cost.POINTS_REACHED)
    assert cost.observing_operations(2, paired=True) - on_grids[2] == cost.PARTNERS


def test_at_the_threshold_both_wrong_choices_miss_the_aim_equally():
    def start(fixed, each):
        return 2 * fixed + 700 * each

    warm = payoff._LOADING_SECONDS + start(payoff._EMITTING_SECONDS, payoff._EMITTING_EACH)
    cold = warm + start(payoff._COMPILING_SECONDS, payoff._COMPILING_EACH)
    saved = Payoff(0, (200, 500)).threshold
    same(cold - 1.3 * saved, saved - 1.3 * warm)
    both = Payoff(saved / 9, (200,)) + Payoff(saved * 2 / 9, (500,))
    assert [both.repeated(3 * x).pays for x in (BELOW, ABOVE)] == [False, True]


@pytest.mark.parametrize("work", ["steps", "overlaps", "grid", "pairs"])
def test_a_saving_is_in_proportion_to_the_repeats_and_linear_in_the_crowd(work):
    def saved(trajectories, samples, times):
        crowd = Crowd(trajectories, samples)
        return {
            "steps": lambda: payoff.of_steps(problem, crowd, 5 * times, times),
            "overlaps": lambda: payoff.of_overlaps(problem, crowd, [problem.state], times),
            "grid": lambda: payoff.of_grid(problem, crowd, [np.linspace(-9, 9, 99)] * 2, times),
            "pairs": lambda: payoff.of_pairs(crowd, 2, forms=3).repeated(times),
        }[work]().saved

    problem = posed(state=hk.Gaussian(**packet(2)))
    for_each, for_calls = saved(1, 0, 1), saved(0, 1, 1)
    assert 0 < for_each < for_calls
    same(saved(900, 4, 7), 7 * (900 * for_each + 4 * for_calls))
