"""A problem on the split-operator solver, with its own step or with one that has converged."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify.accuracy.converged import CEILING
from hkverify.accuracy.grid_states import on_grid
from hkverify.accuracy.split_operator import (
    Axes,
    Edge,
    Rims,
    SplitOperator,
    cell_volume,
    grid_points,
)
from hkverify.arrays import Array
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem
from hkverify.observables.wavefunction import squared_norm

#: The solver's step is halved until its error is below this, or it is dt/64.
_TOLERANCE = 1e-3


class Quantum(NamedTuple):
    """A quantum solution on `axes`: ψ at the solver's steps but the last, and C at every step."""

    psi: Array
    autocorrelation: Array
    axes: Axes
    #: From a function of ψ, and steps, to its values at them.
    measure: Callable[[Callable[[Array], ArrayLike], Array], Array]


class Solved(NamedTuple):
    """A solution, its ψ at all of the solver's steps, and the edges that it reached."""

    solution: Quantum
    psi: Array
    edges: dict[Edge, float]


class Solver:
    """The problem on even `axes`. ψ is kept at the steps `at`; the last of them ends the run.

    If `capped`, the potential is cut off far above the state's energies, singular points included.
    """

    def __init__(self, problem: Problem, axes: Axes, at: Array, capped: bool) -> None:
        self.problem = problem
        self.axes = axes
        self.at = at
        points = grid_points(axes)
        values = problem.potential.survey(points.reshape(-1, len(axes)).T.copy())
        self.potential = values.reshape(points.shape[:-1])
        #: Where the potential is the true one. Beyond, an operator may be huge.
        self.reachable = np.ones(self.potential.shape, bool)
        if capped:
            low, high = problem.energy_range
            cap = high + CEILING * (high - low)
            finite = np.isfinite(self.potential)
            self.potential = np.where(finite, np.minimum(self.potential, cap), cap)
            self.reachable = self.potential < cap
        self.psi0 = on_grid(problem.state, axes, problem.hbar)
        self.propagator = SplitOperator(self.potential, axes, problem.mass, problem.hbar)

    def strang(self, parts: int) -> Solved:
        """The solution with dt in that many equal parts."""
        return self._solve([self.problem.dt / parts] * parts, cell_volume(self.axes))

    def converged(self) -> tuple[Quantum, float, dict[Edge, float]]:
        """The solution with a step that is short enough, its error, and the edges it reached."""
        coarse = self.strang(1)
        for parts in 2, 4, 8, 16, 32, 64:
            fine = self.strang(parts)
            # A second-order method is a third of the change from its limit.
            error = float(np.sqrt(squared_norm(fine.psi - coarse.psi, self.axes).max())) / 3
            if error < _TOLERANCE:
                break
            coarse = fine
        return fine.solution, error, fine.edges

    def same_step(self) -> Quantum:
        """Strang steps, composed as the integrator composes Verlet's."""
        if self.problem.integrator == "verlet":
            return self.strang(1).solution
        stages = [share * self.problem.dt for share in STAGES[self.problem.integrator]]
        volume = math.prod(axis[1] - axis[0] for axis in self.axes)
        return self._solve(stages, volume).solution

    def _solve(self, stages: Sequence[float], volume: float) -> Solved:
        kept = np.empty((len(self.at), *self.psi0.shape), complex)
        overlaps = []
        rims = Rims(self.psi0)
        for step, psi in enumerate(self.propagator.walk(self.psi0, stages, int(self.at[-1]), rims)):
            overlaps.append(np.vdot(self.psi0, psi))
            kept[self.at == step] = psi

        def measure(function: Callable[[Array], ArrayLike], steps: Array) -> Array:
            wanted = set(steps.tolist())
            walk = self.propagator.walk(self.psi0, stages, max(wanted))
            values = {
                step: function(psi * self.reachable)
                for step, psi in enumerate(walk)
                if step in wanted
            }
            return np.array([values[step] for step in steps.tolist()])

        autocorrelation = np.array(overlaps) * volume
        solution = Quantum(kept[:-1], autocorrelation, self.axes, measure)
        return Solved(solution, kept, rims.reached)
