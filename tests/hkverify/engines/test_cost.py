"""The reckoned times grow with the work as the work itself does."""

import pytest

import hkverify as hk
from hkverify.engines import cost
from tests.small import posed, same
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
