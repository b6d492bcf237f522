"""The Gaussian wavepacket."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, apply, dot
from hkverify.model.states.state import Cloud, Packet, State


def normalisation(gamma: Array, hbar: float) -> float:
    """The height of a normalised Gaussian."""
    return math.exp(np.linalg.slogdet(gamma / (math.pi * hbar))[1] / 4)


class Gaussian(State):
    """The normalised state ∝ exp(−(x − q)ᵀ γ (x − q) / 2ħ + i p·(x − q) / ħ).

    Parameters
    ----------
    q, p : number or (D,)
        The momentum is 0 by default.
    gamma : number, (D,) or (D, D)
        A multiple of the identity, a diagonal, or a symmetric positive definite matrix. The
        ground state of an oscillator has γ = mω.
    """

    def __init__(self, q: ArrayLike, p: ArrayLike = 0.0, gamma: ArrayLike | None = None) -> None:
        if gamma is None:
            raise TypeError("gamma is missing: write Gaussian(q, p, gamma) or Gaussian(q, gamma=…)")
        q, p = validate.vector("q", q), validate.vector("p", p)
        gamma = validate.symmetric("gamma", gamma)
        self.dimension = validate.common_dimension(q=q, p=p, gamma=gamma) or 1
        self.q = np.broadcast_to(q, self.dimension)
        self.p = np.broadcast_to(p, self.dimension)
        self.gamma = validate.width("gamma", gamma, self.dimension)

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        # With d = q − q₀, k = p − p₀, own width Γ and S = (γ + Γ)⁻¹, the overlap is
        # peak · exp(−dᵀγSΓd / 2ħ − kᵀSk / 2ħ + i (p − γSk)·d / ħ).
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
        own, frozen, mean = np.linalg.slogdet([self.gamma, gamma, (gamma + self.gamma) / 2])[1]
        return float((own + frozen) / 4 - mean / 2)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        spread = a * hbar / 4
        q_covariance = spread * (np.linalg.inv(gamma) + np.linalg.inv(self.gamma))
        return [Cloud(1.0, self.q, self.p, q_covariance, spread * (gamma + self.gamma))]

    def packets(self, hbar: float) -> list[Packet]:
        return [Packet(1.0, self.q, self.p, self.gamma)]

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "gaussian",
            "q": self.q.tolist(),
            "p": self.p.tolist(),
            "gamma": self.gamma.tolist(),
        }
