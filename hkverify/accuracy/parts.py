"""The parts of a budget, each measured for all observables of a run."""

import math
from dataclasses import replace

import numpy as np

from hkverify.accuracy import side_runs
from hkverify.accuracy.level_shift import missing_energy
from hkverify.accuracy.side_runs import Gap, Loss, gaps_between, replicas, running_maximum
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.step_error import error_from_halving, scattered_steps, step_bias
from hkverify.model.barriers import tunnelling
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.estimate import Estimate
from hkverify.runs.job import Job
from hkverify.runs.result import Result
from hkverify.runs.run import Run

Gaps = dict[str, Gap]

#: The frozen width is multiplied and divided by exp(this / √D), which keeps the noise in bounds.
_LOG_WIDTH = 0.4
#: The method's error is about these multiples of the first and second derivative by ln γ. The
#: first vanishes where γ suits a nearly harmonic well, and the second is then 2 to 3 times it.
_SLOPE, _CURVATURE = 0.5, 0.5
#: Side runs start with at most this many points, and take more only while they are too noisy.
_FIRST = 2**16
#: The name of the audit's own autocorrelation.
_PROBE = "\0probe"


def time_step(run: Run, result: Result) -> Gaps:
    """Richardson's estimate from dt and dt/2. On the same points, its noise is only relative."""
    job = _probed(run.job)
    if job.problem.integrator == "exact" or not job.last_step:
        return _none(result)
    factor = error_from_halving(1.0, job.problem.integrator)
    jobs, stencils = [job, side_runs.with_half_step(job)], np.array([[factor, -factor]])
    return _compare(
        run, result, jobs, stencils, max(_size(job, result) // 4, 256), _scrambles(job) // 2
    )


def width_spread(run: Run, result: Result) -> Gaps:
    """The true result does not depend on the frozen width. Ours does, by about its own error."""
    job = _probed(run.job)
    if job.problem.quadratic or not job.last_step:
        return _none(result)
    h = _LOG_WIDTH / math.sqrt(job.problem.dimension)
    jobs = side_runs.with_widths(job, np.exp([-h, 0, h]).tolist())
    stencils = np.array(
        [_SLOPE / (2 * h) * np.array([-1, 0, 1]), _CURVATURE / h**2 * np.array([1, -2, 1])]
    )
    return _compare(run, result, jobs, stencils, _size(job, result), _scrambles(job))


def discarded(run: Run, result: Result) -> Gaps:
    if not result.diagnostics.discarded:
        return _none(result)
    job = replace(run.job, observe={"loss": Loss(steps := _some_steps(run.job, 48))})
    (loss,) = replicas(run, job, min(_size(job, result), _FIRST), 1)["loss"]
    return _misplaced(run.job, result, steps, loss.value)


def tunnelled(job: Job, result: Result) -> Gaps:
    """The error from what should have passed a barrier. The method gets part of it right."""
    problem, steps = job.problem, _some_steps(job, 16)
    if not tunnelling(problem, job.last_step * problem.dt):
        return _none(result)
    shares = np.array([tunnelling(problem, step * problem.dt) for step in steps])
    gaps = _misplaced(job, result, steps, shares / 2)
    for name, estimate in result.items():  # a packet that has left for good takes it along
        size = running_maximum(gaps[name].size * height(estimate), estimate.steps)
        gaps[name] = gaps[name]._replace(size=size)
    return gaps


def height(estimate: Estimate) -> Array:
    """The size (T,) of the value, in the measure of its error; 1 for an expectation value."""
    size = np.sqrt(np.clip(estimate.inner(estimate), 0, 1))
    return size if estimate.has_phase else np.ones(len(size))


def _some_steps(job: Job, most: int) -> Array:
    steps = np.unique(np.concatenate(job.steps))
    return steps[np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))]


def _misplaced(job: Job, result: Result, steps: Array, probability: Array) -> Gaps:
    """With the probability P in the wrong place, a state is off by √P, other values by about P."""
    gaps = {}
    for name, estimate in result.items():
        lost = np.interp(estimate.steps, steps, np.maximum.accumulate(probability))
        gaps[name] = Gap(
            np.sqrt(lost) if job.observe[name].is_state else lost * estimate.scale, 0 * lost
        )
    return gaps


def level_shifts(job: Job) -> tuple[float, float]:
    """The energy that the method's levels lack, and that which the time step adds to them."""
    missing = 0.0 if job.problem.quadratic else missing_energy(job.problem)
    return missing, step_bias(job.problem, job.engine, job.last_step)


def _none(result: Result) -> Gaps:
    return {name: Gap(0 * estimate.times, 0 * estimate.times) for name, estimate in result.items()}


def _scrambles(job: Job) -> int:
    """Each is a pass of its own over the steps, which costs NumPy much."""
    return 8 if job.engine == "numba" else 4


def _size(job: Job, result: Result) -> int:
    """Points for a side run: a quarter or an eighth of the run's, or what takes under a second.

    The time is reckoned and not measured, so that one seed always gives one budget.
    """
    in_a_second = 1 / cost.seconds(job.operations, job.engine)
    affordable = in_a_second if job.problem.potential.compiles else 0
    share = result.trajectories / (4 if result.trajectories <= 4 * _FIRST else 8)
    wanted = max(share, min(affordable, max(result.trajectories, 4096)), 256)
    return 1 << int(wanted).bit_length() - 1


def _compare(
    run: Run, result: Result, jobs: list[Job], stencils: Array, most: int, scrambles: int
) -> Gaps:
    """The differences between the jobs' results, from up to `most` points."""
    size = most
    while size > _FIRST:
        size //= 8
    while True:
        found = [replicas(run, job, size, scrambles) for job in jobs]
        gaps = {name: gaps_between([x[name] for x in found], stencils) for name in found[0]}
        for name, what in run.job.observe.items():
            if what.is_state:
                gaps[name] = _sharpened(
                    gaps[name], result[name].steps, gaps[_PROBE], found[0][_PROBE]
                )
        clear = (
            2 * gaps[name].resolution.max() <= max(gaps[name].size.max(), estimate.error.max())
            for name, estimate in result.items()
        )
        if size == most or all(clear):
            return gaps
        size *= 8


def _probed(job: Job) -> Job:
    """With an autocorrelation added if a state is observed: it has far less noise."""
    states = [
        steps for what, steps in zip(job.observe.values(), job.steps, strict=True) if what.is_state
    ]
    if not states:
        return job
    spread = scattered_steps(max(steps.max() for steps in states), 256)
    probe = Autocorrelation(np.unique(np.concatenate([spread, *states])))
    return replace(job, observe={**job.observe, _PROBE: probe})


def _sharpened(own: Gap, steps: Array, probe: Gap, runs: list[Estimate]) -> Gap:
    """States are at least as far apart as their overlaps with ψ₀.

    While the state still returns to ψ₀, the overlap would also show a distance that its own
    noise hides.
    """
    at, modulus = runs[0].steps, np.abs(np.mean([run.value for run in runs], axis=0))
    rows = np.searchsorted(at, steps)
    returns = np.array([modulus[np.searchsorted(at, at[k] / 2) : k + 1].max() for k in rows])
    sharp = np.where(returns > 0.2, probe.resolution[rows] / np.maximum(returns, 0.2), np.inf)
    return Gap(np.maximum(own.size, probe.size[rows]), np.minimum(own.resolution, sharp))
