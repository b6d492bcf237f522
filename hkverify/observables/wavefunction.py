"""The wavefunction on a grid."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import Engine, Frame, Poll
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import normalisation
from hkverify.observables.estimate import Estimate
from hkverify.observables.grid_choice import fitting_grid
from hkverify.observables.observable import FORBIDDEN, METHOD_FAILS, Observable, Quantum
from hkverify.observables.tally import Sums, Tally, independent_error, pooled, spread_error
from hkverify.observables.view import Sheet, table
from hkverify.units import Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The share of the transported Husimi density that may lie beyond the grid without a warning.
MISSED = 1e-3


def _integral(values: Array, grid: Sequence[Array]) -> Array:
    for axis in reversed(grid):
        values = (values * np.gradient(axis)).sum(axis=-1)
    return values


def squared_norm(psi: Array, grid: Sequence[Array]) -> Array:
    """∫|ψ|² dx for each time of `psi` (T, *grid)."""
    return _integral(psi.real**2 + psi.imag**2, grid)


@dataclass(frozen=True, eq=False, repr=False)
class WavefunctionEstimate(Estimate, kind="wavefunction"):
    """`value` is (T, *grid shape), `error` is in the L² norm, and `grid` holds the axes."""

    grid: tuple[Array, ...]
    #: V on a one-dimensional grid, for pictures.
    potential: Array | None = None

    def norm(self) -> Array:
        """The L² norm (T,) on the grid. Herman–Kluk does not keep it at 1."""
        return np.sqrt(squared_norm(self.value, self.grid))

    def distance(self, other: "WavefunctionEstimate | ArrayLike") -> Array:
        """The L² distance (T,) to another estimate on this grid, or to an array of values."""
        if isinstance(other, WavefunctionEstimate):
            if [x.tolist() for x in self.grid] != [x.tolist() for x in other.grid]:
                raise ValueError("other is on another grid")
            other = other.value
        values = validate.numbers("other", other, complex)
        if values.shape not in (self.value.shape, self.value.shape[1:]):
            raise ValueError(f"other must have shape {self.value.shape}, got {values.shape}")
        return np.sqrt(squared_norm(self.value - values, self.grid))

    def inner(self, other: Self) -> Array:
        return _integral((self.value.conj() * other.value).real, self.grid)

    def to_arrays(self) -> dict[str, Any]:
        arrays = super().to_arrays()
        axes = arrays.pop("grid")
        return arrays | {f"grid/{k}": axis for k, axis in enumerate(axes)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        grid = tuple(arrays[f"grid/{k}"] for k in range(arrays["value"].ndim - 1))
        return super().from_arrays({**arrays, "grid": grid})

    def remarks(self) -> list[str]:
        return [f"final norm {self.norm()[-1]:.4f}"]

    def sheets(self, output: Units) -> Iterator[Sheet]:
        from hkverify.output.density_plots import Densities

        yield Sheet("", self._table(output), Densities(self, self.view.units).figure())

    def _draw(self, ax: "Axes", units: Units) -> None:
        from hkverify.output.density_plots import Densities

        Densities(self, units).draw(ax)

    def _table(self, units: Units) -> "pd.DataFrame":
        size = len(self.grid)
        places = dict(
            zip(self.view.axes(size), np.meshgrid(*self.grid, indexing="ij"), strict=True)
        )
        densities = {"density": np.abs(self.value.ravel()) ** 2}
        if self.quantum is not None:
            densities["quantum_density"] = np.abs(self.quantum.ravel()) ** 2
        amplitudes = "real", "imag", "quantum_real", "quantum_imag"
        chosen = {"time": units.time} | dict.fromkeys(places, units.length)
        chosen |= dict.fromkeys(amplitudes, units.length.power(-size / 2))
        chosen |= dict.fromkeys(densities, units.length.power(-size))
        return table(self._columns(places, densities), chosen)


class Wavefunction(Observable):
    """ψ(x, t) on a grid in 1 to 3 dimensions.

    Parameters
    ----------
    grid : array, or tuple of arrays, optional
        Increasing points along each axis. The sum is much faster if the last axis is uniform and
        no coarser than the frozen Gaussians' width √(ħ/γ). By default, a grid that holds the state.
    at : list of int, optional
        Step numbers; by default the last.
    """

    def __init__(
        self, grid: ArrayLike | Sequence[ArrayLike] | None = None, at: ArrayLike | None = None
    ) -> None:
        super().__init__(at)
        axes: Sequence[Any] = [] if grid is None else [grid]
        if isinstance(grid, tuple | list) and any(np.ndim(x) for x in grid[:1]):
            axes = grid
        if len(axes) > 3:
            raise ValueError(f"grid has {len(axes)} axes; beyond 3, observe the Ensemble instead")
        self.grid = tuple(validate.numbers("grid", axis) for axis in axes)
        for axis in self.grid:
            if axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) <= 0).any():
                raise ValueError("each axis of grid must be a 1-D array of 2 or more rising points")
        self._nyquist = [math.pi / np.diff(axis).max() for axis in self.grid]

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not self.grid and problem.dimension > 3:
            raise ValueError("a grid has at most 3 axes; beyond that, observe the Ensemble instead")
        if self.grid and len(self.grid) != problem.dimension:
            raise ValueError(
                f"grid has {len(self.grid)} axes, but the state has dimension {problem.dimension}"
            )

    def fitted(self, problem: Problem, engine: str) -> "Wavefunction":
        if self.grid:
            return self
        finer = (3, 1.5, 1)[problem.dimension - 1]  # for a smooth picture, where points are cheap
        fitted = Wavefunction(
            fitting_grid(problem, engine, self.steps(problem), MISSED / 10, finer), self.at
        )
        fitted.own_grid = True
        return fitted

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 16.0 * copies * len(self.steps(problem)) * math.prod(map(len, self.grid))

    def look(self, problem: Problem, frame: Frame, engine: Engine, poll: Poll) -> Sums:
        *outer, axis = self.grid
        lines = np.empty((1, 0))
        if outer:
            lines = np.stack(np.meshgrid(*outer, indexing="ij"), axis=-1).reshape(-1, len(outer))
        psi = engine.sum_on_lines(problem, frame, lines, axis, poll)
        outside = aliased = np.zeros(len(frame.kept), bool)
        for x, nyquist, q, p in zip(self.grid, self._nyquist, frame.q, frame.p, strict=True):
            outside = outside | (q < x[0]) | (q > x[-1])
            aliased = aliased | (np.abs(p) > problem.hbar * nyquist)
        probability = frame.sample.probability
        return {
            "total": psi.reshape([len(x) for x in self.grid]),
            "square": frame.square,
            "probability": probability.sum(),
            "outside": probability[outside & frame.kept].sum(),
            "aliased": probability[aliased & frame.kept].sum(),
        }

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        height = normalisation(problem.gamma, problem.hbar)

        def norm(psi: Array) -> Array:
            return height**2 * squared_norm(psi, self.grid)

        if len(groups) > 1:
            return spread_error([g["total"] for g in groups], [g.count for g in groups], norm)
        (total,) = groups
        # Where the grid fails, so does its norm. Leaving that out errs on the safe side.
        sound = np.maximum(total["outside"], total["aliased"]) <= MISSED * total["probability"]
        squared_mean = np.where(sound, norm(total["total"] / total.count), 0)
        return independent_error(total.count, total["square"], squared_mean)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        total, steps = pooled(groups), self.steps(problem)
        value = total["total"] * (normalisation(problem.gamma, problem.hbar) / total.count)
        curve = problem.potential.survey(self.grid[0][None]) if len(self.grid) == 1 else None
        return WavefunctionEstimate(steps, steps * problem.dt, value, error, self.grid, curve)

    def doubts(self, problem: Problem, total: Tally) -> list[str]:
        texts = {
            "outside": "misses the wavefunction: {} lies outside it. Widen the grid",
            "aliased": "under-resolves the wavefunction: {} has momentum beyond πħ/Δx. Add points",
        }
        found = []
        for name, text in texts.items():
            share = total[name] / total["probability"]
            if share.max() > MISSED:
                step = self.steps(problem)[share.argmax()]
                where = f"at step {step}, {100 * share.max():.3g}% of the phase-space density"
                found.append(f"the grid {text.format(where)}")
        return found + self._norm_doubts(problem, total)

    def _norm_doubts(self, problem: Problem, total: Tally) -> list[str]:
        error = self.errors(problem, [total])
        psi = total["total"] * (normalisation(problem.gamma, problem.hbar) / total.count)
        norm = np.sqrt(np.maximum(squared_norm(psi, self.grid) - error**2, 0))  # less the noise's
        whole = total["outside"] <= MISSED * total["probability"]
        # A grid that misses the state, and discarding, lower the norm by no fault of the method.
        miss = np.where(whole & (problem.discard_above is None), np.abs(norm - 1), norm - 1)
        judged = (total["aliased"] <= MISSED * total["probability"]) & (error < 0.3)
        beyond = judged & (miss > FORBIDDEN + 2 * error)
        if total.count < 100 or not beyond.any():
            return []
        worst = np.where(beyond, miss, 0).argmax()
        step = self.steps(problem)[worst]
        return [f"the norm is {norm[worst]:.3g} at step {step}, but must be 1. {METHOD_FAILS}"]

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array:
        return solution.psi

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"grid": [axis.tolist() for axis in self.grid]}
