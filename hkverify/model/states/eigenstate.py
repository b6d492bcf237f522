"""Excited states of uncoupled harmonic oscillators."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, is_diagonal
from hkverify.formula.arithmetic import Math, Real, multiply
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.state import Cloud, Packet, State
from hkverify.texts import Description

#: Beyond this the overlap's two factors leave the range of floats where samples still fall.
MAX_QUANTA = 30
#: So many coherent states stand for an orbit in rough estimates; a convention.
_PACKETS = 8
#: Widths that differ by at most this share are the same, as after typing seven digits.
_SAME_WIDTH = 1e-6


class HarmonicEigenstate(State):
    """`Gaussian(q, p, gamma)` times Π_k H_n(ξ_k) / √(2ⁿ n!), with ξ_k = √(γ_k/ħ) (x_k − q_k).

    H_n is the Hermite polynomial of degree n.

    Parameters
    ----------
    quanta : int or array_like (D,)
        The quantum number n of each coordinate, from 0 to 30.
    q : float or array_like (D,)
        The centre of the oscillators.
    p : float or array_like (D,), default 0
        The mean momentum.
    gamma : float or array_like (D,)
        mω of each oscillator, which must be given. Like `frozen_gamma`, it must be diagonal for
        this state.

    Raises
    ------
    TypeError
        If `gamma` is missing, or an argument does not hold real numbers.
    ValueError
        If a quantum number is not whole or out of range, the lengths differ, or γ is not
        diagonal and positive.

    Examples
    --------
    One quantum in the second of two oscillators:

    >>> import hkverify as hk
    >>> hk.HarmonicEigenstate([0, 1], q=0.0, gamma=[1.0, 1.5]).dimension
    2
    """

    def __init__(
        self, quanta: ArrayLike, q: ArrayLike, p: ArrayLike = 0.0, gamma: ArrayLike | None = None
    ) -> None:
        if gamma is None:
            raise TypeError("gamma is missing: it is mω of each oscillator")
        quanta = validate.vector("quanta", quanta)
        q = validate.vector("q", q)
        p = validate.vector("p", p)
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
        """The ground state's overlap, raised one quantum at a time.

        In each coordinate the two Gaussians multiply to one in ξ, with a complex mean u. The
        averages h_n of the normalised Hermite polynomials under it obey

            h_(n+1) = √(2/(n + 1)) u h_n − √(n/(n + 1)) squeeze h_(n−1),

        where `squeeze` is 0 for equal widths. Complex numbers are pairs (real, imaginary).
        """
        ground = self._ground
        current = ground.overlap(q, p, phase, gamma, hbar, xp)
        for k, quanta in enumerate(self.quanta):
            frozen = float(gamma[k, k])
            own = float(self.gamma[k, k])
            scale = math.sqrt(own / hbar) / (frozen + own)
            squeeze = (frozen - own) / (frozen + own)
            u = scale * frozen * (q[k] - float(ground.q[k])), scale * (float(ground.p[k]) - p[k])
            previous = (0.0, 0.0)
            for n in range(quanta):
                up = math.sqrt(2 / (n + 1))
                down = math.sqrt(n / (n + 1)) * squeeze
                real, imaginary = multiply(u, current)
                following = up * real - down * previous[0], up * imaginary - down * previous[1]
                previous, current = current, following
        return current

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """The ground state's cloud, widened by the variance that the quanta add.

        That fits less well with each excited mode. But the Husimi density for the state's own
        width is known exactly: it is a ring in each mode.
        """
        (ground,) = self._ground.clouds(a, gamma, hbar)
        if a == 2 and np.allclose(gamma, self.gamma, rtol=_SAME_WIDTH, atol=0):
            return [ground._replace(quanta=np.array(self.quanta))]
        action = hbar * np.array(self.quanta)
        own = np.diagonal(self.gamma)
        return [
            ground._replace(
                q_covariance=ground.q_covariance + np.diag(action / own),
                p_covariance=ground.p_covariance + np.diag(action * own),
            )
        ]

    def packets(self, hbar: float) -> list[Packet]:
        """Coherent states with as many quanta on average, around each coordinate's orbit."""
        root = np.sqrt(np.diagonal(self.gamma))
        radius = np.sqrt(2 * hbar * np.array(self.quanta))
        # Coordinate k goes round 2k + 1 times, so that neighbours do not move in step.
        windings = 2 * np.arange(self.dimension) + 1
        turns = np.outer(np.arange(_PACKETS), windings) / _PACKETS
        q, p = self._ground.q, self._ground.p
        return [
            Packet(1 / _PACKETS, q + z.real / root, p + z.imag * root, self.gamma)
            for z in radius * np.exp(2j * np.pi * turns)
        ]

    def describe(self) -> Description:
        return {"quanta": self.quanta} | self._ground.describe() | {"kind": "eigenstate"}
