"""A problem on the split-operator solver: the one use of `reference` in hkverify."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

import numpy as np

from hkverify.arrays import Array
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.observable import Quantum
from hkverify.observables.wavefunction import squared_norm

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


class Solver:
    """The problem on even `axes`. ψ is kept at the steps `at`; the last of them ends the run.

    If `capped`, the potential is cut off far above the state's energies, singular points included.
    """

    def __init__(self, problem: Problem, axes: tuple[Array, ...], at: Array, capped: bool) -> None:
        self.solver, _ = _reference()
        self.problem, self.axes, self.at = problem, axes, at
        points = np.array(np.meshgrid(*axes, indexing="ij"))
        self.potential = problem.potential.survey(points.reshape(len(axes), -1)).reshape(
            points[0].shape
        )
        if capped:
            low, high = problem.energy_range
            cap = high + 20 * (high - low)
            self.potential = np.where(
                np.abs(self.potential) < np.inf, np.minimum(self.potential, cap), cap
            )
        self.psi0 = _initial(problem.state.describe(), axes, problem.hbar)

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
        solution = self._quantum(found.psi[:-1], found.autocorrelation[::parts], parts)
        return solution, found.psi, edges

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
        kept, overlaps = {}, []
        volume = math.prod(axis[1] - axis[0] for axis in self.axes)
        for step, psi in enumerate(self._walk(np.arange(self.at[-1] + 1), None)):
            overlaps.append(np.vdot(self.psi0, psi) * volume)
            if step in self.at:
                kept[step] = psi
        return self._quantum(np.array([kept[k] for k in self.at])[:-1], np.array(overlaps), None)

    def _walk(self, steps: Array, parts: int | None) -> Iterator[Array]:
        """ψ at the rising steps, with dt in that many parts, or else in the integrator's stages."""
        psi, dt = self.psi0, self.problem.dt
        for gap in np.diff(steps, prepend=0).tolist():
            stages = [(x * dt, 1) for x in STAGES.get(self.problem.integrator, ())] * gap
            with warnings.catch_warnings(action="ignore", category=self.solver.EdgeWarning):
                for tau, count in [(dt / parts, gap * parts)] if parts else stages:
                    (psi,) = self._solve(psi, tau, np.array([count])).psi
            yield psi

    def _quantum(self, psi: Array, autocorrelation: Array, parts: int | None) -> Quantum:
        def on_grid(state: State) -> Array:
            return _initial(state.describe(), self.axes, self.problem.hbar)

        def measure(function: Callable[[Array], Any], steps: Array) -> Array:
            rising, order = np.unique(steps, return_inverse=True)
            return np.array([function(now) for now in self._walk(rising, parts)])[order]

        return Quantum(psi, autocorrelation, self.axes, on_grid, measure)
