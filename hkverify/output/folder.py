"""The output folder. It changes only when a run has succeeded, and then all at once.

Until then each new file waits beside its place, under a hidden name.
"""

import io
import itertools
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hkverify.errors import StorageError
from hkverify.output.styles import style_of
from hkverify.runs.archive import atomic_write, move_over, target, uninterrupted
from hkverify.runs.checkpoint import Checkpoint, earlier_run, exclusive, lock_of
from hkverify.runs.choices import EarlierRun
from hkverify.runs.result import Result, load
from hkverify.runs.run import Run
from hkverify.units import Units

RESULT = "result.npz"
CHECKPOINT = "checkpoint.npz"
#: The resolution of pictures, in dots per inch; a convention.
DPI = 150


def earlier_runs(folder: Path) -> Iterator[EarlierRun]:
    """The runs that one in `folder` might continue, as far as their files can be read.

    They are the checkpoint's, the result's, and that of an interrupted attempt to overwrite.
    """
    if earlier := earlier_run(folder / CHECKPOINT):
        yield earlier
    if earlier := _run_of_result(folder / RESULT):
        yield earlier
    if earlier := earlier_run(_staged(folder / CHECKPOINT)):
        yield earlier


def _run_of_result(path: Path) -> EarlierRun | None:
    try:
        result = load(path)
    except (StorageError, OSError):  # `Folder.claim` reports it
        return None
    chosen = json.loads(result.provenance.get("chosen", "{}"))
    return EarlierRun(result.problem, chosen, result.provenance["hkverify"])


@contextmanager
def opened(path: Path) -> Iterator["Folder"]:
    """The folder, for this run alone. If it is new and the run leaves nothing, it goes again."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"--out {path} is a file, not a folder")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    folder = Folder(path)
    locks = {lock_of(path / name) for name in (RESULT, CHECKPOINT)}
    with exclusive(path / RESULT):
        for scratch in path.glob("..next.*.tmp"):  # of a run that was killed while it wrote
            scratch.unlink()
        try:
            yield folder
        finally:
            folder.tidy()
            if is_new and set(path.iterdir()) <= locks:
                shutil.rmtree(path, ignore_errors=True)


class Folder:
    """An open output folder: `claim` it before the run, and `fill` it afterwards."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: The names of this run's files.
        self.written: list[str] = []
        #: The names that came with the result that is there.
        self._old: list[str] = []
        #: The names that this run's observables take.
        self._reserved: list[str] = []
        #: By its name, why this run cannot continue the checkpoint or the result that is there.
        self._conflicts: dict[str, str] = {}
        #: The checkpoint, if this run begins one.
        self._begun: Path | None = None

    def claim(self, run: Run, overwrite: bool, checkpoint: bool) -> Run:
        """`run` with the seed of the earlier run that it continues; and its `checkpoint`, if asked.

        Raises a `StorageError` if it would replace another problem's files, or a longer run's,
        unless `overwrite` allows that.
        """
        self._reserved = _observables_files(run.job.observe)
        store = self.path / CHECKPOINT
        try:
            run = _continuing(run, store)
        except StorageError as error:
            self._conflicts[CHECKPOINT] = str(error)
        try:
            run = self._repeating(run)
        except StorageError as error:
            self._conflicts[RESULT] = str(error)
        if self._conflicts and not overwrite:
            reason = self._conflicts.get(RESULT) or self._conflicts[CHECKPOINT]
            raise StorageError(f"{reason}. Choose another --out, or pass --overwrite")
        if not checkpoint:
            return run
        if CHECKPOINT in self._conflicts or (self._conflicts and not store.exists()):
            store = _staged(store)  # the old run stays whole until the new one has succeeded
            try:
                run = _continuing(run, store)
            except StorageError:  # it is of yet another attempt to overwrite
                store.unlink()
        self._begun = None if store.exists() else store
        return replace(run, checkpoint=store)

    def _repeating(self, run: Run) -> Run:
        """`run` with the seed of the result there. Raises unless it repeats or extends that."""
        out = self.path
        if not (out / RESULT).exists():
            if foreign := [name for name in self._reserved if (out / name).exists()]:
                raise StorageError(f"{out / foreign[0]} exists, and is no result of this problem")
            return run
        old = load(out / RESULT)
        if listed := old.provenance.get("files"):
            self._old = [Path(name).name for name in listed.split("/")]
        else:  # release 0.1 did not list them
            self._old = _observables_files(old)
        seed = old.problem.get("seed", 0) if run.seed is None else run.seed
        if changed := replace(run.job, seed=seed).differences(old.problem):
            raise StorageError(f"{out} holds another problem's results: it differs in {changed}")
        if old.trajectories > run.trajectories:
            raise StorageError(f"{out} holds a result of more trajectories, {old.trajectories}")
        return replace(run, seed=seed)

    def fill(
        self, run: Run, result: Result, units: Units, others: Iterable[tuple[str, bytes]]
    ) -> Result:
        """Put the result in place, with its pictures, its tables in those `units`, and `others`.

        `run` is what `claim` returned, and `others` are further files by name and contents. The
        result comes back as it is stored, with the list of its files.
        """
        for name, contents in itertools.chain(_tables_and_pictures(result, units), others):
            with atomic_write(self._stage(self._free_name(name))) as file:
                file.write(contents)
        result = replace(result, provenance=result.provenance | self._provenance(run))
        result.save(self._stage(RESULT))
        self._commit(run)
        self.written.insert(0, self.written.pop())  # the result is moved last, but named first
        return result

    def _provenance(self, run: Run) -> dict[str, str]:
        """What a later run in this folder needs to know."""
        entries = {"files": "/".join(self.written)}
        if run.chosen:
            entries["chosen"] = json.dumps(run.chosen)
        return entries

    def _free_name(self, name: str) -> str:
        """`name`, or with a number if it is taken, as summary.2.txt for a user's summary.txt."""
        stem = Path(name).stem
        suffix = Path(name).suffix
        numbers = itertools.count(2)
        while name in self.written or self._is_the_users(name):
            name = f"{stem}.{next(numbers)}{suffix}"
        return name

    def _is_the_users(self, name: str) -> bool:
        return name not in (*self._reserved, *self._old) and (self.path / name).exists()

    def _stage(self, name: str) -> Path:
        """Count `name` among the files of this run, and say where its contents are to wait."""
        if (self.path / name).is_dir():
            raise StorageError(f"cannot write {self.path / name}: it is a folder")
        self.written.append(name)
        return _staged(self.path / name)

    def _commit(self, run: Run) -> None:
        """Move all that waits into place, and remove what is left of the earlier run."""
        store = self.path / CHECKPOINT
        with uninterrupted():
            for name in self.written:
                move_over(_staged(self.path / name), target(self.path / name))
            for name in set(self._old) - set(self.written):
                (self.path / name).unlink(missing_ok=True)
            if run.checkpoint == _staged(store):
                move_over(_staged(store), target(store))
            elif CHECKPOINT in self._conflicts:
                target(store).unlink()

    def tidy(self) -> None:
        """Remove what waits in vain. A checkpoint that holds any work stays."""
        for name in self.written:
            _staged(self.path / name).unlink(missing_ok=True)
        if self._begun:
            with suppress(StorageError):
                saved = Checkpoint(self._begun, None).saved
                if saved and not saved.count:
                    target(self._begun).unlink()
        lock_of(_staged(self.path / CHECKPOINT)).unlink(missing_ok=True)


def _staged(path: Path) -> Path:
    """Where the next contents of `path` wait until the run has succeeded."""
    real = target(path)
    return real.with_name(f".next.{real.name}")


def _continuing(run: Run, path: Path) -> Run:
    """`run` with the seed of the checkpoint at `path`, if any. Raises unless it can continue it."""
    if not path.exists():
        return run
    stored = Checkpoint(path, None)
    seed = stored.problem["seed"] if run.seed is None else run.seed
    if conflict := stored.conflict(replace(run.job, seed=seed), run.trajectories):
        raise StorageError(conflict.reason)
    return replace(run, seed=seed)


def _observables_files(names: Iterable[str]) -> list[str]:
    """The tables and plots that are always ours to replace, for observables with these names."""
    ends = ".csv", ".png", "_spectrum.csv", "_spectrum.png"
    return [f"{name}{end}" for name in names for end in ends if Path(name).name == name]


def _tables_and_pictures(result: Result, units: Units) -> Iterator[tuple[str, bytes]]:
    """The name and the contents of each estimate's files."""
    for name, estimate in result.items():
        for suffix, table, figure in style_of(estimate).exhibits(estimate, units):
            if figure:
                image = io.BytesIO()
                figure.savefig(image, format="png", dpi=DPI)
                yield f"{name}{suffix}.png", image.getvalue()
            yield f"{name}{suffix}.csv", table.to_csv(index=False).encode()
