"""A one-dimensional potential given as a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.formula.arithmetic import Math, Pieces, Real
from hkverify.model.potentials.potential import Potential, Terms

#: The spline's degree. Its Hessian then has two continuous derivatives.
DEGREE = 5


class Tabulated(Potential):
    """The quintic spline through the points (x, v), which may be uneven and in any order.

    Beyond each end the curve goes on as the parabola with the end's value, slope and curvature, or
    as a straight line where that parabola would bend downwards. A run reports the share of the
    state that goes there, as `diagnostics.beyond_table`.

    The spline passes through every point, so give enough digits: noise in `v` is magnified in the
    Hessian.
    """

    dimension = 1

    def __init__(self, x: ArrayLike, v: ArrayLike) -> None:
        from scipy.interpolate import make_interp_spline  # slow to import

        x, v = validate.numbers("x", x), validate.numbers("v", v)
        if x.ndim != 1 or x.shape != v.shape or len(x) <= DEGREE:
            raise ValueError(
                f"x and v must be lists of one length, at least {DEGREE + 1}; got the shapes "
                f"{x.shape} and {v.shape}"
            )
        order = np.argsort(x, kind="stable")
        self.x, self.v = x[order], v[order]
        if len(twice := np.flatnonzero(np.diff(self.x) == 0)):
            first, second = order[twice[0]], order[twice[0] + 1]
            raise ValueError(f"x holds {x[first]:g} twice, at the indices {first} and {second}")
        self.extent = float(self.x[0]), float(self.x[-1])

        # Without the offset, a total energy would cost the derivatives their digits.
        spline = make_interp_spline(self.x, self.v - self.v.min(), DEGREE)
        origins = np.append(self.x[0], self.x)
        powers = np.arange(DEGREE + 1)
        coefficients = np.transpose([spline(origins, n) for n in powers]) / np.cumprod(
            np.maximum(powers, 1)
        )
        coefficients[:, 0] = np.append(self.v[0], self.v)
        coefficients[[0, -1], 3:] = 0.0
        coefficients[[0, -1], 2] = np.maximum(coefficients[[0, -1], 2], 0.0)
        self._pieces = Pieces(self.x, origins, coefficients)

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        d, *coefficients = xp.piece(self._pieces, q[0])
        # Horner's rule, for the polynomial, its slope and half its curvature at once.
        value, slope, half = coefficients[-1], 0.0, 0.0
        for step, coefficient in enumerate(coefficients[-2::-1]):
            half = half * d + slope if step > 1 else slope
            slope = slope * d + value if step else value
            value = value * d + coefficient
        return Terms(value, [slope], {(0, 0): 2 * half})

    def describe(self) -> dict[str, Any]:
        return {"kind": "tabulated", "x": self.x.tolist(), "v": self.v.tolist()}
