"""A one-dimensional potential given as a table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Pieces, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description

#: The spline's degree. Its Hessian then has two continuous derivatives.
DEGREE = 5


class Tabulated(Potential):
    """The quintic spline through the points (x, v), which may be uneven and in any order.

    Beyond each end the curve goes on as the parabola with the end's value, slope and curvature, or
    as a straight line where that parabola would bend downwards. A run reports the share of the
    state that goes there, as `diagnostics.beyond_table`.

    The spline passes through every point, so give enough digits: noise in `v` is magnified in the
    Hessian.

    Parameters
    ----------
    x : array_like (K,)
        Six or more different positions.
    v : array_like (K,)
        The energies there.

    Raises
    ------
    TypeError
        If an argument does not hold real numbers.
    ValueError
        If there are too few points, the lengths differ, a position stands twice, or a number is
        not finite.

    Examples
    --------
    >>> import hkverify as hk
    >>> curve = hk.Tabulated([-3, -2, -1, 0, 1, 2, 3], [9, 4, 1, 0, 1, 4, 9])
    >>> curve([0.5, 4.0]).round(9).tolist()
    [0.25, 16.0]
    """

    dimension = 1

    def __init__(self, x: ArrayLike, v: ArrayLike) -> None:
        x = validate.numbers("x", x)
        v = validate.numbers("v", v)
        if x.ndim != 1 or x.shape != v.shape or len(x) <= DEGREE:
            raise ValueError(
                f"x and v must be lists of one length, at least {DEGREE + 1}; got the shapes "
                f"{x.shape} and {v.shape}"
            )
        order = np.argsort(x, kind="stable")
        self.x, self.v = x[order], v[order]
        twice = np.flatnonzero(np.diff(self.x) == 0)
        if len(twice):
            first, second = order[twice[0]], order[twice[0] + 1]
            raise ValueError(f"x holds {x[first]:g} twice, at the indices {first} and {second}")
        self.extent = float(self.x[0]), float(self.x[-1])
        self._pieces = _spline(self.x, self.v)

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
        return {"kind": "tabulated", "x": self.x.tolist(), "v": self.v.tolist()}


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
