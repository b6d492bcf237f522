"""Side runs: the same starting points under two settings, and how far apart the results lie.

`time_step`, `width_spread` and `discarded` each find a `Gap` for every observable.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.accuracy.findings import Finding, Gap, gap_of, running_maximum, some_of, uniform_gaps
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import Frame, Sample
from hkverify.engines.step_error import error_from_halving, scattered_steps
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.estimate import Estimate, SideSignals
from hkverify.observables.observable import Observable, Snapshot, check_memory
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.runs.job import Job
from hkverify.runs.result import Result
from hkverify.runs.run import Run
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import NormalSource, Sobol

#: Side runs start with at most this many points, and take more only while they are too noisy.
_FIRST = 2**16
_GROWTH = 8
#: They have at least this many points; and, where that takes under a second, at least this many.
_FEWEST = 256
_FEW = 4096
#: The discarded probability, which only grows, is noted at this many times.
_LOSS_TIMES = 48
#: A gap is clear if it is this many times its resolution.
_CLEAR = 2
#: The state returns to ψ₀ for as long as |C| reaches this.
_RETURNS = 0.2
#: The name of the audit's own autocorrelation.
_PROBE = "\0probe"


def time_step(run: Run, result: Result) -> Finding[Gap]:
    """Richardson's estimate from dt and dt/2. On the same points, its noise is only relative."""
    job = _probed(run.job)
    if job.problem.integrator == "exact" or not job.last_step:
        return uniform_gaps(run.job, 0.0)
    factor = error_from_halving(1.0, job.problem.integrator)
    jobs, stencil = [job, with_half_step(job)], np.array([factor, -factor])
    size = max(_size(job, result) // 4, _FEWEST)
    return _compare(run, result, "time_step", jobs, stencil, size, _scrambles(job) // 2)


def width_spread(run: Run, result: Result, share: float) -> Finding[Gap]:
    """That share of the derivative by ln γ.

    The true result does not depend on the frozen width. Ours does, by about its own error, but
    for the shift of the levels, which `residual.py` finds.
    """
    job = _probed(run.job)
    # the widths' factor is exp(±h); this keeps the noise in bounds
    h = 0.4 / math.sqrt(job.problem.dimension)
    jobs = with_widths(job, [math.exp(-h), math.exp(h)])
    stencil = share * np.array([-1, 1]) / (2 * h)
    return _compare(run, result, "method", jobs, stencil, _size(job, result), _scrambles(job))


def within_bias(step: Finding[Gap], result: Result, frequency: float) -> Finding[Gap]:
    """The time step's gaps, held to the turn by that `frequency` wherever their noise is larger.

    In chaos, trajectories with two steps soon part, and their difference is all noise. But they
    solve nearby Hamiltonians, whose states part only as fast as their energies differ.
    """
    gaps = {}
    for name, (size, noise) in step.distances.items():
        estimate = result[name]
        most = estimate.scale * abs(frequency) * estimate.times
        hidden = (noise > most) & (size < _CLEAR * noise)
        size, noise = np.where(hidden, np.minimum([size, noise], most), [size, noise])
        gaps[name] = Gap(running_maximum(size, estimate.steps), noise)
    return Finding(gaps, step.signals)


def discarded(run: Run, result: Result) -> Finding[Gap]:
    """With the probability P discarded, a state is off by √P, and other values by about P.

    A correlation has lost the share P of itself, which is less once it has decayed.
    """
    if not result.diagnostics.discarded:
        return uniform_gaps(run.job, 0.0)
    steps = some_of(np.concatenate(run.job.steps), _LOSS_TIMES)
    job = replace(run.job, observe={"loss": Loss(steps)})
    (loss,) = replicas(run, job, min(_size(job, result), _FIRST), 1)["loss"]
    gaps, signals = {}, {}
    for name, what in run.job.observe.items():
        estimate = result[name]
        lost = np.interp(estimate.steps, steps, np.maximum.accumulate(loss.value).clip(0, 1))
        error = np.sqrt(lost) if what.is_state else lost * estimate.scale
        if what.bra(job.problem):
            # Noise may hide as much of a correlation as it is large itself.
            whole = np.maximum(np.abs(estimate.value), estimate.error) / (1 - lost)
            error = lost * _lately(np.fmin(whole, 1), estimate.steps)
            restored = estimate.value / np.maximum(1 - lost, 0.1)  # less would be mostly noise
            pair = np.array([estimate.value, restored])
            signals[name] = SideSignals("discarded", pair, np.array([[1.0, -1.0]]))
        gaps[name] = Gap(running_maximum(error, estimate.steps), 0 * lost)
    return Finding(gaps, signals)


def _lately(values: Array, steps: Array) -> Array:
    """At each step, the largest of the values (T,) since half its time."""
    order = np.argsort(steps)
    rising, values = steps[order], values[order]
    # A long signal is looked at only now and then, and interpolated.
    some = some_of(steps, _LOSS_TIMES)
    firsts, ends = np.searchsorted(rising, some / 2), np.searchsorted(rising, some, "right")
    largest = [values[first:end].max() for first, end in zip(firsts, ends, strict=True)]
    return np.interp(steps, some, largest)


def _scrambles(job: Job) -> int:
    """Each is a pass of its own over the steps, which costs NumPy much."""
    return 4 if job.engine == "numpy" else 8


def _size(job: Job, result: Result) -> int:
    """Points for a side run: a quarter or an eighth of the run's, or what takes under a second.

    The time is reckoned and not measured, so that one seed always gives one budget.
    """
    in_a_second = 1 / cost.seconds(job.operations, job.engine)
    affordable = in_a_second if job.problem.potential.compiles else 0
    share = result.trajectories / (4 if result.trajectories <= 4 * _FIRST else 8)
    wanted = max(share, min(affordable, max(result.trajectories, _FEW)), _FEWEST)
    return 1 << int(wanted).bit_length() - 1


def _compare(
    run: Run, result: Result, part: str, jobs: list[Job], stencil: Array, most: int, scrambles: int
) -> Finding[Gap]:
    """That `part`, from up to `most` points: the `jobs`' results, added with the `stencil`."""
    observe = run.job.observe
    size = most
    while size > _FIRST:
        size //= _GROWTH
    while True:
        found = [replicas(run, job, size, scrambles) for job in jobs]
        gaps = {x: gaps_between([each[x] for each in found], stencil) for x in found[0]}
        for name, what in observe.items():
            if what.is_state:
                steps = result[name].steps
                gaps[name] = _sharpened(gaps[name], steps, gaps[_PROBE], found[0][_PROBE])
        clear = (
            _CLEAR * gaps[name].resolution.max()
            <= max(gaps[name].size.max(), result[name].error.max())
            for name in observe
        )
        if size == most or all(clear):
            break
        size *= _GROWTH

    signals = {}
    for name, what in observe.items():
        if what.bra(run.job.problem):
            means = np.mean([[x.value for x in each[name]] for each in found], axis=1)
            signals[name] = SideSignals(part, means, stencil[None])
    return Finding({name: gaps[name] for name in observe}, signals)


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
    returns = _lately(modulus, at)[rows]
    sharp = np.where(
        returns > _RETURNS, probe.resolution[rows] / np.maximum(returns, _RETURNS), np.inf
    )
    return Gap(np.maximum(own.size, probe.size[rows]), np.minimum(own.resolution, sharp))


# How side runs are set up and compared.

#: A term counts while its prefactor is at most this many times the median of the first few. Near
#: a barrier's top a rare one grows without bound. Its phase is then random, and adds only noise.
_OUTLIER = 10
_TYPICAL = 63
#: From this a on, a density's weights are even enough for states and expectation values.
_EVEN = 3

#: For each observable, its estimates from independent scrambles.
Replicas = dict[str, list[Estimate]]


class _Pinned(GaussianDensity):
    """Draws the points of a run with the width `gamma`, whatever the frozen width now is."""

    def __init__(self, density: GaussianDensity, gamma: Array) -> None:
        super().__init__(density.a)
        self.density, self.gamma = density, gamma

    def draw(
        self, state: State, gamma: Array, hbar: float, source: NormalSource
    ) -> tuple[Array, Array, Array]:
        return self.density.draw(state, self.gamma, hbar, source)


class Loss(Observable):
    """The share of the probability that has been discarded."""

    is_state = False

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 16.0 * copies * len(self.steps(problem))

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        probability = frame.sample.probability
        return {"lost": probability[~frame.kept].sum(), "probability": probability.sum()}

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        return np.zeros(len(self.steps(problem)))

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        total, steps = pooled(groups), self.steps(problem)
        return Estimate(steps, steps * problem.dt, total["lost"] / total["probability"], error)


def sobol_sample(
    problem: Problem, density: GaussianDensity, size: int, scrambles: int, seed: int
) -> Sample:
    """That many Sobol points, one scramble after another."""
    drawn = [
        density.draw(problem.state, problem.gamma, problem.hbar, source)
        for source in Sobol(scrambles).sources(seed, 0, size, size)
    ]
    q, p, rho = (np.concatenate(x, axis=-1) for x in zip(*drawn, strict=True))
    overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar)
    return Sample(q, p, overlap / rho, np.abs(overlap) ** 2 / rho)


def is_typical(prefactors: Array) -> Array:
    """Which of the prefactors (N,) are no outliers, and were not discarded."""
    moduli = np.abs(prefactors)
    alive = moduli > 0
    if not alive.any():
        return alive
    return alive & (moduli <= _OUTLIER * np.median(moduli[alive][:_TYPICAL]))


def with_widths(job: Job, factors: Sequence[float]) -> list[Job]:
    """The job with its frozen width times each factor, all on the same points."""
    problem = job.problem
    # A little wider than Husimi suits overlaps in any dimension, and covers the other widths.
    density = GaussianDensity(2 + 1 / math.sqrt(problem.dimension))
    if any(what.needs_even_weights for what in job.observe.values()):
        density = job.sampling if job.sampling.a >= _EVEN else GaussianDensity(_EVEN)
    pinned = _Pinned(density, problem.gamma)
    return [
        replace(job, problem=replace(problem, gamma=problem.gamma * factor), sampling=pinned)
        for factor in factors
    ]


def with_half_step(job: Job) -> Job:
    observe = {name: copy.copy(what) for name, what in job.observe.items()}
    for what, steps in zip(observe.values(), job.steps, strict=True):
        what.at = 2 * steps
    problem = replace(job.problem, dt=job.problem.dt / 2, steps=2 * job.problem.steps)
    return replace(job, problem=problem, observe=observe)


def replicas(main: Run, job: Job, size: int, scrambles: int) -> Replicas:
    """Run `job` on `size` Sobol points, by the means of the main run."""
    if any(what.paired for what in job.observe.values()):
        scrambles = max(scrambles, 8)
    job = replace(job, points=Sobol(scrambles), batch_factor=scrambles)
    check_memory(job.observe, job.problem, size, 6 * scrambles)
    groups = replace(main, job=job, trajectories=size, tolerance=None).accumulate().groups
    return {
        name: what.replicas(job.problem, [group.part(str(k)) for group in groups])
        for k, (name, what) in enumerate(job.observe.items())
    }


def gaps_between(settings: Sequence[Sequence[Estimate]], stencil: Array) -> Gap:
    """The size of the difference that `stencil` forms, from replicas that share their points."""
    terms, count = [x for setting in settings for x in setting], len(settings[0])
    steps = terms[0].steps
    products = np.empty((len(steps), len(terms), len(terms)))
    for g, h in zip(*np.triu_indices(len(terms)), strict=True):
        products[:, g, h] = products[:, h, g] = terms[g].inner(terms[h])
    products = products.reshape(len(steps), len(settings), count, len(settings), count)
    return gap_of(np.einsum("a,b,tagbh->tgh", stencil, stencil, products), steps)
