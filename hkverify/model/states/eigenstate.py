"""Excited states of uncoupled harmonic oscillators."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, is_diagonal
from hkverify.formula.arithmetic import Math, Real, multiply
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.state import Cloud, Packet, State

#: Beyond this the overlap's two factors leave the range of floats where samples still fall.
MAX_QUANTA = 30


class HarmonicEigenstate(State):
    """`Gaussian(q, p, gamma)` times Π_k H_n(ξ_k) / √(2ⁿ n!), with ξ_k = √(γ_k/ħ) (x_k − q_k).

    Parameters
    ----------
    quanta : int or (D,)
        The quantum number n of each coordinate, at most 30.
    q, p : number or (D,)
    gamma : number or (D,)
        mω of each oscillator. Like `frozen_gamma`, it must be diagonal for this state.
    """

    def __init__(
        self, quanta: ArrayLike, q: ArrayLike, p: ArrayLike = 0.0, gamma: ArrayLike | None = None
    ) -> None:
        if gamma is None:
            raise TypeError("gamma is missing: it is mω of each oscillator")
        quanta, q, p = (
            validate.vector("quanta", quanta),
            validate.vector("q", q),
            validate.vector("p", p),
        )
        gamma = validate.symmetric("gamma", gamma)
        self.dimension = validate.common_dimension(quanta=quanta, q=q, p=p, gamma=gamma) or 1
        self.quanta = [
            validate.count("quanta", n, minimum=0) for n in np.broadcast_to(quanta, self.dimension)
        ]
        if max(self.quanta) > MAX_QUANTA:
            raise ValueError(f"quanta must be at most {MAX_QUANTA}, got {max(self.quanta)}")
        self._ground = Gaussian(np.broadcast_to(q, self.dimension), p, gamma)
        self.gamma = self._ground.gamma
        if not is_diagonal(self.gamma):
            raise ValueError("gamma must be diagonal for a HarmonicEigenstate")

    def check(self, gamma: Array, hbar: float) -> None:
        if not is_diagonal(gamma):
            raise ValueError("frozen_gamma must be diagonal for a HarmonicEigenstate")

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        # The two Gaussians multiply to one in ξ with a complex mean u. The averages h_n of the
        # Hermite polynomials under it obey their recurrence, with one term scaled by `squeeze`.
        result = self._ground.overlap(q, p, phase, gamma, hbar, xp)
        for k, quanta in enumerate(self.quanta):
            frozen, own = float(gamma[k, k]), float(self.gamma[k, k])
            scale, squeeze = math.sqrt(own / hbar) / (frozen + own), (frozen - own) / (frozen + own)
            u = (
                scale * frozen * (q[k] - float(self._ground.q[k])),
                scale * (float(self._ground.p[k]) - p[k]),
            )
            previous = (0.0, 0.0)
            for n in range(quanta):
                up, down = math.sqrt(2 / (n + 1)), math.sqrt(n / (n + 1)) * squeeze
                real, imaginary = multiply(u, result)
                previous, result = (
                    result,
                    (up * real - down * previous[0], up * imaginary - down * previous[1]),
                )
        return result

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        # The ground state's cloud, widened by the variance that the quanta add.
        (ground,) = self._ground.clouds(a, gamma, hbar)
        action, own = hbar * np.array(self.quanta), np.diagonal(self.gamma)
        return [
            ground._replace(
                q_covariance=ground.q_covariance + np.diag(action / own),
                p_covariance=ground.p_covariance + np.diag(action * own),
            )
        ]

    def packets(self, hbar: float) -> list[Packet]:
        # Coherent states with as many quanta on average, around each coordinate's orbit.
        own, count = np.diagonal(self.gamma), 8
        radius = np.sqrt(2 * hbar * np.array(self.quanta))
        turns = np.outer(np.arange(count), 2 * np.arange(self.dimension) + 1) / count
        q, p = self._ground.q, self._ground.p
        return [
            Packet(1 / count, q + z.real / np.sqrt(own), p + z.imag * np.sqrt(own), self.gamma)
            for z in radius * np.exp(2j * np.pi * turns)
        ]

    def describe(self) -> dict[str, Any]:
        return {"quanta": self.quanta} | self._ground.describe() | {"kind": "eigenstate"}
