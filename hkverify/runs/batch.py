"""One batch of trajectories: a pure function of the job, its index and its size."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hkverify import engines, validate
from hkverify.arrays import Array
from hkverify.engines.interface import Dynamics, Frame, Poll, Sample
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.observable import Halt, Observable, Seen, check_observables
from hkverify.observables.tally import EMPTY, Sums, Tally, merge_rule
from hkverify.runs import diagnostics
from hkverify.runs.overflow import explain
from hkverify.runs.sameness import same
from hkverify.sampling.densities import GaussianDensity, density_of
from hkverify.sampling.points import NormalSource, Random, Sobol

#: One tally for each independent group of points. Sums are named "<observable's number>/<field>".
Groups = tuple[Tally, ...]


def batch_size(dimension: int) -> int:
    """A power of two whose D × D matrices fit in a few tens of megabytes."""
    return 2 ** min(max(20 - (dimension**2 - 1).bit_length(), 6), 14)


@dataclass(frozen=True, eq=False)
class Job:
    """All that decides a batch's sums."""

    problem: Problem
    observe: Mapping[str, Observable]
    sampling: GaussianDensity
    points: Random | Sobol
    seed: int
    engine: str
    #: Enlarges small batches. Only a job without a checkpoint may do so.
    batch_factor: int = 1

    @classmethod
    def of(cls, problem: Problem, observe: Any, sampling: Any, points: Any, engine: str) -> Self:
        """Check the arguments of `propagate` that have these names. The seed is left at 0."""
        sampling = density_of(sampling)
        sampling.check(problem.state)
        if not isinstance(points, Sobol):
            named = validate.choice("points", points, ("random", "sobol"))
            points = Sobol() if named == "sobol" else Random()
        engine = engines.resolve(engine, problem.potential)
        return cls(
            problem, check_observables(observe, problem, engine), sampling, points, 0, engine
        )

    @property
    def batch_size(self) -> int:
        return min(self.batch_factor * batch_size(self.problem.dimension), batch_size(1))

    def describe(self) -> dict[str, Any]:
        return self.problem.describe() | {
            "observe": [{"name": name} | what.describe() for name, what in self.observe.items()],
            "sampling": self.sampling.describe(),
            "points": self.points.describe(),
            "seed": self.seed,
        }

    def differences(self, stored: Mapping[str, Any]) -> str:
        """The entries, listed with commas, in which a stored description is not this job's."""
        own = self.describe().items()
        return ", ".join(key for key, value in own if not same(stored.get(key), value))

    @cached_property
    def steps(self) -> list[Array]:
        """Each observable's steps."""
        return [what.steps(self.problem) for what in self.observe.values()]

    @property
    def last_step(self) -> int:
        return max(int(steps.max()) for steps in self.steps)

    @cached_property
    def correlated(self) -> Array:
        """The steps, sorted, at which the engine sums overlaps with the `bras`."""
        lists = [what.overlap_steps(self.problem) for what in self.observe.values()]
        return np.unique(np.concatenate(lists))

    @cached_property
    def bras(self) -> tuple[State, ...]:
        wanted = (x for x in self.observe.values() if len(x.overlap_steps(self.problem)))
        return tuple(dict.fromkeys(what.bra(self.problem) for what in wanted))

    @cached_property
    def stops(self) -> dict[int, dict[int, Observable]]:
        """The steps, sorted, at which the dynamics halts, and who then looks at it, by number."""
        stops: dict[int, dict[int, Observable]] = {self.last_step: {}}
        for number, what in enumerate(self.observe.values()):
            for step in what.halts(self.problem).tolist():
                stops.setdefault(step, {})[number] = what
        return dict(sorted(stops.items()))


class _Overflow(Exception):
    """Holds the step by which a trajectory or a sum was no longer finite."""


def run_batch(job: Job, index: int, size: int, poll: Poll) -> Groups:
    with np.errstate(all="ignore"):  # overflow is looked for below, and reported by step
        sources = job.points.sources(job.seed, index, job.batch_size, size)
        samples = [_draw(job, source) for source in sources]
        try:
            groups = _run_samples(job, samples, poll)
        except _Overflow as overflow:
            engine, (step,) = engines.load(job.engine), overflow.args
            raise TrajectoryOverflow(explain(job.problem, engine, samples, step, poll)) from None
    return (*groups, *[EMPTY] * (job.points.groups - len(groups)))


def _draw(job: Job, source: NormalSource) -> Sample:
    problem = job.problem
    q, p, density = job.sampling.draw(problem.state, problem.gamma, problem.hbar, source)
    overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar)
    weight = overlap / density
    if not np.isfinite(weight).all():
        raise TrajectoryOverflow(
            "the initial weights left the range of floats: the dimension or the density's a "
            "is too large"
        )
    return Sample(q, p, weight, np.abs(weight) * np.abs(overlap))


def _run_samples(job: Job, samples: list[Sample], poll: Poll) -> list[Tally]:
    """The groups move in step, so that an observable can pair one with another."""
    problem, engine = job.problem, engines.load(job.engine)
    all_dynamics = [engine.start(problem, sample, poll) for sample in samples]
    looks: dict[tuple[int, int], list[Sums]] = {}
    passed: list[list[tuple[Array, Array]]] = [[] for _ in all_dynamics]
    now, ahead = 0, job.correlated
    for stop, watchers in job.stops.items():
        on_the_way, ahead = ahead[ahead <= stop], ahead[ahead > stop]
        gaps = np.diff(on_the_way, prepend=now).tolist()
        for dynamics, overlaps in zip(all_dynamics, passed, strict=True):
            if gaps:
                overlaps.append(dynamics.correlate(gaps, job.bras))
            dynamics.advance(stop - now - sum(gaps))
        now, frames = stop, [_finite_frame(dynamics, stop) for dynamics in all_dynamics]
        halt = Halt(problem, frames, job.points.groups, engine, poll)
        looks |= {(number, stop): sums for number, sums in look(watchers, halt).items()}
    return [
        _tally(job, frame, {key: sums[g] for key, sums in looks.items()}, passed[g])
        for g, frame in enumerate(frames)
    ]


def look(watchers: Mapping[int, Observable], halt: Halt) -> dict[int, list[Sums]]:
    """By the watcher's number, what each frame adds. Those of one class look together."""
    found: dict[int, list[Sums]] = {}
    for kind in dict.fromkeys(type(what) for what in watchers.values()):
        alike = {number: what for number, what in watchers.items() if type(what) is kind}
        found |= zip(alike, kind.look_together([*alike.values()], halt), strict=True)
    return found


def _tally(
    job: Job, last: Frame, looks: Mapping[tuple[int, int], Sums], passed: list[tuple[Array, Array]]
) -> Tally:
    problem, size = job.problem, len(last.kept)
    correlations = [np.concatenate(part) for part in zip(*passed, strict=True)]
    parts = {"health": diagnostics.look(problem, last)}
    for number, what in enumerate(job.observe.values()):
        overlaps = squares = np.empty(0)
        if len(steps := what.overlap_steps(problem)):
            rows, bra = np.searchsorted(job.correlated, steps), job.bras.index(what.bra(problem))
            overlaps, squares = (part[rows, bra] for part in correlations)
        own = [looks[number, step] for step in what.halts(problem).tolist()]
        parts[str(number)] = what.gather(Seen(size, own, overlaps, squares))
    sums = {f"{owner}/{key}": value for owner, part in parts.items() for key, value in part.items()}
    if not all(np.isfinite(value).all() for value in sums.values()):
        raise _Overflow(job.last_step)
    lists = {name: [value] for name, value in sums.items() if merge_rule(name) == "all"}
    return Tally(size, sums | lists)


def _finite_frame(dynamics: Dynamics, step: int) -> Frame:
    frame = dynamics.frame()
    if not np.isfinite(frame.square + frame.q.sum() + frame.p.sum() + frame.phase.sum()):
        raise _Overflow(step)
    return frame
