"""The Schrödinger equation on a periodic grid in one to three dimensions."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from reference._arguments import (
    Axes,
    grid_axes,
    grid_spacings,
    masses,
    on_grid,
    real_array,
    require_count,
    require_positive,
    require_real,
)
from reference.edges import EdgeWarning

__all__ = ["EdgeWarning", "Solution", "solve"]

# Thin, because a long grid for a dissociating state holds the well close to one end.
_EDGE_FRACTION = 0.01


@dataclass(frozen=True)
class Solution:
    """The outcome of `solve`.

    Attributes
    ----------
    psi
        The wavefunction at the steps asked for, shape (len(at), *grid).
    autocorrelation
        ⟨ψ(0)|ψ(t)⟩ at every step, shape (steps + 1,).
    position_edge, momentum_edge
        The largest share of the probability at the edge of that grid, over all steps. The edge
        is the outer 1% at each end of every axis, and at least two points deep.
    """

    psi: np.ndarray
    autocorrelation: np.ndarray
    position_edge: float
    momentum_edge: float


def solve(
    potential_values: ArrayLike,
    psi0: ArrayLike,
    axes: Axes,
    *,
    dt: float,
    steps: int,
    at: Iterable[int] | None = None,
    mass: ArrayLike = 1.0,
    hbar: float = 1.0,
    edge_tolerance: float = 1e-6,
) -> Solution:
    """Propagate by Strang splitting (half potential, kinetic, half potential), of order dt².

    Parameters
    ----------
    potential_values, psi0
        V and the initial state on the grid. The state is not renormalised.
    axes
        One uniform axis, or a tuple of one to three.
    at
        The steps at which to keep ψ, in any order; by default the last.
    mass
        A number or one per coordinate.

    Warns
    -----
    EdgeWarning
        Once for each grid whose edge probability passes `edge_tolerance`.
    """
    require_real(dt=dt)
    require_count(0, steps=steps)
    require_positive(hbar=hbar, edge_tolerance=edge_tolerance)
    grid = grid_axes(axes)
    spacings = grid_spacings(grid)
    potential = on_grid("potential_values", real_array("potential_values", potential_values), grid)
    initial = on_grid("psi0", psi0, grid).astype(complex)
    total = _weight(initial)
    if total == 0:
        raise ValueError("psi0 must not vanish everywhere")
    slots = _slots([steps] if at is None else at, steps)

    momenta = [
        2 * np.pi * hbar * fft.fftfreq(a.size, h) for a, h in zip(grid, spacings, strict=True)
    ]
    kinetic = np.stack(np.meshgrid(*momenta, indexing="ij"), -1) ** 2 @ (
        0.5 / masses(mass, len(grid))
    )
    half_kick, drift = np.exp(-0.5j * dt / hbar * potential), np.exp(-1j * dt / hbar * kinetic)
    edge = _edge(initial.shape)
    position_rim, momentum_rim = np.flatnonzero(edge), np.flatnonzero(fft.ifftshift(edge))

    kept = np.empty((sum(map(len, slots.values())), *initial.shape), dtype=complex)
    overlaps = np.empty(steps + 1, dtype=complex)
    psi = initial.copy()
    position_edge, momentum_edge = 0.0, _weight(fft.fftn(psi).take(momentum_rim))
    for step in range(steps + 1):
        if step:
            psi *= half_kick
            psi = fft.fftn(psi, overwrite_x=True)
            momentum_edge = max(momentum_edge, _weight(psi.take(momentum_rim)))
            psi *= drift
            psi = fft.ifftn(psi, overwrite_x=True)
            psi *= half_kick
        position_edge = max(position_edge, _weight(psi.take(position_rim)))
        overlaps[step] = np.vdot(initial, psi)
        if step in slots:
            kept[slots[step]] = psi

    position_edge, momentum_edge = position_edge / total, momentum_edge / (total * psi.size)
    for name, share, remedy in (
        ("position", position_edge, "widen the axes"),
        ("momentum", momentum_edge, "use a finer spacing"),
    ):
        if share > edge_tolerance:
            message = f"probability {share:.1e} reached the edge of the {name} grid: {remedy}"
            warnings.warn(message, EdgeWarning, stacklevel=2)
    return Solution(kept, overlaps * spacings.prod(), position_edge, momentum_edge)


def _slots(at: Iterable[int], steps: int) -> dict[int, list[int]]:
    """Map each step to the rows of the output that hold it."""
    if not isinstance(at, Iterable):
        raise ValueError(f"at must list step numbers, got {at!r}")
    slots: dict[int, list[int]] = {}
    for row, step in enumerate(at):
        require_count(0, at=step)
        if step > steps:
            raise ValueError(f"at holds step {step}, beyond steps = {steps}")
        slots.setdefault(step, []).append(row)
    return slots


def _edge(shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the points near either end of any axis."""
    depths = [max(2, math.ceil(_EDGE_FRACTION * size)) for size in shape]
    mask = np.ones(shape, dtype=bool)
    mask[tuple(slice(depth, -depth) for depth in depths)] = False
    return mask


def _weight(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
