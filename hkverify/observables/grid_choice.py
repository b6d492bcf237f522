"""A grid that holds a state, found from where a pilot's trajectories go."""

import math

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.pilot import follow
from hkverify.model.problem import Problem
from hkverify.sampling.densities import SqrtHusimi

#: The most points of a grid that nobody asked for.
MOST_POINTS = 2**21
#: The pilot's trajectories, and the most steps that it may take.
_PILOT, _STEPS = 2048, 10**7


def fitting_grid(
    problem: Problem, engine: str, steps: Array, missed: float, finer: float
) -> tuple[Array, ...]:
    """Even axes that hold, at those steps, all but the share `missed` of the probability.

    They are `finer` times as fine as its momenta need.
    """
    if steps.max() > _STEPS:
        raise ValueError(f"grid must be given for a run of more than {_STEPS:g} steps")
    gamma, hbar, rng = problem.gamma, problem.hbar, np.random.default_rng(0)
    q, p, density = SqrtHusimi().draw(
        problem.state, gamma, hbar, lambda k: rng.standard_normal((k, _PILOT))
    )
    weights = np.abs(problem.state.overlaps(q, p, gamma, hbar)) ** 2 / density
    # For each trajectory and axis: the least position, the largest, and the largest momentum.
    reach = np.full((3, *q.shape), -np.inf)
    for frame in follow(problem, engine, q, p, np.unique(steps)):
        now = np.array([-frame.q, frame.q, np.abs(frame.p)])
        reach = np.fmax(reach, np.where(frame.kept & (np.abs(now) < 1e100), now, -np.inf))
    order = np.argsort(-reach, axis=-1)
    beyond = (weights[order].cumsum(axis=-1) < missed / 3 / len(q) * weights.sum()).sum(axis=-1)
    index = np.take_along_axis(order, beyond[..., None], axis=-1)
    below, above, momenta = np.take_along_axis(reach, index, axis=-1)[..., 0]
    if not np.isfinite([below, above, momenta]).all():
        raise ValueError("grid cannot be chosen, because the trajectories overflow; give one")

    # The Husimi density is already wider than the state. A margin covers the Gaussians' flanks.
    widths, spreads = (
        np.sqrt(hbar * np.diagonal(np.linalg.inv(gamma))),
        np.sqrt(hbar * np.diagonal(gamma)),
    )
    spacings = np.minimum(np.pi * hbar / (momenta + 2 * spreads), 0.9 * hbar / spreads)
    spacings /= finer
    axes = [
        _rounded(low, high, spacing)
        for low, high, spacing in zip(
            -below - 2 * widths, above + 2 * widths, spacings, strict=True
        )
    ]
    if (points := math.prod(size for *_, size in axes)) > MOST_POINTS:
        raise ValueError(
            f"a grid that holds the state would have {points:.2g} points, as it spreads or "
            "escapes. Give a grid for the part that matters, or run for less time"
        )
    return tuple(np.linspace(*axis) for axis in axes)


def _rounded(low: float, high: float, spacing: float) -> tuple[float, float, int]:
    """Round numbers, which another engine's or CPU's rounding will seldom change."""
    from scipy import fft  # slow to import

    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    low, high = math.floor(low / unit) * unit, math.ceil(high / unit) * unit
    size = 8 * math.ceil(((high - low) / spacing + 1) / 8)
    return low, high, fft.next_fast_len(size, real=True) if size <= MOST_POINTS else size
