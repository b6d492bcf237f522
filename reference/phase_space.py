"""The Herman–Kluk integral in one dimension, on a lattice in phase space: no sampling noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_count, require_positive, require_real
from reference._frozen import REACH, Potential, disc, overlap, superpose, verlet

_LARGEST_GRID = 10**7


@dataclass(frozen=True)
class HermanKluk:
    """The Herman–Kluk state at the last step.

    Attributes
    ----------
    psi
        The wavefunction, with the shape of x.
    norm
        Its L² norm over the whole line, whatever x covers.
    autocorrelation
        ⟨ψ(0)|ψ(t)⟩.
    variance
        The variance of the sqrt-Husimi estimator: N times its mean square L² error.
    """

    psi: np.ndarray
    norm: float
    autocorrelation: complex
    variance: float


def herman_kluk(
    potential: Potential,
    x: ArrayLike,
    *,
    q: float,
    p: float,
    gamma: float,
    dt: float,
    steps: int,
    mass: float = 1.0,
    hbar: float = 1.0,
    spacing: float = 0.1,
    radius: float = 7.0,
) -> HermanKluk:
    """Propagate the Gaussian (q, p, γ) with Störmer–Verlet trajectories and their own action.

    Parameters
    ----------
    potential
        Maps positions of shape (N,) to (V, V′, V″).
    x
        Where to evaluate the wavefunction; any shape, and it may be empty.
    spacing, radius
        The square lattice and its extent, in units of α. The radius drops about
        2|R|·exp(−radius²/2). The spacing must resolve the integrand, which anharmonic motion
        shears ever finer: halve it to see the error.
    """
    require_real(q=q, p=p, dt=dt)
    require_positive(gamma=gamma, mass=mass, hbar=hbar, spacing=spacing, radius=radius)
    require_count(0, steps=steps)
    x = real_array("x", x)

    alpha = disc(spacing, radius)
    q_0 = q + math.sqrt(2 * hbar / gamma) * alpha.real
    p_0 = p + math.sqrt(2 * hbar * gamma) * alpha.imag
    cell = spacing**2 / np.pi

    q_t, p_t, action, prefactor, *_ = next(verlet(potential, q_0, p_0, gamma, dt, [steps], mass))
    weight = overlap(q_0, p_0, q, p, gamma, hbar)
    amplitude = cell * weight * prefactor * np.exp(1j * action / hbar)

    def wavefunction(points: np.ndarray) -> np.ndarray:
        return superpose(points, amplitude, q_t, p_t, gamma, hbar)

    grid, dx = _covering_grid(q_t, p_t, gamma, hbar)
    norm = float(np.linalg.norm(wavefunction(grid))) * math.sqrt(dx)
    # The sqrt-Husimi density is |weight|/2, so |weight|²/density = 2|weight|.
    second_moment = cell * np.sum(2 * np.abs(weight) * np.abs(prefactor) ** 2)
    return HermanKluk(
        psi=wavefunction(x.ravel()).reshape(x.shape),
        norm=norm,
        autocorrelation=complex(amplitude @ overlap(q_t, p_t, q, p, gamma, hbar).conj()),
        variance=float(second_moment) - norm**2,
    )


def _covering_grid(
    q: np.ndarray, p: np.ndarray, gamma: float, hbar: float
) -> tuple[np.ndarray, float]:
    """Return points, and their step, on which Σ|ψ|²Δx is exact for any sum of these Gaussians."""
    margin = REACH * math.sqrt(hbar / gamma)
    dx = 2 * np.pi * hbar / (np.ptp(p) + 2 * REACH * math.sqrt(hbar * gamma))
    if np.ptp(q) > _LARGEST_GRID * dx:
        raise ValueError("potential scatters the trajectories too widely to integrate the norm")
    return np.arange(q.min() - margin, q.max() + margin, dx), dx
