"""A run's progress, and the file that keeps it."""

import glob
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hkverify.errors import StorageError
from hkverify.observables.tally import EMPTY, Tally, merge_rule
from hkverify.runs import archive
from hkverify.runs.archive import PathLike
from hkverify.runs.batch import Groups, Job
from hkverify.runs.result import provenance
from hkverify.runs.sameness import same
from hkverify.sampling.points import fingerprint

FORMAT = 1
_SECONDS = 5.0
#: By default a save is followed by at least this many times its own duration of work.
_WORK_PER_SAVE = 60


@dataclass(frozen=True)
class Progress:
    """The merged sums of the whole batches so far, and those of a short last batch.

    They are kept apart because a longer run replaces the short batch with a whole one.
    """

    whole: Groups
    short: Groups

    @classmethod
    def none(cls, job: Job) -> "Progress":
        return cls((EMPTY,) * job.points.groups, (EMPTY,) * job.points.groups)

    @property
    def count(self) -> int:
        return _count(self.whole) + _count(self.short)

    @property
    def groups(self) -> list[Tally]:
        return [group for group in _merge(self.whole, self.short) if group.count]

    def batches(self, job: Job) -> int:
        return _count(self.whole) // job.batch_size

    def after(self, job: Job, batch: Groups) -> "Progress":
        if _count(batch) < job.batch_size:
            return Progress(self.whole, batch)
        return Progress(_merge(self.whole, batch), (EMPTY,) * len(batch))


def _count(groups: Groups) -> int:
    return sum(group.count for group in groups)


def _merge(left: Groups, right: Groups) -> Groups:
    return tuple(a + b for a, b in zip(left, right, strict=True))


def lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the lock beside `path`. The system frees it when the process ends, however it does."""
    import filelock  # slow to import

    path = archive.target(path)
    lock = filelock.FileLock(lock_of(path))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise StorageError(
            f"another run is using {path}; wait for it, or write elsewhere"
        ) from None
    except OSError as error:
        raise StorageError(f"cannot write beside {path}: {error.strerror}") from None
    try:
        # Only a killed writer leaves these, and no other can be running now.
        for scratch in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
            scratch.unlink()
        yield
    finally:
        lock.release()


class Checkpoint:
    """The file at `path`, read on construction. Hold `exclusive(path)` while using it."""

    def __init__(self, path: PathLike, every: float | None) -> None:
        self.path, self.every = Path(path), every
        self.problem: dict[str, Any] = {}
        self.saved: Progress | None = None
        #: The fingerprints of the streams of points that have gone into the sums.
        self.streams: list[list[float]] = []
        self.due = 0.0
        if self.path.is_dir():
            raise StorageError(f"checkpoint {path} is a folder; give the name of a file")
        if self.path.exists():
            with archive.read(path, "checkpoint", FORMAT) as (header, arrays):
                stored = Tally(0, arrays)
                groups = [_unpack(n, stored.part(str(k))) for k, n in enumerate(header["counts"])]
                half = len(groups) // 2
                self.saved = Progress(tuple(groups[:half]), tuple(groups[half:]))
                self.problem, self.streams = header["problem"], header.get("streams", [])

    @property
    def doubts(self) -> list[str]:
        if len(self.streams) < 2:
            return []
        return [
            f"checkpoint {self.path} was resumed with a NumPy or SciPy that turns the seed into "
            "other points. The result is sound, but no unbroken run gives the same digits: to "
            "reproduce them from the seed, start afresh"
        ]

    def resume(self, job: Job, trajectories: int) -> Progress:
        """The stored progress, if it is this job's; none if the file is new."""
        stream = fingerprint(job.points)
        if self.saved is None:
            self.problem, self.streams = job.describe(), [stream]
            self.save(job, Progress.none(job))  # finds a full disk before the work, not after
        assert self.saved is not None
        if changed := job.differences(self.problem):
            raise StorageError(
                f"checkpoint {self.path} belongs to another problem: it differs in "
                f"{changed}. Write elsewhere, or delete it to start again"
            )
        if self.saved.count > trajectories:
            raise StorageError(
                f"checkpoint {self.path} already holds {self.saved.count} trajectories, more than "
                f"the {trajectories} asked for. Ask for at least as many, or write elsewhere"
            )
        if self.saved.count < trajectories and not any(same(x, stream) for x in self.streams):
            self.streams = [*self.streams, stream] if self.saved.count else [stream]
        self._wait(0.0)
        return self.saved

    def offer(self, job: Job, progress: Progress) -> None:
        """Save if it is time to."""
        if time.monotonic() >= self.due:
            self.save(job, progress)

    def save(self, job: Job, progress: Progress) -> None:
        if progress is self.saved:
            return
        began = time.monotonic()
        groups = [*progress.whole, *progress.short]
        arrays = {
            f"{k}/{name}": np.concatenate(value, axis=-1) if merge_rule(name) == "all" else value
            for k, group in enumerate(groups)
            for name, value in group.sums.items()
        }
        header = {
            "problem": self.problem,
            "provenance": provenance(job.engine),
            "streams": self.streams,
            "counts": [group.count for group in groups],
        }
        try:
            archive.write(self.path, "checkpoint", FORMAT, header, arrays)
        except OSError as error:
            raise StorageError(
                f"cannot write checkpoint {self.path}: {error.strerror}. What it held is intact"
            ) from None
        self.saved = progress
        self._wait(time.monotonic() - began)

    def _wait(self, cost: float) -> None:
        pause = max(_SECONDS, _WORK_PER_SAVE * cost) if self.every is None else self.every
        self.due = time.monotonic() + pause


def _unpack(count: int, stored: Tally) -> Tally:
    sums = {name: [x] if merge_rule(name) == "all" else x for name, x in stored.sums.items()}
    return Tally(count, sums)
