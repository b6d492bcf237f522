"""The output folder. It changes only when a run has succeeded, and then all at once."""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hkverify.errors import StorageError
from hkverify.runs.archive import atomic_write, move_over, target, uninterrupted
from hkverify.runs.checkpoint import Checkpoint, exclusive, lock_of
from hkverify.runs.result import Result, load
from hkverify.runs.run import Run

RESULT, CHECKPOINT = "result.npz", "checkpoint.npz"


def files_of(names: Iterable[str]) -> list[str]:
    """The tables and plots that are always ours to replace, for observables with these names."""
    ends = ".csv", ".png", "_spectrum.csv", "_spectrum.png"
    return [f"{name}{end}" for name in names for end in ends if Path(name).name == name]


def _next(path: Path) -> Path:
    """Where the next contents of `path` wait until the run has succeeded."""
    real = target(path)
    return real.with_name(f".next.{real.name}")


class Folder:
    """New files wait under hidden names until `commit`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written: list[str] = []
        #: What the result that is there came with, and what this run's observables may take.
        self.old: list[str] = []
        self.reserved: list[str] = []
        #: What is wrong with the checkpoint and the result that are there, for this run.
        self.conflicts: dict[str, str] = {}
        #: A checkpoint that this run begins.
        self.begun: Path | None = None

    def claim(self, run: Run, overwrite: bool, checkpoint: bool) -> Run:
        """`run` with its checkpoint, and with the seed of the earlier run that it continues.

        Raises if it would replace another problem's files, unless `overwrite` allows that.
        """
        store, seed = self.path / CHECKPOINT, run.seed
        self.reserved = files_of(run.job.observe)
        try:
            seed = _continued(run, store)
        except StorageError as error:
            self.conflicts[CHECKPOINT] = str(error).partition(". ")[0]
        try:
            seed = self._repeated(replace(run, seed=seed))
        except StorageError as error:
            self.conflicts[RESULT] = str(error)
        if self.conflicts and not overwrite:
            reason = self.conflicts.get(RESULT) or self.conflicts[CHECKPOINT]
            raise StorageError(f"{reason}. Choose another --out, or pass --overwrite")
        if not checkpoint:
            return replace(run, seed=seed)
        if CHECKPOINT in self.conflicts or (self.conflicts and not store.exists()):
            store = _next(store)
            try:
                seed = _continued(replace(run, seed=seed), store)
            except StorageError:  # of yet another attempt to overwrite
                store.unlink()
        self.begun = None if store.exists() else store
        return replace(run, seed=seed, checkpoint=store)

    def _repeated(self, run: Run) -> int | None:
        """The seed of the result that is there, if the run is the same or longer."""
        out = self.path
        if not (out / RESULT).exists():
            if foreign := [name for name in files_of(run.job.observe) if (out / name).exists()]:
                raise StorageError(f"{out / foreign[0]} exists, and is no result of this problem")
            return run.seed
        old = load(out / RESULT)
        listed = old.provenance.get("files")  # release 0.1 did not list them
        self.old = [Path(name).name for name in listed.split("/")] if listed else files_of(old)
        seed: int = old.problem.get("seed", 0) if run.seed is None else run.seed
        if changed := replace(run.job, seed=seed).differences(old.problem):
            raise StorageError(f"{out} holds another problem's results: it differs in {changed}")
        if old.trajectories > run.trajectories:
            raise StorageError(f"{out} holds a result of more trajectories, {old.trajectories}")
        return seed

    def add(self, name: str, content: bytes) -> None:
        """Any but a reserved name yields to a file of the user's: summary.txt to summary.2.txt."""
        stem, suffix = Path(name).stem, Path(name).suffix
        for number in itertools.count(2):
            ours = name in (*self.reserved, *self.old) or not (self.path / name).exists()
            if name not in self.written and ours:
                break
            name = f"{stem}.{number}{suffix}"
        with atomic_write(self._stage(name)) as file:
            file.write(content)

    def _stage(self, name: str) -> Path:
        if (self.path / name).is_dir():
            raise StorageError(f"cannot write {self.path / name}: it is a folder")
        self.written.append(name)
        return _next(self.path / name)

    def commit(self, run: Run, result: Result) -> Result:
        """Put the result and all that was added in place. It is returned with their list."""
        result = replace(result, provenance=result.provenance | {"files": "/".join(self.written)})
        result.save(self._stage(RESULT))
        store = self.path / CHECKPOINT
        with uninterrupted():
            for name in self.written:
                move_over(_next(self.path / name), target(self.path / name))
            for name in set(self.old) - set(self.written):
                (self.path / name).unlink(missing_ok=True)
            if run.checkpoint == _next(store):
                move_over(_next(store), target(store))
            elif CHECKPOINT in self.conflicts:
                target(store).unlink()
        self.written.insert(0, self.written.pop())
        return result

    def tidy(self) -> None:
        """Remove what waits in vain. A checkpoint that holds any work stays."""
        for name in self.written:
            _next(self.path / name).unlink(missing_ok=True)
        with suppress(StorageError):
            if self.begun and (saved := Checkpoint(self.begun, None).saved) and not saved.count:
                target(self.begun).unlink()
        lock_of(_next(self.path / CHECKPOINT)).unlink(missing_ok=True)


def _continued(run: Run, path: Path) -> int | None:
    """The seed of the checkpoint at `path`. Raises unless the run can continue it."""
    if not path.exists():
        return run.seed
    stored = Checkpoint(path, None)
    seed: int = stored.problem["seed"] if run.seed is None else run.seed
    stored.resume(replace(run.job, seed=seed), run.trajectories)
    return seed


@contextmanager
def opened(path: Path) -> Iterator[Folder]:
    """The folder, for this run alone."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"--out {path} is a file, not a folder")
    new, folder = not path.exists(), Folder(path)
    path.mkdir(parents=True, exist_ok=True)
    locks = {lock_of(path / name) for name in (RESULT, CHECKPOINT)}
    with exclusive(path / RESULT):
        for scratch in path.glob("..next.*.tmp"):  # of a run that was killed while it wrote
            scratch.unlink()
        try:
            yield folder
        finally:
            folder.tidy()
            if new and set(path.iterdir()) <= locks:
                shutil.rmtree(path, ignore_errors=True)
