"""The output folder: whose results it holds, and which files a run puts there.

It changes only when a run has succeeded, and then all at once (see `changeover.py`).
"""

import json
import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePath
from typing import BinaryIO, NamedTuple

from hkverify.errors import StorageError
from hkverify.output import file_names, tables
from hkverify.output.changeover import Changeover, staged
from hkverify.output.drawing import Drawing, curve_pictures, png
from hkverify.output.file_names import folded
from hkverify.output.styles import style_of
from hkverify.runs.archive import atomic_write, target, uninterrupted
from hkverify.runs.checkpoint import Checkpoint, earlier_run, exclusive, lock_of
from hkverify.runs.choices import EarlierRun
from hkverify.runs.lease import lease_of
from hkverify.runs.result import Result, load
from hkverify.runs.run import Run
from hkverify.units import Units

RESULT = "result.npz"
CHECKPOINT = "checkpoint.npz"
INPUT = "input.toml"
SUMMARY = "summary.txt"


class InputFiles(NamedTuple):
    """A problem file and its tables, of which the folder keeps copies that run again."""

    file: Path
    #: Each table's contents, by its path as the file has it.
    tables: Mapping[str, bytes]
    #: From the names of the tables' copies, by those paths, to the contents of the file's copy.
    text: Callable[[Mapping[str, str]], bytes]


def earlier_runs(folder: Path) -> Iterator[EarlierRun]:
    """The runs that one in `folder` might continue, as far as their files can be read.

    They are the checkpoint's, the result's, and that of an interrupted attempt to overwrite.
    """
    if earlier := earlier_run(folder / CHECKPOINT):
        yield earlier
    if earlier := _run_of_result(folder / RESULT):
        yield earlier
    if earlier := earlier_run(staged(folder / CHECKPOINT)):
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
    locks = {of(path / name) for name in (RESULT, CHECKPOINT) for of in (lock_of, lease_of)}
    with exclusive(path / RESULT) as confirm:
        folder = Folder(path, confirm)
        folder.tidy()  # after a run that was killed
        try:
            yield folder
        finally:
            folder.tidy()
            if is_new and set(path.iterdir()) <= locks:
                shutil.rmtree(path, ignore_errors=True)


class Folder:
    """An open output folder: `claim` it before the run, and `fill` it afterwards.

    `confirm` raises if the folder's lock has been lost.
    """

    def __init__(self, path: Path, confirm: Callable[[], None]) -> None:
        self.path = path
        #: The names of this run's files.
        self.written: list[str] = []
        self._confirm = confirm
        self._changeover = Changeover(path, RESULT)
        #: The names that came with the result that is there.
        self._old: list[str] = []
        #: How the files of this run's observables begin, and the names that they take.
        self._stems: list[str] = []
        self._reserved: list[str] = []
        #: The files that this run has read. None of them is changed or removed.
        self._sources: list[Path] = []
        #: By its name, why this run cannot continue the checkpoint or the result that is there.
        self._conflicts: dict[str, str] = {}
        #: The checkpoint, if this run begins one.
        self._begun: Path | None = None
        #: A line for each picture that failed.
        self._undrawn: list[str] = []

    def claim(self, run: Run, overwrite: bool, checkpoint: bool) -> Run:
        """`run` with the seed of the earlier run that it continues; and its `checkpoint`, if asked.

        Raises a `StorageError` if it would replace another problem's files, or a longer run's,
        unless `overwrite` allows that; and a `ValueError` if a table would not fit in memory.
        """
        tables.check_sizes(run.job, run.trajectories)
        self._stems = list(file_names.stems(run.job.observe).values())
        self._reserved = _observables_files(self._stems)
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
            store = staged(store)  # the old run stays whole until the new one has succeeded
            try:
                run = _continuing(run, store)
            except StorageError:  # it is of yet another attempt to overwrite
                store.unlink()
        self._begun = None if store.exists() else store
        return replace(run, checkpoint=store)

    def _repeating(self, run: Run) -> Run:
        """`run` with the seed of the result there. Raises unless it repeats or extends that."""
        out = self.path
        self._old = self._remains()  # unless the result opens, and lists its files
        if not (out / RESULT).exists():
            if foreign := [x for x in self._reserved + self._old if (out / x).exists()]:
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

    def _remains(self) -> list[str]:
        """The names that an earlier run's files may have, if its summary shows that it was here."""
        summary = (self.path / SUMMARY).read_bytes() if (self.path / SUMMARY).is_file() else b""
        if not re.match(rb"hkverify \S+ on ", summary):
            return []
        earlier = earlier_run(self.path / CHECKPOINT)
        observed = [each["name"] for each in earlier.problem["observe"]] if earlier else []
        stems = [*file_names.stems(observed).values(), *self._stems]
        ends = "_peaks.csv", "_autocorrelation.csv", "_autocorrelation.png"
        names = [INPUT, *_observables_files(stems), *(stem + end for stem in stems for end in ends)]
        if b"\ntable: " in summary:
            names.append("curve.png")

        def is_the_users(name: str) -> bool:
            """Then ours got a number."""
            return (self.path / file_names.first_free(name, lambda other: other != name)).exists()

        return [SUMMARY, *(name for name in names if not is_the_users(name))]

    def fill(
        self,
        run: Run,
        result: Result,
        units: Units,
        others: Iterable[tuple[str, bytes]],
        inputs: InputFiles | None = None,
    ) -> Result:
        """Put the result in place, with its pictures, its tables in those `units`, and `others`.

        `run` is what `claim` returned, `others` are further files of our own by name and contents,
        and the `inputs` are copied. The result comes back as it is stored, with the list of its
        files.
        """
        self._confirm()
        if inputs:
            self._sources = [inputs.file, *(inputs.file.parent / path for path in inputs.tables)]
        self._add_exhibits(result, units)
        for name, contents in others:
            with self._new_file(name) as file:
                file.write(tables.marked(contents) if name.endswith(".csv") else contents)
        for name, drawing in curve_pictures(run.job, result.trajectories):
            self._add_picture(name, drawing)
        if inputs:
            self._add_inputs(inputs)
        result = replace(result, provenance=result.provenance | self._provenance(run))
        result.save(self._stage(RESULT))
        self._commit(run)
        self.written.insert(0, self.written.pop())  # the result is written last, but named first
        for text in self._undrawn:  # only now, as a warning may be set to raise
            warnings.warn(text, stacklevel=2)
        return result

    def _add_exhibits(self, result: Result, units: Units) -> None:
        """Each estimate's pictures and tables."""
        stems = file_names.stems(result)
        own_stems = set(map(folded, stems.values()))
        for name, estimate in result.items():
            for suffix, table, drawing in style_of(estimate).exhibits(estimate, units):
                stem = stems[name] + suffix
                if suffix and folded(stem) in own_stems:  # as for the tables c and c_peaks
                    stem += ".2"
                if drawing:
                    self._add_picture(f"{stem}.png", drawing)
                with self._new_file(f"{stem}.csv") as file:
                    tables.write_csv(table, file)

    def _add_picture(self, name: str, drawing: Drawing) -> None:
        try:
            contents = png(drawing)
        except Exception as error:  # whatever it is, it must not cost the numbers
            self._undrawn.append(f"{name} could not be drawn: {error!r}")
            return
        with self._new_file(name) as file:
            file.write(contents)

    def _add_inputs(self, inputs: InputFiles) -> None:
        """Copy the tables into the folder itself, wherever they lay, and then the problem file."""
        copies = {}
        # A table that the file names without a folder has the first right to its name.
        for path in sorted(inputs.tables, key=lambda path: PurePath(path).name != path):
            barred = [INPUT, *self._reserved]
            copies[path] = self._add_copy(PurePath(path).name, inputs.tables[path], barred)
        self._add_copy(INPUT, inputs.text(copies), [])

    def _add_copy(self, name: str, contents: bytes, barred: list[str]) -> str:
        """The name that the copy gets. It never goes through a link, which may lead to a source."""

        def is_free(name: str) -> bool:
            path = self.path / name
            if self._is_taken(name, barred) or path.is_symlink():
                return False
            if self._is_old(name) and self._is_source(name):  # the copy itself is being run
                return path.read_bytes() == contents
            return self._is_old(name) or not path.exists()

        name = file_names.first_free(name, is_free)
        with atomic_write(self._stage(name)) as file:
            file.write(contents)
        return name

    def _new_file(self, name: str) -> AbstractContextManager[BinaryIO]:
        """A file of that name, or with a number if it is taken: summary.2.txt for summary.txt."""

        def is_free(name: str) -> bool:
            if self._is_taken(name, []) or self._is_source(name):
                return False
            return name in self._reserved or self._is_old(name) or not (self.path / name).exists()

        return atomic_write(self._stage(file_names.first_free(name, is_free)))

    def _is_taken(self, name: str, barred: list[str]) -> bool:
        """Whether some file system would take it for another of this run's files."""
        return folded(name) in map(folded, [RESULT, CHECKPOINT, *self.written, *barred])

    def _is_old(self, name: str) -> bool:
        return any(self._are_one(name, old) for old in self._old)

    def _is_source(self, name: str) -> bool:
        return any(_same_file(self.path / name, source) for source in self._sources)

    def _are_one(self, name: str, other: str) -> bool:
        """Whether the two names are one on this file system, which may ignore letter case."""
        if name == other:
            return True
        return folded(name) == folded(other) and _same_file(self.path / name, self.path / other)

    def _stage(self, name: str) -> Path:
        """Count `name` among the files of this run, and say where its contents are to wait."""
        if (self.path / name).is_dir():
            raise StorageError(f"cannot write {self.path / name}: it is a folder")
        self.written.append(name)
        return self._changeover.stage(name)

    def _provenance(self, run: Run) -> dict[str, str]:
        """What a later run in this folder needs to know."""
        entries = {"files": "/".join(self.written)}
        if run.chosen:
            entries["chosen"] = json.dumps(run.chosen)
        return entries

    def _commit(self, run: Run) -> None:
        """Put all that waits into place, and remove what is left of the earlier run."""
        self._confirm()
        for name in self._old:
            path = self.path / name
            is_replaced = any(self._are_one(name, new) for new in self.written)
            is_the_users = path.is_symlink() or self._is_source(name)
            if path.is_file() and not is_replaced and not is_the_users:
                self._changeover.remove(name)
        if run.checkpoint == staged(self.path / CHECKPOINT):
            self._changeover.adopt(CHECKPOINT)
        elif CHECKPOINT in self._conflicts:
            self._changeover.remove(CHECKPOINT)
        with uninterrupted():
            self._changeover.carry_out()

    def tidy(self) -> None:
        """Complete or undo a changeover that was begun. A checkpoint that holds any work stays."""
        self._confirm()
        with uninterrupted():
            self._changeover.settle()
        if self._begun:
            with suppress(StorageError):
                saved = Checkpoint(self._begun, None).saved
                if saved and not saved.count:
                    target(self._begun).unlink()
        lock_of(staged(self.path / CHECKPOINT)).unlink(missing_ok=True)


def _same_file(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and os.path.samefile(one, other)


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
