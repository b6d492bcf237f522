"""Run batches on an executor, and hand their sums back in order."""

import math
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor

from hkverify import _version, engines
from hkverify.errors import ClusterError
from hkverify.runs.batch import Groups, Job, run_batch
from hkverify.runs.cluster import Watch

#: A task for another process lasts about this long, which hides the milliseconds that it costs.
_TASK_SECONDS = 0.5
#: A task's results stay within about this size, so the driver's memory does not grow with N.
_TASK_BYTES = 2**24


def in_flight(workers: int) -> int:
    """Tasks submitted and not yet merged: one running on each worker, and one waiting."""
    return 2 * workers


def run_task(
    version: str, job: Job, batches: range, trajectories: int, stop: threading.Event | None
) -> tuple[list[Groups], float]:
    """The sums of each batch, and the seconds that the last one took."""
    if version != _version.__version__:
        raise ClusterError(
            f"a worker has hkverify {_version.__version__}, but this run uses {version}"
        )

    try:
        engines.load(job.engine)
    except ImportError as error:
        raise ClusterError(
            f"a worker cannot load engine {job.engine!r} ({error}). On every worker "
            f"{engines.INSTALL_HINT}; or use engine 'numpy'"
        ) from None

    def poll() -> None:
        if stop is not None and stop.is_set():
            raise CancelledError

    results = []
    for index in batches:
        began = time.perf_counter()
        size = min(job.batch_size, trajectories - index * job.batch_size)
        results.append(run_batch(job, index, size, poll))
    return results, time.perf_counter() - began


def run_in_order(
    job: Job, first: int, trajectories: int, workers: int, executor: Executor | None
) -> Generator[Groups, None, None]:
    """The sums of the batches from index `first` on. Closing the generator stops the work.

    Tasks return each batch's sums apart, so how batches are grouped cannot change a bit.
    """
    batches = range(first, math.ceil(trajectories / job.batch_size))
    if executor is None and min(workers, len(batches)) <= 1:
        for index in range(len(batches)):
            yield run_task(_version.__version__, job, batches[index:][:1], trajectories, None)[0][0]
        return
    pool = ThreadPoolExecutor(workers, "hkverify") if executor is None else executor
    stop = threading.Event() if isinstance(pool, ThreadPoolExecutor) else None
    size = sum(what.memory(job.problem, job.batch_size, 1) for what in job.observe.values())
    most = 1 if stop else int(_TASK_BYTES / (size * job.points.groups))
    tasks: deque[Future[tuple[list[Groups], float]]] = deque()
    length, watch = 1, Watch(pool)
    try:
        while batches or tasks:
            while batches and len(tasks) < in_flight(workers):
                # Tasks shrink towards the end, so that all workers finish together.
                take = max(min(length, most, len(batches) // in_flight(workers)), 1)
                arguments = _version.__version__, job, batches[:take], trajectories, stop
                with watch:
                    tasks.append(pool.submit(run_task, *arguments))
                batches = batches[take:]
            results, seconds = watch.result(tasks[0])
            tasks.popleft()
            length = math.ceil(_TASK_SECONDS / max(seconds, 1e-4))
            yield from results
    finally:
        if stop:
            stop.set()
        for task in tasks:
            watch.cancel(task)
        if executor is None:
            pool.shutdown()
