"""The Schrödinger equation on an even, periodic grid, by Strang's splitting.

A step is half a kick by the potential, a free flight in momentum space, and half a kick again. It
is the quantum twin of a Verlet step, and has the same error of order dt².
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hkverify.arrays import Array

Axes = tuple[Array, ...]

#: On a line of up to this many points, a whole step is taken as one matrix. Its product costs no
#: more than the two Fourier transforms of a single stage, whose time is nearly all set-up.
_FEW_POINTS = 64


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


class SplitOperator:
    """Moves wavefunctions in the `potential` (*grid) on `axes`, with the masses `mass` (D,)."""

    def __init__(self, potential: Array, axes: Axes, mass: Array, hbar: float) -> None:
        self.potential = potential
        self.hbar = hbar
        self.kinetic = grid_points(momentum_axes(axes, hbar)) ** 2 @ (0.5 / mass)

    def walk(
        self, psi: Array, stages: Sequence[float], steps: int, absorber: Array | float = 1.0
    ) -> Iterator[Array]:
        """ψ at the steps 0 to `steps`, each made of one Strang step for each time in `stages`.

        The next step overwrites the array, so copy what is to be kept. `absorber` (*grid)
        multiplies ψ after each step.
        """
        advance = self._step(stages)
        if psi.ndim == 1 and len(psi) <= _FEW_POINTS:
            images = advance(np.eye(len(psi), dtype=complex))
            advance = partial(np.einsum, "jk,j->k", images)
        psi = psi.astype(complex)
        for step in range(steps + 1):
            if step:
                psi = advance(psi)
                psi *= absorber
            yield psi

    def _step(self, stages: Sequence[float]) -> Callable[[Array], Array]:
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
                psi *= flight
                psi = back(psi, overwrite_x=True)
                psi *= half_kick
            return psi

        return advance
