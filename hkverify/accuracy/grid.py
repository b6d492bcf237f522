"""Wavefunctions on an even, periodic grid: how they start, how they move, and how they are read.

They move by Strang's splitting. A step is half a kick by the potential, a free flight in momentum
space, and half a kick again. It is the quantum twin of a Verlet step, and has the same error of
order dt².
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable
from hkverify.observables.operators import grid_mean, has_grid_mean
from hkverify.observables.wavefunction import squared_norm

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


# The initial state.


def on_grid(state: State, axes: Axes, hbar: float) -> Array:
    """The normalised state, with one index for each of the axes."""
    return _state_values(state.describe(), axes, hbar)


def _state_values(state: dict[str, Any], axes: Axes, hbar: float) -> Array:
    if state["kind"] == "superposition":
        parts = zip(state["coefficients"], state["gaussians"], strict=True)
        psi = np.sum([complex(*c) * _state_values(part, axes, hbar) for c, part in parts], axis=0)
        return psi / float(np.linalg.norm(psi) * np.sqrt(cell_volume(axes)))

    gamma = np.array(state["gamma"])
    offsets = grid_points(axes) - np.array(state["q"])
    exponent = -np.sum(offsets @ gamma * offsets, axis=-1) / 2
    exponent = exponent + 1j * (offsets @ np.array(state["p"]))
    psi = np.linalg.det(gamma / (np.pi * hbar)) ** 0.25 * np.exp(exponent / hbar)
    for k, quanta in enumerate(state.get("quanta", ())):
        psi = _excited(psi, offsets[..., k] * np.sqrt(gamma[k, k] / hbar), quanta)
    return psi


def _excited(psi: Array, xi: Array, quanta: int) -> Array:
    """ψ times H_n(ξ)/√(2ⁿ n!), by a recurrence that stays bounded where H_n would overflow."""
    below = np.zeros_like(psi)
    for n in range(1, quanta + 1):
        below, psi = psi, math.sqrt(2 / n) * xi * psi - math.sqrt((n - 1) / n) * below
    return psi


# The observables.

#: `resampled` refines by Fourier's series this many times. A cubic spline then errs by under 1e-4.
_REFINED = 8


class GridReader(NamedTuple):
    """Something to take from ψ at the `steps` (T,)."""

    steps: Array
    #: From axes, to the function from ψ on them to the value.
    on: Callable[[Axes], Callable[[Array], ArrayLike]]
    #: From a difference of values (T, ...) to the distances (T,), in the measure of their error.
    size: Callable[[Array], Array]
    #: Whether it needs the whole state, and so errs by √P if the probability P is absorbed.
    #: Otherwise it errs by P at most, and not at all if that has left for good.
    needs_all: bool
    #: Whether one reading is much more work than a step.
    costly: bool


def reader_of(what: Observable, problem: Problem, axes: Axes) -> GridReader | None:
    """The observable's reader, if it has one. An ensemble is read as ψ on the `axes`."""
    steps = what.steps(problem)
    if bra := what.bra(problem):
        return overlap_reader(bra, steps, problem.hbar)
    if what.grid or isinstance(what, Ensemble):
        return state_reader(steps, what.grid or axes)
    if isinstance(what, Expectation) and has_grid_mean(what.parsed, problem.dimension):
        operator = what.parsed
        return GridReader(
            steps, lambda x: grid_mean(operator, problem, x), np.abs, needs_all=True, costly=True
        )
    return None


def overlap_reader(bra: State, steps: Array, hbar: float) -> GridReader:
    """Reads ⟨bra|ψ⟩."""

    def on(axes: Axes) -> Callable[[Array], ArrayLike]:
        values = on_grid(bra, axes, hbar) * cell_volume(axes)
        return lambda psi: np.vdot(values, psi)

    return GridReader(steps, on, np.abs, needs_all=False, costly=False)


def state_reader(steps: Array, grid: Axes) -> GridReader:
    """Reads ψ on that grid."""

    def on(axes: Axes) -> Callable[[Array], ArrayLike]:
        return np.copy if axes is grid else lambda psi: resampled(psi, axes, grid)

    return GridReader(
        steps, on, lambda x: np.sqrt(squared_norm(x, grid)), needs_all=True, costly=True
    )


def resampled(psi: Array, axes: Axes, onto: Axes) -> Array:
    """ψ from the even `axes` on any others, and nought beyond its own."""
    from scipy import interpolate  # slow to import

    for k, (own, other) in enumerate(zip(axes, onto, strict=True)):
        size = len(own)
        spectrum = np.moveaxis(np.fft.fft(psi, axis=k), k, 0)
        padded = np.zeros((_REFINED * size, *spectrum.shape[1:]), complex)
        padded[np.fft.fftfreq(size, 1 / size).round().astype(int)] = _REFINED * spectrum
        fine = own[0] + (own[1] - own[0]) / _REFINED * np.arange(len(padded))
        spline = interpolate.CubicSpline(fine, np.fft.ifft(padded, axis=0), extrapolate=False)
        psi = np.moveaxis(np.nan_to_num(spline(other)), 0, k)
    return psi
