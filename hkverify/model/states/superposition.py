"""A linear combination of Gaussians."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, multiply, total
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.state import Cloud, Packet, State
from hkverify.texts import Description

#: The least norm, as a share of Σ|coefficients|. The squared norm is known to about 1e-16, so
#: here it has four digits left.
_LEAST_NORM = 1e-6


class Superposition(State):
    """The state ∝ Σ_k coefficients[k] · gaussians[k], normalised to 1.

    Parameters
    ----------
    gaussians : sequence of Gaussian
        Their widths may differ. Frozen Gaussians take the first one's by default.
    coefficients : complex array_like (K,), optional
        One for each Gaussian. Only their ratios matter. All are 1 by default.

    Raises
    ------
    TypeError
        If `gaussians` is not a list of `Gaussian`.
    ValueError
        If it is empty, its dimensions differ, or the number of coefficients is not K. A run
        refuses Gaussians that cancel each other, since the norm depends on its ħ.

    Examples
    --------
    An odd cat state:

    >>> import hkverify as hk
    >>> left, right = hk.Gaussian(q=-2.0, gamma=1.0), hk.Gaussian(q=2.0, gamma=1.0)
    >>> hk.Superposition([left, right], [1, -1]).coefficients.tolist()
    [(1+0j), (-1+0j)]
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
        self.dimension = gaussians[0].dimension
        self.gamma = gaussians[0].gamma

    def _norm(self, hbar: float) -> float:
        """‖Σ_k c_k g_k‖, from the Gaussians' overlaps with each other."""
        gram = [
            [ket.overlaps(bra.q, bra.p, bra.gamma, hbar) for ket in self.gaussians]
            for bra in self.gaussians
        ]
        return float(np.sqrt(abs(self.coefficients.conj() @ np.array(gram) @ self.coefficients)))

    def check(self, gamma: Array, hbar: float) -> None:
        if self._norm(hbar) <= _LEAST_NORM * np.abs(self.coefficients).sum():
            raise ValueError("the coefficients make the Gaussians cancel: the state has no norm")

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """The linear combination of the Gaussians' overlaps."""
        coefficients = (self.coefficients / self._norm(hbar)).tolist()
        parts = [
            multiply((c.real, c.imag), g.overlap(q, p, phase, gamma, hbar, xp))
            for c, g in zip(coefficients, self.gaussians, strict=True)
        ]
        real, imaginary = zip(*parts, strict=True)
        return total(real), total(imaginary)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """Each Gaussian's cloud, with a share in proportion to |coefficient|.

        For a = 4 the mixture bounds |⟨g_z|ψ₀⟩| from above, so the weights of Eq. (21) are bounded.
        """
        shares = np.abs(self.coefficients) / np.abs(self.coefficients).sum()
        return [
            g.clouds(a, gamma, hbar)[0]._replace(share=share)
            for share, g in zip(shares.tolist(), self.gaussians, strict=True)
            if share > 0
        ]

    def packets(self, hbar: float) -> list[Packet]:
        """The Gaussians without their interference."""
        shares = np.abs(self.coefficients / np.linalg.norm(self.coefficients)) ** 2
        pairs = zip(shares.tolist(), self.gaussians, strict=True)
        return [Packet(share, g.q, g.p, g.gamma) for share, g in pairs if share > 0]

    def describe(self) -> Description:
        return {
            "kind": "superposition",
            "gaussians": [g.describe() for g in self.gaussians],
            "coefficients": [[c.real, c.imag] for c in self.coefficients.tolist()],
        }
