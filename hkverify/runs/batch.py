"""One batch of trajectories: a pure function of the job, its index and its size."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hkverify import engines
from hkverify.diagnostics.health import health_sums
from hkverify.engines.interface import Dynamics, Frame, OverlapSums, Poll, Sample, subset_counts
from hkverify.errors import TrajectoryOverflow
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.tally import EMPTY, Sums, Tally, merge_rule
from hkverify.runs.job import Job
from hkverify.runs.overflow import explain
from hkverify.sampling.points import NormalSource

#: One tally for each independent group of points. Sums are named "<observable's number>/<field>".
Groups = tuple[Tally, ...]


class _Overflow(Exception):
    """Holds the step by which a trajectory or a sum was no longer finite."""


@dataclass
class _Group:
    """The trajectories of one independent group, and what they have given so far."""

    dynamics: Dynamics
    #: By the observable's number and the step, what it has summed there.
    sums: dict[tuple[int, int], Sums] = field(default_factory=dict)
    #: What the engine has summed between the stops, at the job's `correlated` steps.
    overlaps: list[OverlapSums] = field(default_factory=list)


def run_batch(job: Job, index: int, size: int, poll: Poll) -> Groups:
    """The sums over the `size` trajectories of batch number `index`."""
    with np.errstate(all="ignore"):  # overflow is looked for below, and reported by step
        sources = job.points.sources(job.seed, index, job.batch_size, size)
        samples = [_draw(job, source) for source in sources]
        try:
            tallies = _propagate(job, samples, poll)
        except _Overflow as overflow:
            (step,) = overflow.args
            message = explain(job.problem, engines.load(job.engine), samples, step, poll)
            raise TrajectoryOverflow(message) from None
    without_points = job.points.groups - len(tallies)
    return (*tallies, *[EMPTY] * without_points)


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


def _propagate(job: Job, samples: list[Sample], poll: Poll) -> list[Tally]:
    """A tally for each sample. They move in step, so that an observable can pair them."""
    engine = engines.load(job.engine)
    groups = [_Group(engine.start(job.problem, sample, poll)) for sample in samples]
    now = 0
    ahead = job.correlated
    for stop, observables in job.stops.items():
        gaps = np.diff(ahead[ahead <= stop], prepend=now).tolist()
        ahead = ahead[ahead > stop]
        for group in groups:
            if gaps:
                group.overlaps.append(group.dynamics.correlate(gaps, job.bras))
            group.dynamics.advance(stop - now - sum(gaps))
        now = stop

        frames = [_finite_frame(group.dynamics, stop) for group in groups]
        snapshot = Snapshot(job.problem, frames, job.points.groups, engine, poll)
        for number, by_frame in sums_at(snapshot, observables).items():
            for group, sums in zip(groups, by_frame, strict=True):
                group.sums[number, stop] = sums
    return [_tally(job, group, last) for group, last in zip(groups, frames, strict=True)]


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


def _tally(job: Job, group: _Group, last: Frame) -> Tally:
    """All of a group's sums, named by their owner, with each observable's steps in its order."""
    size = len(last.kept)
    by_owner = {"health": health_sums(job.problem, last)}
    for number, observable in enumerate(job.observe.values()):
        if observable.bra(job.problem) is None:
            at_steps = [group.sums[number, step] for step in job.steps[number].tolist()]
            own = {name: np.array([sums[name] for sums in at_steps]) for name in at_steps[0]}
        else:
            own = _overlap_sums(job, observable, group.overlaps, size)
        by_owner[str(number)] = own

    named: Sums = {}
    for owner, sums in by_owner.items():
        for name, value in sums.items():
            if not np.isfinite(value).all():
                raise _Overflow(job.last_step)
            named[f"{owner}/{name}"] = [value] if merge_rule(name) == "all" else value
    return Tally(size, named)


def _overlap_sums(job: Job, observable: Observable, overlaps: list[OverlapSums], size: int) -> Sums:
    """An observable's share of the engine's sums for all bras, over `size` trajectories."""
    rows = np.searchsorted(job.correlated, observable.steps(job.problem))
    bra = job.bras.index(observable.bra(job.problem))
    return {
        "subtotals": np.concatenate([part.sums[:, bra] for part in overlaps])[rows],
        "square": np.concatenate([part.squares[:, bra] for part in overlaps])[rows],
        "counts": subset_counts(size),
    }
