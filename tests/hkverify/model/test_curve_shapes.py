"""The bounds on a table's curve and the parts of its mending, against SciPy and geometry."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.interpolate import BPoly, make_interp_spline

import hkverify as hk
from hkverify.model.potentials import curve_bounds as bounding
from hkverify.model.potentials import curve_mending as mending
from hkverify.model.potentials.curve_bounds import SAMPLES, Bounds, bounds_of, relief, sampled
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


def test_energies_are_trusted_to_ten_digits_of_their_height():
    same(bounding.precision_of(np.array([3.0, 5, 7, 23, 12])), 1e-10 * np.array([4, 4, 4, 20, 9]))
    same(bounding.precision_of(np.array([3.0, 3, 3, 8])), 5e-10)
    same(bounding.precision_of(np.full(4, 3.0)), 1e-10)
    same(bounding.spacing_of(np.array([1.0, 3, 3.5, 7])), [2, 0.5, 0.5, 3.5])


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


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("k", [0, 1, 4, 7, 8])
def test_a_bent_curve_lies_between_its_chord_and_those_of_its_neighbours(sign, k):
    def chord(j):
        return np.polyval(np.polyfit(X[j : j + 2], v[j : j + 2], 1), X[k] + LENGTHS[k] * SAMPLES)

    def excess(values):
        everywhere = sampled(np.square, X)
        everywhere[k] = values
        return bounding._against_the_bend(X, sign * v, sign * everywhere)

    v, only = X**2, np.arange(9) == k
    lowest = np.max([chord(j) for j in (k - 1, k + 1) if 0 <= j < 9], axis=0)
    for sample in 3, 29:
        bump = 0.3 * (np.arange(len(SAMPLES)) == sample)
        same(excess(chord(k) + bump), 0.3 * only)
        same(excess(lowest - bump), 0.3 * only)


def test_no_chord_binds_within_two_points_of_a_change_of_bend():
    v = (X - 1.3) ** 3
    above = sampled(lambda q: np.interp(q, X, v), X) + 0.3 * np.sin(np.pi * SAMPLES)
    found = bounding._against_the_bend(X, v, above)
    same(found[3:], [0, 0, 0, 0.3, 0.3, 0.3])


@pytest.mark.parametrize(("k", "scale"), [(5, 1.3**2 - 0.2**2), (8, 3.3**2 - 0.2**2)])
def test_a_swing_counts_if_it_is_neither_harmless_nor_borne_out(monkeypatch, k, scale):
    def swing(size, in_the_cubic):
        def made_up(spline, x):
            values = sampled(lambda q: np.interp(q, X, X**2 - 0.2**2), X)
            values[k, 1] += size * (1 if spline.k == 5 else in_the_cubic)
            return values

        monkeypatch.setattr(bounding, "sampled", made_up)
        monkeypatch.setattr(Bounds, "excess", lambda *_: 0)
        return bounding.swings(X, X**2 + 7, noise)

    noise = 1e-4 * np.arange(10)
    harmless = 2e-3 * max(scale, X[k] ** 2 - 0.2**2) + 6 * noise[k + 1]
    assert not swing(harmless * BELOW, 0).any()
    same(swing(harmless * ABOVE, 0), harmless * ABOVE * (np.arange(9) == k))
    assert not swing(0.4, 1 - 0.05 * BELOW).any()
    assert swing(0.4, 1 - 0.05 * ABOVE).any()


def test_ringing_fades_from_a_swing_that_is_larger_than_its_step():
    swings = np.where(np.arange(9) == 4, np.diff(X**2)[4], 0)
    assert not mending._ringing(X, X**2, swings).any()
    ringing = mending._ringing(X, X**2, swings * ABOVE)
    same(ringing, 300 * 2.5 * ABOVE * 0.6 ** np.array([4, 3, 2, 1, 0, 0, 1, 2, 3, 4]))


@pytest.mark.parametrize(("growth", "parts"), [(4 * BELOW, 1), (4 * ABOVE, 3), (17, 5)])
def test_a_wall_gets_points_at_which_its_height_at_most_doubles(growth, parts):
    # The well is 2 deep, so heights count from 3.
    x, v = np.arange(7.0), np.array([7, 6, 5, 5.5, 7, 11, 3 + 8 * growth])
    more_x, more_v = mending._with_points_on_walls(x, v)
    same(more_x, [*x[:5], *np.linspace(5, 6, parts + 1)])
    curve = mending._bounded(x, np.log(v - 3), np.inf)
    same(np.log(more_v - 3), mending.value_of(curve, more_x), 1e-7)


@pytest.mark.parametrize("stencil", [4, 7])
def test_local_derivatives_are_a_weighted_mean_over_interpolating_polynomials(stencil):
    v, spacing = np.exp(X) + np.sin(3 * X), bounding.spacing_of(X)
    (slope, curvature), error = mending._of_polynomials(X, v, stencil)
    for k in 0, 4, 8:

        def jet(first, n, k=k):
            fit = np.polyfit(X[first : first + n] - X[k], v[first : first + n], n - 1)
            return np.append(fit[::-1], 0)[1:3] * [1, 2]

        def changes(own, others, k=k):
            others = [(a, n) for a, n in others if a >= 0 and a + n <= 10 and n <= stencil]
            return [np.abs(own - jet(*other)) @ [1, spacing[k]] for other in others]

        jets, errors = [], []
        for n in range(3, stencil + 1):
            for a in range(max(k - n + 1, 0), min(k, 10 - n) + 1):
                jets.append(jet(a, n))
                shorter = changes(jets[-1], [(a, n - 1), (a + 1, n - 1)])
                longer = changes(jets[-1], [(a - 1, n + 1), (a, n + 1)])
                errors.append(max(*shorter, min(longer, default=0)))
        same([slope[k], curvature[k]], np.average(jets, 0, np.power(errors, -2)), 1e-7)
        same(error[k], min(errors), 1e-7)


def test_the_spline_gives_way_only_where_its_ringing_could_explain_the_difference(monkeypatch):
    spline = make_interp_spline(X, np.exp(X), 5)
    own = np.array([spline(X, 1), spline(X, 2)])
    local = mending._Derivatives(own[0] + 0.2, own[1] - 0.3 / bounding.spacing_of(X))
    error = 0.5 * np.resize([BELOW, ABOVE], 10)
    ringing = 0.5 * np.repeat([BELOW, ABOVE], 5)
    monkeypatch.setattr(mending, "_of_polynomials", lambda *_: (local, error))
    found, its_error = mending._of_spline_or_polynomials(X, np.exp(X), ringing)
    replaced = np.isin(np.arange(10), [6, 8])
    same(found, np.where(replaced, local, own))
    same(its_error, replaced * error)


EVEN = 0.1 * np.arange(9) + 0.4


@pytest.mark.parametrize("rate", [1.3, -1.3])
def test_derivatives_that_are_unknown_or_stray_are_those_of_an_exponential(rate):
    v = np.exp(rate * EVEN)
    true = np.array([rate * v, rate**2 * v])
    given = mending._Derivatives(true[0] * 1.02, true[1] * 5)
    limit = 0.3 * np.abs(given.slope)
    same(mending._plausible(EVEN, v, given, limit * BELOW), given)
    # A chord's slope is that of its middle times sinh(y)/y, with y = rate·h/2.
    chords = np.sinh(rate * 0.05) / (rate * 0.05)
    same(mending._plausible(EVEN, v, given, limit * ABOVE), true * chords)
    for wrong in -1, 1.1, 0.9:  # the chords' slopes are 6.5% above and below
        found = np.array(mending._plausible(EVEN, v, given._replace(slope=true[0] * wrong), 0 * v))
        same(found[:, 1:-1], true[:, 1:-1] * chords)
        # At an end the only chord bounds the slope on one side.
        steeper = np.array([wrong > 1, wrong < 1])[:: 1 if rate > 0 else -1]
        same(found[0, [0, -1]], true[0, [0, -1]] * np.where(steeper | (wrong < 0), chords, wrong))


def test_quintics_are_hermites_and_the_ends_go_on_as_parabolas(rng):
    v, slope, curvature = rng.normal(size=(3, 10))
    ends = mending._Derivatives(slope, curvature)
    pieces = mending._pieces(X, v, ends, X[:-1], mending._quintics(X, v - v.min(), ends))
    q = np.linspace(X[0], X[-1], 50)
    same(mending.value_of(pieces, q), BPoly.from_derivatives(X, np.c_[v, slope, curvature])(q))
    for k, d in (0, -0.7), (-1, 0.7):
        same(mending.value_of(pieces, X[[k]] + d), v[k] + slope[k] * d + curvature[k] * d**2 / 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_limited_derivatives_put_a_control_point_on_its_bound(sign):
    def limited(slope, curvature, v):
        wanted = mending._Derivatives(*sign * np.outer([slope, curvature], [0, 1.0, 0]))
        bounds = bounds_of(np.array([0, 0.8, 2.3]), sign * v)
        found = mending._limited(wanted, sign * v, bounds, *[np.array([0.8, 1.5])] * 2)
        return sign * np.array(found)[:, 1]

    def controls(derivatives, length):
        ends = [[0, *derivatives * [np.sign(length), 1]], [0, 0, 0]]
        return BPoly.from_derivatives([0, abs(length)], ends).c[1:3, 0]

    rising = np.array([-5.0, 0, 3])
    same(limited(2, 0.4, rising), [2, 0.4])
    same(controls(limited(99, 0, rising), 1.5)[1], 3)
    same(controls(limited(2, 99, rising / 2), 1.5)[1], 1.5)
    same(np.diff(controls(limited(2, -99, rising), 1.5)), 0)
    same(np.diff(controls(limited(2, 99, np.array([-5.0, 0, 90])), -0.8)), 0)
    same(limited(-1, 0, rising), [0, 0])
    # At a turn, half of the length counts.
    same(controls(limited(0, 999, np.array([0.7, 0, 90])), -0.4)[1], 0.7)


def test_a_reach_keeps_the_ends_derivatives_and_shrinks_just_enough():
    x, v = np.array([0.4, 30.0]), np.array([1.0, 3.0])
    ends = mending._Derivatives(np.array([4.0, 0.02]), np.array([-0.3, -0.001]))
    bounds = Bounds(v[:1], v[1:], np.ones(1))
    (reaches,), (controls,) = mending._reaches(x, v, ends, bounds, np.zeros(1))
    assert (np.diff(controls) >= 0).all()
    same(reaches[1], 29.6 / 5)
    longer = reaches[0] / 0.9
    assert 1 + 3 * 4 * longer / 5 - 0.3 * longer**2 / 10 > controls[3]
    offsets, coefficients = mending._with_reaches(29.6, reaches, controls)
    same(offsets, [0, *reaches[0] * np.array([1, 2]), *29.6 - reaches[1] * np.array([2, 1])])
    for k, d in (0, 0), (-1, reaches[1]):
        found = [Polynomial(coefficients[k]).deriv(n)(d) for n in range(3)]
        same(found, [v[k], ends.slope[k], ends.curvature[k]])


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
