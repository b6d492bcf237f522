"""A grid that holds a state, found from where a pilot's trajectories go."""

import math
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR
from hkverify.engines.pilot import follow
from hkverify.model.problem import Problem
from hkverify.sampling.densities import SqrtHusimi

# But for `_SPACING`, these numbers are conventions.
#: The most points of a grid that nobody asked for: 32 MiB for one wavefunction.
MOST_POINTS = 2**21
#: The pilot's trajectories, and the most steps that it may take.
_TRAJECTORIES = 2048
_STEPS = 10**7
#: The Husimi density is already wider than the state. This many widths more, in position and in
#: momentum, cover the Gaussians' flanks.
_MARGIN = 2
#: The widest spacing, as a share of the Gaussians' width. Up to 1 the engines can sum by their
#: recurrence (`engines.plain.sums.even_spacing`).
_SPACING = 0.9
#: An axis ends on multiples of a power of ten, of which it spans at least this many. Its number
#: of points is first rounded up to a multiple of `_POINTS_UNIT`.
_LEAST_UNITS = 5
_POINTS_UNIT = 8


class _Extent(NamedTuple):
    """Where the state goes along each axis; each field is (D,)."""

    lowest: Array
    highest: Array
    largest_momentum: Array


class _Axis(NamedTuple):
    low: float
    high: float
    points: int


def fitting_grid(
    problem: Problem, engine: str, steps: Array, missed: float, finer: float
) -> tuple[Array, ...]:
    """Even axes that hold, at those steps, all but the share `missed` of the probability.

    They are `finer` times as fine as its momenta need.
    """
    if steps.max() > _STEPS:
        raise ValueError(f"grid must be given for a run of more than {_STEPS:g} steps")
    extent = _extent(problem, engine, steps, missed)
    if not np.isfinite(extent).all():
        raise ValueError("grid cannot be chosen, because the trajectories overflow; give one")

    hbar = problem.hbar
    q_widths = np.sqrt(hbar * np.diagonal(np.linalg.inv(problem.gamma)))
    p_widths = np.sqrt(hbar * np.diagonal(problem.gamma))
    lows = extent.lowest - _MARGIN * q_widths
    highs = extent.highest + _MARGIN * q_widths
    nyquist = np.pi * hbar / (extent.largest_momentum + _MARGIN * p_widths)
    spacings = np.minimum(nyquist, _SPACING * hbar / p_widths) / finer

    axes = list(map(_rounded, lows, highs, spacings))
    points = math.prod(axis.points for axis in axes)
    if points > MOST_POINTS:
        raise ValueError(
            f"a grid that holds the state would have {points:.2g} points, as it spreads or "
            "escapes. Give a grid for the part that matters, or run for less time"
        )
    return tuple(np.linspace(axis.low, axis.high, axis.points) for axis in axes)


def _extent(problem: Problem, engine: str, steps: Array, missed: float) -> _Extent:
    """The bounds that, at those steps, all but the share `missed` of the Husimi density obeys."""
    gamma, hbar = problem.gamma, problem.hbar
    random = np.random.default_rng(0)

    def normals(rows: int) -> Array:
        return random.standard_normal((rows, _TRAJECTORIES))

    # The sqrt-Husimi density, Eq. (25), reaches further into the tails than the Husimi density.
    q, p, density = SqrtHusimi().draw(problem.state, gamma, hbar, normals)
    weights = np.abs(problem.state.overlaps(q, p, gamma, hbar)) ** 2 / density

    # For each axis and trajectory, the largest −q, q and |p| so far: (3, D, N).
    reach = np.full((3, *q.shape), -np.inf)
    for frame in follow(problem, engine, q, p, np.unique(steps)):
        now = np.array([-frame.q, frame.q, np.abs(frame.p)])
        counted = frame.kept & (np.abs(now) < FAR)
        reach = np.fmax(reach, np.where(counted, now, -np.inf))

    share_of_each = missed / len(reach) / problem.dimension
    below, above, momentum = _upper_quantile(reach, weights, share_of_each)
    return _Extent(-below, above, momentum)


def _upper_quantile(values: Array, weights: Array, share: float) -> Array:
    """Of `values` (..., N), the one (...) above which lies less than that share of the weights."""
    falling = np.argsort(-values, axis=-1)
    within_share = weights[falling].cumsum(axis=-1) < share * weights.sum()
    rank = np.count_nonzero(within_share, axis=-1, keepdims=True)
    index = np.take_along_axis(falling, rank, axis=-1)
    return np.take_along_axis(values, index, axis=-1)[..., 0]


def _rounded(low: float, high: float, spacing: float) -> _Axis:
    """Round numbers, which another engine's or CPU's rounding will seldom change."""
    from scipy import fft  # slow to import

    unit = 10.0 ** math.floor(math.log10((high - low) / _LEAST_UNITS))
    low = math.floor(low / unit) * unit
    high = math.ceil(high / unit) * unit
    points = _POINTS_UNIT * math.ceil(((high - low) / spacing + 1) / _POINTS_UNIT)
    if points <= MOST_POINTS:  # a longer axis is refused, and may be too long to factorise
        points = fft.next_fast_len(points, real=True)
    return _Axis(low, high, points)
