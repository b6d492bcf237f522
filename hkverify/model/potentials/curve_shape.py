"""The shape of a table's curve: whether the spline swings, and a curve that does not.

The points set bounds on the curve between them, and a spline that leaves those is mended. Here and
in `curve_noise.py`, `x` (K,) rises and `v` (K,) has the energies.

Stored runs depend on these curves: a change to them needs a new name in `Tabulated.describe`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Pieces

#: The spline's degree. Its Hessian then has two continuous derivatives.
DEGREE = 5
#: Where a curve is tried in each interval, as shares of its length.
SAMPLES = np.linspace(0, 1, 33)

#: A spline that leaves the bounds by less than this share of the well's depth is left alone; a
#: convention. It is a tenth of a quantum in a well with fifty levels.
_HARMLESS = 2e-3


def spacing_of(x: Array) -> Array:
    """(K,): each point's distance from the nearer of its neighbours."""
    return np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf))


def precision_of(v: Array) -> Array:
    """(K,): the least noise that is assumed, so that double precision's own is never examined."""
    heights = v - v.min()
    return 1e-10 * np.maximum(heights, np.median(heights) or heights.max() or 1.0)


def relief(v: Array, noise: float) -> Array:
    """(K,): how far each point lies below the rim of its well. The largest is the energy scale.

    Without a well it is the height on a barrier, and without that the height on the wall.
    """
    for heights in (v, -v):
        from_left = np.maximum.accumulate(heights)
        from_right = np.maximum.accumulate(heights[::-1])[::-1]
        depths = np.minimum(from_left, from_right) - heights
        if depths.max() > 100 * max(noise, precision_of(v).min()):  # distinct from the noise
            return depths
    # A wall's top may be arbitrarily high, so its highest points do not count.
    return np.minimum(v, np.quantile(v, 0.9)) - v.min()


class Bounds(NamedTuple):
    """For each of the K − 1 intervals, the range in which the curve must stay.

    `direction` is 1 where it must rise, −1 where it must fall, and 0 where it may turn.
    """

    low: Array
    high: Array
    direction: Array

    def excess(self, values: Array) -> Array:
        """(K − 1,): how far `values` (K − 1, S), along each interval, leave it or go backwards."""
        outside = np.maximum(self.low - values.min(axis=1), values.max(axis=1) - self.high)
        ahead = self.direction[:, None] * values
        backwards = (np.maximum.accumulate(ahead, axis=1) - ahead).max(axis=1)
        return np.maximum(outside, backwards)


def bounds_of(x: Array, v: Array) -> Bounds:
    """The curve stays between neighbouring points, except where they show that it turns."""
    slopes = np.diff(v) / np.diff(x)
    dip = _dip(slopes) * np.diff(x)
    hump = _dip(-slopes) * np.diff(x)
    low = np.minimum(v[:-1], v[1:]) - dip
    high = np.maximum(v[:-1], v[1:]) + hump
    return Bounds(low, high, np.where((dip > 0) | (hump > 0), 0, np.sign(slopes)))


def _dip(slopes: Array) -> Array:
    """How far the curve may sink below both ends of each interval, per length of it.

    That takes a fall into the interval and a rise out of it. The gentler of the two may go on for
    half the interval, which is at least twice what a parabola needs.
    """
    before = np.append(0, slopes[:-1])
    after = np.append(slopes[1:], 0)
    fall = np.maximum(-before, -slopes)
    rise = np.maximum(after, slopes)
    return np.maximum(np.minimum(fall, rise), 0) / 2


def sampled(curve: Callable[[Array], Array], x: Array) -> Array:
    """(K − 1, S): the curve at the `SAMPLES` of each interval."""
    return curve(x[:-1, None] + np.diff(x)[:, None] * SAMPLES)


def swings(x: Array, v: Array, noise: Array) -> Array:
    """(K − 1,): the size of the quintic spline's swing in each interval, which is mostly 0.

    A swing leaves the bounds, or bends against the points on both sides, and is not borne out by
    the cubic spline. `noise` (K,) is the energies' standard deviation.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    v = v - v.min()
    quintic = sampled(make_interp_spline(x, v, DEGREE), x)
    cubic = sampled(make_interp_spline(x, v, 3), x)
    excess = np.maximum(bounds_of(x, v).excess(quintic), _against_the_bend(x, v, quintic))
    is_real = np.abs(quintic - cubic).max(axis=1) < 0.05 * excess  # the cubic makes it too
    # High on a wall the energy scale is the height, and no longer the well's depth.
    scale = np.maximum(relief(v, float(np.median(noise))).max(), np.minimum(v[:-1], v[1:]))
    # Noise alone takes a spline up to six standard deviations beyond its points.
    harmless = _HARMLESS * scale + 6 * np.maximum(noise[:-1], noise[1:])
    excess[is_real | (excess <= harmless)] = 0
    return excess


def _against_the_bend(x: Array, v: Array, values: Array) -> Array:
    """(K − 1,): how far `values` (K − 1, S) cross the chords between which a bend holds a curve.

    Where the four points around an interval all bend upwards, the curve lies below the interval's
    own chord and above its neighbours' chords, extended; and the reverse if they bend downwards.
    """
    lengths = np.diff(x)
    slopes = np.diff(v) / lengths
    bends = np.pad(np.sign(np.diff(slopes)), 2, "edge")
    around = np.lib.stride_tricks.sliding_window_view(bends, 4)
    bend = np.where(np.ptp(around, axis=1) == 0, around[:, 0], 0)[:, None]
    along = lengths[:, None] * SAMPLES
    own = v[:-1, None] + slopes[:, None] * along
    excess = bend * (values - own)
    previous = v[1:-1, None] + slopes[:-1, None] * along[1:]
    excess[1:] = np.maximum(excess[1:], bend[1:] * (previous - values[1:]))
    following = v[1:-1, None] - slopes[1:, None] * along[:-1, ::-1]
    excess[:-1] = np.maximum(excess[:-1], bend[:-1] * (following - values[:-1]))
    return excess.max(axis=1)


# The mended curve. Each point keeps the spline's slope and curvature, unless a swing has spoilt
# them: then they come from the points nearby. Between two points the curve is the quintic with
# these at both ends, so its second derivative is continuous. Where that quintic would leave the
# bounds, as on the way to a far point, it follows each end only for a short *reach*.

#: A swing disturbs slope and curvature by up to this many times its size over its length; a
#: generous convention. From point to point that falls to 0.43 on even steps, and here to this.
_RINGING = 300
_DECAY = 0.6
#: An interval is a wall if the height, counted from a well's depth below the bottom, grows by this
#: factor in it; a convention.
_WALL = 4


class _Derivatives(NamedTuple):
    """V′ and V″ at each point, (K,)."""

    slope: Array
    curvature: Array


def mended_curve(x: Array, v: Array, swings: Array) -> Pieces:
    """The curve that stays within `bounds_of(x, v)`. `swings` (K − 1,) are the spline's."""
    more_x, more_v = _with_points_on_walls(x, v)
    has_wall = len(more_x) > len(x)  # whose ringing hides among its large steps
    return _bounded(more_x, more_v, np.inf if has_wall else _ringing(x, v, swings))


def _ringing(x: Array, v: Array, swings: Array) -> Array:
    """(K,): a generous bound on how much the swings disturb the spline's slope at each point."""
    # Swings smaller than their steps are the wiggles of irregular points, and need only limits.
    if (swings <= np.abs(np.diff(v))).all():
        return np.zeros(len(x))
    slopes = _RINGING * swings / np.diff(x)
    ringing = np.maximum(np.append(slopes, 0), np.append(0, slopes))
    for way in ringing, ringing[::-1]:
        for k in range(1, len(x)):
            way[k] = max(way[k], _DECAY * way[k - 1])
    return ringing


def _with_points_on_walls(x: Array, v: Array) -> tuple[Array, Array]:
    """More points where a wall rises manyfold in one interval, which no quintic can follow.

    They come from the curve through the logarithms of the heights, for which a wall is gentle.
    """
    depth = relief(v, 0.0).max() or np.ptp(v)
    logarithms = np.log1p((v - v.min()) / depth)
    rises = np.abs(np.diff(logarithms))
    walls = np.flatnonzero((rises > math.log(_WALL)) & (bounds_of(x, v).direction != 0))
    if not len(walls):
        return x, v
    parts = np.ceil(rises / math.log(2)).astype(int)  # so that the height doubles in each
    more = np.concatenate([np.linspace(x[k], x[k + 1], parts[k] + 1)[1:-1] for k in walls])
    energies = v.min() + depth * np.expm1(value_of(_bounded(x, logarithms, np.inf), more))
    places = np.searchsorted(x, more)
    return np.insert(x, places, more), np.insert(v, places, energies)


def value_of(pieces: Pieces, q: Array) -> Array:
    """The curve at the positions `q` (N,)."""
    offset, *coefficients = ARRAYS.piece(pieces, q)
    return np.polynomial.polynomial.polyval(offset, coefficients, tensor=False)


def _bounded(x: Array, v: Array, ringing: Array | float) -> Pieces:
    """The curve through just these points. `ringing` is as from `_ringing`."""
    heights = v - v.min()
    bounds = bounds_of(x, heights)
    lengths = np.diff(x)
    # A long interval does not constrain its ends: it gets a reach like its neighbour's length.
    spacing = spacing_of(x)
    estimates = _plausible(x, heights, *_of_spline_or_polynomials(x, heights, ringing))
    ends = _limited(estimates, heights, bounds, spacing[:-1], spacing[1:])
    quintics = _quintics(x, heights, ends)
    values = np.polynomial.polynomial.polyval(
        lengths[:, None] * SAMPLES, quintics.T[..., None], tensor=False
    )
    allowed = 1e-13 * np.maximum(heights[:-1], heights[1:])  # a few hundred roundings
    leaves = bounds.excess(values) > allowed
    origins = list(x[:-1, None])
    coefficients = list(quintics[:, None])
    reaches, controls = _reaches(x, heights, ends, bounds, np.where(leaves, allowed, np.inf))
    for k in np.flatnonzero(leaves):
        offsets, coefficients[k] = _with_reaches(lengths[k], reaches[k], controls[k])
        origins[k] = x[k] + offsets
    return _pieces(x, v, ends, np.concatenate(origins), np.concatenate(coefficients))


def local_curve(x: Array, v: Array, stencil: int) -> Pieces:
    """Another curve that the points allow, with one quintic in every interval.

    Its slopes and curvatures come from polynomials through at most `stencil` points.
    """
    heights = v - v.min()
    estimates = _plausible(x, heights, *_of_polynomials(x, heights, stencil))
    ends = _limited(estimates, heights, bounds_of(x, heights), np.diff(x), np.diff(x))
    return _pieces(x, v, ends, x[:-1], _quintics(x, heights, ends))


def _of_spline_or_polynomials(
    x: Array, v: Array, ringing: Array | float
) -> tuple[_Derivatives, Array]:
    """The spline's, with no error, unless `ringing` may be why the polynomials' differ."""
    from scipy.interpolate import make_interp_spline  # slow to import

    local, error = _of_polynomials(x, v, 7)  # which is about as accurate as the spline
    spline = make_interp_spline(x, v, DEGREE)
    own = _Derivatives(spline(x, 1), spline(x, 2))
    distance = np.abs(own.slope - local.slope) + spacing_of(x) * np.abs(
        own.curvature - local.curvature
    )
    is_sound = (distance <= error) | (distance > ringing)
    return _Derivatives(*np.where(is_sound, own, local)), np.where(is_sound, 0, error)


def _plausible(x: Array, v: Array, estimates: _Derivatives, error: Array) -> _Derivatives:
    """The estimates; or an exponential's, where they are unknown or go against the points."""
    slope = estimates.slope.copy()
    curvature = estimates.curvature.copy()
    lengths = np.diff(x)
    chords = np.diff(v) / lengths
    before = np.append(chords[0], chords)
    after = np.append(chords, chords[-1])
    # Along a steady bend, a point's slope lies between those of its two chords.
    bends = np.pad(np.sign(np.diff(chords)), 2, "edge")
    steady = (bends[:-2] == bends[1:-1]) & (bends[1:-1] == bends[2:])
    strays = steady & ((slope - before) * (slope - after) > 0)
    strays[0] = bends[0] * (slope[0] - chords[0]) > 0
    strays[-1] = bends[-1] * (slope[-1] - chords[-1]) < 0
    unknown = strays | (error > 0.3 * np.abs(slope)) | (slope * after <= 0)
    for k in np.flatnonzero((unknown & (before * after > 0))[1:-1]) + 1:
        rate = 2 * math.log(after[k] / before[k]) / (x[k + 1] - x[k - 1])
        slope[k] = before[k] * math.exp(rate * lengths[k - 1] / 2)
        curvature[k] = rate * slope[k]
    for end, inner in (0, 1), (-1, -2):
        if unknown[end]:
            # After a turn, the chord before it says whether this is a wall or a tail.
            earlier = slope[inner] if chords[end] * slope[inner] > 0 else chords[inner]
            growth = abs(chords[end] / earlier) if chords[end] and earlier else 1.0
            slope[end] = growth * chords[end]
            curvature[end] = 2 * math.log(growth) / (x[end] - x[inner]) * slope[end]
        curvature[end] = max(curvature[end], 0)  # as that of the parabola beyond the table is
    return _Derivatives(slope, curvature)


def _of_polynomials(x: Array, v: Array, stencil: int) -> tuple[_Derivatives, Array]:
    """The mean over the polynomials through each point and its neighbours, and the slope's error.

    A polynomial's error is how much it changes with one point more or less, and its weight is
    1/error². So one that takes in a wall or a jump counts for nothing.
    """
    margin = stencil - 1

    def neighbours(values: Array) -> Array:
        """(2·margin + 1, K), with NaN beyond the table."""
        padded = np.pad(values, margin, constant_values=np.nan)
        return np.lib.stride_tricks.sliding_window_view(padded, len(values))

    offsets = neighbours(x) - x
    spacing = spacing_of(x)

    def change(one: Array, other: Array) -> Array:
        return np.abs(one[1] - other[1]) + spacing * np.abs(one[2] - other[2])

    # Neville's scheme. jets[n] is (3, first point, K): the value, slope and curvature at each
    # point, of the polynomials through n points in a row.
    zeros = np.zeros_like(offsets)
    jets = {1: np.array([neighbours(v) - v, zeros, zeros])}
    for n in range(2, stencil + 1):
        left = jets[n - 1][:, :-1]
        right = jets[n - 1][:, 1:]
        first = offsets[: 1 - n]
        last = offsets[n - 1 :]
        jets[n] = last * left - first * right
        jets[n][1] += right[0] - left[0]
        jets[n][2] += 2 * (right[1] - left[1])
        jets[n] /= last - first

    candidates = []
    errors = []
    for n in range(3, stencil + 1):
        error = np.maximum(
            change(jets[n], jets[n - 1][:, :-1]), change(jets[n], jets[n - 1][:, 1:])
        )
        if n < stencil:
            longer = np.pad(jets[n + 1], ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
            extended = np.fmin(change(jets[n], longer[:, :-1]), change(jets[n], longer[:, 1:]))
            error = np.fmax(error, extended)
        through_the_point = slice(margin - n + 1, margin + 1)
        candidates.append(jets[n][1:, through_the_point])
        errors.append(np.where(np.isnan(jets[n][0]), np.inf, error)[through_the_point])
    error = np.concatenate(errors) + np.finfo(float).tiny
    weights = (error.min(axis=0) / error) ** 2
    sums = (weights * np.nan_to_num(np.concatenate(candidates, axis=1))).sum(axis=1)
    return _Derivatives(*sums / weights.sum(axis=0)), error.min(axis=0)


def _limited(
    wanted: _Derivatives, v: Array, bounds: Bounds, from_start: Array, from_end: Array
) -> _Derivatives:
    """The nearest with which a quintic keeps to the bounds for those lengths (K − 1,).

    A quintic of length h stays within its Bézier control points. Those at its start are V,
    V + V′h/5 and V + 2V′h/5 + V″h²/20.
    """
    slope = wanted.slope.copy()
    curvature = wanted.curvature.copy()
    # Around a turn the curve goes only about half as far as its control points do.
    share = np.where(bounds.low < np.minimum(v[:-1], v[1:]), 0.5, 1.0)
    share[bounds.high > np.maximum(v[:-1], v[1:])] = 0.5
    sides = (slice(None, -1), share * from_start), (slice(1, None), -share * from_end)
    for points, h in sides:
        lead = np.clip(2 * slope[points] * h / 5, bounds.low - v[points], bounds.high - v[points])
        slope[points] = 5 * lead / (2 * h)
    for points, h in sides:
        lead = 2 * slope[points] * h / 5
        inwards = bounds.direction * np.sign(h)
        low = np.where(inwards > 0, lead / 2, bounds.low - v[points])
        high = np.where(inwards < 0, lead / 2, bounds.high - v[points])
        curvature[points] = (
            20 * np.clip(curvature[points] * h**2 / 20, low - lead, high - lead) / h**2
        )
    curvature[[0, -1]] = np.maximum(curvature[[0, -1]], 0)
    return _Derivatives(slope, curvature)


def _quintics(x: Array, v: Array, ends: _Derivatives) -> Array:
    """(K − 1, 6): the polynomials with those derivatives at both ends, lowest power first."""
    h = np.diff(x)
    slope, curvature = ends
    # What the parabola of the start misses at the end: in value, slope·h and curvature·h².
    a = np.diff(v) - slope[:-1] * h - curvature[:-1] * h**2 / 2
    b = (np.diff(slope) - curvature[:-1] * h) * h
    c = np.diff(curvature) * h**2
    cubic = (10 * a - 4 * b + c / 2) / h**3
    quartic = (-15 * a + 7 * b - c) / h**4
    quintic = (6 * a - 3 * b + c / 2) / h**5
    return np.column_stack([v[:-1], slope[:-1], curvature[:-1] / 2, cubic, quartic, quintic])


def _reaches(
    x: Array, v: Array, ends: _Derivatives, bounds: Bounds, allowed: Array
) -> tuple[Array, Array]:
    """Each interval's longest two reaches (K − 1, 2), and the control points (K − 1, 6) they give.

    With knots at one and two reaches r from an end, a quintic B-spline has the control points V,
    V + V′r/5 and V + 3V′r/5 + V″r²/10 there. They may leave the bounds by `allowed`.
    """
    lengths = np.diff(x)[:, None]
    value, slope, curvature = (np.column_stack([y[:-1], y[1:]]) for y in (v, *ends))
    slope = slope * [1, -1]  # into the interval
    chord = np.diff(value) / lengths * [1, -1]
    reaches = np.tile(lengths / 5, 2)
    for _ in range(400):  # by then a reach has shrunk to nothing at all
        second = value + slope * reaches / 5
        third = value + 3 * slope * reaches / 5 + curvature * reaches**2 / 10
        both_ends = np.stack([value, second, third], axis=2)
        controls = np.hstack([both_ends[:, 0], both_ends[:, 1, ::-1]])
        leaving = np.flatnonzero(bounds.excess(controls) > allowed)
        if not len(leaving):
            break
        off_chord = (np.abs(slope - chord) + np.abs(curvature) * reaches / 6) * reaches
        reaches[leaving, off_chord[leaving].argmax(axis=1)] *= 0.9
    return reaches, controls


def _with_reaches(length: float, reaches: Array, controls: Array) -> tuple[Array, Array]:
    """The offsets (5,) and the coefficients (5, 6) of the pieces of one interval's B-spline."""
    from scipy.interpolate import BSpline  # slow to import

    left, right = reaches
    offsets = np.array([0, left, 2 * left, length - 2 * right, length - right])
    knots = np.concatenate([np.zeros(DEGREE), offsets, np.full(DEGREE + 1, length)])
    # Each control point acts at the mean of its knots. Those in the middle lie on a line.
    places = np.lib.stride_tricks.sliding_window_view(knots[1:-1], DEGREE).mean(axis=1)
    all_controls = np.interp(places, np.append(places[:3], places[-3:]), controls - controls[0])
    spline = BSpline(knots, all_controls, DEGREE)
    coefficients = np.transpose([spline(offsets, n) / math.factorial(n) for n in range(DEGREE + 1)])
    coefficients[:, 0] += controls[0]
    return offsets, coefficients


def _pieces(x: Array, v: Array, ends: _Derivatives, origins: Array, coefficients: Array) -> Pieces:
    """The inner pieces, whose energies count from the lowest point, and a parabola at each end."""
    before, after = ([v[k], ends.slope[k], ends.curvature[k] / 2, 0, 0, 0] for k in (0, -1))
    inner = coefficients + v.min() * np.eye(DEGREE + 1)[0]
    knots = np.append(origins, x[-1])
    return Pieces(knots, np.append(x[0], knots), np.vstack([before, inner, after]))
