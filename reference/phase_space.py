"""The Herman–Kluk integral in one dimension, on a lattice in phase space: no sampling noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_count, require_positive, require_real

Potential = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# A Gaussian falls to rounding level within this many widths of its centre.
_REACH = 8.5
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

    line = spacing * np.arange(-(radius // spacing), radius // spacing + 1)
    alpha = np.add.outer(line, 1j * line)
    alpha = alpha[np.abs(alpha) <= radius]
    q_0 = q + math.sqrt(2 * hbar / gamma) * alpha.real
    p_0 = p + math.sqrt(2 * hbar * gamma) * alpha.imag
    cell = spacing**2 / np.pi

    q_t, p_t, action, prefactor = _verlet(potential, q_0, p_0, gamma, dt, steps, mass)
    weight = _overlap(q_0, p_0, q, p, gamma, hbar)
    amplitude = cell * weight * prefactor * np.exp(1j * action / hbar)

    def wavefunction(points: np.ndarray) -> np.ndarray:
        return _superpose(points, amplitude, q_t, p_t, gamma, hbar)

    grid, dx = _covering_grid(q_t, p_t, gamma, hbar)
    norm = float(np.linalg.norm(wavefunction(grid))) * math.sqrt(dx)
    # The sqrt-Husimi density is |weight|/2, so |weight|²/density = 2|weight|.
    second_moment = cell * np.sum(2 * np.abs(weight) * np.abs(prefactor) ** 2)
    return HermanKluk(
        psi=wavefunction(x.ravel()).reshape(x.shape),
        norm=norm,
        autocorrelation=complex(amplitude @ _overlap(q_t, p_t, q, p, gamma, hbar).conj()),
        variance=float(second_moment) - norm**2,
    )


def _verlet(
    potential: Potential,
    q: np.ndarray,
    p: np.ndarray,
    gamma: float,
    dt: float,
    steps: int,
    mass: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return q, p, S and R after the last step, each of shape (N,)."""
    action, phase = np.zeros(q.size), np.zeros(q.size)
    # The rows of M: dq = (M_qq, M_qp) and dp = (M_pq, M_pp).
    dq, dp = np.eye(2)[:, :, None] * np.ones(q.size)
    determinant = np.ones(q.size, dtype=complex)
    value, slope, curvature = potential(q)
    for _ in range(steps):
        p = p - dt / 2 * slope
        dp -= dt / 2 * curvature * dq
        action += dt / 2 * (p**2 / mass - value)
        q = q + dt / mass * p
        dq += dt / mass * dp
        value, slope, curvature = potential(q)
        p = p - dt / 2 * slope
        dp -= dt / 2 * curvature * dq
        action -= dt / 2 * value

        previous = determinant
        determinant = (dq[0] + dp[1]) / 2 + 0.5j * (dp[0] / gamma - gamma * dq[1])
        turn = np.angle(determinant * previous.conj())
        if np.abs(turn).max() > np.pi / 2:
            raise ValueError(f"dt = {dt} is too large to follow the branch of the prefactor")
        phase += turn
    if not all(np.isfinite(array).all() for array in (q, p, action, determinant)):
        raise ValueError("potential gave a trajectory that is not finite")
    return q, p, action, np.sqrt(np.abs(determinant)) * np.exp(0.5j * phase)


def _overlap(
    q: np.ndarray, p: np.ndarray, q_0: float, p_0: float, gamma: float, hbar: float
) -> np.ndarray:
    """Return ⟨g_z|g_z₀⟩."""
    distance = gamma * (q - q_0) ** 2 + (p - p_0) ** 2 / gamma
    return np.exp((-distance / 4 + 0.5j * (p + p_0) * (q - q_0)) / hbar)


def _covering_grid(
    q: np.ndarray, p: np.ndarray, gamma: float, hbar: float
) -> tuple[np.ndarray, float]:
    """Return points, and their step, on which Σ|ψ|²Δx is exact for any sum of these Gaussians."""
    margin = _REACH * math.sqrt(hbar / gamma)
    dx = 2 * np.pi * hbar / (np.ptp(p) + 2 * _REACH * math.sqrt(hbar * gamma))
    if np.ptp(q) > _LARGEST_GRID * dx:
        raise ValueError("potential scatters the trajectories too widely to integrate the norm")
    return np.arange(q.min() - margin, q.max() + margin, dx), dx


def _superpose(
    x: np.ndarray, amplitude: np.ndarray, q: np.ndarray, p: np.ndarray, gamma: float, hbar: float
) -> np.ndarray:
    """Return Σ amplitude·g_(q,p)(x), shape (len(x),), from the Gaussians within reach of each x."""
    order = np.argsort(q)
    amplitude, q, p = amplitude[order], q[order], p[order]
    margin = _REACH * math.sqrt(hbar / gamma)
    first, last = np.searchsorted(q, [x - margin, x + margin])
    psi = np.zeros(x.size, dtype=complex)
    for index in np.flatnonzero(last > first):
        near = slice(first[index], last[index])
        y = x[index] - q[near]
        psi[index] = amplitude[near] @ np.exp(y * (1j * p[near] - gamma / 2 * y) / hbar)
    return (gamma / (np.pi * hbar)) ** 0.25 * psi
