"""How long a run will take, from a fraction of a second of its own work."""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from hkverify import engines
from hkverify.engines import cost
from hkverify.engines.interface import Sample, never_stop
from hkverify.observables.observable import Snapshot
from hkverify.runs.batch import sums_at
from hkverify.runs.job import Job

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
