"""The bounds on a table's curve and the parts of its mending, against SciPy and geometry."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.potentials.curve_shape import Bounds, bounds_of, relief, sampled
from tests.small import ABOVE, BELOW, same

X = np.array([-1.3, -0.9, -0.2, 0.3, 1.1, 1.4, 2.3, 2.9, 3.3, 4.2])
LENGTHS = np.diff(X)


def test_relief_is_the_depth_in_a_well_or_else_the_height_on_a_barrier_or_a_wall():
    well = np.array([9.0, 5, 2, 3, 6, 4.5])
    same(relief(well, 0.04 * BELOW), [0, 1, 4, 3, 0, 0])
    same(relief(np.array([2.0, 7, 5, 3]), 0), [0, 4, 2, 0])
    same(relief(3 + np.arange(11.0) ** 2, 0), np.minimum(np.arange(11) ** 2, 81))
    # Neither stands a hundred times above this noise.
    same(relief(well, 0.04 * ABOVE), np.minimum(well, 7.5) - 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_may_turn_only_beside_a_turn_of_its_points(sign):
    x, v = np.array([0.0, 1, 3, 6, 7]), np.array([20.0, 11, 3, 4.5, 9])  # slopes −9, −4, 0.5, 4.5
    low, high, direction = bounds_of(x, sign * v)
    lower, upper = (low, high) if sign > 0 else (-high, -low)
    same(lower, [11, 3 - 0.5 * 2 / 2, 3 - 4 * 3 / 2, 4.5])
    same(upper, [20, 11, 4.5, 9])
    same(sign * direction, [-1, 0, 0, 1])


def test_the_excess_is_how_far_a_curve_leaves_its_bounds_or_goes_back():
    bounds = Bounds(np.full(5, 1.0), np.full(5, 9.0), np.array([0, 0, 0, 1, -1]))
    values = np.array([[2, 0.3, 4], [2, 9.2, 4], [2, 7, 4], [2, 7, 4], [2, 7, 4]])
    same(bounds.excess(values), [0.7, 0.2, 0, 3, 5])


@pytest.mark.parametrize(
    "x", [[*np.arange(1.1, 5, 0.3), 60], np.geomspace(0.3, 60, 12), [1.2, 1.5, 1.8, 2.3, 3.2, 20]]
)
def test_a_mended_curve_is_the_same_in_other_units_and_in_a_mirror(x):
    x = np.array(x)
    v = hk.Morse(0.18, 1.2, 1.8)(x)
    q = np.append(sampled(np.array, x)[:, 3::9], [x[0] - 0.2, x[-1] + 3])
    curve = hk.Tabulated(x, v, noise=0)
    for length, energy in (1 / 64, 512), (-8, 1 / 32):
        other = hk.Tabulated(length * x, energy * (v + 3), noise=0)
        same(np.divide(other.swing, [length, energy]), curve.swing, 1e-6)
        same(other(length * q) / energy - 3, curve(q), 1e-6)
        same(other.doubts(length * q)[:2] / energy, curve.doubts(q)[:2], 1e-6)
