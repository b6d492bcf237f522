"""A grid that holds a state, found from where a pilot's trajectories go."""

import math

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR
from hkverify.engines.pilot import follow
from hkverify.model.problem import Problem
from hkverify.sampling.densities import SqrtHusimi

#: The most points of a grid that nobody asked for: 32 MiB for one wavefunction.
MOST_POINTS = 2**21
#: The Husimi density is already wider than the state. This many widths more cover its flanks.
_MARGIN = 2


def fitting_grid(
    problem: Problem, engine: str, steps: Array, missed: float, finer: float
) -> tuple[Array, ...]:
    """Even axes that hold, at those steps, all but the share `missed` of the probability.

    They are `finer` times as fine as its momenta need.
    """
    if steps.max() > 1e7:
        raise ValueError("grid must be given for a run of more than 1e+07 steps")
    extent = _extent(problem, engine, steps, missed)
    if not np.isfinite(extent).all():
        raise ValueError("grid cannot be chosen, because the trajectories overflow; give one")

    hbar = problem.hbar
    q_widths = np.sqrt(hbar * np.diagonal(np.linalg.inv(problem.gamma)))
    p_widths = np.sqrt(hbar * np.diagonal(problem.gamma))
    lowest, highest, largest_momentum = extent
    lows = lowest - _MARGIN * q_widths
    highs = highest + _MARGIN * q_widths
    nyquist = np.pi * hbar / (largest_momentum + _MARGIN * p_widths)
    # Within a Gaussian's width the engines can sum by their recurrence (`lines.even_spacing`).
    spacings = np.minimum(nyquist, 0.9 * hbar / p_widths) / finer

    axes = list(map(_rounded, lows, highs, spacings))
    points = math.prod(count for _, _, count in axes)
    if points > MOST_POINTS:
        raise ValueError(
            f"a grid that holds the state would have {points:.2g} points, as it spreads or "
            "escapes. Give a grid for the part that matters, or run for less time"
        )
    return tuple(np.linspace(*axis) for axis in axes)


def _extent(problem: Problem, engine: str, steps: Array, missed: float) -> Array:
    """(3, D): the lowest q, the highest q and the largest |p| at those steps.

    All but the share `missed` of the Husimi density keeps within them.
    """
    gamma, hbar = problem.gamma, problem.hbar
    random = np.random.default_rng(0)

    def normals(rows: int) -> Array:
        return random.standard_normal((rows, 2048))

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
    return np.array([-below, above, momentum])


def _upper_quantile(values: Array, weights: Array, share: float) -> Array:
    """Of `values` (..., N), the one (...) above which lies less than that share of the weights."""
    falling = np.argsort(-values, axis=-1)
    within_share = weights[falling].cumsum(axis=-1) < share * weights.sum()
    rank = np.count_nonzero(within_share, axis=-1, keepdims=True)
    index = np.take_along_axis(falling, rank, axis=-1)
    return np.take_along_axis(values, index, axis=-1)[..., 0]


def _rounded(low: float, high: float, spacing: float) -> tuple[float, float, int]:
    """An axis's ends and points as round numbers, which another engine or CPU seldom changes."""
    from scipy import fft  # slow to import

    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    low = math.floor(low / unit) * unit
    high = math.ceil(high / unit) * unit
    points = 8 * math.ceil(((high - low) / spacing + 1) / 8)
    if points <= MOST_POINTS:  # a longer axis is refused, and may be too long to factorise
        points = fft.next_fast_len(points, real=True)
    return low, high, points
