"""Measure a result against the quantum solution of its whole problem.

The problem is solved with the run's own step, whose error it then shares, and with a step that has
converged. Three distances between those two and the result divide the error into its parts.

An audit does that within an allowance (`measure`). `quantum=True` does it whatever it costs, and
keeps the values (`compare`).
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify import validate
from hkverify.accuracy.findings import (
    Allowance,
    Finding,
    Gap,
    Unaffordable,
    beyond,
    level_shift,
    running_maximum,
)
from hkverify.accuracy.grid import Axes, GridReader, cell_volume, grid_points, reader_of
from hkverify.accuracy.modes import PilotPaths, pilot_paths
from hkverify.accuracy.solver import Box, QuantumProblem, Solution, energies_met, settle
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.engines import cost, on_engine
from hkverify.engines.interface import Engine, Frame, Sample, never_stop
from hkverify.model.integrators import ORDERS, STAGES
from hkverify.model.states.gaussian import normalisation
from hkverify.observables.ensemble import Ensemble, EnsembleEstimate
from hkverify.observables.estimate import Estimate, SideSignals
from hkverify.observables.wavefunction import MOST_POINTS
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: The most dimensions in which the whole problem is solved.
MOST_DIMENSIONS = 3
#: The error allowed to a solution from a short grid, from a coarse one, and from its step, as a
#: share of an observable's scale. Together they stay below a thousandth.
_TOLERANCE = 5e-4
#: A distance counts as noise up to this many sampling errors. One number's noise peaks at about
#: the first somewhere among a hundred independent times. A state's is a sum of many, and steadier.
_NOISE_OF_NUMBER = 2.5
_NOISE_OF_STATE = 1.5


class Distances(NamedTuple):
    """Between the result, the solution with its step, and the converged one; each (T,)."""

    result_to_same_step: Array
    same_step_to_true: Array
    result_to_true: Array


def measure(
    job: Job, result: Result, paths: PilotPaths, allowance: Allowance
) -> Finding[Distances]:
    """The `Distances` of all observables that can be read off a grid; of none if unaffordable."""
    with suppress(Unaffordable):
        problem = quantum_problem(job, paths)
        return _finding(job, _solve(job, result, problem, allowance, rough=True))
    return Finding()


def plan(job: Job) -> QuantumProblem:
    """What `compare` will solve. It is made before the run, to refuse in time what cannot be."""
    if job.problem.dimension > MOST_DIMENSIONS:
        raise ValueError(f"the quantum comparison works in up to {MOST_DIMENSIONS} dimensions")
    with np.errstate(all="ignore"):
        problem = quantum_problem(job, pilot_paths(job.problem, job.engine, job.last_step))
    points = problem.visited.points
    what = f"the quantum comparison, on a grid of {points:.3g} points,"
    if not points <= MOST_POINTS:
        raise ValueError(f"{what} is beyond the limit of {MOST_POINTS:.3g}. Run for less time")
    # At each point a step holds about 16 complex numbers, and each wanted value has 4 versions.
    gridded = [what for what in job.observe.values() if what.grid]
    shown = sum(len(x.steps(job.problem)) * math.prod(map(len, x.grid)) for x in gridded)
    validate.fits_in_memory(what, np.dtype(complex).itemsize * (16 * points + 4 * shown))
    return problem


def compare(job: Job, result: Result, problem: QuantumProblem) -> tuple[Result, Finding[Distances]]:
    """The result with its `quantum` values, and their `Distances`. An ensemble has neither."""
    observe = {name: x for name, x in job.observe.items() if not isinstance(x, Ensemble)}
    job = replace(job, observe=observe)
    try:
        with np.errstate(all="ignore"):  # the potential is asked far from any trajectory
            solved = _solve(job, result, problem, Allowance(math.inf), rough=False)
    except (Unaffordable, MemoryError):  # the result must not be lost over it
        return result.revised({}, [on_values.quantum_grid()]), Finding()
    estimates = {
        name: replace(result[name], quantum=values.true, quantum_error=values.error)
        for name, values in solved.items()
    }
    return result.revised(estimates, []), _finding(job, solved)


class _Values(NamedTuple):
    """One observable's values (T, ...) from the run and from the two quantum solutions."""

    reader: GridReader
    result: Array
    same_step: Array
    true: Array
    #: The error of `true`, as a share of the observable's scale.
    error: float


def _finding(job: Job, solved: Mapping[str, _Values]) -> Finding[Distances]:
    problem = job.problem
    distances, signals, numbers = {}, {}, {}
    for name, (reader, ours, same_step, true, _) in solved.items():
        distances[name] = Distances(
            reader.size(ours - same_step), reader.size(same_step - true), reader.size(ours - true)
        )
        bra = job.observe[name].bra(problem)
        if bra:
            signals[name] = SideSignals("quantum", true[None], np.zeros((0, 1)))
        if bra is problem.state and len(ours) >= 16:  # fewer times show no shift of the levels
            times = reader.steps * problem.dt
            numbers["shift"] = level_shift(ours, same_step, times, problem.hbar)
    return Finding(distances, signals, numbers)


def _solve(
    job: Job, result: Result, problem: QuantumProblem, allowance: Allowance, *, rough: bool
) -> dict[str, _Values]:
    """A `rough` solution is only as good as it must be to measure the result's distance from it."""
    # The exact flow has no step to share. A good integrator stands in for it, until it converges.
    exact_flow = job.problem.integrator == "exact"
    integrator = "order4" if exact_flow else job.problem.integrator

    def readers_in(box: Box) -> dict[str, GridReader]:
        readers = {name: reader_of(x, job.problem, box.axes) for name, x in job.observe.items()}
        return {name: reader for name, reader in readers.items() if reader}

    def tolerance(name: str, reader: GridReader, values: Array) -> float:
        estimate = result[name]
        distance = estimate.error
        if not isinstance(estimate, EnsembleEstimate):
            distance = reader.size(estimate.value - values)
        largest = np.max(distance, where=np.isfinite(distance), initial=0) if rough else 0
        return max(0.1 * min(float(largest), estimate.scale), _TOLERANCE * estimate.scale)

    # Two solutions settle the grid, and the halved step takes as long as two more.
    stages = STAGES[integrator]
    allowance.require(4 * problem.seconds(problem.visited, len(stages), {}))
    scales = {name: result[name].scale for name in job.observe}
    box, same_step, grid_errors = settle(problem, stages, readers_in, tolerance, allowance, scales)
    readers = readers_in(box)
    true, step_error = _without_step_error(
        problem, box, integrator, readers, same_step, allowance, rough
    )
    on_cliffs = problem.probability_on_cliffs(same_step.psi, box.axes)
    solved = {}
    for name, reader in readers.items():
        estimate = result[name]
        ours = estimate.value
        if isinstance(estimate, EnsembleEstimate):
            ours = _summed(job, estimate, box.axes, allowance)
        shared = true[name] if exact_flow else same_step.values[name]
        cliff_error = math.sqrt(on_cliffs) if reader.needs_all else 0.0
        error = math.hypot(grid_errors[name] / (scales[name] or 1), step_error, cliff_error)
        solved[name] = _Values(reader, ours, shared, true[name], error)
    return solved


def quantum_problem(job: Job, paths: PilotPaths) -> QuantumProblem:
    """The job's problem, with a first box around the pilot's `paths`."""
    problem = job.problem
    q, p = (x.reshape(problem.dimension, -1) for x in paths)
    shape = paths.q[0].shape
    widths = np.sqrt(problem.hbar / np.diagonal(problem.state.gamma))
    return QuantumProblem(
        potential=problem.potential.survey,
        visited=Box.around(paths.q, paths.p, widths, problem.hbar),
        energies=energies_met(
            problem.potential.survey(q).reshape(shape), problem.kinetic_energy(p).reshape(shape)
        ),
        state=problem.state,
        mass=problem.mass,
        hbar=problem.hbar,
        dt=problem.dt,
        steps=job.last_step,
        point_seconds=cost.point_seconds(problem),
    )


def _without_step_error(
    problem: QuantumProblem,
    box: Box,
    integrator: str,
    readers: Mapping[str, GridReader],
    coarse: Solution,
    allowance: Allowance,
    rough: bool,
) -> tuple[dict[str, Array], float]:
    """The values in the limit of a short step, and a bound on ψ's error that is left.

    `coarse` is the solution with dt itself. The step is halved, and Richardson's rule goes on from
    the last two solutions.
    """
    gain = 2 ** ORDERS[integrator] - 1
    # From a change of 0.1, the rule leaves about 0.002 at most, and under 2% of the step's error.
    settled = 0.1 if rough else gain * _TOLERANCE
    stages = STAGES[integrator]
    while True:
        stages = tuple(share / 2 for share in stages) * 2
        allowance.spend(problem.seconds(box, len(stages), readers))
        fine = problem.solve(box, box.axes, stages, readers)
        change = float(np.linalg.norm(fine.psi - coarse.psi)) * math.sqrt(cell_volume(box.axes))
        if change < settled:
            break
        coarse = fine
    limits = {name: x + (x - coarse.values[name]) / gain for name, x in fine.values.items()}
    return limits, change / gain


def _summed(job: Job, ensemble: EnsembleEstimate, axes: Axes, allowance: Allowance) -> Array:
    """The ensemble's wavefunction (T, *grid) on the axes."""
    problem = job.problem
    operations = ensemble.value.size * cost.observing_operations(len(axes), paired=False)
    allowance.spend(cost.seconds(operations, job.engine))
    lines = grid_points(axes[:-1]).reshape(-1, len(axes) - 1) if axes[:-1] else np.empty((1, 0))
    frames = []
    for q, p, weights in zip(ensemble.q, ensemble.p, ensemble.value, strict=True):
        sample = Sample.unweighted(q.T.copy(), p.T.copy())
        frames.append(Frame(sample, sample.q, sample.p, weights, np.zeros(len(q)), weights != 0))

    def on_lines(engine: Engine) -> list[Array]:
        return [engine.sum_on_lines(problem, each, lines, axes[-1], never_stop) for each in frames]

    sums = on_engine(job.engine, cost.seconds(operations, "numpy"), on_lines)
    shape = len(sums), *map(len, axes)
    return np.reshape(sums, shape) * normalisation(problem.gamma, problem.hbar)


def is_faint(distances: Distances, estimate: Estimate) -> bool:
    """Whether the run's noise may hide much of the method's error."""
    # Beyond five errors, taking the noise out changes a distance by less than a seventh.
    return not distances.result_to_same_step.max() > 5 * estimate.error.max()


def within_truth(
    discarded: Finding[Gap], measured: Finding[Distances], result: Result
) -> Finding[Gap]:
    """The `discarded` part, held to the true distance less its noise, where that is `measured`."""
    gaps = dict(discarded.distances)
    for name, distances in measured.distances.items():
        estimate = result[name]
        true = beyond(distances.result_to_true, estimate.error, estimate.steps)
        gaps[name] = gaps[name]._replace(size=np.minimum(gaps[name].size, true))
    return replace(discarded, distances=gaps)


def divide(
    distances: Distances, estimate: Estimate, is_state: bool, discarded: Array, on_cuts: Array
) -> tuple[Array, Array]:
    """The time step's part and the method's, without the noise and the discarded part.

    `on_cuts` is the method's error as cuts show it, where the run's own noise hides it; or nought.
    """
    noise = (_NOISE_OF_STATE if is_state else _NOISE_OF_NUMBER) * estimate.error
    step = running_maximum(distances.same_step_to_true, estimate.steps)
    method = beyond(distances.result_to_same_step, np.hypot(noise, discarded), estimate.steps)
    method = np.maximum(method, on_cuts)
    # The two may partly cancel. Then both are cut down, so that the total stays the true distance.
    both = np.hypot(step, method)
    whole = beyond(distances.result_to_true, discarded, estimate.steps)
    share = np.divide(whole, both, out=np.ones(len(both)), where=both > whole)
    step, method = (running_maximum(share * part, estimate.steps) for part in (step, method))
    return step, method
