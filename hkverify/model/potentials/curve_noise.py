"""The flaws in a table's points: their noise, the energies without it, and any jumps.

Stored runs depend on the smoothed energies: a change to them needs a new name in
`Tabulated.describe`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkverify.arrays import Array
from hkverify.model.potentials.curve_shape import DEGREE, precision_of, relief, spacing_of
from hkverify.units import atomic

#: A number is a multiple of a step to this share of the step. Six numbers are so by chance once in
#: 1e16 times. Double precision can tell that for up to `_DIGITS` digits.
_MULTIPLE = 1e-3
_DIGITS = 12

#: Differences of this order see nothing of a quintic, and so show the noise of a dense table.
_ORDER = DEGREE + 1
#: A table is dense where this many differences in a row are within so many standard deviations.
_DENSE_RUN = 4
_DENSE_LIMIT = 3
#: Three quarters of all normal numbers lie within 1.15 standard deviations. This quantile ignores
#: a wall or a jump, and is not zero where rounding makes a staircase.
_QUANTILE = 0.75
_AT_QUANTILE = 1.15
#: Noise is measured from at least this many points, which give it to about this factor.
_FEWEST_POINTS = 20
_FACTOR = 2
#: With fewer than so many points, a scatter is taken for features that they do not resolve if it
#: is above this share of the well's depth; or if a quarter of the differences are below this share
#: of it, where noise has a quarter below 0.32. All are conventions.
_MANY_POINTS = 50
_LARGE = 0.01
_LOCAL = 0.1
#: Differences are noise if two more orders leave this share of them. They leave all of white noise,
#: and under a quarter of a wave with six points a period.
_PERSISTENT = 0.6

#: Noise matters if it changes the curvature somewhere by this share of that in the well; a
#: convention. As the largest of many changes, it goes with an error of about 0.2% in ħω.
_MATTERS = 0.01
#: Where fewer than `_FEWEST_POINTS` are dense, smoothing gains little, and it takes this share.
_MATTERS_AMONG_FEW = 0.1
#: Rounding changes the spline's curvature by at most this many standard deviations over the
#: spacing squared: 10 for errors of alternating sign, which may each be √3 of them.
_WORST_CHANGE = 18


class _Misses(NamedTuple):
    """By how many standard deviations a fit may miss a point, and a piece's χ² exceed its mean."""

    point: float
    piece: float


#: Rounding errors are at most half a digit, which is 1.7 of them. Normal ones pass these limits
#: about once in 15000 points, and once in 100 pieces.
_ROUNDED = _Misses(2.3, 1.5)
_NORMAL = _Misses(4.0, 3.0)


class Noise(NamedTuple):
    """What was found in a table, and done about it."""

    #: (K,): the energies' standard deviation, as far as it is known.
    sizes: Array
    #: (K,): the energies without the noise, if any was taken out.
    smoothed: Array | None = None
    #: The share by which the noise changes the spline's curvature, if that matters; else 0.
    effect: float = 0.0
    #: Whether the noise is more than the rounding, or than the user said.
    unexplained: bool = False

    @property
    def size(self) -> float:
        return float(np.median(self.sizes))


def examine(x: Array, v: Array, given: float | None) -> Noise:
    """Smooth to the `given` standard deviation, or else to the rounding if that matters.

    Other noise is measured and left in, as it might be the curve's own structure.
    """
    known = np.maximum(given or _rounding_noise(x, v), precision_of(v))
    as_known = Noise(known, _smoothed(x, v, known, _NORMAL) if given else None)
    if given == 0:
        return as_known
    if _exceeds(x, v, known, math.sqrt(_FACTOR) if given else _FACTOR):
        measured = np.maximum(known, _scatter(x, v, np.ones(len(x)), _ORDER))
        found = _if_it_matters(x, v, measured, _NORMAL)
        return found._replace(smoothed=as_known.smoothed, unexplained=True) if found else as_known
    return as_known if given else _if_it_matters(x, v, known, _ROUNDED) or as_known


def likely_noise(x: Array, v: Array, known: Array) -> Array:
    """(K,): the standard deviation that an error estimate should assume, if `known` (K,) is known.

    `examine` reports only noise that it can prove, which takes many points. But the differences of
    a smooth curve fall with their order, so whatever is left in all orders may be noise.
    """
    orders = range(_ORDER // 2, min(len(x) - 1, 2 * _ORDER))
    differences = [_differences(x, v, np.ones(len(x)), order) for order in orders]
    if min(each.max() for each in differences) < _MULTIPLE * known.min():
        return precision_of(v)  # round numbers that lie on a polynomial, and were never rounded
    # Half of all normal numbers lie within 0.674 standard deviations.
    return np.maximum(known, min(np.median(each) for each in differences) / 0.674)


def _if_it_matters(x: Array, v: Array, sizes: Array, allowed: _Misses) -> Noise | None:
    """The table smoothed by `sizes` (K,); None if that would change its curvature but little."""
    from scipy.interpolate import make_interp_spline  # slow to import

    dense = _dense(x, v, sizes)
    matters = _MATTERS if dense.sum() >= _FEWEST_POINTS else _MATTERS_AMONG_FEW
    if _effect(x, v, _WORST_CHANGE * sizes / spacing_of(x) ** 2, sizes, dense) < matters:
        return None
    smoothed = _smoothed(x, v, sizes, allowed)
    effect = _effect(x, smoothed, make_interp_spline(x, v - smoothed, DEGREE)(x, 2), sizes, dense)
    return Noise(sizes, smoothed, effect) if effect >= matters else None


def _rounding_noise(x: Array, v: Array) -> Array:
    """(K,): that of the energies, with that of the positions if the scatter shows it."""
    # A table may have been printed in any of these units. Rounding errors are uniform, so their
    # standard deviation is the last digit over √12.
    of_energies = _last_digit(v, ("hartree", "eV", "cm^-1", "kJ/mol", "kcal/mol", "K")) / 12**0.5
    steps = _last_digit(x, ("bohr", "Å", "deg"))
    if np.median(steps) > 0.05 * np.median(np.diff(x)):  # round positions, and not rounded ones
        return of_energies
    if not _exceeds(x, v, of_energies, by=math.sqrt(_FACTOR)):
        return of_energies
    of_both = np.hypot(of_energies, np.gradient(v, x) * steps / 12**0.5)
    # Rounded even steps make a sawtooth, whose differences may be well below those of noise.
    fits = _FACTOR**-2 < _scatter(x, v, of_both, _ORDER) < _FACTOR
    return of_both if fits else of_energies


def _last_digit(values: Array, units: tuple[str, ...]) -> Array:
    """(K,): the size of each value's last digit, in whichever of the units makes that largest."""
    found = [_last_decimal(values / size) * size for size in map(atomic, units)]
    floor = np.spacing(np.abs(values).max() or 1.0)  # that of double precision
    return np.maximum(max(found, key=np.median), floor)


def _last_decimal(values: Array) -> Array:
    """(K,): for a fixed number of decimals or of significant digits; 0 if they have neither."""
    largest = np.abs(values).max() or 1.0
    leading = 10 ** np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
    leading[values == 0] = leading[values != 0].min(initial=largest)
    steps = np.zeros(len(values))
    for first_digit in (leading, np.full(len(values), 10 ** np.floor(np.log10(largest)))):
        for digits in range(_DIGITS):
            step = first_digit / 10**digits
            multiples = np.rint(values / step)
            are_whole = np.abs(values / step - multiples).max() < _MULTIPLE
            # Beside a high wall all other values are nearly 0 steps, and yet are not rounded.
            if are_whole and len(np.unique(multiples * step)) == len(np.unique(values)):
                steps = np.maximum(steps, step)
                break
    return steps


def _difference_weights(x: Array, order: int) -> Array:
    """(K − order, order + 1): the weights of the energies in each divided difference."""
    windows = sliding_window_view(x, order + 1)
    return 1 / (windows[:, :, None] - windows[:, None, :] + np.eye(order + 1)).prod(axis=2)


def _differences(x: Array, v: Array, sizes: Array, order: int) -> Array:
    """(K − order,): the divided differences, in standard deviations of what that noise gives."""
    weights = _difference_weights(x, order)
    energies = sliding_window_view(v, order + 1)
    deviation = np.linalg.norm(weights * sliding_window_view(sizes, order + 1), axis=1)
    return np.abs((weights * (energies - energies[:, :1])).sum(axis=1)) / deviation


def _scatter(x: Array, v: Array, sizes: Array, order: int) -> float:
    """The noise that the differences of that order show, as a multiple of `sizes`."""
    return float(np.quantile(_differences(x, v, sizes, order), _QUANTILE)) / _AT_QUANTILE


def _exceeds(x: Array, v: Array, sizes: Array, by: float = _FACTOR) -> bool:
    """Whether the table has noise, and more than `by` times `sizes` of it."""
    if len(x) < _FEWEST_POINTS:
        return False
    scatter = _scatter(x, v, sizes, _ORDER)
    if len(x) < _MANY_POINTS:
        is_large = scatter * np.median(sizes) > _LARGE * relief(v, 0.0).max()
        is_local = np.quantile(_differences(x, v, sizes, _ORDER), 1 - _QUANTILE) < _LOCAL * scatter
        if is_large or is_local:
            return False
    return scatter > by and _scatter(x, v, sizes, _ORDER + 2) > _PERSISTENT * scatter


def _dense(x: Array, v: Array, sizes: Array) -> Array:
    """(K,): whether a point is among so many that they differ from a quintic by noise alone."""
    dense = np.zeros(len(x), bool)
    if len(x) >= _ORDER + _DENSE_RUN:
        quiet = _differences(x, v, sizes, _ORDER) < _DENSE_LIMIT
        runs = sliding_window_view(quiet, _DENSE_RUN).all(axis=1)
        middle = _ORDER // 2
        dense[middle:-middle] = np.convolve(runs, np.ones(_DENSE_RUN)) > 0
    return dense


def _effect(x: Array, v: Array, change: Array, sizes: Array, where: Array) -> float:
    """The largest `change` (K,) of the curvature, as a share of that in the well or nearby."""
    noise = float(np.median(sizes))
    curvature = np.abs(np.gradient(np.gradient(v, x), x))
    depths = relief(v, noise)
    in_the_well = curvature[depths >= 0.75 * depths.max()].mean()  # its lowest quarter
    # A straight line has no curvature. Then that which would bend it by its own height counts.
    least = max(depths.max(), noise) / np.ptp(x) ** 2
    return float(
        (np.abs(change) / np.maximum(curvature, max(in_the_well, least)))[where].max(initial=0)
    )


def _smoothed(x: Array, v: Array, sizes: Array, allowed: _Misses) -> Array:
    """(K,): the values of a least-squares spline with just enough knots to miss by the noise.

    The pieces that fit worst are halved in turn, so a wall gets short ones and a tail long ones.
    """
    from scipy.interpolate import make_lsq_spline  # slow to import

    heights = v - v.min()
    # With all these points as knots, the fit is the spline through the points.
    free = np.arange(_ORDER // 2, len(x) - _ORDER // 2)
    chosen = np.empty(0, int)
    while len(free):
        knots = np.concatenate([np.full(_ORDER, x[0]), x[chosen], np.full(_ORDER, x[-1])])
        fit = make_lsq_spline(x, heights, knots, DEGREE, w=sizes.min() / sizes)(x)
        squares = ((fit - heights) / sizes) ** 2
        starts = np.append(0, chosen)
        counts = np.diff(starts, append=len(x))
        expected = counts + allowed.piece * np.sqrt(2 * counts)
        misfit = np.maximum(
            np.add.reduceat(squares, starts) / expected,
            np.maximum.reduceat(squares, starts) / allowed.point**2,
        )
        if misfit.max() <= 1:
            return fit + v.min()
        # A round halves up to a tenth of the pieces, so that a long table takes few rounds.
        worst = min(misfit.max() / 2, np.quantile(misfit, 0.9))
        middles = (starts + counts // 2)[misfit > max(1, worst)]
        nearest = np.abs(free - middles[:, None]).argmin(axis=1)
        chosen = np.union1d(chosen, free[nearest])
        free = np.delete(free, nearest)
    return v


# Where a table is not one smooth curve: a step between two points, or one point out of line.

#: Each point is predicted by the cubic through this many on one side of it.
_POINTS = 4


class Jump(NamedTuple):
    """A step of that `size` before the index `point`; or that point `alone` is off by it."""

    point: int
    size: float
    alone: bool


def find_jumps(x: Array, v: Array, noise: Array) -> list[Jump]:
    """The largest first. `noise` (K,) is the energies' standard deviation."""
    forward, forward_error = _misses(x, v, noise)
    backward, backward_error = (y[::-1] for y in _misses(-x[::-1], v[::-1], noise[::-1]))
    smallest = 2e-4 * relief(v, float(np.median(noise))).max()  # a few cm⁻¹ for a bond

    def found(one: Array, other: Array, error: Array) -> Array:
        """Where two misses agree, and are far beyond their error. NaN compares as false."""
        lesser = np.minimum(np.abs(one), np.abs(other))
        # They may differ by a factor of four, as the slope may change too.
        agree = (one * other > 0) & (np.abs(one - other) < 3 * lesser)
        return np.flatnonzero(agree & (lesser > 8 * error) & (lesser > smallest))

    steps = found(forward[1:], -backward[:-1], np.maximum(forward_error[1:], backward_error[:-1]))
    strays = found(forward, backward, np.maximum(forward_error, backward_error))
    jumps = [Jump(int(k) + 1, float(forward[k + 1] - backward[k]) / 2, False) for k in steps]
    jumps += [Jump(int(k), float(forward[k] + backward[k]) / 2, True) for k in strays]
    return sorted(jumps, key=lambda jump: -abs(jump.size))


def _misses(x: Array, v: Array, noise: Array) -> tuple[Array, Array]:
    """(K,) each: how far a point lies above its prediction from the left, and that one's error.

    The error is what the two predictions before it, and the noise, lead one to expect. Near the
    start it is the prediction's last term. Both are NaN at the first two points.
    """
    misses = np.full(len(x), np.nan)
    errors = np.full(len(x), np.nan)
    for k in range(2, _POINTS + 2):
        order = min(k, _POINTS)
        misses[k] = _miss(x[k - order : k + 1], v[k - order : k + 1])
        errors[k] = abs(misses[k] - _miss(x[k - order + 1 : k + 1], v[k - order + 1 : k + 1]))
    weights = _difference_weights(x, _POINTS)
    energies = sliding_window_view(v, _POINTS + 1)
    differences = (weights * (energies - energies[:, :1])).sum(axis=1)
    misses[_POINTS:] = differences / weights[:, -1]
    of_noise = np.linalg.norm(weights * sliding_window_view(noise, _POINTS + 1), axis=1)
    earlier = np.maximum(np.abs(differences[:-2]), np.abs(differences[1:-1]))
    errors[_POINTS + 2 :] = np.maximum(earlier, of_noise[2:] / 2) / weights[2:, -1]
    return misses, errors


def _miss(x: Array, v: Array) -> float:
    """How far the last of these points lies above the polynomial through the others."""
    (weights,) = _difference_weights(x, len(x) - 1)
    return float((weights * (v - v[0])).sum() / weights[-1])
