"""Wavefunctions on grids.

`axes` is one coordinate array or a tuple of one to three; a wavefunction has one index for each.
`q` and `p` are numbers or have shape (D,).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import (
    Axes,
    grid_axes,
    grid_spacings,
    on_grid,
    require_positive,
    vector,
    width_matrix,
)


def gaussian(
    axes: Axes, *, q: ArrayLike, p: ArrayLike, gamma: ArrayLike, hbar: float = 1.0
) -> np.ndarray:
    """Return the normalised Gaussian; γ is a number, a diagonal (D,) or a matrix (D, D)."""
    require_positive(hbar=hbar)
    y = _offsets(axes, q)
    dimension = y.shape[-1]
    gamma = width_matrix(gamma, dimension)
    exponent = -np.sum(y @ gamma * y, axis=-1) / 2 + 1j * (y @ vector("p", p, dimension))
    return np.linalg.det(gamma / (np.pi * hbar)) ** 0.25 * np.exp(exponent / hbar)


def eigenstate(
    axes: Axes,
    *,
    quanta: ArrayLike,
    q: ArrayLike,
    p: ArrayLike,
    gamma: ArrayLike,
    hbar: float = 1.0,
) -> np.ndarray:
    """Return the Gaussian times Π H_n(√(γ/ħ)(x − q))/√(2ⁿn!), for a diagonal γ.

    `quanta` is the n of every coordinate, or has shape (D,).
    """
    psi = gaussian(axes, q=q, p=p, gamma=gamma, hbar=hbar)
    gamma, quanta = width_matrix(gamma, psi.ndim), vector("quanta", quanta, psi.ndim)
    if np.triu(gamma, 1).any():
        raise ValueError("gamma must be diagonal")
    if (quanta < 0).any() or (quanta % 1).any():
        raise ValueError(f"quanta must be non-negative integers, got {quanta}")
    scaled = _offsets(axes, q) * np.sqrt(np.diag(gamma) / hbar)
    for y, count in zip(np.moveaxis(scaled, -1, 0), quanta, strict=True):
        # The recurrence of the normalised functions stays bounded where H_n would overflow.
        below = np.zeros_like(psi)
        for n in range(1, int(count) + 1):
            below, psi = psi, math.sqrt(2 / n) * y * psi - math.sqrt((n - 1) / n) * below
    return psi


def norm(psi: ArrayLike, axes: Axes) -> float:
    """Return the L² norm √(Σ|ψ|²Δx) on uniform axes."""
    grid = grid_axes(axes)
    return float(np.linalg.norm(on_grid("psi", psi, grid)) * np.sqrt(grid_spacings(grid).prod()))


def _offsets(axes: Axes, q: ArrayLike) -> np.ndarray:
    """Return x − q, shape (*grid, D)."""
    grid = grid_axes(axes)
    return np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1) - vector("q", q, len(grid))
