"""The Schrödinger equation on an even, periodic grid, by Strang's splitting.

A step is half a kick by the potential, a free flight in momentum space, and half a kick again. It
is the quantum twin of a Verlet step, and has the same error of order dt².
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum

import numpy as np

from hkverify.arrays import Array

Axes = tuple[Array, ...]

#: The rim is this share of each axis at either end, and at least two points. It is thin, because
#: a long grid for a dissociating state has the well close to one end.
_RIM = 0.01
#: More probability than this on the rim means that the state has wrapped around. Its amplitude,
#: a thousandth, is the accuracy asked of a solution.
_REACHED = 1e-6


class Edge(Enum):
    """The two ways in which a grid can be too small: too short, or too coarse."""

    POSITION = "position"
    MOMENTUM = "momentum"


def spacings(axes: Axes) -> Array:
    """The distance (D,) between neighbouring points."""
    return np.array([np.ptp(axis) / (len(axis) - 1) for axis in axes])


def cell_volume(axes: Axes) -> float:
    """The volume that belongs to one point."""
    return float(spacings(axes).prod())


def grid_points(axes: Axes) -> Array:
    """The coordinates of all points, (*grid, D)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


class SplitOperator:
    """Moves wavefunctions in the `potential` (*grid) on `axes`, with the masses `mass` (D,)."""

    def __init__(self, potential: Array, axes: Axes, mass: Array, hbar: float) -> None:
        self.potential = potential
        self.hbar = hbar
        momenta = tuple(
            2 * np.pi * hbar * np.fft.fftfreq(len(axis), spacing)
            for axis, spacing in zip(axes, spacings(axes), strict=True)
        )
        self.kinetic = grid_points(momenta) ** 2 @ (0.5 / mass)
        rim = _rim(potential.shape)
        self._rims = {
            Edge.POSITION: np.flatnonzero(rim),
            Edge.MOMENTUM: np.flatnonzero(np.fft.ifftshift(rim)),
        }
        self._on_rim = dict.fromkeys(Edge, 0.0)

    def walk(self, psi: Array, stages: Sequence[float], steps: int) -> Iterator[Array]:
        """ψ at the steps 0 to `steps`, each made of one Strang step for each time in `stages`.

        The next step overwrites the array, so copy what is to be kept.
        """
        from scipy import fft  # slow to import

        factors = {
            tau: (
                np.exp(-0.5j * tau / self.hbar * self.potential),
                np.exp(-1j * tau / self.hbar * self.kinetic),
            )
            for tau in set(stages)
        }
        psi = psi.astype(complex)
        total = float(np.vdot(psi, psi).real)
        self._on_rim = dict.fromkeys(Edge, 0.0)
        self._note(Edge.POSITION, psi, total)
        self._note(Edge.MOMENTUM, fft.fftn(psi), total * psi.size)
        yield psi
        for _ in range(steps):
            for tau in stages:
                half_kick, flight = factors[tau]
                psi *= half_kick
                psi = fft.fftn(psi, overwrite_x=True)
                self._note(Edge.MOMENTUM, psi, total * psi.size)
                psi *= flight
                psi = fft.ifftn(psi, overwrite_x=True)
                psi *= half_kick
            self._note(Edge.POSITION, psi, total)
            yield psi

    @property
    def reached(self) -> dict[Edge, float]:
        """The edges that the last walk reached, each with the most probability that lay on it."""
        return {edge: share for edge, share in self._on_rim.items() if share > _REACHED}

    def _note(self, edge: Edge, psi: Array, total: float) -> None:
        rim = psi.take(self._rims[edge])
        self._on_rim[edge] = max(self._on_rim[edge], float(np.vdot(rim, rim).real) / total)


def _rim(shape: tuple[int, ...]) -> Array:
    """A mask of the points near either end of any axis."""
    depths = [max(2, math.ceil(_RIM * size)) for size in shape]
    mask = np.ones(shape, dtype=bool)
    mask[tuple(slice(depth, -depth) for depth in depths)] = False
    return mask
