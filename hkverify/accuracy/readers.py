"""How an observable's value is read off a wavefunction on the quantum solver's grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify.accuracy.grid_states import on_grid
from hkverify.accuracy.split_operator import Axes, cell_volume
from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable
from hkverify.observables.operators import grid_mean, has_grid_mean
from hkverify.observables.wavefunction import squared_norm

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
