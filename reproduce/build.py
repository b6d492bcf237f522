"""Set a reproduction up: its engine, its folder and its workers."""

import errno
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import filelock

import hkverify as hk
from reproduce import paper
from reproduce.outputs import Outputs, versions
from reproduce.resume import Lab
from reproduce.study import Study, one_engine
from reproduce.targets import make
from reproduce.variants import variant
from reproduce.workers import processes, quiet_and_serial, say, usable_cores

#: What `flock` answers on a file system that has none. 524 is Cray's, and has no name.
_NO_FLOCK = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524
#: There the lock is a file that a live run keeps touching. It expires after this many seconds.
_LEASE = 15.0


def _lock(out: Path, stack: ExitStack) -> None:
    """Have the folder until `stack` closes. A killed run's lock does not outlast it for long."""
    try:
        stack.enter_context(filelock.FileLock(out / ".lock", timeout=0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lease = filelock.SoftFileLease(out / ".lease", lease_duration=_LEASE, timeout=2 * _LEASE)
        stack.enter_context(lease)


def build(
    target: str,
    *,
    quick: bool,
    out: Path,
    seed: int,
    engine: str,
    workers: int | None,
    scheduler: str | None,
    changes: dict[str, float],
) -> int:
    """Write `target` into `out`, with `changes` to the paper's values. Return the exit status."""
    sizes, setup, changed = paper.QUICK if quick else paper.FULL, paper.Setup(), {}
    if changes:
        with quiet_and_serial():
            sizes, setup, derived = variant(target, changes, sizes)
        changed = {"changes": changes, "derived": derived}
    engine = one_engine(engine)
    settings = {
        "quick": quick,
        "seed": seed,
        "sizes": asdict(sizes) | {"ladder": sizes.ladder},
        "engine": engine,
        "versions": versions(engine),
        **changed,
    }
    with ExitStack() as stack:
        executor = stack.enter_context(hk.dask_executor(scheduler)) if scheduler else None
        out.mkdir(parents=True, exist_ok=True)
        try:
            _lock(out, stack)
        except filelock.Timeout:
            raise ValueError(f"another run is writing to {out}") from None
        stack.enter_context(quiet_and_serial())
        workers = workers or getattr(executor, "_max_workers", None) or usable_cores()
        pool = stack.enter_context(processes(workers)) if workers > 1 and not executor else None
        lab = Lab(Study(sizes, seed, engine, workers, executor, pool, setup), out, settings)
        outputs = Outputs(out, settings)
        say(f"{'quick' if quick else 'full-size'} run on {engine}, seed {seed}, into {out}")
        status = make(target, lab, outputs)
        lab.forget(everything=target == "all")
    return status
