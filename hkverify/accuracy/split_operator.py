"""The Schrödinger equation on an even, periodic grid, by Strang's splitting.

A step is half a kick by the potential, a free flight in momentum space, and half a kick again. It
is the quantum twin of a Verlet step, and has the same error of order dt².
"""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from functools import partial

import numpy as np

from hkverify.arrays import Array

Axes = tuple[Array, ...]

#: The rim is this share of each axis at either end, and at least two points. It is thin, because
#: a long grid for a dissociating state has the well close to one end.
_RIM = 0.01
#: More probability than this on the rim means that the state has wrapped around. Its amplitude,
#: a thousandth, is the accuracy asked of a solution.
_REACHED = 1e-6
#: On a line of up to this many points, a whole step is taken as one matrix. Its product costs no
#: more than the two Fourier transforms of a single stage, whose time is nearly all set-up.
_FEW_POINTS = 64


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


def momentum_axes(axes: Axes, hbar: float) -> Axes:
    """The momenta of a Fourier transform on the axes, in its order."""
    return tuple(
        2 * np.pi * hbar * np.fft.fftfreq(len(axis), spacing)
        for axis, spacing in zip(axes, spacings(axes), strict=True)
    )


class Rims:
    """Records the most probability that a walk from `psi` has on the rim of either grid."""

    def __init__(self, psi: Array) -> None:
        rim = _rim(psi.shape)
        total = float(np.vdot(psi, psi).real)
        self._points = {
            Edge.POSITION: np.flatnonzero(rim),
            Edge.MOMENTUM: np.flatnonzero(np.fft.ifftshift(rim)),
        }
        self._totals = {Edge.POSITION: total, Edge.MOMENTUM: total * psi.size}
        self._shares = dict.fromkeys(Edge, 0.0)

    def note(self, edge: Edge, psi: Array) -> None:
        """Take ψ into account, or for the momentum's edge its Fourier transform."""
        rim = psi.take(self._points[edge])
        share = float(np.vdot(rim, rim).real) / self._totals[edge]
        self._shares[edge] = max(self._shares[edge], share)

    @property
    def reached(self) -> dict[Edge, float]:
        """The edges that were reached, each with the most probability that lay on it."""
        return {edge: share for edge, share in self._shares.items() if share > _REACHED}


class SplitOperator:
    """Moves wavefunctions in the `potential` (*grid) on `axes`, with the masses `mass` (D,)."""

    def __init__(self, potential: Array, axes: Axes, mass: Array, hbar: float) -> None:
        self.potential = potential
        self.hbar = hbar
        self.kinetic = grid_points(momentum_axes(axes, hbar)) ** 2 @ (0.5 / mass)

    def walk(
        self,
        psi: Array,
        stages: Sequence[float],
        steps: int,
        rims: Rims | None = None,
        absorber: Array | None = None,
    ) -> Iterator[Array]:
        """ψ at the steps 0 to `steps`, each made of one Strang step for each time in `stages`.

        The next step overwrites the array, so copy what is to be kept. `rims` records what reaches
        the grid's edges, and `absorber` (*grid) multiplies ψ after each step.
        """
        advance = self._step(stages, rims)
        if not rims and psi.ndim == 1 and len(psi) <= _FEW_POINTS:
            images = advance(np.eye(len(psi), dtype=complex))
            advance = partial(np.einsum, "jk,j->k", images)
        psi = psi.astype(complex)
        if rims:
            rims.note(Edge.MOMENTUM, np.fft.fftn(psi))
        for step in range(steps + 1):
            if step:
                psi = advance(psi)
            if step and absorber is not None:
                psi *= absorber
            if rims:
                rims.note(Edge.POSITION, psi)
            yield psi

    def _step(self, stages: Sequence[float], rims: Rims | None) -> Callable[[Array], Array]:
        """From ψ, which is overwritten, to ψ a step later. In one dimension it takes rows of ψ."""
        from scipy import fft  # slow to import

        forward, back = (fft.fft, fft.ifft) if self.potential.ndim == 1 else (fft.fftn, fft.ifftn)
        factors = {
            tau: (
                np.exp(-0.5j * tau / self.hbar * self.potential),
                np.exp(-1j * tau / self.hbar * self.kinetic),
            )
            for tau in set(stages)
        }

        def advance(psi: Array) -> Array:
            for tau in stages:
                half_kick, flight = factors[tau]
                psi *= half_kick
                psi = forward(psi, overwrite_x=True)
                if rims:
                    rims.note(Edge.MOMENTUM, psi)
                psi *= flight
                psi = back(psi, overwrite_x=True)
                psi *= half_kick
            return psi

        return advance


def _rim(shape: tuple[int, ...]) -> Array:
    """A mask of the points near either end of any axis."""
    depths = [max(2, math.ceil(_RIM * size)) for size in shape]
    mask = np.ones(shape, dtype=bool)
    mask[tuple(slice(depth, -depth) for depth in depths)] = False
    return mask
