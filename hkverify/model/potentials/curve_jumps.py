"""Where a table is not one smooth curve: a step between two points, or one point out of line."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hkverify.arrays import Array
from hkverify.model.potentials.curve_bounds import relief
from hkverify.model.potentials.curve_noise import difference_weights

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
    weights = difference_weights(x, _POINTS)
    energies = sliding_window_view(v, _POINTS + 1)
    differences = (weights * (energies - energies[:, :1])).sum(axis=1)
    misses[_POINTS:] = differences / weights[:, -1]
    of_noise = np.linalg.norm(weights * sliding_window_view(noise, _POINTS + 1), axis=1)
    earlier = np.maximum(np.abs(differences[:-2]), np.abs(differences[1:-1]))
    errors[_POINTS + 2 :] = np.maximum(earlier, of_noise[2:] / 2) / weights[2:, -1]
    return misses, errors


def _miss(x: Array, v: Array) -> float:
    """How far the last of these points lies above the polynomial through the others."""
    (weights,) = difference_weights(x, len(x) - 1)
    return float((weights * (v - v[0])).sum() / weights[-1])
