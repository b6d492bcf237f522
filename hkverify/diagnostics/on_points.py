"""Caveats on the initial points: their density, their number and their source."""

import math
from pathlib import Path

from hkverify.diagnostics.caveat import Caveat, Code

#: It is worth a warning if another density saves more than this many powers of ten.
_DECADES_SAVED = 1
#: A larger power of ten is no float.
_MOST_DECADES = 300


def husimi_is_better(
    a: float, dimension: int, rms_prefactor: float, others_need_even_weights: bool
) -> list[Caveat]:
    """For the autocorrelation of a Gaussian, sampled from the density with that `a`.

    One term of C(t) has a mean square of about |R|² with Husimi sampling, in any dimension. With
    another a it starts at (a²/4(a − 1))^D.
    """
    with_a = dimension * math.log10(a * a / (4 * (a - 1)))
    with_husimi = 2 * math.log10(max(rms_prefactor, 1))
    decades = with_a - with_husimi
    if not decades > _DECADES_SAVED:
        return []
    alone = " in a run of its own" if others_need_even_weights else ""
    text = (
        f"in {dimension} dimensions an autocorrelation needs up to "
        f"{10 ** min(decades, _MOST_DECADES):.2g} times as many trajectories with this sampling as "
        f'with Husimi. Take sampling="husimi"{alone}'
    )
    return [Caveat(Code.HUSIMI_IS_BETTER, text)]


def tolerance_missed(count: int, tolerance: float, largest_error: float) -> list[Caveat]:
    if largest_error < tolerance:
        return []
    text = (
        f"the cap of {count} trajectories came before the tolerance {tolerance:g}: "
        f"the largest error is {largest_error:.3g}. Raise trajectories"
    )
    return [Caveat(Code.TOLERANCE_MISSED, text)]


def sobol_count(count: int) -> list[Caveat]:
    power_of_two = 1 << (count.bit_length() - 1)
    if count == power_of_two:
        return []
    text = (
        f"{count} Sobol points are no power of two. All were used and the result is "
        f"unbiased, but {power_of_two} points may be as accurate"
    )
    return [Caveat(Code.SOBOL_COUNT, text)]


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
