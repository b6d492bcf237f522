"""The comparison that `quantum=True` insists on, whatever it costs."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify import validate
from hkverify.accuracy.readers import reader_of
from hkverify.accuracy.solver import Quantum, Solver
from hkverify.accuracy.split_operator import Edge
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.engines.step_error import scattered_steps
from hkverify.model.problem import Problem
from hkverify.observables.observable import Observable
from hkverify.observables.wavefunction import MOST_POINTS, fitting_grid
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: Our first grid holds all but this much of the Husimi density, whose tails are far heavier than
#: the state's, at every time.
_MISSED = 1e-3
#: For each time and point, the solver holds four complex numbers: ψ with two steps, their
#: difference, and its square.
_BYTES = 4 * 16


class Plan(NamedTuple):
    """The grid to solve on for one observable, which has its own points at `picks` on it."""

    what: Observable
    axes: tuple[Array, ...]
    picks: tuple[slice, ...]
    #: Whether the grid is of our choosing. The user's is tried first, as it is often the smallest.
    ours: bool


def plan(job: Job) -> dict[str, Plan]:
    """The grids, by observable's name. Raises before the run if there cannot be any."""
    problem = job.problem
    if problem.dimension > 3:
        raise ValueError("the quantum comparison works in up to 3 dimensions")
    plans = {}
    gridded = {name: what for name, what in job.observe.items() if what.grid}
    for name, what in (gridded or dict([next(iter(job.observe.items()))])).items():
        if what.grid and not what.own_grid:
            _check(job, name, what.grid)
            plans[name] = Plan(what, what.grid, (), False)
            continue
        try:
            plans[name] = _fitting(job, what)
        except ValueError as error:
            raise ValueError(
                f"the quantum comparison needs a wavefunction with a grid: {error}"
            ) from None
    for name, each in plans.items():
        _check_memory(job, name, each)
    return plans


def _fitting(job: Job, what: Observable) -> Plan:
    """A grid of our choosing. Raises ValueError if none holds the trajectories."""
    steps = np.append(scattered_steps(job.last_step, 200), [0, job.last_step])
    return _covering(what, fitting_grid(job.problem, job.engine, steps, _MISSED, 1))


def _check_memory(job: Job, name: str, plan: Plan) -> None:
    """Raise if ψ would not fit on the solver's grid, which may be far larger than a picture's."""
    times = len(plan.what.steps(job.problem)) if plan.what.grid else 0
    points = math.prod(map(len, plan.axes))
    what = f"the quantum comparison for {name!r}, on a grid of {points:.3g} points,"
    validate.fits_in_memory(what, _BYTES * (times + 1) * points)


def _check(job: Job, name: str, axes: tuple[Array, ...]) -> None:
    points = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    if len(bad := points.T[~np.isfinite(job.problem.potential.survey(points))]):
        raise ValueError(
            f"the quantum comparison needs a finite potential on the whole grid of {name}, but at "
            f"{bad[0].tolist()} it is not"
        )
    if not all(np.allclose(np.diff(axis), axis[1] - axis[0], 1e-9, 0) for axis in axes):
        raise ValueError(f"the quantum comparison needs evenly spaced points on the grid of {name}")


def _covering(what: Observable, wanted: tuple[Array, ...]) -> Plan:
    """A grid as wide and as fine as the one wanted, that has the observable's points too."""
    from scipy import fft  # slow to import

    axes, picks = [], []
    for own, other in zip(what.grid or wanted, wanted, strict=True):
        parts = math.ceil(0.9 * (own[1] - own[0]) / (other[1] - other[0]))
        spacing, inner = (own[1] - own[0]) / parts, (len(own) - 1) * parts + 1
        before, after = (
            max(math.ceil(x / spacing), 0) for x in (own[0] - other[0], other[-1] - own[-1])
        )
        axes.append(
            own[0] + spacing * (np.arange(fft.next_fast_len(before + inner + after)) - before)
        )
        picks.append(slice(before, before + inner, parts))
    return Plan(what, tuple(axes), tuple(picks), True)


def _grown(plan: Plan, edges: dict[Edge, float]) -> Plan | None:
    """A wider or a finer grid, as the edges that were reached ask, if one is allowed."""
    wider = 2 if Edge.POSITION in edges else 1
    finer = 2 if Edge.MOMENTUM in edges else 1
    wanted = tuple(
        x.mean() + wider * np.ptp(x) * np.linspace(-0.5, 0.5, wider * finer * len(x))
        for x in plan.axes
    )
    affordable = math.prod(map(len, wanted)) <= MOST_POINTS / 8
    return _covering(plan.what, wanted) if edges and plan.ours and affordable else None


def _solve(
    job: Job, plan: Plan, last: int, tries: int = 4
) -> tuple[Quantum, Quantum, float, dict[Edge, float]]:
    """The converged solution, that at the run's own step, the first's error, and its edges."""
    steps = plan.what.steps(job.problem) if plan.what.grid else np.empty(0, int)
    solver = Solver(job.problem, plan.axes, np.append(steps, last), capped=plan.ours)
    exact, error, edges = solver.converged()
    if edges and not plan.ours:
        with suppress(ValueError):  # ours would be too large
            ours = _fitting(job, plan.what)
            _check_memory(job, "", ours)
            return _solve(job, ours, last)
    if tries > 1 and (larger := _grown(plan, edges)):
        return _solve(job, larger, last, tries - 1)
    same_step = exact if job.problem.integrator == "exact" else solver.same_step()
    exact, same_step = (x._replace(psi=x.psi[:, *plan.picks]) for x in (exact, same_step))
    return exact, same_step, math.inf if edges else error, edges


def _value(what: Observable, problem: Problem, solution: Quantum) -> Array | None:
    """The observable's value in the solution, if it has one."""
    if what.is_state:
        return solution.psi if what.grid else None
    if what.bra(problem) is problem.state:
        return solution.autocorrelation[what.steps(problem)]
    reader = reader_of(what, problem, solution.axes)
    return reader and solution.measure(reader.on(solution.axes), reader.steps)


def compared(job: Job, plans: dict[str, Plan], result: Result) -> tuple[Result, dict[str, Array]]:
    """The result with its `quantum` values; and by name, the values at the run's own step.

    Those share the run's error from dt, and none of the method's.
    """
    solutions: dict[str, tuple[Quantum, Quantum, float, dict[Edge, float]]] = {}
    for name, plan in plans.items():  # the first also serves all that have no grid
        last = int(plan.what.steps(job.problem).max()) if solutions else job.last_step
        solutions[name] = _solve(job, plan, last)
    estimates = {}
    same_step = {}
    for name, what in job.observe.items():
        exact, coarse, error, _ = solutions.get(name) or next(iter(solutions.values()))
        if (value := _value(what, job.problem, exact)) is not None:
            estimates[name] = replace(result[name], quantum=value, quantum_error=error)
            same_step[name] = np.asarray(_value(what, job.problem, coarse))
    caveats = [
        on_values.quantum_grid(name, share, in_position=edge is Edge.POSITION)
        for name, (*_, edges) in solutions.items()
        for edge, share in edges.items()
    ]
    return result.revised(estimates, caveats), same_step
