"""An executor on a dask.distributed cluster, and waiting for tasks while a cluster may fail."""

import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from hkverify import _version
from hkverify.errors import ClusterError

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
