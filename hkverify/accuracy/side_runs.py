"""Side runs: the same starting points under two settings, and how far apart the results lie."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Frame, Sample
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable, Snapshot, check_memory
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.runs.job import Job
from hkverify.runs.run import Run
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import NormalSource, Sobol

#: A term counts while its prefactor is at most this many times the median of the first few. Near
#: a barrier's top a rare one grows without bound. Its phase is then random, and adds only noise.
_OUTLIER = 10
_TYPICAL = 63
#: From this a on, a density's weights are even enough for states and expectation values.
_EVEN = 3

#: For each observable, its estimates from independent scrambles.
Replicas = dict[str, list[Estimate]]


class Gap(NamedTuple):
    """A distance (T,) with the noise taken out, and the least distance (T,) that could show."""

    size: Array
    resolution: Array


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


def gaps_between(settings: Sequence[Sequence[Estimate]], stencils: Array) -> Gap:
    """The size of differences between settings, from replicas that share their points.

    Each row of `stencils` (K, settings) forms one difference. The squares of those that stand out
    from their noise are added, and the resolution is the first one's.
    """
    terms, count = [x for setting in settings for x in setting], len(settings[0])
    steps = terms[0].steps
    products = np.empty((len(steps), len(terms), len(terms)))
    for g, h in zip(*np.triu_indices(len(terms)), strict=True):
        products[:, g, h] = products[:, h, g] = terms[g].inner(terms[h])
    products = products.reshape(len(steps), len(settings), count, len(settings), count)
    gaps = [gap_of(np.einsum("a,b,tagbh->tgh", row, row, products), steps) for row in stencils]
    return Gap(np.hypot.reduce([gap.size for gap in gaps]), gaps[0].resolution)


def gap_of(gram: Array, steps: Array) -> Gap:
    """From ⟨d_g|d_h⟩ (T, G, G). For g ≠ h its mean is the true square, with no share of noise."""
    count = gram.shape[1]
    pairs = count * (count - 1)
    square = (gram.sum(axis=(1, 2)) - np.trace(gram, axis1=1, axis2=2)) / pairs
    # How `square` would scatter if there were noise alone. Only what exceeds twice that counts.
    centre = np.eye(count) - 1 / count
    noise = (centre @ gram @ centre) * (1 - np.eye(count))
    limit = 2 * running_maximum(np.sqrt(2 * (noise**2).sum(axis=(1, 2))) / pairs, steps)
    return Gap(running_maximum(np.sqrt(np.maximum(square - limit, 0)), steps), np.sqrt(limit))


def running_maximum(values: Array, steps: Array) -> Array:
    """The largest value up to each time, for steps in any order."""
    order, result = np.argsort(steps), np.empty(len(steps))
    result[order] = np.maximum.accumulate(values[order])
    return result


def some_of(steps: Array, most: int) -> Array:
    """At most so many of the steps, rising and evenly spread, with the first and the last."""
    steps = np.unique(steps)
    return steps[np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))]
