"""The split-operator solution of a problem: the one use of `reference` in hkverify."""

import math
import sys
import warnings
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hkverify.checks import Array
from hkverify.model.integrators import STAGES
from hkverify.observables.base import Observable, Quantum
from hkverify.observables.wavefunction import squared_norm
from hkverify.runs.batch import Job

#: The solver's step is halved until its error is below this, or it is dt/64.
_TOLERANCE = 1e-3


@cache
def _reference() -> tuple[Any, Any]:
    """Our modules `split_operator` and `states`, even if the user has another `reference`."""
    ours = PathFinder.find_spec("reference", [str(Path(__file__).parents[2])])
    if ours is None or ours.loader is None:
        raise ImportError("the package reference, which is installed beside hkverify, is missing")

    def loaded() -> list[str]:
        return [name for name in sys.modules if name.partition(".")[0] == "reference"]

    found = (
        sys.modules["reference"].__spec__ if "reference" in sys.modules else find_spec("reference")
    )
    clash = not (
        found and found.origin and ours.origin and Path(found.origin).samefile(ours.origin)
    )
    theirs = {name: sys.modules.pop(name) for name in loaded() if clash}
    try:
        if clash:
            sys.modules["reference"] = module_from_spec(ours)
            ours.loader.exec_module(sys.modules["reference"])
        from reference import split_operator, states
    finally:
        for name in loaded() if clash else ():
            del sys.modules[name]
        sys.modules.update(theirs)
    return split_operator, states


class Comparison(NamedTuple):
    """Quantum dynamics, by observable's name.

    `values` are converged in the time step. `same_step` are split as the run's own integrator
    splits its step, so they share its error from dt, and none of the method's. `error` is the L²
    error of `values`: infinite if the state reached the edge of the grid, as `warnings` then say.
    """

    values: dict[str, Array]
    same_step: dict[str, Array]
    error: float
    warnings: list[str]

    @property
    def sound(self) -> bool:
        return bool(np.isfinite(self.error))


def check(job: Job) -> None:
    if job.problem.dimension > 3:
        raise ValueError("--quantum works in up to 3 dimensions")
    if not any(what.grid for what in job.observe.values()):
        raise ValueError("--quantum needs a grid to solve on: add an [observe.wavefunction] table")
    for name, what in job.observe.items():
        if what.grid:
            points = np.reshape(np.meshgrid(*what.grid), (len(what.grid), -1))
            if len(bad := points.T[~np.isfinite(job.problem.potential.survey(points))]):
                raise ValueError(
                    f"--quantum needs a finite potential on the whole grid of {name}, but at "
                    f"{bad[0].tolist()} it is not"
                )


def _initial(state: dict[str, Any], grid: tuple[Array, ...], hbar: float) -> Array:
    _, states = _reference()
    if state["kind"] == "superposition":
        parts = zip(state["coefficients"], state["gaussians"], strict=True)
        psi = np.sum([complex(*c) * _initial(part, grid, hbar) for c, part in parts], axis=0)
        return psi / states.norm(psi, grid)
    packet = {key: state[key] for key in ("q", "p", "gamma")}
    if state["kind"] == "gaussian":
        return states.gaussian(grid, hbar=hbar, **packet)
    packet["gamma"] = np.diagonal(packet["gamma"])
    return states.eigenstate(grid, quanta=state["quanta"], hbar=hbar, **packet)


class _Grid:
    """The problem on the grid of one observable."""

    def __init__(self, job: Job, what: Observable) -> None:
        self.solver, _ = _reference()
        self.problem, self.axes = job.problem, what.grid
        self.at = np.append(what.steps(job.problem), job.last_step)
        self.potential = job.problem.potential(*np.meshgrid(*what.grid, indexing="ij"))
        self.psi0 = _initial(job.problem.state.describe(), what.grid, job.problem.hbar)

    def _solve(self, psi: Array, dt: float, at: Array) -> Any:
        options: dict[str, Any] = {"mass": self.problem.mass, "hbar": self.problem.hbar}
        return self.solver.solve(
            self.potential, psi, self.axes, dt=dt, steps=int(at[-1]), at=at.tolist(), **options
        )

    def strang(self, parts: int) -> tuple[Quantum, Array, list[str]]:
        """The solution with dt in that many parts, its last ψ, and the solver's warnings."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = self._solve(self.psi0, self.problem.dt / parts, self.at * parts)
        edges = [str(w.message) for w in caught or [] if w.category is self.solver.EdgeWarning]
        return Quantum(found.psi[:-1], found.autocorrelation[::parts]), found.psi, edges

    def converged(self) -> tuple[Quantum, float, list[str]]:
        _, coarse, _ = self.strang(1)
        for parts in 2, 4, 8, 16, 32, 64:
            solution, fine, edges = self.strang(parts)
            # A second-order method is a third of the change from its limit.
            error = float(np.sqrt(squared_norm(fine - coarse, self.axes).max())) / 3
            if error < _TOLERANCE:
                break
            coarse = fine
        return solution, error, edges

    def same_step(self) -> Quantum:
        """Strang steps, composed as the integrator composes Verlet's."""
        if self.problem.integrator == "verlet":
            return self.strang(1)[0]
        psi, kept, overlaps = self.psi0, {}, []
        volume = math.prod(axis[1] - axis[0] for axis in self.axes)
        with warnings.catch_warnings(action="ignore", category=self.solver.EdgeWarning):
            for step in range(self.at[-1] + 1):
                for fraction in STAGES[self.problem.integrator] if step else ():
                    (psi,) = self._solve(psi, fraction * self.problem.dt, np.ones(1, int)).psi
                overlaps.append(np.vdot(self.psi0, psi) * volume)
                if step in self.at:
                    kept[step] = psi
        return Quantum(np.array([kept[step] for step in self.at[:-1]]), np.array(overlaps))


def _values(job: Job, solutions: dict[str, Quantum]) -> dict[str, Array]:
    """An observable without a grid takes the first grid's solution."""
    first = next(iter(solutions.values()))
    values = {
        name: what.from_quantum(job.problem, solutions.get(name, first))
        for name, what in job.observe.items()
    }
    return {name: value for name, value in values.items() if value is not None}


def solve(job: Job) -> Comparison:
    exact, same_step, errors, texts = {}, {}, [], []
    for name, what in job.observe.items():
        if what.grid:
            grid = _Grid(job, what)
            exact[name], error, edges = grid.converged()
            same_step[name] = exact[name] if job.problem.integrator == "exact" else grid.same_step()
            errors.append(math.inf if edges else error)
            texts += [
                f"the quantum solution is unreliable on the grid of {name}: {x}" for x in edges
            ]
    return Comparison(_values(job, exact), _values(job, same_step), max(errors), texts)
