"""Following the prefactor's branch on `Lanes`, by counting half turns as the NumPy engine does.

A complex number z goes with a count n, for which nπ ≤ arg z ≤ (n + 1)π on the continuous branch.
"""

import math

import numpy as np

from hkverify.engines.compiled.elementary import ROUND, complex_sqrt, negate_if_odd
from hkverify.engines.compiled.lanes import Lanes

Complex = tuple[Lanes, Lanes]

_ROUND_BITS = int(np.array(ROUND).view(np.int64))


def counted(half_turns: Lanes, before: Lanes, after: Lanes, direction: Lanes) -> Lanes:
    """The count after a turn by less than π, in which Im z went from `before` to `after`.

    `direction` is 1 for a clockwise turn, and −1 for the other.
    """
    return half_turns - ((before.bits() ^ after.bits()) < 0).select(direction, 0.0)


def direction_of(sine: Lanes) -> Lanes:
    """For `counted`, from any positive multiple of the sine of the turn. −0 is negative."""
    return (sine.bits() < 0).select(1.0, -1.0)


def root_near(z: Complex, half_turns: Lanes) -> tuple[Complex, Lanes]:
    """The root of z on the counted branch, as a complex number and a phase to go with it."""
    k = (half_turns + ROUND).bits()
    root = complex_sqrt(negate_if_odd(z[1], k), negate_if_odd(-z[0], k))
    eighths = (((k & 3) << 1) + 1 + _ROUND_BITS).bits() - ROUND
    return root, eighths * (math.pi / 4)
