"""How long a run will take, from a fraction of a second of its own work."""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from hkverify import engines
from hkverify.engines.interface import Sample
from hkverify.observables.observable import Halt
from hkverify.runs.batch import Job, look

#: A run is timed if it has this many trajectory-steps and grid points, and announced if it takes
#: this many seconds.
_WORK, _LONG = 1e8, 20.0


def forecast(job: Job, trajectories: int, workers: int) -> float | None:
    """The seconds for that many trajectories, if they are many."""
    problem, watchers = job.problem, [*job.observe.values()]
    points = sum(
        len(x.halts(problem)) * (math.prod(map(len, x.grid)) + 2000 * x.paired) for x in watchers
    )
    slow = 1 if job.engine == "numba" else 100
    if trajectories * (job.last_step * problem.dimension**2 * slow + points) < _WORK:
        return None
    size, engine = min(trajectories, job.batch_size // 4), engines.load(job.engine)
    sample = Sample(*problem.scatter(size), np.ones(size, complex), np.ones(size))
    with np.errstate(all="ignore"):
        dynamics = engine.start(problem, sample, lambda: None)
        frame, seconds = dynamics.frame(), 0.0

        halt = Halt(problem, [frame], 1, engine, dynamics.poll)

        def repeat(numbers: tuple[int, ...], count: int) -> None:
            for _ in range(count):
                look({number: watchers[number] for number in numbers}, halt)

        for numbers, halts in Counter(map(tuple, job.stops.values())).items():
            seconds += halts * _each(partial(repeat, numbers))
        if looks := len(job.correlated):
            seconds += looks * _each(lambda n: dynamics.correlate([1] * n, job.bras))
        if job.last_step > looks:
            seconds += (job.last_step - looks) * _each(dynamics.advance)
    seconds *= trajectories / size / min(workers, math.ceil(trajectories / job.batch_size))
    return seconds if seconds > _LONG else None


def _each(work: Callable[[int], object]) -> float:
    """The seconds for one of the n things that `work(n)` does."""
    work(1)  # compiles
    count = 1
    while True:
        began = time.perf_counter()
        work(count)
        if (seconds := time.perf_counter() - began) > 0.01:
            return seconds / count
        count *= 4
