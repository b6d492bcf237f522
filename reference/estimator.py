"""The terms of the Herman–Kluk integral in one dimension, from any starting points.

With the points of a random sample they give that very sample's estimate. With the points of a
lattice they give the integral, and the law of the sampling error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_positive, require_real, rising_steps
from reference._frozen import Potential, disc, overlap, superpose, verlet


@dataclass(frozen=True)
class Terms:
    """Trajectories from the offsets `alpha` (N,). The other arrays are (T, N).

    Attributes
    ----------
    q, p, prefactor
    coefficient
        ⟨g_z|ψ₀⟩·R·exp(iS/ħ), which multiplies the Gaussian at (q, p) in the integrand.
    correlation
        The integrand of the autocorrelation.
    """

    alpha: np.ndarray
    q: np.ndarray
    p: np.ndarray
    prefactor: np.ndarray
    coefficient: np.ndarray
    correlation: np.ndarray
    gamma: float
    hbar: float

    def density(self, a: float) -> np.ndarray:
        """Return ρ_a (N,) against dν: Husimi for a = 2, and sqrt-Husimi for a = 4."""
        require_positive(a=a)
        return 2 / a * np.exp(-2 / a * np.abs(self.alpha) ** 2)

    def wavefunction(self, x: ArrayLike, measure: ArrayLike) -> np.ndarray:
        """Return the integrand's sum (T, len(x)). A point's `measure` is its cell, or 1/(Nρ)."""
        x = real_array("x", x)
        at_each_step = zip(self.coefficient * np.asarray(measure), self.q, self.p, strict=True)
        return np.array([superpose(x, *terms, self.gamma, self.hbar) for terms in at_each_step])

    def integrand(self, x: ArrayLike, index: int) -> np.ndarray:
        """Return each term apart (len(x), N), at the step of that index."""
        y = real_array("x", x)[:, None] - self.q[index]
        height = (self.gamma / (np.pi * self.hbar)) ** 0.25
        exponent = y * (1j * self.p[index] - self.gamma / 2 * y) / self.hbar
        return height * self.coefficient[index] * np.exp(exponent)


def lattice(spacing: float, radius: float) -> tuple[np.ndarray, float]:
    """Return the offsets α of a square lattice within the radius, and the measure dν of a cell."""
    require_positive(spacing=spacing, radius=radius)
    return disc(spacing, radius), spacing**2 / math.pi


def follow(
    potential: Potential,
    alpha: ArrayLike,
    *,
    q: float,
    p: float,
    gamma: float,
    dt: float,
    at: ArrayLike,
    mass: float = 1.0,
    hbar: float = 1.0,
) -> Terms:
    """Return the terms for the Gaussian (q, p, γ) at the rising steps `at`, by Störmer–Verlet."""
    require_real(q=q, p=p, dt=dt)
    require_positive(gamma=gamma, mass=mass, hbar=hbar)
    alpha = np.ravel(alpha)
    q_0 = q + math.sqrt(2 * hbar / gamma) * real_array("alpha", alpha.real)
    p_0 = p + math.sqrt(2 * hbar * gamma) * real_array("alpha", alpha.imag)
    points = [point[:4] for point in verlet(potential, q_0, p_0, gamma, dt, rising_steps(at), mass)]
    q_t, p_t, action, prefactor = map(np.array, zip(*points, strict=True))
    coefficient = overlap(q_0, p_0, q, p, gamma, hbar) * prefactor * np.exp(1j * action / hbar)
    correlation = coefficient * overlap(q_t, p_t, q, p, gamma, hbar).conj()
    return Terms(alpha, q_t, p_t, prefactor, coefficient, correlation, gamma, hbar)
