"""Measure a result against the quantum solution of its whole problem.

The problem is solved with the run's own step, whose error it then shares, and with a step that has
converged. Three distances between those two and the result divide the error into its parts.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hkverify.accuracy.allowance import Allowance, Unaffordable
from hkverify.accuracy.box import Box
from hkverify.accuracy.converged import QuantumProblem, Walked, energies_met, settle
from hkverify.accuracy.findings import Finding
from hkverify.accuracy.level_shift import level_shift
from hkverify.accuracy.modes import PilotPaths
from hkverify.accuracy.readers import GridReader, reader_of
from hkverify.accuracy.side_runs import running_maximum
from hkverify.accuracy.split_operator import Axes, cell_volume, grid_points
from hkverify.arrays import Array
from hkverify.engines import cost, on_engine
from hkverify.engines.interface import Engine, Frame, Sample, never_stop
from hkverify.model.integrators import ORDERS, STAGES
from hkverify.model.states.gaussian import normalisation
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Estimate, SideSignals
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: The grid may err by this share of the distance that it measures, or by this share of the scale.
_RELATIVE = 0.1
_ABSOLUTE = 5e-4
#: The step is halved until ψ changes by less than this. Richardson's rule then leaves about 0.002
#: at most, and under 2% of the step's own error.
_SETTLED = 0.1
#: A distance counts as noise up to this many sampling errors. One number's noise peaks at about
#: the first somewhere among a hundred independent times. A state's is a sum of many, and steadier.
_NOISE_OF_NUMBER = 2.5
_NOISE_OF_STATE = 1.5
#: Beyond this many, taking the noise out changes a distance by less than a seventh.
_FAINT = 5
#: An autocorrelation shows a shift of the levels if it has at least this many times.
_TIMES_FOR_SHIFT = 16


class Distances(NamedTuple):
    """Between the result, the solution with its step, and the converged one; each (T,)."""

    result_to_same_step: Array
    same_step_to_true: Array
    result_to_true: Array


def is_faint(distances: Distances, estimate: Estimate) -> bool:
    """Whether the run's noise may hide much of the method's error."""
    return not distances.result_to_same_step.max() > _FAINT * estimate.error.max()


def within_truth(discarded: Finding, measured: Finding, result: Result) -> Finding:
    """The `discarded` part, held to the true distance less its noise, where that is `measured`."""
    gaps = dict(discarded.distances)
    for name, rows in measured.distances.items():
        estimate = result[name]
        squares = Distances(*rows).result_to_true ** 2 - estimate.error**2
        true = running_maximum(np.sqrt(np.fmax(squares, 0)), estimate.steps)
        gaps[name] = np.minimum(gaps[name], true)
    return discarded._replace(distances=gaps)


def divide(
    distances: Distances, estimate: Estimate, is_state: bool, discarded: Array, on_cuts: Array
) -> tuple[Array, Array]:
    """The time step's part and the method's, without the noise and the discarded part.

    `on_cuts` is the method's error as cuts show it, where the run's own noise hides it; or nought.
    """
    noise = (_NOISE_OF_STATE if is_state else _NOISE_OF_NUMBER) * estimate.error

    def beyond(distance: Array, others: Array) -> Array:
        return running_maximum(np.sqrt(np.fmax(distance**2 - others**2, 0)), estimate.steps)

    step = running_maximum(distances.same_step_to_true, estimate.steps)
    method = beyond(distances.result_to_same_step, np.hypot(noise, discarded))
    method = np.maximum(method, on_cuts)
    # The two may partly cancel. Then both are cut down, so that the total stays the true distance.
    both = np.hypot(step, method)
    whole = beyond(distances.result_to_true, discarded)
    share = np.divide(whole, both, out=np.ones(len(both)), where=both > whole)
    step, method = (running_maximum(share * part, estimate.steps) for part in (step, method))
    return step, method


def from_comparison(job: Job, result: Result, same_step: Mapping[str, Array]) -> Finding:
    """The `Distances` for those estimates that have a reliable `quantum` value already."""
    solved = {}
    for name, values in same_step.items():
        estimate = result[name]
        reader = reader_of(job.observe[name], job.problem, ())
        if reader and estimate.quantum is not None and math.isfinite(estimate.quantum_error):
            solved[name] = _Values(reader, estimate.value, values, estimate.quantum)
    return _finding(job, solved)


def measure(job: Job, result: Result, paths: PilotPaths, allowance: Allowance) -> Finding:
    """The `Distances` of all observables that can be read off a grid; of none if unaffordable."""
    with suppress(Unaffordable):
        return _finding(job, _solve(job, result, paths, allowance))
    return Finding.of({})


class _Values(NamedTuple):
    """One observable's values (T, ...) from the run and from the two quantum solutions."""

    reader: GridReader
    result: Array
    same_step: Array
    true: Array


def _finding(job: Job, solved: Mapping[str, _Values]) -> Finding:
    problem = job.problem
    distances, signals, numbers = {}, {}, {}
    for name, (reader, ours, same_step, true) in solved.items():
        distances[name] = Distances(
            reader.size(ours - same_step), reader.size(same_step - true), reader.size(ours - true)
        )
        bra = job.observe[name].bra(problem)
        if bra:
            signals[name] = SideSignals("quantum", true[None], np.zeros((0, 1)))
        if bra is problem.state and len(ours) >= _TIMES_FOR_SHIFT:
            times = reader.steps * problem.dt
            numbers["shift"] = level_shift(ours, same_step, times, problem.hbar)
    return Finding.of(distances, signals, **numbers)


def _solve(job: Job, result: Result, paths: PilotPaths, allowance: Allowance) -> dict[str, _Values]:
    problem = quantum_problem(job, paths)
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
        largest = np.max(distance, where=np.isfinite(distance), initial=0)
        return max(_RELATIVE * min(float(largest), estimate.scale), _ABSOLUTE * estimate.scale)

    # Two walks settle the grid, and the halved step takes as long as two more.
    allowance.require(4 * problem.seconds(problem.visited, len(STAGES[integrator]), {}))
    scales = {name: result[name].scale for name in job.observe}
    box, same_step = settle(problem, STAGES[integrator], readers_in, tolerance, allowance, scales)
    readers = readers_in(box)
    true = _without_step_error(problem, box, integrator, readers, same_step, allowance)
    solved = {}
    for name, reader in readers.items():
        estimate = result[name]
        ours = estimate.value
        if isinstance(estimate, EnsembleEstimate):
            ours = _summed(job, estimate, box.axes, allowance)
        shared = true[name] if exact_flow else same_step.values[name]
        solved[name] = _Values(reader, ours, shared, true[name])
    return solved


def quantum_problem(job: Job, paths: PilotPaths) -> QuantumProblem:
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
    coarse: Walked,
    allowance: Allowance,
) -> dict[str, Array]:
    """The values in the limit of a short step. `coarse` is the walk with dt itself."""
    stages = STAGES[integrator]
    while True:
        stages = tuple(share / 2 for share in stages) * 2
        allowance.spend(problem.seconds(box, len(stages), readers))
        fine = problem.walk(box, box.axes, stages, readers)
        if np.linalg.norm(fine.psi - coarse.psi) * math.sqrt(cell_volume(box.axes)) < _SETTLED:
            break
        coarse = fine
    gain = 2 ** ORDERS[integrator] - 1
    return {name: x + (x - coarse.values[name]) / gain for name, x in fine.values.items()}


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
