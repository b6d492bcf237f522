"""Run batches on an executor, and hand their sums back in order."""

import math
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import NamedTuple

from hkverify import _version, engines
from hkverify.errors import ClusterError, EngineFailure
from hkverify.runs.batch import Groups, run_batch
from hkverify.runs.cluster import TaskMonitor
from hkverify.runs.job import Job

#: A task for another process lasts about this long, which hides the milliseconds that it costs.
_TASK_SECONDS = 0.5
#: A task's results stay within about this size, so the driver's memory does not grow with N.
_TASK_BYTES = 2**24
#: A batch counts as taking at least this long, since the clock may show zero.
_LEAST_SECONDS = 1e-4


class TaskResult(NamedTuple):
    #: The sums of each of the task's batches.
    sums: list[Groups]
    #: How long the last batch took. The first may have had to compile a kernel.
    seconds: float


def in_flight(workers: int) -> int:
    """Tasks submitted and not yet merged: one running on each worker, and one waiting."""
    return 2 * workers


def run_task(
    version: str, job: Job, batches: range, trajectories: int, stop: threading.Event | None
) -> TaskResult:
    """Run some batches of a run of that many trajectories, on a worker that may be far away.

    `version` is that of the hkverify which sent the task. Setting `stop` cancels it.
    """
    if version != _version.__version__:
        raise ClusterError(
            f"a worker has hkverify {_version.__version__}, but this run uses {version}"
        )

    try:
        engines.load(job.engine)
    except EngineFailure as failure:
        raise ClusterError(
            f"a worker cannot load its engine, so mend every worker or use 'numpy': {failure}"
        ) from None

    def poll() -> None:
        if stop is not None and stop.is_set():
            raise CancelledError

    sums = []
    for index in batches:
        began = time.perf_counter()
        size = min(job.batch_size, trajectories - index * job.batch_size)
        sums.append(run_batch(job, index, size, poll))
    return TaskResult(sums, time.perf_counter() - began)


def run_in_order(
    job: Job, first: int, trajectories: int, workers: int, executor: Executor | None
) -> Generator[Groups, None, None]:
    """The sums of the batches from index `first` on. Closing the generator stops the work.

    Tasks return each batch's sums apart, so how batches are grouped cannot change a bit.
    """
    batches = range(first, math.ceil(trajectories / job.batch_size))
    if executor is not None:
        yield from _run_on(executor, job, batches, trajectories, workers)
    elif min(workers, len(batches)) > 1:
        with ThreadPoolExecutor(workers, "hkverify") as threads:
            yield from _run_on(threads, job, batches, trajectories, workers)
    else:
        for index in batches:
            alone = range(index, index + 1)
            yield from run_task(_version.__version__, job, alone, trajectories, None).sums


def _run_on(
    executor: Executor, job: Job, batches: range, trajectories: int, workers: int
) -> Generator[Groups, None, None]:
    """Keep the executor supplied with tasks, and wait for them in the order of their batches."""
    # Threads can be told to stop, and their tasks cost so little that each is one batch.
    stop = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    longest = 1 if stop else _batches_that_fit(job)
    monitor = TaskMonitor(executor)
    tasks: deque[Future[TaskResult]] = deque()
    wanted = 1  # batches in a task, until one has been timed
    try:
        while batches or tasks:
            while batches and len(tasks) < in_flight(workers):
                # Tasks shrink towards the end, so that all workers end together.
                fair_share = len(batches) // in_flight(workers)
                length = max(min(wanted, longest, fair_share), 1)
                with monitor.translating_errors():
                    task = executor.submit(
                        run_task, _version.__version__, job, batches[:length], trajectories, stop
                    )
                tasks.append(task)
                batches = batches[length:]
            done = monitor.result(tasks[0])
            tasks.popleft()  # only here, so that a task whose wait fails is cancelled too
            wanted = math.ceil(_TASK_SECONDS / max(done.seconds, _LEAST_SECONDS))
            yield from done.sums
    finally:
        if stop:
            stop.set()
        for task in tasks:
            monitor.cancel(task)


def _batches_that_fit(job: Job) -> int:
    """The most batches whose sums stay within `_TASK_BYTES`."""
    size = sum(what.memory(job.problem, job.batch_size, 1) for what in job.observe.values())
    return int(_TASK_BYTES / (size * job.points.groups))
