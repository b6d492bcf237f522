"""An executor on a dask.distributed cluster, and a watch that no task is waited for in vain."""

import asyncio
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from hkverify import _version
from hkverify.errors import ClusterError

_CONNECT_SECONDS, _WORKER_SECONDS = 3, 60
#: A run gives up once its scheduler has been silent, or has had no worker, for this long.
_PATIENCE_SECONDS = 40.0

Value = TypeVar("Value")


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and give an `executor=` for `propagate`.

    Raises `ClusterError` if the scheduler does not answer within 3 s, has no worker within a
    minute, or has a worker with another version of hkverify. A scheduler runs whatever it is
    sent: use one on a trusted network only.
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
    return not (
        record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError)
    )


def _check_versions(client: Any) -> None:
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


class Watch:
    """Waits for an executor's tasks. As a context, it turns Dask's errors into `ClusterError`.

    Dask's executor can leave a task unresolved when the scheduler dies, and waits forever for
    workers. So the cluster itself is asked, for as long as a task is not done.
    """

    def __init__(self, executor: Executor) -> None:
        is_dask = type(executor).__module__.startswith("distributed")
        self.client: Any = getattr(executor, "_client", None) if is_dask else None
        # A cluster that has had no worker yet may be waiting in a queue, for however long.
        self.had_workers = hasattr(executor, "_max_workers")
        self.failed = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, _: object) -> None:
        if isinstance(error, CancelledError):
            raise ClusterError("the executor dropped a task: is its scheduler gone?") from None
        if not self.client or not isinstance(error, Exception) or isinstance(error, ClusterError):
            return
        if type(error).__name__ == "KilledWorker":
            raise ClusterError(
                "every worker that took one batch died, most likely for lack of memory. Give them "
                "more, or observe less"
            ) from None
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost") from None
        if isinstance(error, ImportError) or type(error).__module__.startswith("distributed"):
            raise ClusterError(
                f"the Dask cluster failed: {type(error).__name__}: {error}"
            ) from None

    def result(self, task: Future[Value]) -> Value:
        last_well = time.monotonic()
        while self.client and not wait([task], timeout=1).done:
            trouble = self._trouble()
            if not trouble:
                last_well = time.monotonic()
            elif self.client.status == "closed" or time.monotonic() - last_well > _PATIENCE_SECONDS:
                self.failed = True
                raise ClusterError(f"the Dask scheduler {trouble}")
        self.had_workers = True
        with self:
            return task.result()

    def _trouble(self) -> str:
        try:
            workers = self.client.sync(self.client.scheduler.ncores, callback_timeout=5)
        except Exception:
            return "is gone, or does not answer"
        self.had_workers |= bool(workers)
        return "has lost all its workers" if self.had_workers and not workers else ""

    def cancel(self, task: Future[Any]) -> None:
        # Dask would wait for a silent scheduler. Closing the client drops its tasks anyway.
        if not self.failed and (not self.client or self.client.status == "running"):
            task.cancel()
