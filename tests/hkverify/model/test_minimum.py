"""The nearest minimum is the one downhill, wherever the origin lies."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.model import minimum
from hkverify.model.problem import pose
from tests.support import HBAR


@pytest.mark.parametrize("origin", [0.0, -40.0])
def test_no_barrier_is_jumped(origin):
    # Wells lie 1.6 widths apart along every axis.
    names, start = ["x", "y", "z"], origin + np.array([0.3, 0.4, 0.35])
    potential = hk.Expression(" + ".join(f"-cos(2*pi*({x} - {origin}))" for x in names), names)
    options = {"dt": 1e-3, "steps": 0, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    well = minimum.nearest_well(pose(potential, hk.Gaussian(start, 0, 1.8), **options))
    np.testing.assert_allclose(well.centre, origin, rtol=0, atol=1e-12)
    np.testing.assert_allclose(well.curvatures, (2 * np.pi) ** 2 / 1.3)


def well_of(formula, q):
    potential = hk.Expression(formula, list("xy"[: len(q)]))
    options = {"dt": 1e-3, "steps": 0, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    return minimum.nearest_well(pose(potential, hk.Gaussian(q, 2.0, 1.8), **options))


@pytest.mark.parametrize("x", [-30.0, -6.0, -1.0, 0.0])
@pytest.mark.parametrize(
    "formula", ["5/cosh(x)^2", "5*exp(-x^2)", "exp(x)", "1 + tanh(x)", "1/(1 + x^2)", "0*x"]
)
def test_a_barrier_a_wall_and_a_plain_have_no_minimum(formula, x):
    assert well_of(formula, [x]) is None
    assert well_of(f"{formula} + y^2", [x, 0.3]) is None


@pytest.mark.parametrize("formula", ["x^4", "(x/5)^8", "-1/cosh(x)^2", "x^2 - x^3/4", "1e6 + x^2"])
def test_a_flat_or_shallow_or_leaky_well_has_one(formula):
    assert abs(well_of(formula, [0.8]).centre[0]) < 1


@pytest.mark.parametrize("start", [-0.49, -0.25, 0.0, 0.25 - 1e-9, 0.3])
def test_a_start_on_a_point_of_inflection_stays_in_its_own_well(start):
    assert well_of("-cos(2*pi*x)", [start]).centre[0] == pytest.approx(0, abs=1e-12)


def test_a_state_on_a_summit_finds_a_well_beside_it():
    assert abs(well_of("(x^2 - 4)^2", [0.0]).centre[0]) == pytest.approx(2)


@pytest.mark.parametrize("start", [1.5, 3.0, 5.0, 7.3, 12.0])
def test_the_way_down_from_a_flat_tail_does_not_pass_through_the_wall(start):
    assert well_of("4*(1/x^12 - 1/x^6)", [start]).centre[0] == pytest.approx(2 ** (1 / 6))
