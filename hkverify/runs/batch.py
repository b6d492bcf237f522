"""One batch of trajectories: a pure function of the job, its index and its size."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.diagnostics.health import health_sums
from hkverify.engines import cost
from hkverify.engines.interface import (
    FAR,
    SUBSETS,
    Dynamics,
    Frame,
    OverlapSums,
    Poll,
    Sample,
    never_stop,
    subset_counts,
)
from hkverify.engines.pilot import follow
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import Problem
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.tally import EMPTY, Sums, Tally, merge_rule
from hkverify.runs.job import Job
from hkverify.sampling.points import NormalSource

#: One tally for each independent group of points. Sums are named "<observable's number>/<field>".
Groups = tuple[Tally, ...]


class _Overflow(Exception):
    """Holds the step by which a trajectory or a sum was no longer finite."""


@dataclass
class _Sweep:
    """The trajectories of one or more independent groups, which are moved in one sweep.

    With G groups, trajectory j is of group j mod G. The engine's sums over its subsets then keep
    the groups apart, so that eight scrambles take one pass over the steps and not eight.
    """

    dynamics: Dynamics
    groups: int
    #: What the engine has summed between the stops, at the job's `correlated` steps.
    overlaps: list[OverlapSums] = field(default_factory=list)


def run_batch(job: Job, index: int, size: int, poll: Poll) -> Groups:
    """The sums over the `size` trajectories of batch number `index`."""
    with np.errstate(all="ignore"):  # overflow is looked for below, and reported by step
        sources = job.points.sources(job.seed, index, job.batch_size, size)
        together = [sources[k : k + SUBSETS] for k in range(0, len(sources), SUBSETS)]
        samples = [_draw(job, _in_turn(some)) for some in together]
        engine = engines.load(job.engine)
        sweeps = [
            _Sweep(engine.start(job.problem, sample, poll), len(some))
            for sample, some in zip(samples, together, strict=True)
        ]
        try:
            tallies = _propagate(job, sweeps, poll)
        except _Overflow as overflow:
            (step,) = overflow.args
            raise TrajectoryOverflow(
                _overflow_message(job.problem, job.engine, samples, step)
            ) from None
    without_points = job.points.groups - len(tallies)
    return (*tallies, *[EMPTY] * without_points)


def _in_turn(sources: Sequence[NormalSource]) -> NormalSource:
    """A source that takes one point from each of these in turn."""

    def normals(coordinates: int) -> Array:
        parts = [source(coordinates) for source in sources]
        dealt = np.empty((coordinates, sum(part.shape[1] for part in parts)))
        for group, part in enumerate(parts):
            dealt[:, group :: len(parts)] = part
        return dealt

    return normals if len(sources) > 1 else sources[0]


def _draw(job: Job, source: NormalSource) -> Sample:
    """Initial points from the job's density, with the weights of Eq. (21)."""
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


def _propagate(job: Job, sweeps: list[_Sweep], poll: Poll) -> list[Tally]:
    """A tally for each group. The sweeps move in step, so that an observable can pair them."""
    # By the observable's number and the step, what each group has summed there.
    at_stops: dict[tuple[int, int], list[Sums]] = {}
    now = 0
    ahead = job.correlated
    for stop, observables in job.stops.items():
        gaps = np.diff(ahead[ahead <= stop], prepend=now).tolist()
        ahead = ahead[ahead > stop]
        for sweep in sweeps:
            if gaps:
                sweep.overlaps.append(sweep.dynamics.correlate(gaps, job.bras))
            sweep.dynamics.advance(stop - now - sum(gaps))
        now = stop

        frames = [_finite_frame(sweep.dynamics, stop) for sweep in sweeps]
        if observables:
            pairs = zip(sweeps, frames, strict=True)
            by_group = [part for sweep, frame in pairs for part in frame.dealt(sweep.groups)]
            engine = engines.load(job.engine)
            snapshot = Snapshot(job.problem, by_group, job.points.groups, engine, poll)
            at_stops |= {(k, stop): sums for k, sums in sums_at(snapshot, observables).items()}

    pairs = zip(sweeps, frames, strict=True)
    tallies = [tally for sweep, last in pairs for tally in _sums_on_the_way(job, sweep, last)]
    return [_completed(job, tally, at_stops, group) for group, tally in enumerate(tallies)]


def _finite_frame(dynamics: Dynamics, step: int) -> Frame:
    frame = dynamics.frame()
    if not np.isfinite(frame.square + frame.q.sum() + frame.p.sum() + frame.phase.sum()):
        raise _Overflow(step)
    return frame


def sums_at(snapshot: Snapshot, observables: Mapping[int, Observable]) -> dict[int, list[Sums]]:
    """By the observable's number, what each frame adds. Those of one class share their work."""
    found: dict[int, list[Sums]] = {}
    for kind in dict.fromkeys(type(each) for each in observables.values()):
        alike = {number: each for number, each in observables.items() if type(each) is kind}
        found |= zip(alike, kind.shared_sums([*alike.values()], snapshot), strict=True)
    return found


def _sums_on_the_way(job: Job, sweep: _Sweep, last: Frame) -> Iterator[Tally]:
    """For each of the sweep's groups, the health and the overlaps with the bras.

    The health and the squares are only ever used pooled, so the first group counts them for all.
    """
    counts = subset_counts(len(last.kept))
    common = {f"health/{name}": x for name, x in health_sums(job.problem, last).items()}
    subtotals: dict[str, Array] = {}
    for number, observable in enumerate(job.observe.values()):
        if bra := observable.bra(job.problem):
            rows, column = np.searchsorted(job.correlated, job.steps[number]), job.bras.index(bra)
            sums, squares = (
                np.concatenate([part[:, column] for part in parts])[rows]
                for parts in zip(*sweep.overlaps, strict=True)
            )
            subtotals |= {f"{number}/subtotals": sums, f"{number}/counts": counts}
            common[f"{number}/square"] = squares
    for group in range(sweep.groups):
        subsets = slice(group, None, sweep.groups)
        own = subtotals
        if job.points.groups > 1:  # the subsets of a scramble are not independent, and so no use
            own = {name: x[..., subsets].sum(axis=-1, keepdims=True) for name, x in own.items()}
        shared = {name: x * (group == 0) for name, x in common.items()}
        yield Tally(int(counts[subsets].sum()), shared | own)


def _completed(
    job: Job, tally: Tally, at_stops: Mapping[tuple[int, int], list[Sums]], group: int
) -> Tally:
    """A group's tally with its sums at the stops, each observable's in the order of its steps."""
    named = dict(tally.sums)
    for number, observable in enumerate(job.observe.values()):
        if observable.bra(job.problem) is None:
            at_steps = [at_stops[number, step][group] for step in job.steps[number].tolist()]
            for name in at_steps[0]:
                named[f"{number}/{name}"] = np.array([sums[name] for sums in at_steps])
    if not all(np.isfinite(value).all() for value in named.values()):
        raise _Overflow(job.last_step)
    listed = {name: [x] if merge_rule(name) == "all" else x for name, x in named.items()}
    return Tally(tally.count, listed)


# How long the batches will take, from a fraction of a second of their own work.

#: A wait of this many seconds is worth announcing; a convention.
_LONG = 20.0
#: A run is timed if the cost model, which can be ten times off, gives it half of that over ten.
_WORTH_TIMING = _LONG / 20
#: A piece of work is repeated until it lasts this many seconds, far above the clock's resolution.
_TIMED = 0.01
#: The trial has this share of a batch.
_TRIAL_SHARE = 4


def forecast(job: Job, trajectories: int, workers: int) -> float | None:
    """The seconds for that many trajectories, if they are many."""
    if cost.seconds(trajectories * job.operations, job.engine) < _WORTH_TIMING:
        return None
    size = min(trajectories, job.batch_size // _TRIAL_SHARE)
    with np.errstate(all="ignore"):
        for_trial = _trial_seconds(job, size)
    busy_workers = min(workers, math.ceil(trajectories / job.batch_size))
    seconds = for_trial * trajectories / size / busy_workers
    return seconds if seconds > _LONG else None


def _trial_seconds(job: Job, size: int) -> float:
    """What the whole job takes for `size` trajectories, from a few of each of its operations."""
    engine = engines.load(job.engine)
    dynamics = engine.start(job.problem, Sample.unweighted(*job.problem.scatter(size)), never_stop)
    snapshot = Snapshot(job.problem, [dynamics.frame()], 1, engine, never_stop)
    observables = [*job.observe.values()]

    def stop(numbers: tuple[int, ...], times: int) -> None:
        for _ in range(times):
            sums_at(snapshot, {number: observables[number] for number in numbers})

    def correlate(times: int) -> None:
        dynamics.correlate([1] * times, job.bras)

    seconds = 0.0
    for numbers, stops in Counter(map(tuple, job.stops.values())).items():
        seconds += stops * _seconds_each(partial(stop, numbers))
    correlated = len(job.correlated)
    if correlated:
        seconds += correlated * _seconds_each(correlate)
    if job.last_step > correlated:
        seconds += (job.last_step - correlated) * _seconds_each(dynamics.advance)
    return seconds


def _seconds_each(work: Callable[[int], object]) -> float:
    """The seconds for one of the n things that `work(n)` does."""
    work(1)  # compiles
    count = 1
    while True:
        began = time.perf_counter()
        work(count)
        seconds = time.perf_counter() - began
        if seconds > _TIMED:
            return seconds / count
        count *= 4


# After an overflow: how many trajectories it took, and whether they escape or dt is unstable.

# These numbers are conventions. They tell only where the blame lies.
#: So many lost trajectories are tried again, with dt divided by `_FINER`. If more than the share
#: `_RESCUED` of them then last, dt is to blame.
_RETRIED = 128
_FINER = 8
_RESCUED = 0.5


def _overflow_message(problem: Problem, engine: str, samples: Sequence[Sample], step: int) -> str:
    """The message for samples that overflowed by `step`."""

    q = np.concatenate([sample.q for sample in samples], axis=1)
    p = np.concatenate([sample.p for sample in samples], axis=1)
    lost = ~_lasting(problem, engine, q, p, step)
    if not lost.any():
        return (
            f"a sum over trajectories overflowed by step {step}, though none of them did. "
            "A lower discard_above drops and counts the largest terms"
        )

    count = f"{lost.sum()} of a batch's {len(lost)} trajectories overflowed by step {step}"
    if shorter_step_helps(problem, engine, q[:, lost], p[:, lost], step):
        return (
            f"{count}. dt is unstable where they go: with a shorter step they stay finite. "
            f"Try dt = {problem.units.time(problem.dt / _FINER, 2)}"
        )
    return (
        f"{count}. They escape, or leave the potential's domain, and a shorter dt does not help. "
        'In a new run, discard_above = "auto" drops and counts them'
    )


def shorter_step_helps(problem: Problem, engine: str, q: Array, p: Array, step: int) -> bool:
    """Whether dt is to blame that the trajectories from q, p (D, N) overflow by that step."""
    if problem.integrator == "exact":
        return False
    finer = replace(problem, dt=problem.dt / _FINER)
    rescued = _lasting(finer, engine, q[:, :_RETRIED], p[:, :_RETRIED], step * _FINER)
    return bool(rescued.mean() > _RESCUED)


def _lasting(problem: Problem, engine: str, q: Array, p: Array, step: int) -> Array:
    """Which (N,) of the trajectories from q, p (D, N) are still finite at that step."""
    (end,) = follow(replace(problem, discard_above=FAR), engine, q, p, np.array([step]))
    return end.kept
