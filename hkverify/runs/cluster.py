"""An executor on a dask.distributed cluster."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from hkverify import _version
from hkverify.errors import ClusterError

_CONNECT_SECONDS, _WORKER_SECONDS = 3, 60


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
        with warnings.catch_warnings(action="ignore"):
            client.close()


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
