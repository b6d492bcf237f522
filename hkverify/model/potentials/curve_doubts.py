"""What a table leaves open: changes of its curve that the points allow as well.

There are a few for each cause: the gaps between the points, the noise in them, any jumps, and the
guess beyond the ends. Whatever is computed from the curve moves under each change, and the squares
of those moves add up to the square of its error.
"""

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.curve_bounds import DEGREE
from hkverify.model.potentials.curve_jumps import Jump
from hkverify.model.potentials.curve_mending import local_curve, value_of
from hkverify.model.potentials.potential import Potential

#: The noise is dealt out to this many changes. Even on a dense table, an error then exceeds three
#: of its estimates only once in 40 times.
_HANDS = 6


def of_gaps(x: Array, v: Array, curve: Potential, swings: bool, q: Array) -> list[Array]:
    """The ways from the `curve` to a cruder and to a finer one through the points, at `q` (N,).

    The finer one shows the error itself where the points resolve the potential, and the cruder one
    where they do not. Neither is smoothed, so they show what smoothing has cost too. If the spline
    `swings`, one of a higher degree would swing more, and the finer curve is made locally.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    heights = v - v.min()
    own = curve(q) - v.min()
    cruder = value_of(local_curve(x, heights, DEGREE + 1), q)
    if swings:
        finer = value_of(local_curve(x, heights, DEGREE + 4), q)
    else:
        finer = make_interp_spline(x, heights, min(DEGREE + 2, len(x) - 1))(q)
    # The cruder curve errs about three times as much as the spline does, and so counts half.
    return [(cruder - own) / 2, finer - own]


def of_noise(x: Array, sizes: Array, swings: bool, q: Array) -> list[Array]:
    """Errors of the standard deviations `sizes` (K,) with random signs, dealt out point by point.

    So neighbours are in different changes, and a result that rests on few points gets its exact
    variance. The errors are joined by the spline, or by straight lines if that `swings`.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    errors = sizes * np.random.default_rng(0).choice([-1, 1], len(x))
    hands = [errors * (np.arange(len(x)) % _HANDS == hand) for hand in range(_HANDS)]
    return [make_interp_spline(x, hand, 1 if swings else DEGREE)(q) for hand in hands]


def of_jumps(x: Array, v: Array, jumps: list[Jump], q: Array) -> list[Array]:
    """The change that takes out all jumps, if there are any. The lowest point stays at a step."""
    mending = np.zeros(len(x))
    for jump in jumps:
        if jump.alone:
            mending[jump.point] -= jump.size
        elif jump.point > v.argmin():
            mending[jump.point :] -= jump.size
        else:
            mending[: jump.point] += jump.size
    return [np.interp(q, x, mending)] if jumps else []


def of_end(end: float, neighbour: float, curve: Potential, q: Array) -> Array:
    """What the parabola or line beyond an end leaves out of the curve's Taylor series.

    It is taken upwards, since a cubic that fell would open a hole. Far out the series says nothing,
    and the whole of the guess is in doubt, but no more: a flat tail does not become a wall.
    """
    middle = (end + neighbour) / 2
    terms = curve.terms([np.array([np.nextafter(end, neighbour), middle])], ARRAYS)
    slope, _ = terms.gradient[0]
    second, at_middle = terms.hessian[0, 0]
    third = (second - at_middle) / (end - middle)
    d = np.maximum(np.sign(end - neighbour) * (q - end), 0)
    left_out = max(-second, 0) * d**2 / 2 + abs(third) * d**3 / 6
    guess = abs(slope) * d + max(second, 0) * d**2 / 2
    return np.asarray(np.minimum(left_out, guess))
