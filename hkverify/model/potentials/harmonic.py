"""The quadratic potential."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, as_matrix
from hkverify.formula.arithmetic import Math, Real, apply, dot
from hkverify.model.potentials.potential import Potential, Terms


class Harmonic(Potential):
    """V(q) = v_eq + (q − q_eq)ᵀ K (q − q_eq) / 2.

    Parameters
    ----------
    hessian : number, (D,) or (D, D)
        K: a multiple of the identity, a diagonal, or a symmetric matrix. It may be singular
        (free motion) or indefinite (a barrier).
    q_eq : number or (D,)
    v_eq : number
    """

    def __init__(self, hessian: ArrayLike, q_eq: ArrayLike = 0.0, v_eq: float = 0.0) -> None:
        self.hessian = validate.symmetric("hessian", hessian)
        self.q_eq = validate.vector("q_eq", q_eq)
        self.v_eq = validate.number("v_eq", v_eq)
        self.dimension = validate.common_dimension(hessian=self.hessian, q_eq=self.q_eq)
        #: K as a matrix and as its entries, for each dimension in which it has been used.
        self._forms: dict[int, tuple[Array, dict[tuple[int, int], Real]]] = {}

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        if len(q) not in self._forms:
            matrix = as_matrix(self.hessian, len(q))
            pairs = np.argwhere(np.triu(matrix)).tolist()
            self._forms[len(q)] = matrix, {(i, j): float(matrix[i, j]) for i, j in pairs}
        matrix, hessian = self._forms[len(q)]
        centre = np.broadcast_to(self.q_eq, len(q)).tolist()
        shift = [x - x_eq for x, x_eq in zip(q, centre, strict=True)]
        gradient = apply(matrix, shift)
        return Terms(self.v_eq + 0.5 * dot(shift, gradient), gradient, hessian)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "harmonic",
            "hessian": self.hessian.tolist(),
            "q_eq": self.q_eq.tolist(),
            "v_eq": self.v_eq,
        }
