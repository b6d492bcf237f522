"""A table's rounding, noise and jumps: each measure against its definition, and at its limits."""

import numpy as np
import pytest
from scipy.special import comb

from hkverify.model.potentials import curve_jumps, curve_noise
from hkverify.model.potentials.curve_jumps import find_jumps
from hkverify.model.potentials.curve_noise import Noise
from tests.small import ABOVE, ANGSTROM, BELOW, EV, same

X = 0.1 * np.arange(60) - 2.5
ONES = np.ones(60)
#: Its differences of order n are 2ⁿ, where unit noise gives √C(2n, n).
ZIGZAG = (-1.0) ** np.arange(60)
ZIGZAG_SCATTER = 64 / comb(12, 6) ** 0.5 / 1.15


@pytest.mark.parametrize(
    ("values", "steps"),
    [
        ([0.123, -4.567, 89.012, 0.0, 0.5], [1e-3] * 5),
        ([0.1234, -4.567, 89.01, 0.0, 567.8], [1e-4, 1e-3, 1e-2, 1e-4, 0.1]),
        ([1.23456789012, 2.34567890123], [1e-11] * 2),
        ([np.pi, np.e, 2**0.5], [0] * 3),
        ([1e9, 1.23, 4.56], [1e7, 1e-2, 1e-2]),
    ],
)
def test_the_last_digit_of_fixed_decimals_or_of_significant_digits(values, steps):
    assert curve_noise._last_decimal(np.array(values)) == pytest.approx(steps, abs=0)


def test_rounding_is_found_in_the_unit_that_was_printed():
    x = np.linspace(0.71, 2.93, 90)
    v = (3 * (x - 1.3) ** 2 + 0.1 * np.exp(x)).round(7) * EV
    same(curve_noise._rounding_noise(x * ANGSTROM, v), 1e-7 * EV / 12**0.5)
    both = np.hypot(1e-7, np.gradient(v / EV, x.round(4)) * 1e-4) * EV / 12**0.5
    same(curve_noise._rounding_noise(x.round(4) * ANGSTROM, v), both)
    # Positions that are round numbers by design, a twentieth of their spacing or more, are exact.
    same(curve_noise._rounding_noise(x.round(2) * ANGSTROM, v), 1e-7 * EV / 12**0.5)


def test_differences_are_blind_to_a_quintic_and_count_in_standard_deviations(rng):
    x, sizes = np.cumsum(rng.uniform(0.5, 1.5, 12)), rng.uniform(1, 2, 12)
    weights = curve_noise.difference_weights(x, 6)[2]
    same(weights @ np.vander(x[2:9] - x[5], 7), np.eye(7)[0])
    found = curve_noise._differences(x, x**6 - 3 * x**5, sizes, 6)[2]
    same(found, 1 / np.linalg.norm(weights * sizes[2:9]), 1e-6)
    same(curve_noise._scatter(X, X**3 + 0.3 * ZIGZAG, 0.2 * ONES, 6), 1.5 * ZIGZAG_SCATTER)


def exceeds(v, count=60, size=1e-3):
    return curve_noise._exceeds(X[:count], v[:count], size * ONES[:count])


def test_noise_must_be_twice_the_known_and_show_in_enough_points():
    limit = 2e-3 / ZIGZAG_SCATTER
    assert [exceeds(X**2 + limit * x * ZIGZAG) for x in (BELOW, ABOVE)] == [False, True]
    assert [exceeds(X**2 + 2 * limit * ZIGZAG, n) for n in (19, 20)] == [False, True]


def test_a_large_or_local_scatter_is_a_feature_unless_the_points_are_many(monkeypatch):
    local = X**2 + 1e-3 * ZIGZAG * np.where(X < 0, 1, 0.1 / 1.15 * BELOW)
    assert [exceeds(local, n, 1e-5) for n in (49, 50)] == [False, True]
    assert exceeds(X**2 + 1e-3 * ZIGZAG * np.where(X < 0, 1, 0.1 / 1.15 * ABOVE), 49, 1e-5)
    monkeypatch.setattr(curve_noise, "relief", lambda *_: np.array([0, 7.0]))
    large = [0.07 / ZIGZAG_SCATTER * x * ZIGZAG for x in (BELOW, ABOVE)]
    assert [exceeds(v, 49) for v in large] == [True, False]


@pytest.mark.parametrize(("kept", "is_noise"), [(0.58, False), (0.62, True)])
def test_a_wave_is_not_noise_if_higher_differences_lose_it(kept, is_noise):
    # Two more orders multiply a wave by 4 sin²(kh/2), and noise by √(C(16, 8)/C(12, 6)).
    angle = 2 * np.arcsin(np.sqrt(kept * np.sqrt(comb(16, 8) / comb(12, 6)) / 4))
    x = np.arange(900.0)
    assert curve_noise._exceeds(x, np.sin(angle * x), np.full(900, 1e-3)) == is_noise


def test_points_are_dense_among_four_quiet_differences(monkeypatch):
    loud = np.isin(np.arange(14), [0, 5, 9])
    monkeypatch.setattr(curve_noise, "_differences", lambda *_: np.where(loud, ABOVE, BELOW) * 3)
    dense = curve_noise._dense(X[:20], None, None)
    assert np.flatnonzero(dense).tolist() == [4, 5, 6, 7, 13, 14, 15, 16]
    monkeypatch.undo()
    assert [curve_noise._dense(X[:n], X[:n], ONES[:n]).sum() for n in (9, 10)] == [0, 4]


def test_an_effect_is_a_share_of_the_curvature_in_the_well_or_nearby():
    def effect(v, k):
        return curve_noise._effect(X, v, -0.6 * ONES, 1e-9 * ONES, np.arange(60) == k)

    v = np.where(X < 2, 1.5 * X**2, 6 + 6 * (X - 2) + 20 * (X - 2) ** 2)
    same([effect(v, 25), effect(v, 52), effect(v, 99)], [0.6 / 3, 0.6 / 40, 0])
    same(effect(np.where(X < 2, 1.5 * X**2, 6 * X - 6), 52), 0.6 / 3)
    same(effect(4 * X, 25), 0.6 / (0.9 * 4 * 5.9 / 5.9**2))
    same(curve_noise._curvature_of_spline(X, X**5), 20 * X**3)


@pytest.mark.parametrize(("count", "limit"), [(26, 0.01), (25, 0.1)])
def test_noise_matters_from_a_hundredth_of_the_curvature_or_a_tenth_among_few(
    monkeypatch, count, limit
):
    def found(size, change):
        monkeypatch.setattr(curve_noise, "_smoothed", lambda x, v, *_: v - change * x**2 / 2)
        sizes = np.full(count, size * 0.1**2 / 18)  # at worst it changes the curvature by `size`
        return curve_noise._if_it_matters(x, (3 + change) * x**2 / 2, sizes, None)

    x = X[12 : 12 + count]
    assert found(9, 3 * limit * BELOW) is None
    same(found(9, 3 * limit * ABOVE).effect, limit * ABOVE)
    assert [bool(found(3.9 * limit * x, 0.9)) for x in (BELOW, ABOVE)] == [False, True]


@pytest.mark.parametrize(("given", "factor"), [(0.004, 2**0.5), (None, 2)])
def test_noise_is_unexplained_beyond_a_factor_of_what_is_known(monkeypatch, given, factor):
    monkeypatch.setattr(curve_noise, "_rounding_noise", lambda *_: 0.004 * ONES)
    monkeypatch.setattr(curve_noise, "_if_it_matters", lambda x, v, sizes, _: Noise(sizes, v, 1))
    monkeypatch.setattr(curve_noise, "_smoothed", lambda x, v, *_: v)
    for side in BELOW, ABOVE:
        size = 0.004 * factor * side
        found = curve_noise.examine(X, X**2 + size / ZIGZAG_SCATTER * ZIGZAG, given)
        assert found.unexplained == (side > 1)
        same(found.size, size if side > 1 else 0.004)
        assert (found.smoothed is None) == (side > 1 and not given)


@pytest.mark.parametrize(
    ("allowed", "point", "piece"), [(curve_noise._ROUNDED, 2.3, 1.5), (curve_noise._NORMAL, 4, 3)]
)
def test_smoothing_keeps_one_quintic_until_a_point_or_the_sum_misses_too_far(allowed, point, piece):
    def is_one_quintic(v, sizes):
        quintic = np.polyval(np.polyfit(X, v, 5, w=1 / sizes), X)
        return np.allclose(curve_noise._smoothed(X, v, sizes, allowed), quintic, rtol=0, atol=1e-9)

    sizes = 0.01 * (2 + np.sin(X))
    for errors in sizes * ZIGZAG, sizes * (np.arange(60) == 31):
        misses = (errors - np.polyval(np.polyfit(X, errors, 5, w=1 / sizes), X)) / sizes
        most = min(
            point / np.abs(misses).max(), (60 + piece * 120**0.5) ** 0.5 / np.hypot.reduce(misses)
        )
        assert [is_one_quintic(X**3 + most * x * errors, sizes) for x in (BELOW, ABOVE)] == [1, 0]


def test_smoothing_is_the_same_in_other_units_and_spends_its_knots_on_the_wall(rng):
    true = np.exp(-3 * X) + X**2
    v = true + 0.01 * rng.standard_normal(60)
    found = curve_noise._smoothed(X, v, 0.01 * ONES, curve_noise._NORMAL)
    other = curve_noise._smoothed(8 * X, (v + 5) / 64, 0.01 / 64 * ONES, curve_noise._NORMAL)
    same(64 * other - 5, found)
    assert np.abs(found - v).max() < 0.04
    # A piece is a quintic, so its sixth differences vanish.
    assert (np.abs(np.diff(found[30:], 6)) < 1e-8).sum() > 6


def test_a_miss_is_the_distance_from_the_polynomial_through_the_points_before(rng):
    x, noise = np.cumsum(rng.uniform(0.5, 1.5, 9)), rng.uniform(1, 2, 9)
    v = rng.normal(size=9)

    def miss(k, points, v=v):
        before = slice(k - points, k)
        return v[k] - np.polyfit(x[before] - x[k], v[before], points - 1)[-1]

    misses, errors = curve_jumps._misses(x, v, 0 * noise)
    same(misses, [np.nan] * 2 + [miss(k, min(k, 4)) for k in range(2, 9)])
    last_terms = [abs(misses[k] - miss(k, min(k, 4) - 1)) for k in range(2, 6)]
    leading = [abs(np.polyfit(x[k - 4 : k + 1], v[k - 4 : k + 1], 4)[0]) for k in (6, 7)]
    same(errors[[0, 1, 2, 3, 4, 5]], [np.nan] * 2 + last_terms)
    same(errors[8], max(leading) * np.prod(x[8] - x[4:8]))
    of_noise = np.linalg.norm([miss(8, 4, unit) for unit in np.diag(noise)])
    same(curve_jumps._misses(x, 0 * v, noise)[1][8], of_noise / 2)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_jump_must_stand_out_from_the_noise_and_from_the_wells_depth(alone, sign):
    def jumps(size, noise):
        where = np.arange(60) == 30 if alone else np.arange(60) >= 30
        return find_jumps(X, X**2 + sign * size * where, noise * ONES)

    # A prediction from four points has √70 times their noise, and half of that is its error.
    smallest = 2e-4 * 2.5**2
    for size, noise in (smallest, 0), (0.3, 0.3 / (8 * 70**0.5 / 2)):
        assert not jumps(size * BELOW, noise)
        assert jumps(size * ABOVE, noise) == [(30, pytest.approx(sign * size * ABOVE), alone)]


def test_the_two_sides_of_a_step_agree_within_a_factor_of_four_and_the_largest_comes_first():
    def jumps(ratio):
        """The slope changes too, so that one side sees 0.1 and the other `ratio` times that."""
        return find_jumps(X, X**2 + (0.1 + (X - X[29]) * (ratio - 1)) * (X[29] < X), 0 * ONES)

    assert jumps(4 * BELOW) == [(30, pytest.approx(0.05 * (1 + 4 * BELOW)), False)]
    assert not jumps(4 * ABOVE)
    two = find_jumps(X, X**2 + 0.1 * (X[15] < X) - 0.2 * (X[40] < X), 0 * ONES)
    assert [jump.point for jump in two] == [41, 16]
