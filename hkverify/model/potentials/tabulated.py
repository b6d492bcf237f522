"""A one-dimensional potential given as a table."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Pieces, Real
from hkverify.model.potentials.curve_noise import Jump, examine, find_jumps, likely_noise
from hkverify.model.potentials.curve_shape import (
    DEGREE,
    local_curve,
    mended_curve,
    swings,
    value_of,
)
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description


class Tabulated(Potential):
    """A smooth curve through the points (x, v), which may be uneven and in any order.

    It is the quintic spline. If that would swing beyond what the points support, as on the way to
    a far point, it is a curve that keeps to their shape, with a continuous second derivative.

    Beyond each end the curve goes on as the parabola with the end's value, slope and curvature, or
    as a straight line where that parabola would bend downwards. That guess, the gaps between
    the points and the noise in them are part of every total error, from `audit` and from `levels`.
    `propagate` has no total, and warns if they matter.

    Parameters
    ----------
    x : array_like (K,)
        Six or more different positions.
    v : array_like (K,)
        The energies there.
    noise : float, optional
        The standard deviation of the energies' errors; the curve misses the points by about that
        much. With 0 it passes through them. By default it does so too, unless they are so dense
        that their rounding would spoil the Hessian: then that is taken as the noise.

    Raises
    ------
    TypeError
        If an argument does not hold real numbers.
    ValueError
        If there are too few points, the lengths differ, a position stands twice, a number is not
        finite, or `noise` is negative.

    Examples
    --------
    >>> import hkverify as hk
    >>> curve = hk.Tabulated([-3, -2, -1, 0, 1, 2, 3], [9, 4, 1, 0, 1, 4, 9])
    >>> curve([0.5, 4.0]).round(9).tolist()
    [0.25, 16.0]
    """

    dimension = 1

    def __init__(self, x: ArrayLike, v: ArrayLike, *, noise: float | None = None) -> None:
        x = validate.numbers("x", x)
        v = validate.numbers("v", v)
        if x.ndim != 1 or x.shape != v.shape or len(x) <= DEGREE:
            raise ValueError(
                f"x and v must be lists of one length, at least {DEGREE + 1}; got the shapes "
                f"{x.shape} and {v.shape}"
            )
        if noise is not None and (noise := validate.number("noise", noise)) < 0:
            raise ValueError(f"noise must be 0 or more, got {noise:g}")
        order = np.argsort(x, kind="stable")
        self.x, self.v = x[order], v[order]
        twice = np.flatnonzero(np.diff(self.x) == 0)
        if len(twice):
            first, second = order[twice[0]], order[twice[0] + 1]
            raise ValueError(f"x holds {x[first]:g} twice, at the indices {first} and {second}")
        self.extent = float(self.x[0]), float(self.x[-1])
        self._order = order
        #: For messages: what to call each point, in the order given. A file has its lines here.
        self.labels: Sequence[str] = ()
        self.given_noise = noise
        self.noise = examine(self.x, self.v, noise)
        values = self.v if self.noise.smoothed is None else self.noise.smoothed
        #: The position and the size of the spline's worst swing, if it was given up for that.
        self.swing: tuple[float, float] | None = None
        sizes = swings(self.x, values, self.noise.sizes)
        if sizes.any():
            worst = sizes.argmax()
            self.swing = float(self.x[worst : worst + 2].mean()), float(sizes[worst])
            self._pieces = mended_curve(self.x, values, sizes)
        else:
            self._pieces = _spline(self.x, values)

    @cached_property
    def jumps(self) -> list[Jump]:
        """Where the points are not of one smooth curve, the largest first."""
        return find_jumps(self.x, self.v, self.noise.sizes)

    def label(self, index: int) -> str:
        """What the user calls the point `x[index]`."""
        given = self._order[index]
        return self.labels[given] if self.labels else f"index {given}"

    def curvature(self, q: Array) -> Array:
        """V″ at `q` (N,)."""
        return self.terms([q], ARRAYS).hessian[0, 0]

    def doubts(self, q: Array) -> Array:
        """(C, N): changes of the curve at `q` (N,) that the points allow as well.

        There are a few for each cause: the gaps between the points, the noise in them, any jumps,
        and the guess beyond the ends. Whatever is computed from the curve moves under each change,
        and the squares of those moves add up to the square of its error.
        """
        x, v = self.x, self.v
        within = np.clip(q, x[0], x[-1])  # beyond an end, these changes keep their value there
        changes = [
            *_of_gaps(x, v, self, bool(self.swing), within),
            *_of_noise(x, likely_noise(x, v, self.noise.sizes), bool(self.swing), within),
            *_of_jumps(x, v, self.jumps, within),
            _of_end(x[0], x[1], self, q),
            _of_end(x[-1], x[-2], self, q),
        ]
        return np.array(changes)

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        d, *coefficients = xp.piece(self._pieces, q[0])
        # Horner's rule, for the polynomial, its slope and half its curvature at once.
        # The first steps leave out the products with zero.
        value = coefficients[-1]
        slope = half = 0.0
        for step, coefficient in enumerate(coefficients[-2::-1]):
            half = half * d + slope if step > 1 else slope
            slope = slope * d + value if step else value
            value = value * d + coefficient
        return Terms(value, [slope], {(0, 0): 2 * half})

    def describe(self) -> Description:
        description: Description = {"kind": "tabulated", "x": self.x.tolist(), "v": self.v.tolist()}
        # Without these two keys it is the spline through the points.
        if self.noise.smoothed is not None:
            description["smoothed"] = self.given_noise or "rounding"
        if self.swing:
            description["curve"] = "bounded"
        return description

    def why_changed(self, stored: Description) -> str:
        own = self.describe()
        if stored["kind"] != own["kind"] or len(stored["x"]) != len(self.x):
            return ""
        # Another CPU's conversion of units may round them otherwise.
        if not np.allclose([stored["x"], stored["v"]], [self.x, self.v], rtol=1e-12, atol=0):
            return ""
        if self.swing and "curve" not in stored:
            return (
                "the points are the same, but the stored run used a spline that swings far from "
                "them. The curve is now corrected, and the old sums cannot be added to"
            )
        if "smoothed" in own and "smoothed" not in stored:
            return (
                "the points are the same, but the stored run used a spline through their noise, "
                "which is now smoothed. To go on with the old curve, set noise = 0"
            )
        return "the points are the same, but they were smoothed to another noise"


def _spline(x: Array, v: Array) -> Pieces:
    """The K + 1 polynomials through K sorted points: one before them, and one from each on."""
    from scipy.interpolate import make_interp_spline  # slow to import

    # Without the offset, a total energy would cost the derivatives their digits.
    spline = make_interp_spline(x, v - v.min(), DEGREE)
    origins = np.append(x[0], x)
    powers = np.arange(DEGREE + 1)
    factorials = np.cumprod(np.maximum(powers, 1))
    coefficients = np.transpose([spline(origins, n) for n in powers]) / factorials
    coefficients[:, 0] = np.append(v[0], v)
    # The two outer pieces are parabolas that do not bend downwards.
    outer = [0, -1]
    coefficients[outer, 3:] = 0.0
    coefficients[outer, 2] = np.maximum(coefficients[outer, 2], 0.0)
    return Pieces(x, origins, coefficients)


# What a table leaves open, cause by cause. `Tabulated.doubts` collects these changes.

#: The noise is dealt out to this many changes. Even on a dense table, an error then exceeds three
#: of its estimates only once in 40 times.
_HANDS = 6


def _of_gaps(x: Array, v: Array, curve: Potential, swings: bool, q: Array) -> list[Array]:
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


def _of_noise(x: Array, sizes: Array, swings: bool, q: Array) -> list[Array]:
    """Errors of the standard deviations `sizes` (K,) with random signs, dealt out point by point.

    So neighbours are in different changes, and a result that rests on few points gets its exact
    variance. The errors are joined by the spline, or by straight lines if that `swings`.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    errors = sizes * np.random.default_rng(0).choice([-1, 1], len(x))
    hands = [errors * (np.arange(len(x)) % _HANDS == hand) for hand in range(_HANDS)]
    return [make_interp_spline(x, hand, 1 if swings else DEGREE)(q) for hand in hands]


def _of_jumps(x: Array, v: Array, jumps: list[Jump], q: Array) -> list[Array]:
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


def _of_end(end: float, neighbour: float, curve: Potential, q: Array) -> Array:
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
