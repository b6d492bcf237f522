"""Frozen Gaussians in one dimension: their trajectories, overlaps and sums."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

Potential = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# A Gaussian falls to rounding level within this many widths of its centre.
REACH = 8.5


class Point(NamedTuple):
    """Trajectories at one step. The rows of M are `dq` and `dp`, each (2, N); the rest are (N,)."""

    q: np.ndarray
    p: np.ndarray
    action: np.ndarray
    prefactor: np.ndarray
    dq: np.ndarray
    dp: np.ndarray


class _Winding:
    """The complex numbers 2R² (N,), and how often each has gone round the origin."""

    def __init__(self, size: int) -> None:
        self.real = np.full(size, 2.0)
        self.imaginary = np.zeros(size)
        self.turns = np.zeros(size, int)

    def move_to(self, real: np.ndarray, imaginary: np.ndarray) -> bool:
        """Take the next values. False if one turned by over a right angle, too far to follow."""
        if (real * self.real + imaginary * self.imaginary).min() < 0:
            return False
        below = np.signbit(imaginary)
        crossed = np.flatnonzero((below != np.signbit(self.imaginary)) & (real < 0))
        self.turns[crossed] += np.where(below[crossed], 1, -1)
        self.real, self.imaginary = real, imaginary
        return True

    def root(self) -> np.ndarray:
        """The square root that has been continuous all the way."""
        angle = np.arctan2(self.imaginary, self.real) + 2 * np.pi * self.turns
        return np.sqrt(np.hypot(self.real, self.imaginary)) * np.exp(0.5j * angle)


def verlet(
    potential: Potential,
    q: np.ndarray,
    p: np.ndarray,
    gamma: float,
    dt: float,
    at: Sequence[int],
    mass: float,
) -> Iterator[Point]:
    """Yield the trajectories at each of the rising steps `at`."""
    action = np.zeros(q.size)
    dq, dp = np.eye(2)[:, :, None] * np.ones(q.size)
    square = _Winding(q.size)
    value, slope, curvature = potential(q)
    kick, tangent_kick = dt / 2 * slope, dt / 2 * curvature * dq
    for steps in np.diff(at, prepend=0):
        for _ in range(steps):
            p = p - kick
            dp -= tangent_kick
            action += dt / 2 * (p**2 / mass - value)
            q = q + dt / mass * p
            dq += dt / mass * dp
            value, slope, curvature = potential(q)
            kick, tangent_kick = dt / 2 * slope, dt / 2 * curvature * dq
            p = p - kick
            dp -= tangent_kick
            action -= dt / 2 * value

            if not square.move_to(dq[0] + dp[1], dp[0] / gamma - gamma * dq[1]):
                raise ValueError(f"dt = {dt} is too large to follow the branch of the prefactor")
        prefactor = square.root() / math.sqrt(2)
        if not all(np.isfinite(array).all() for array in (q, p, action, prefactor)):
            raise ValueError("potential gave a trajectory that is not finite")
        yield Point(q, p, action.copy(), prefactor, dq.copy(), dp.copy())


def disc(spacing: float, radius: float) -> np.ndarray:
    """Return the points α of a square lattice within the radius."""
    line = spacing * np.arange(-(radius // spacing), radius // spacing + 1)
    alpha = np.add.outer(line, 1j * line)
    return alpha[np.abs(alpha) <= radius]


def overlap(
    q: np.ndarray, p: np.ndarray, q_0: float, p_0: float, gamma: float, hbar: float
) -> np.ndarray:
    """Return ⟨g_z|g_z₀⟩."""
    distance = gamma * (q - q_0) ** 2 + (p - p_0) ** 2 / gamma
    return np.exp((-distance / 4 + 0.5j * (p + p_0) * (q - q_0)) / hbar)


def superpose(
    x: np.ndarray, amplitude: np.ndarray, q: np.ndarray, p: np.ndarray, gamma: float, hbar: float
) -> np.ndarray:
    """Return Σ amplitude·g_(q,p)(x), shape (len(x),), from the Gaussians within reach of each x."""
    order = np.argsort(q)
    amplitude, q, p = amplitude[order], q[order], p[order]
    margin = REACH * math.sqrt(hbar / gamma)
    first, last = np.searchsorted(q, [x - margin, x + margin])
    psi = np.zeros(x.size, dtype=complex)
    for index in np.flatnonzero(last > first):
        near = slice(first[index], last[index])
        y = x[index] - q[near]
        psi[index] = amplitude[near] @ np.exp(y * (1j * p[near] - gamma / 2 * y) / hbar)
    return (gamma / (np.pi * hbar)) ** 0.25 * psi
