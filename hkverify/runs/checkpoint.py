"""A run's progress, and the file that keeps it."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.engines.pilot import follow
from hkverify.errors import StorageError
from hkverify.observables.tally import EMPTY, Tally, merge_rule
from hkverify.runs import archive
from hkverify.runs.archive import PathLike
from hkverify.runs.batch import Groups
from hkverify.runs.choices import EarlierRun
from hkverify.runs.job import Job, same
from hkverify.runs.result import provenance
from hkverify.sampling.points import fingerprint
from hkverify.texts import Description

FORMAT = 2
#: By default saves are this far apart, so that a crash loses little; a convention.
_SECONDS = 5.0
#: But a save is followed by at least this many times its duration of work, and so costs under 2%.
_WORK_PER_SAVE = 60


@dataclass(frozen=True)
class MergedSums:
    """The merged sums of the whole batches so far, and those of a short last batch.

    They are kept apart because a longer run replaces the short batch with a whole one.
    """

    whole: Groups
    short: Groups

    @classmethod
    def none(cls, job: Job) -> "MergedSums":
        return cls((EMPTY,) * job.points.groups, (EMPTY,) * job.points.groups)

    @property
    def count(self) -> int:
        """The number of trajectories in the sums."""
        return _count(self.whole) + _count(self.short)

    @property
    def groups(self) -> list[Tally]:
        """The sums of all batches, for each independent group of points that has any."""
        return [group for group in _merge(self.whole, self.short) if group.count]

    def batches(self, job: Job) -> int:
        """The number of whole batches, which is the index of the next one to run."""
        return _count(self.whole) // job.batch_size

    def after(self, job: Job, batch: Groups) -> "MergedSums":
        """The sums with the next batch in them."""
        if _count(batch) < job.batch_size:
            return MergedSums(self.whole, batch)
        return MergedSums(_merge(self.whole, batch), (EMPTY,) * len(batch))


def _count(groups: Groups) -> int:
    return sum(group.count for group in groups)


def _merge(left: Groups, right: Groups) -> Groups:
    return tuple(a + b for a, b in zip(left, right, strict=True))


def lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


def _always_held() -> None:
    """The system's lock cannot be lost while its process lives."""


@contextmanager
def exclusive(path: Path) -> Iterator[Callable[[], None]]:
    """Hold the lock beside `path`. The system frees it when the process ends, however it does.

    On a file system without locks a lease takes its place, and that can be lost. So this yields a
    function to call before each write, which raises a `StorageError` if it has been.
    """
    import filelock  # slow to import

    path = archive.target(path)
    with ExitStack() as stack:
        confirm = _always_held
        try:
            has_lock = _take_system_lock(path, stack)
            # Another host may lack the locks that this one has.
            if not has_lock or lease_of(path).exists():
                confirm = stack.enter_context(leased(path))
        except filelock.Timeout:
            raise StorageError(
                f"another run is using {path}; wait for it, or write elsewhere"
            ) from None
        except OSError as error:
            raise StorageError(f"cannot write beside {path}: {error.strerror}") from None
        archive.remove_scratch(path)
        yield confirm


def _take_system_lock(path: Path, stack: ExitStack) -> bool:
    """Hold it until `stack` closes. False if the file system has no locks."""
    import filelock

    # What filelock would fall back on never expires, if it was left by another host.
    lock = filelock.FileLock(lock_of(path), timeout=0, fallback_to_soft=False)
    try:
        stack.enter_context(lock)
    except OSError as error:
        if error.errno not in NO_FLOCK:
            raise
    return lock.is_locked


class Conflict(NamedTuple):
    """Why a run cannot continue a checkpoint, and what a caller of `propagate` can do about it."""

    reason: str
    remedy: str


class Checkpoint:
    """The file at `path`, read on construction. Hold `exclusive(path)` while writing to it.

    `every` is the number of seconds between saves, or None for the default. `confirm` is what
    `exclusive` yields.
    """

    def __init__(
        self, path: PathLike, every: float | None, confirm: Callable[[], None] = _always_held
    ) -> None:
        self.path = Path(path)
        self.every = every
        self._confirm = confirm
        #: The sums in the file; None if there is no file yet.
        self.saved: MergedSums | None = None
        self.problem: Description = {}
        #: Which parts of the problem the program chose, and the version that wrote the file.
        self.chosen: Description = {}
        self.version = ""
        #: The engine of its last run.
        self.engine = ""
        #: The fingerprints of the streams of points that have gone into the sums.
        self.streams: list[list[float]] = []
        self._landmarks: Landmarks = []
        #: When to save next, by the monotonic clock.
        self.due = 0.0
        if self.path.is_dir():
            raise StorageError(f"checkpoint {path} is a folder; give the name of a file")
        if self.path.exists():
            self._read()

    def _read(self) -> None:
        with archive.read(self.path, "checkpoint", FORMAT) as (header, arrays):
            stored = Tally(0, arrays)
            groups = [_unpack(n, stored.part(str(k))) for k, n in enumerate(header["counts"])]
            half = len(groups) // 2  # those of the whole batches stand first
            if header["format"] == 1:
                groups = [_from_format_1(group, is_scramble=half > 1) for group in groups]
            self.saved = MergedSums(tuple(groups[:half]), tuple(groups[half:]))
            self.problem = header["problem"]
            self.chosen = header.get("chosen", {})
            self.version = header["provenance"]["hkverify"]
            self.engine = header["provenance"]["engine"]
            self.streams = header.get("streams", [])
            self._landmarks = header.get("landmarks", [])

    @property
    def caveats(self) -> list[Caveat]:
        return on_values.other_points(self.path, len(self.streams))

    def conflict(self, job: Job, trajectories: int) -> Conflict | None:
        """What keeps a run of that job and size from continuing the file, if anything does."""
        if self.saved is None:
            return None
        changed = job.differences(self.problem)
        if not (changed or _landmarks_hold(self._landmarks, job)):
            changed = "potential"
        if changed:
            return Conflict(
                f"checkpoint {self.path} belongs to another problem: it differs in {changed}",
                "Write elsewhere, or delete it to start again",
            )
        if self.saved.count > trajectories:
            return Conflict(
                f"checkpoint {self.path} already holds {self.saved.count} trajectories, more than "
                f"the {trajectories} asked for",
                "Ask for at least as many, or write elsewhere",
            )
        return None

    def resume(
        self, job: Job, trajectories: int, chosen: Description, afresh: bool = False
    ) -> MergedSums:
        """The stored sums, which are empty if the file is new. Raises if there is a `conflict`.

        `chosen` says what the program chose for the job, and is stored from now on. `afresh`
        drops the stored sums.
        """
        if conflict := self.conflict(job, trajectories):
            raise StorageError(f"{conflict.reason}. {conflict.remedy}")
        self.chosen = chosen
        stream = fingerprint(job.points)
        done = self.saved
        if done is None or afresh:
            self.problem = job.describe()
            self.streams = [stream]
            self._landmarks = _landmarks_of(job)
            done = MergedSums.none(job)
            self.save(job, done)  # finds a full disk before the work, not after
        if done.count < trajectories and not any(same(x, stream) for x in self.streams):
            self.streams = [*self.streams, stream] if done.count else [stream]
        self._plan_next_save(0.0)
        return done

    def save_if_due(self, job: Job, sums: MergedSums) -> None:
        if time.monotonic() >= self.due:
            self.save(job, sums)

    def save(self, job: Job, sums: MergedSums) -> None:
        """Replace the file, whole or not at all, unless it holds these sums already."""
        if sums is self.saved:
            return
        began = time.monotonic()
        groups = [*sums.whole, *sums.short]
        arrays = {
            f"{k}/{name}": np.concatenate(value, axis=-1) if merge_rule(name) == "all" else value
            for k, group in enumerate(groups)
            for name, value in group.sums.items()
        }
        header = {
            "problem": self.problem,
            "chosen": self.chosen,
            "provenance": provenance(job.engine),
            "streams": self.streams,
            "landmarks": self._landmarks,
            "counts": [group.count for group in groups],
        }
        self._confirm()
        try:
            archive.write(self.path, "checkpoint", FORMAT, header, arrays)
        except OSError as error:
            raise StorageError(
                f"cannot write checkpoint {self.path}: {error.strerror}. What it held is intact"
            ) from None
        self.saved = sums
        self._plan_next_save(time.monotonic() - began)

    def _plan_next_save(self, cost: float) -> None:
        """`cost` is the number of seconds that the last save took."""
        pause = max(_SECONDS, _WORK_PER_SAVE * cost) if self.every is None else self.every
        self.due = time.monotonic() + pause


def earlier_run(path: PathLike) -> EarlierRun | None:
    """The run in the checkpoint at `path`; None if there is none that can be read.

    This needs no lock, as the file is only ever replaced whole.
    """
    try:
        stored = Checkpoint(path, None)
    except (StorageError, OSError):  # reported when the run opens it
        return None
    return EarlierRun(stored.problem, stored.chosen, stored.version) if stored.saved else None


def _from_format_1(group: Tally, is_scramble: bool) -> Tally:
    """A group's sums as format 2 has them."""
    sums = dict(group.sums)
    if group.count:  # format 1 has the discarded trajectories' number, which stands in for this
        share = sums["health/discarded"] / group.count
        sums["health/discarded_probability"] = share * sums["health/probability"]
    for name in sums:
        if is_scramble and name.endswith(("/subtotals", "/counts")):  # they were kept by subset
            sums[name] = sums[name].sum(axis=-1, keepdims=True)
    return Tally(group.count, sums)


def _unpack(count: int, stored: Tally) -> Tally:
    """One group's stored arrays as a tally, in which those of every trajectory stand in lists."""
    sums = {name: [x] if merge_rule(name) == "all" else x for name, x in stored.sums.items()}
    return Tally(count, sums)


# The lock for a file system that has none: a marker file, which a live run keeps touching.
#
# A marker outlives a killed run. On the same host its process is seen to be gone. From another host
# that cannot be seen, so a marker expires once it has been watched for `DURATION` without a touch.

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


# Recognise a Python potential by its values where the trajectories go.
#
# Its code cannot be stored, and a problem's description has its values near the initial state
# alone. So a checkpoint keeps some farther ones, lest it mix the sums of two potentials.

#: So many trajectories are followed, and each leaves a landmark at so many times; conventions.
_TRAJECTORIES = 16
_TIMES = 16
#: Another CPU may round a value differently, by far less than this share.
_SAME = 1e-9

#: Each is a position's D coordinates, and then V there.
Landmarks = list[list[float]]


def _landmarks_of(job: Job) -> Landmarks:
    """Those of a Python potential; none for another, whose description is complete."""
    problem = job.problem
    if problem.potential.compiles:
        return []
    normals = np.random.default_rng(job.seed).standard_normal
    q, p, _ = job.sampling.draw(
        problem.state, problem.gamma, problem.hbar, lambda size: normals((size, _TRAJECTORIES))
    )
    steps = np.unique(np.linspace(0, job.last_step, _TIMES).astype(int))
    found = []
    with suppress(Exception):  # a user's function may refuse a position that the run never reaches
        for frame in follow(problem, "numpy", q, p, steps):
            rows = np.vstack([frame.q, problem.potential.survey(frame.q)]).T
            found += rows[np.isfinite(rows).all(axis=1)].tolist()
    return found


def _landmarks_hold(stored: Landmarks, job: Job) -> bool:
    """Whether the job's potential has the stored values."""
    if not stored:
        return True
    *q, values = np.transpose(stored)
    now = job.problem.potential.survey(np.array(q))
    return np.allclose(now, values, rtol=_SAME, atol=_SAME * np.median(np.abs(values)))
