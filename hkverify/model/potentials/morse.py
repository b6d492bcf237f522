"""The Morse potential."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms


class Morse(Potential):
    """V(q) = v_eq + Σ_k depth_k (1 − exp(−decay_k (q_k − q_eq,k)))².

    Parameters
    ----------
    depth, decay, q_eq : number or (D,)
        A number applies to every mode. `depth` and `decay` are positive.
    v_eq : number or (D,)
        The energy of the minimum; one number per mode is summed.
    """

    #: The mass and ħ given to `from_anharmonicity`.
    meant_for: tuple[Array, float] | None = None

    def __init__(
        self, depth: ArrayLike, decay: ArrayLike, q_eq: ArrayLike = 0.0, v_eq: ArrayLike = 0.0
    ) -> None:
        self.depth = validate.vector("depth", depth, above_zero=True)
        self.decay = validate.vector("decay", decay, above_zero=True)
        self.q_eq = validate.vector("q_eq", q_eq)
        offsets = validate.vector("v_eq", v_eq)
        self.v_eq = float(offsets.sum())
        self.dimension = validate.common_dimension(
            depth=self.depth, decay=self.decay, q_eq=self.q_eq, v_eq=offsets
        )

    @classmethod
    def from_anharmonicity(
        cls,
        omega: ArrayLike,
        chi: ArrayLike,
        q_eq: ArrayLike = 0.0,
        v_eq: ArrayLike = 0.0,
        *,
        mass: ArrayLike = 1.0,
        hbar: float = 1.0,
    ) -> Self:
        """The Morse potential with levels v_eq + ħω [(n + ½) − χ (n + ½)²].

        Give the same `mass` and `hbar` here as to `propagate`, which warns if they differ.
        """
        omega = validate.vector("omega", omega, above_zero=True)
        chi = validate.vector("chi", chi, above_zero=True)
        mass = validate.vector("mass", mass, above_zero=True)
        hbar = validate.positive("hbar", hbar)
        validate.common_dimension(omega=omega, chi=chi, mass=mass)
        morse = cls(hbar * omega / (4 * chi), np.sqrt(2 * mass * omega * chi / hbar), q_eq, v_eq)
        morse.meant_for = mass, hbar
        return morse

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        modes = [np.broadcast_to(a, len(q)).tolist() for a in (self.depth, self.decay, self.q_eq)]
        value, gradient, hessian = self.v_eq, [], {}
        for k, (depth, decay, q_eq) in enumerate(zip(*modes, strict=True)):
            e = xp.exp(decay * (q_eq - q[k]))
            u = 1.0 - e
            slope = 2 * depth * decay * e
            value = value + depth * u * u
            gradient.append(slope * u)
            hessian[k, k] = decay * slope * (e - u)
        return Terms(value, gradient, hessian)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "morse",
            "depth": self.depth.tolist(),
            "decay": self.decay.tolist(),
            "q_eq": self.q_eq.tolist(),
            "v_eq": self.v_eq,
        }
