"""VPT2: levels by perturbation theory, to second order in the cubic and first in the quartic terms.

With the derivatives φ in dimensionless coordinates, a state n lies above the ground level by

    Σ ħωᵢ nᵢ + ½ Σ xᵢⱼ ((nᵢ + ½)(nⱼ + ½) − ¼),    with both orders of i ≠ j, and half of xᵢᵢ,

    xᵢⱼ = φᵢᵢⱼⱼ/4 − Σₖ φᵢᵢₖ φⱼⱼₖ/4ωₖ − ⅛ Σₖ φᵢⱼₖ² Σ± (1/(ωₖ ± (ωᵢ + ωⱼ)) + 1/(ωₖ ± (ωᵢ − ωⱼ))).
"""

from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.potential import Potential
from hkverify.molecules.molecule import Molecule
from hkverify.vibrations.well import NormalModes

#: The step of the differences of the Hessian, in a mode's width. They err by about its square.
_STEP = 0.01
#: A gap below this share of the largest quantum is zero, as between degenerate states.
_NO_GAP = 1e-9


class Derivatives(NamedTuple):
    """Those that VPT2 needs, as energies: the `quanta` ħω (D,), φᵢⱼₖ (D, D, D) and φᵢᵢⱼⱼ (D, D)."""

    quanta: Array
    cubic: Array
    quartic: Array

    @classmethod
    def of(cls, potential: Potential, modes: NormalModes, hbar: float) -> Self:
        """At the minimum of the `modes`."""
        if isinstance(potential, Molecule):
            potential = potential.with_own_parabola
        size = len(modes.omega)
        x = _STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
        hessians = potential.terms(list(modes.positions(x)), ARRAYS).hessian_matrix()
        hessians = modes.axes.T @ np.moveaxis(hessians + np.zeros(x.shape[1]), 2, 0) @ modes.axes
        middle, ahead, behind = np.split(hessians, [1, 1 + size])
        quartic = np.einsum("jii->ij", ahead + behind - 2 * middle) / _STEP**2
        return cls(hbar * modes.omega, (ahead - behind) / (2 * _STEP), (quartic + quartic.T) / 2)

    def restricted(self, kept: Array) -> Self:
        """With only the modes that the mask `kept` (D,) picks."""
        return type(self)(*(x[np.ix_(*[kept] * x.ndim)] for x in self))

    def levels(self, states: Array, tamed: bool = False) -> Array:
        """The energies (K,) of `states` (K, D) above the minimum.

        A resonance makes them diverge; unless they are `tamed`, by leaving out each term whose
        coupling, about φ/4, is larger than its gap.
        """
        i, j, k = np.ix_(*[self.quanta] * 3)
        squares = self.cubic**2
        least = _NO_GAP * self.quanta.max() + tamed * np.abs(self.cubic) / 4
        gaps = k + i + j, k - i - j, k + i - j, k - i + j
        inverse = sum(1 / np.where(np.abs(gap) > least, gap, np.inf) for gap in gaps)
        pulls = np.einsum("iik->ik", self.cubic)
        first = self.quartic / 4 - pulls / self.quanta @ pulls.T / 4
        x = first - (squares * inverse).sum(axis=2) / 8
        x[np.diag_indices(len(x))] /= 2
        ground = self.quanta.sum() / 2 + first.sum() / 8 - (squares / gaps[0]).sum() / 48
        above = np.einsum("ki,ij,kj->k", states + 0.5, x, states + 0.5) / 2 - x.sum() / 8
        return np.asarray(ground + states @ self.quanta + above)
