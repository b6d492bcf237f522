"""What the points of a table say about the curve between them, and whether a curve keeps to it.

In this module and the other `curve_` ones, `x` (K,) rises and `v` (K,) has the energies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array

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
