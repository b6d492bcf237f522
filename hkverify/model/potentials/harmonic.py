"""The quadratic potential."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, as_matrix
from hkverify.formula.arithmetic import Math, Real, apply, dot
from hkverify.model.potentials.potential import Potential, Terms, per_mode
from hkverify.texts import Description


class Harmonic(Potential):
    """V(q) = v_eq + (q − q_eq)ᵀ K (q − q_eq) / 2.

    Parameters
    ----------
    hessian : float, array_like (D,) or (D, D)
        K: a multiple of the identity, a diagonal, or a symmetric matrix. It may be singular
        (free motion) or indefinite (a barrier). An oscillator has K = mω².
    q_eq : float or array_like (D,), default 0
        Where the gradient vanishes.
    v_eq : float, default 0
        The energy there.

    Raises
    ------
    TypeError
        If an argument does not hold real numbers.
    ValueError
        If K is not symmetric, the lengths differ, or a number is not finite.

    Notes
    -----
    Given single numbers only, it fits a state of any dimension. The Herman–Kluk propagator is
    exact for this potential, and `integrator="exact"` removes the time step's error too.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.Harmonic([1.0, 4.0], q_eq=[0.0, 1.0])(2.0, 2.0)
    array(4.)
    """

    def __init__(self, hessian: ArrayLike, q_eq: ArrayLike = 0.0, v_eq: float = 0.0) -> None:
        self.hessian = validate.symmetric("hessian", hessian)
        self.q_eq = validate.vector("q_eq", q_eq)
        self.v_eq = validate.number("v_eq", v_eq)
        self.dimension = validate.common_dimension(hessian=self.hessian, q_eq=self.q_eq)
        #: `_form` for each dimension in which it has been used.
        self._forms: dict[int, tuple[Array, dict[tuple[int, int], Real]]] = {}

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        matrix, hessian = self._form(len(q))
        centre = per_mode(self.q_eq, len(q))
        shift = [x - x_eq for x, x_eq in zip(q, centre, strict=True)]
        gradient = apply(matrix, shift)
        return Terms(self.v_eq + 0.5 * dot(shift, gradient), gradient, hessian)

    def _form(self, dimension: int) -> tuple[Array, dict[tuple[int, int], Real]]:
        """K as a matrix (D, D), and as its nonzero entries with i ≤ j."""
        if dimension not in self._forms:
            matrix = as_matrix(self.hessian, dimension)
            pairs = np.argwhere(np.triu(matrix)).tolist()
            self._forms[dimension] = matrix, {(i, j): float(matrix[i, j]) for i, j in pairs}
        return self._forms[dimension]

    def describe(self) -> Description:
        return {
            "kind": "harmonic",
            "hessian": self.hessian.tolist(),
            "q_eq": self.q_eq.tolist(),
            "v_eq": self.v_eq,
        }


def parabola_of(potential: Potential) -> Harmonic | None:
    """The potential as a `Harmonic`, if it is one or says that it equals one."""
    return potential if isinstance(potential, Harmonic) else getattr(potential, "parabola", None)
