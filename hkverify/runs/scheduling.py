"""Run batches on threads or on a Dask cluster, and hand their sums back in order."""

import logging
import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from hkverify import _version, engines
from hkverify.errors import ClusterError, EngineFailure
from hkverify.runs.batch import Groups, run_batch
from hkverify.runs.job import Job

# An executor on a dask.distributed cluster, and waiting for tasks while a cluster may fail.

if TYPE_CHECKING:
    from distributed import Client

# These times are conventions.
#: The wait for the scheduler's first answer, and for the first worker.
_CONNECT_SECONDS = 3
_WORKER_SECONDS = 60
#: While a task is not done, the scheduler is asked this often, and has this long to answer.
_ASKING_SECONDS = 1
_ANSWER_SECONDS = 5
#: A run gives up once its scheduler has been silent, or has had no worker, for this long.
_PATIENCE_SECONDS = 40.0

Value = TypeVar("Value")


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and give an `executor=` for `propagate`.

    Use it in a `with` block, whose end closes the connection. The result of a run is the same
    as on one machine. A scheduler runs whatever it is sent: use one on a trusted network only.

    Parameters
    ----------
    address : str
        The scheduler's address, such as "tcp://127.0.0.1:8786".

    Yields
    ------
    concurrent.futures.Executor
        It sends tasks to the scheduler's workers.

    Raises
    ------
    ClusterError
        If Dask is not installed; or if the scheduler does not answer within 3 s, has no worker
        within a minute, or has a worker with another version of hkverify.

    Examples
    --------
    With a scheduler and its workers running:

    >>> import hkverify as hk
    >>> with hk.dask_executor("tcp://127.0.0.1:8786") as executor:  # doctest: +SKIP
    ...     result = hk.propagate(
    ...         hk.Harmonic(1.0), hk.Gaussian(q=1.0, p=0.0, gamma=1.0), dt=0.1, steps=100,
    ...         trajectories=10**7, observe={"c": hk.Autocorrelation()}, executor=executor,
    ...     )
    """
    try:
        import distributed
    except ImportError:
        raise ClusterError(
            'a scheduler needs Dask, the extra "dask": pip install "dask[distributed]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    loggers = [logging.getLogger(name) for name in ("tornado.application", "distributed.client")]
    for logger in loggers:
        logger.addFilter(_is_news)
    try:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ClusterError(f"the Dask scheduler at {address} has no workers") from None
        _check_versions(client)
        executor = client.get_executor(pure=False)
        executor._max_workers = sum(client.nthreads().values())  # as on the standard executors
        yield executor
    finally:
        with warnings.catch_warnings(action="ignore"), suppress(OSError):  # time-outs included
            client.close(timeout=_CONNECT_SECONDS)
        for logger in loggers:
            logger.removeFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    """A lost connection ends in a `ClusterError`, so Dask's traceback of it would add nothing."""
    import asyncio  # slow to import

    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, OSError | asyncio.CancelledError)


def _check_versions(client: "Client") -> None:
    """Raise unless every worker has this version of hkverify."""

    def installed() -> str:  # nested, so that it is sent whole and needs no hkverify to unpickle
        try:
            from hkverify._version import __version__
        except ImportError:
            return "not installed"
        return __version__

    for worker, version in client.run(installed).items():
        if version != _version.__version__:
            raise ClusterError(
                f"on worker {worker} the version of hkverify is {version}, "
                f"but this run uses {_version.__version__}"
            )


def _is_from_dask(thing: object) -> bool:
    """Told without importing Dask, which may not be installed."""
    return type(thing).__module__.startswith("distributed")


class TaskMonitor:
    """Waits for the tasks of any executor, and turns Dask's failures into `ClusterError`.

    Dask's executor can leave a task unresolved when the scheduler dies, and waits forever for
    workers. So the cluster itself is asked, for as long as a task is not done.
    """

    def __init__(self, executor: Executor) -> None:
        self.client: Client | None = None
        if _is_from_dask(executor):
            self.client = getattr(executor, "_client", None)
        # A cluster that has had no worker yet may be waiting in a queue, for however long.
        self.had_workers = hasattr(executor, "_max_workers")
        self.gave_up = False

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Within this block, what the cluster is to blame for becomes a `ClusterError`."""
        try:
            yield
        except Exception as error:
            explanation = self._explanation(error)
            if explanation:
                raise ClusterError(explanation) from None
            raise

    def _explanation(self, error: Exception) -> str:
        """What the error says about the cluster; "" if it is the task's own."""
        if isinstance(error, CancelledError):
            return "the executor dropped a task: is its scheduler gone?"
        if not self.client or isinstance(error, ClusterError):
            return ""
        if type(error).__name__ == "KilledWorker":
            return (
                "every worker that took one batch died, most likely for lack of memory. Give them "
                "more, or observe less"
            )
        if self.client.status != "running":
            return "the connection to the Dask scheduler was lost"
        if isinstance(error, ImportError) or _is_from_dask(error):
            return f"the Dask cluster failed: {type(error).__name__}: {error}"
        return ""

    def result(self, task: Future[Value]) -> Value:
        """Wait for the task, unless the cluster stays in trouble for too long."""
        last_well = time.monotonic()
        while self.client and not wait([task], timeout=_ASKING_SECONDS).done:
            trouble = self._trouble(self.client)
            if not trouble:
                last_well = time.monotonic()
            elif self.client.status == "closed" or time.monotonic() - last_well > _PATIENCE_SECONDS:
                self.gave_up = True
                raise ClusterError(f"the Dask scheduler {trouble}")
        self.had_workers = True
        with self.translating_errors():
            return task.result()

    def _trouble(self, client: "Client") -> str:
        """What is wrong with the scheduler; "" if nothing."""
        try:
            workers = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        except Exception:
            return "is gone, or does not answer"
        if workers:
            self.had_workers = True
        elif self.had_workers:
            return "has lost all its workers"
        return ""

    def cancel(self, task: Future[Value]) -> None:
        # Dask would wait for a silent scheduler. Closing the client drops its tasks anyway.
        connected = not self.client or self.client.status == "running"
        if connected and not self.gave_up:
            task.cancel()


# Run batches on an executor, and hand their sums back in order.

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
