"""Caveats on the initial points: their density, their number and their source."""

import math
from pathlib import Path

from hkverify.diagnostics.caveat import Caveat, Code


def state_missed(miss: float, count: int) -> list[Caveat]:
    """For `count` points whose estimate of ⟨ψ₀|ψ₀⟩ is that far from 1."""
    # A density that suits the state has the error 1/√N.
    if not miss > max(0.1, 10 / math.sqrt(count)):
        return []
    text = (
        f"the starting points miss the state: its norm comes out {miss:.2g} from 1, and the errors "
        "count that. Leave sampling and frozen_gamma to be chosen, or run far more trajectories"
    )
    return [Caveat(Code.FEW_EFFECTIVE, text)]


def tolerance_missed(count: int, tolerance: float | None, largest_error: float) -> list[Caveat]:
    if tolerance is None or largest_error < tolerance:
        return []
    text = (
        f"the cap of {count} trajectories came before the tolerance {tolerance:g}: "
        f"the largest error is {largest_error:.3g}. Raise trajectories"
    )
    return [Caveat(Code.TOLERANCE_MISSED, text)]


def other_points(checkpoint: Path, streams: int) -> list[Caveat]:
    """For a checkpoint whose sums have come from that many streams of points."""
    if streams < 2:
        return []
    text = (
        f"checkpoint {checkpoint} was resumed with a NumPy or SciPy that turns the seed into "
        "other points. The result is sound, but no unbroken run gives the same digits: to "
        "reproduce them from the seed, start afresh"
    )
    return [Caveat(Code.OTHER_POINTS, text)]
