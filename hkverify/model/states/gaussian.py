"""The Gaussian wavepacket."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, apply, dot
from hkverify.model.states.state import Cloud, Packet, State
from hkverify.texts import Description


def normalisation(gamma: Array, hbar: float) -> float:
    """The height det(γ/πħ)^(1/4) of the normalised Gaussian of Eq. (5), for γ (D, D)."""
    return math.exp(np.linalg.slogdet(gamma / (math.pi * hbar))[1] / 4)


class Gaussian(State):
    """The normalised state ∝ exp(−(x − q)ᵀ γ (x − q) / 2ħ + i p·(x − q) / ħ).

    This is the Gaussian of Eq. (5), but with the sign of p that makes the mean momentum +p. The
    paper prints the other sign there, and uses this one in its overlap, Eq. (27).

    Parameters
    ----------
    q : float or array_like (D,)
        The mean position. A single number stands for all coordinates.
    p : float or array_like (D,), default 0
        The mean momentum.
    gamma : float, array_like (D,) or (D, D)
        The width γ, which must be given: a multiple of the identity, a diagonal, or a symmetric
        positive definite matrix. The ground state of an oscillator has γ = mω.

    Attributes
    ----------
    q, p : ndarray (D,)
    gamma : ndarray (D, D)

    Raises
    ------
    TypeError
        If `gamma` is missing, or an argument does not hold real numbers.
    ValueError
        If the lengths differ, a number is not finite, or γ is not symmetric positive definite.

    Examples
    --------
    >>> import hkverify as hk
    >>> state = hk.Gaussian(q=[1.0, 0.0], gamma=2.0)
    >>> state.p.tolist(), state.gamma.tolist()
    ([0.0, 0.0], [[2.0, 0.0], [0.0, 2.0]])
    """

    def __init__(self, q: ArrayLike, p: ArrayLike = 0.0, gamma: ArrayLike | None = None) -> None:
        if gamma is None:
            raise TypeError("gamma is missing: write Gaussian(q, p, gamma) or Gaussian(q, gamma=…)")
        q = validate.vector("q", q)
        p = validate.vector("p", p)
        gamma = validate.symmetric("gamma", gamma)
        self.dimension = validate.common_dimension(q=q, p=p, gamma=gamma) or 1
        self.q = np.broadcast_to(q, self.dimension)
        self.p = np.broadcast_to(p, self.dimension)
        self.gamma = validate.width("gamma", gamma, self.dimension)

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """Eq. (27), for a frozen width γ that may differ from the state's own, Γ.

        With d = q − q₀, k = p − p₀ and S = (γ + Γ)⁻¹, the overlap is

            peak · exp(−dᵀγSΓd / 2ħ − kᵀSk / 2ħ + i (p − γSk)·d / ħ).

        For γ = Γ the peak is 1, and p − γSk is (p + p₀)/2.
        """
        d = [x - x0 for x, x0 in zip(q, self.q.tolist(), strict=True)]
        k = [x - x0 for x, x0 in zip(p, self.p.tolist(), strict=True)]
        inverse = np.linalg.inv(gamma + self.gamma)
        exponent = (
            self._log_peak(gamma)
            - dot(d, apply(gamma @ inverse @ self.gamma / (2 * hbar), d))
            - dot(k, apply(inverse / (2 * hbar), k))
        )
        mean_momentum = [x - y for x, y in zip(p, apply(gamma @ inverse, k), strict=True)]
        angle = dot(mean_momentum, d) * (1 / hbar) - phase
        modulus = xp.exp(exponent)
        return modulus * xp.cos(angle), modulus * xp.sin(angle)

    def _log_peak(self, gamma: Array) -> float:
        """ln |⟨g_z|ψ₀⟩| at z = z₀, from the log-determinants of the two widths and their mean."""
        own, frozen, mean = np.linalg.slogdet([self.gamma, gamma, (gamma + self.gamma) / 2])[1]
        return float((own + frozen) / 4 - mean / 2)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """One cloud, which is |⟨g_z|ψ₀⟩|^(4/a) exactly: Eq. (41) if the two widths are equal."""
        spread = a * hbar / 4
        q_covariance = spread * (np.linalg.inv(gamma) + np.linalg.inv(self.gamma))
        p_covariance = spread * (gamma + self.gamma)
        return [Cloud(1.0, self.q, self.p, q_covariance, p_covariance)]

    def packets(self, hbar: float) -> list[Packet]:
        return [Packet(1.0, self.q, self.p, self.gamma)]

    def describe(self) -> Description:
        return {
            "kind": "gaussian",
            "q": self.q.tolist(),
            "p": self.p.tolist(),
            "gamma": self.gamma.tolist(),
        }
