"""The lock for a file system that has none: a marker file, which a live run keeps touching.

A marker outlives a killed run. On the same host its process is seen to be gone. From another host
that cannot be seen, so a marker expires once it has been watched for `DURATION` without a touch.
"""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hkverify.errors import StorageError

#: What `flock` answers where there is none, as on Lustre without it or NFS without its daemon.
#: Cray's file systems give 524, the Linux kernel's own ENOTSUPP, which has no name in Python.
NO_FLOCK = frozenset({errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524})
#: Seconds: longer than a busy file server's usual stalls, and short beside a job's wait in a queue.
#: Runs that share a marker must agree on it.
DURATION = 15.0
#: The touches in that time. A second run is refused as soon as it sees one.
_TOUCHES = 15


def lease_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lease")


@contextmanager
def leased(path: Path) -> Iterator[Callable[[], None]]:
    """Hold the lease on `path`, or raise `filelock.Timeout` if a live run has it.

    It yields a function to call before each write. That raises a `StorageError` if the lease has
    gone to another run, as it may while this one is suspended.
    """
    import filelock  # slow to import

    marker = lease_of(path)
    interval = DURATION / _TOUCHES
    lease = filelock.SoftFileLease(
        marker, lease_duration=DURATION, heartbeat_interval=interval, thread_local=False
    )
    first_touch = _last_touch(marker)
    deadline = time.monotonic() + 2 * DURATION  # for a marker that cannot be removed
    while not lease.is_locked:
        try:
            lease.acquire(timeout=interval)
        except filelock.Timeout:
            is_live = _last_touch(marker) not in (first_touch, None)
            if is_live or time.monotonic() > deadline:
                raise

    def confirm() -> None:
        # There is no owner after any error in reading the marker, which may well pass.
        patience = time.monotonic() + DURATION
        while (owner := lease.owner) is None and not _is_gone(marker):
            if time.monotonic() > patience:
                raise StorageError(f"cannot read {marker}, so this run may have lost its lock")
            time.sleep(interval)
        if owner is None or owner.token != lease.token:
            raise StorageError(
                f"this run lost its lock on {path}, as it does if it stands still for "
                f"{DURATION:g} s and another run starts. It has written nothing since"
            )

    try:
        yield confirm
    finally:
        lease.release()


def _is_gone(marker: Path) -> bool:
    """Whether the file system says that it is not there, as opposed to failing to say."""
    try:
        marker.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _last_touch(marker: Path) -> int | None:
    with suppress(OSError):
        return marker.stat().st_mtime_ns
    return None
