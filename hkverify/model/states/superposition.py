"""A linear combination of Gaussians."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, multiply, total
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.state import Cloud, Packet, State


class Superposition(State):
    """The state ∝ Σ_k coefficients[k] · gaussians[k], normalised to 1.

    Parameters
    ----------
    gaussians : sequence of Gaussian
        Their widths may differ. Frozen Gaussians take the first one's by default.
    coefficients : (K,) complex, optional
        Only their ratios matter. All are 1 by default.
    """

    def __init__(
        self, gaussians: Sequence[Gaussian], coefficients: ArrayLike | None = None
    ) -> None:
        if not isinstance(gaussians, Sequence) or not all(
            isinstance(g, Gaussian) for g in gaussians
        ):
            raise TypeError("gaussians must be a list of Gaussian")
        if len({g.dimension for g in gaussians}) != 1:
            raise ValueError("gaussians must be one or more Gaussians of the same dimension")
        self.gaussians = tuple(gaussians)
        if coefficients is None:
            coefficients = np.ones(len(gaussians))
        self.coefficients = validate.numbers("coefficients", coefficients, complex)
        if self.coefficients.shape != (len(gaussians),):
            raise ValueError(f"coefficients must be {len(gaussians)} numbers, one per Gaussian")
        self.dimension, self.gamma = gaussians[0].dimension, gaussians[0].gamma

    def _norm(self, hbar: float) -> float:
        gram = [
            [ket.overlaps(bra.q, bra.p, bra.gamma, hbar) for ket in self.gaussians]
            for bra in self.gaussians
        ]
        return float(np.sqrt(abs(self.coefficients.conj() @ np.array(gram) @ self.coefficients)))

    def check(self, gamma: Array, hbar: float) -> None:
        # The squared norm is known to rounding, so a norm below 1e-6 has lost most of its digits.
        if self._norm(hbar) <= 1e-6 * np.abs(self.coefficients).sum():
            raise ValueError("the coefficients make the Gaussians cancel: the state has no norm")

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        coefficients = (self.coefficients / self._norm(hbar)).tolist()
        parts = [
            multiply((c.real, c.imag), g.overlap(q, p, phase, gamma, hbar, xp))
            for c, g in zip(coefficients, self.gaussians, strict=True)
        ]
        return total(part[0] for part in parts), total(part[1] for part in parts)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        # For a = 4 the mixture bounds |⟨g_z|ψ₀⟩| from above, so the weights are bounded.
        shares = np.abs(self.coefficients) / np.abs(self.coefficients).sum()
        return [
            g.clouds(a, gamma, hbar)[0]._replace(share=share)
            for share, g in zip(shares.tolist(), self.gaussians, strict=True)
            if share > 0
        ]

    def packets(self, hbar: float) -> list[Packet]:
        shares = np.abs(self.coefficients / np.linalg.norm(self.coefficients)) ** 2
        pairs = zip(shares.tolist(), self.gaussians, strict=True)
        return [Packet(share, g.q, g.p, g.gamma) for share, g in pairs if share > 0]

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "superposition",
            "gaussians": [g.describe() for g in self.gaussians],
            "coefficients": [[c.real, c.imag] for c in self.coefficients.tolist()],
        }
