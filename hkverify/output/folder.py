"""The output folder: whose results it holds, and which files a run puts there.

Before the run, `Folder.claim` refuses whatever would replace a user's file or another problem's
results. After it, `Folder.fill` writes each file under a hidden name, and then renames them all.
The result lists the run's files, and comes last in both steps. So once it has been written, the
renaming can be completed by whoever opens the folder next.
"""

import json
import re
import shutil
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePath
from typing import BinaryIO, NamedTuple

from hkverify.errors import StorageError
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.observables.estimate import Display
from hkverify.output import tables
from hkverify.output.drawing import Drawing, curve_picture, png
from hkverify.output.level_diagram import curve_under_levels
from hkverify.output.styles import ALL_ENDINGS, file_endings, style_of
from hkverify.runs import archive
from hkverify.runs.checkpoint import Checkpoint, earlier_run, exclusive, lease_of, lock_of
from hkverify.runs.choices import EarlierRun
from hkverify.runs.job import same
from hkverify.runs.result import Result, load
from hkverify.runs.run import Run
from hkverify.units import Units
from hkverify.vibrations.levels_problem import DirectRun

RESULT = "result.npz"
CHECKPOINT = "checkpoint.npz"
INPUT = "input.toml"
SUMMARY = "summary.txt"
CURVE = "curve.png"
#: A calculator's forces. They serve any run in the folder, and none replaces them.
FORCES = "forces.sqlite"

#: A name that begins so gets an underscore: Windows takes it for a device, or it would be hidden.
_UNFIT = re.compile(r"^(con|prn|aux|nul|com[0-9]|lpt[0-9]|(?=\.))(?=\.|$)", re.IGNORECASE)
#: Most systems allow a name 255 bytes, of which a hidden name's additions need up to 24.
_LONGEST = 231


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
    if result := _readable(folder / RESULT):
        chosen = json.loads(result.provenance.get("chosen", "{}"))
        yield EarlierRun(result.problem, chosen, result.provenance["hkverify"])
    if earlier := earlier_run(_hidden(folder / CHECKPOINT)):
        yield earlier


@contextmanager
def opened(path: Path) -> Iterator["Folder"]:
    """The folder, for this run alone. If it is new and the run leaves nothing, it goes again."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"--out {path} is a file, not a folder")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    locks = {of(path / name) for name in (RESULT, CHECKPOINT) for of in (lock_of, lease_of)}
    with exclusive(path / RESULT) as confirm:
        _settle_release_0_3(path)
        if result := _readable(_hidden(path / RESULT)):  # its run was killed while renaming
            _rename(path, _listed(result))
        folder = Folder(path, confirm)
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
        self.written = [RESULT]
        self._confirm = confirm
        #: The files of the run that is there. No others are replaced or removed.
        self._old: list[Path] = []
        #: The files that this run has read. They stay even if they are among the old ones.
        self._sources: list[Path] = []
        #: Each name that this run may write, by the file's owner and the name that it asked for.
        self._names = {("", name): name for name in (RESULT, CHECKPOINT)}
        #: The contents of the inputs' copies, by name.
        self._copies: dict[str, bytes] = {}
        #: By its name, why this run cannot continue the checkpoint or the result that is there.
        self._conflicts: dict[str, str] = {}
        #: The checkpoint, if this run begins one.
        self._begun: Path | None = None
        #: A line for each picture that failed.
        self._undrawn: list[str] = []

    def claim(
        self,
        run: Run | DirectRun,
        displays: Mapping[str, Display],
        inputs: InputFiles,
        *,
        overwrite: bool,
        checkpoint: bool,
    ) -> Run | DirectRun:
        """`run` with the seed of the earlier run that it continues; and its `checkpoint`, if asked.

        Raises a `StorageError` if it would replace another problem's results, or a longer run's,
        unless `overwrite` allows that; and in any case if one of its files has no free name.
        Raises a `ValueError` if a table would not fit in memory.
        """
        if isinstance(run, Run):
            tables.check_sizes(run.job, run.trajectories)
        for name in CHECKPOINT, RESULT:
            try:
                if isinstance(run, Run):
                    run = _continuing(run, self.path / name)
                else:
                    _check_repeats(run, self.path / name)
            except StorageError as error:
                self._conflicts[name] = str(error)
        self._old = _files_of_earlier_run(self.path)
        if self._old and not (self.path / RESULT).exists():
            self._conflicts[RESULT] = f"{self._old[0]} exists, and is no result of this problem"
        if self._conflicts and not overwrite:
            reason = self._conflicts.get(RESULT) or self._conflicts[CHECKPOINT]
            raise StorageError(f"{reason}. Choose another --out, or pass --overwrite")
        self._reserve_names(run, displays, inputs)
        self._discard_hidden_files()  # of a run that was killed before it had written all
        return self._with_checkpoint(run) if checkpoint and isinstance(run, Run) else run

    def _with_checkpoint(self, run: Run) -> Run:
        store = self.path / CHECKPOINT
        if CHECKPOINT in self._conflicts or (self._conflicts and not store.exists()):
            store = _hidden(store)  # the old run stays whole until the new one has succeeded
            try:
                run = _continuing(run, store)
            except StorageError:  # it is of yet another attempt to overwrite
                store.unlink()
        self._begun = None if store.exists() else store
        return replace(run, checkpoint=store)

    def _reserve_names(
        self, run: Run | DirectRun, displays: Mapping[str, Display], inputs: InputFiles
    ) -> None:
        """Settle the name of every file that the run may write."""
        self._sources = [inputs.file, *(inputs.file.parent / path for path in inputs.tables)]
        potential = run.job.problem.potential if isinstance(run, Run) else run.potential
        observe = run.job.observe if isinstance(run, Run) else {}
        # In this order c_peaks.csv belongs to an observable c_peaks, and not to c.
        for name in sorted(displays, key=len, reverse=True):
            for ending in file_endings(observe.get(name), displays[name], potential):
                self._name(name + ending, f"observe.{name}")
        self._name(SUMMARY)
        if isinstance(potential, Tabulated):
            self._name(CURVE)
        copies = {
            path: self._name(_name_of_copy(path, inputs.tables), f"the table {path}", contents)
            for path, contents in inputs.tables.items()
        }
        self._name(INPUT, copy=inputs.text(copies))

    def _name(self, wanted: str, owner: str = "", copy: bytes | None = None) -> str:
        """Reserve a file's name, or raise. `copy` has the contents, for a copy of an input."""
        if (owner, wanted) in self._names:
            return self._names[owner, wanted]
        name = _UNFIT.sub(r"\1_", wanted)
        if obstacle := self._obstacle(name, copy):
            # Release 0.3 gave such a file a number, as in summary.2.txt. Its folders keep that.
            numbered = [x.name for x in self._old if re.sub(r"\.\d+(?![^._])", "", x.name) == name]
            free = [each for each in numbered if not self._obstacle(each, copy)]
            if not free:
                whose = f" for {owner}" if owner else ""
                raise StorageError(f"cannot write {self.path / name}{whose}: {obstacle}")
            name = free[0]
        self._names[owner, wanted] = name
        if copy is not None:
            self._copies[name] = copy
        return name

    def _obstacle(self, name: str, copy: bytes | None) -> str | None:
        """Why this run may not have a file of that name, and what to do about it."""
        path = self.path / name
        if len(name.encode()) > _LONGEST:
            return "the name is too long"
        for (owner, _), other in self._names.items():
            if _folded(other) == _folded(name):
                return f"{owner or 'the run itself'} has a file {other}. Choose another name"
        if copy is not None and path.is_file() and path.read_bytes() == copy:
            return None  # it needs no change
        if _is_among(path, self._sources):
            return "the run reads that file. Rename it, or choose another --out"
        is_the_users = path.exists() and not _is_among(path, self._old)
        # A link is followed, but not by a copy: it may lead to the original.
        if is_the_users or (copy is not None and path.is_symlink()):
            return "it exists, and is no file of an earlier run. Move it, or choose another --out"
        return None

    def fill(self, run: Run | DirectRun, result: Result, units: Units, summary: str) -> Result:
        """Put the result in place, with its pictures, its tables in those `units`, and `summary`.

        `run` is what `claim` returned. The result comes back as it is stored, with the list of its
        files.
        """
        self._confirm()
        for name, estimate in result.items():
            owner = f"observe.{name}"
            for suffix, table, drawing in style_of(estimate).exhibits(estimate, units):
                if drawing:
                    self._add_picture(self._name(f"{name}{suffix}.png", owner), drawing)
                with self._new_file(self._name(f"{name}{suffix}.csv", owner)) as file:
                    tables.write_csv(table, file)
        with self._new_file(self._name(SUMMARY)) as file:
            file.write(summary.encode(errors="replace"))
        if isinstance(run, Run):
            drawing = curve_picture(run.job, result.trajectories)
        else:
            drawing = curve_under_levels(run.potential, *result.values())
        if drawing:
            self._add_picture(self._name(CURVE), drawing)
        for name, contents in self._copies.items():
            self._add_copy(name, contents)

        entries = {"files": "/".join(self.written)}
        if isinstance(run, Run) and run.chosen:
            entries["chosen"] = json.dumps(run.chosen)
        result = replace(result, provenance=result.provenance | entries)
        self._confirm()
        with archive.uninterrupted():
            result.save(_hidden(self.path / RESULT))
            self._remove_earlier_run(run)
            _rename(self.path, self.written)
        for text in self._undrawn:  # only now, as a warning may be set to raise
            warnings.warn(text, stacklevel=2)
        return result

    def _new_file(self, name: str) -> AbstractContextManager[BinaryIO]:
        """Count `name` among the files of this run, and open it under its hidden name."""
        path = self.path / name
        if path.exists() and not _is_among(path, self._old):
            raise StorageError(f"{path} has appeared during the run. Move it, and run again")
        self.written.append(name)
        return archive.atomic_write(_hidden(path))

    def _add_picture(self, name: str, drawing: Drawing) -> None:
        try:
            contents = png(drawing)
        except Exception as error:  # whatever it is, it must not cost the numbers
            self._undrawn.append(f"{name} could not be drawn: {error!r}")
            return
        with self._new_file(name) as file:
            file.write(contents)

    def _add_copy(self, name: str, contents: bytes) -> None:
        """An input that lies in the folder needs no copy. Nor does a user's file become ours."""
        path = self.path / name
        is_old = _is_among(path, self._old)
        if _is_among(path, self._sources) or (path.is_file() and path.read_bytes() == contents):
            if is_old:
                self.written.append(name)
            return
        with self._new_file(name) as file:
            file.write(contents)

    def _remove_earlier_run(self, run: Run | DirectRun) -> None:
        """Remove those of its files that this run does not replace, and change the checkpoint."""
        kept = [*self._sources, *(self.path / name for name in self.written)]
        for path in self._old:
            if not path.is_symlink() and not _is_among(path, kept):
                path.unlink(missing_ok=True)
        store = self.path / CHECKPOINT
        if isinstance(run, Run) and run.checkpoint == _hidden(store):
            _rename(self.path, [CHECKPOINT])
        elif CHECKPOINT in self._conflicts:
            archive.target(store).unlink()

    def _discard_hidden_files(self) -> None:
        for name in {*self._names.values()} - {CHECKPOINT}:
            _hidden(self.path / name).unlink(missing_ok=True)
            archive.remove_scratch(_hidden(self.path / name))

    def tidy(self) -> None:
        """Remove what a failed run has written. A checkpoint that holds any work stays."""
        self._confirm()
        if not _hidden(self.path / RESULT).exists():
            self._discard_hidden_files()
        if self._begun:
            with suppress(StorageError):
                saved = Checkpoint(self._begun, None).saved
                if saved and not saved.count:
                    archive.target(self._begun).unlink()
        lock_of(_hidden(self.path / CHECKPOINT)).unlink(missing_ok=True)


def _continuing(run: Run, path: Path) -> Run:
    """`run` with the seed of the result or checkpoint at `path`, if there is one.

    Raises a `StorageError` unless the run repeats or extends that.
    """
    if not path.exists():
        return run
    stored = load(path) if path.name == RESULT else Checkpoint(path, None)
    seed = stored.problem.get("seed", 0) if run.seed is None else run.seed
    job = replace(run.job, seed=seed)
    if isinstance(stored, Checkpoint):
        if conflict := stored.conflict(job, run.trajectories):
            raise StorageError(conflict.reason)
    elif changed := job.differences(stored.problem):
        raise StorageError(
            f"{path.parent} holds another problem's results: it differs in {changed}"
        )
    elif (count := stored.trajectories) > run.trajectories:
        raise StorageError(f"{path.parent} holds a result of more trajectories, {count}")
    return replace(run, seed=seed)


def _check_repeats(run: DirectRun, path: Path) -> None:
    """Raises a `StorageError` if there is a checkpoint at `path`, or another problem's result."""
    if not path.exists():
        return
    stored = load(path).problem if path.name == RESULT else Checkpoint(path, None).problem
    if changed := [key for key, own in run.description.items() if not same(stored.get(key), own)]:
        raise StorageError(
            f"{path.parent} holds another problem's results: it differs in {', '.join(changed)}"
        )


def _name_of_copy(path: str, paths: Iterable[str]) -> str:
    """A data file's own name; with its folder's in front, if another of the `paths` has it too."""
    file = PurePath(path)
    is_shared = [PurePath(other).name for other in paths].count(file.name) > 1
    return f"{file.parent.name}_{file.name}" if is_shared and file.parent.name else file.name


def _files_of_earlier_run(folder: Path) -> list[Path]:
    """Those that its result lists. If that is lost or of release 0.1, they go by their names."""
    result = _readable(folder / RESULT)
    if result and "files" in result.provenance:
        names = _listed(result)
    else:
        names = [stem + ending for stem in result or () for ending in ALL_ENDINGS]
        names += _names_in_summary(folder / SUMMARY)
        # Where release 0.3 has written input.2.toml, input.toml is the user's.
        names = [x for x in names if not (folder / x.replace(".", ".2.")).exists()]
    return [folder / x for x in names if Path(x).name == x and (folder / x).is_file()]


def _names_in_summary(path: Path) -> list[str]:
    """The names that a run's files may have, from its summary; none if that is not ours."""
    text = path.read_text("utf-8", errors="replace") if path.is_file() else ""
    head = re.match(r"hkverify \S+ on (.*)", text)
    if not head:
        return []
    is_of_levels = "\nthe ground level, and the others above it" in text
    observed = ["levels"] if is_of_levels else re.findall(r"^(\S+): sampling error", text, re.M)
    names = [SUMMARY, *(stem + ending for stem in observed for ending in ALL_ENDINGS)]
    if head[1] != INPUT:  # else it may be the user's own problem file
        names.append(INPUT)
    if "\ntable: " in text:
        names.append(CURVE)
    return names


def _readable(path: Path) -> Result | None:
    try:
        return load(path)
    except (StorageError, OSError):  # `Folder.claim` reports it
        return None


def _listed(result: Result) -> list[str]:
    """The names of a stored result's files."""
    return [Path(name).name for name in result.provenance["files"].split("/")]


def _is_among(path: Path, files: Iterable[Path]) -> bool:
    """Under whatever name: through a link, or in another letter case where that does not count."""
    return path.exists() and any(file.exists() and path.samefile(file) for file in files)


def _folded(name: str) -> str:
    """Equal for two names that Windows or macOS takes for one, as a folder may be copied there."""
    return unicodedata.normalize("NFD", name.upper().casefold())


def _hidden(path: Path) -> Path:
    """Where the next contents of `path` wait. If it is a link, that is beside its target."""
    file = archive.target(path)
    return file.with_name(f".next.{file.name}")


def _rename(folder: Path, names: Iterable[str]) -> None:
    """Give those files that wait under their hidden names their own, the result last."""
    for name in sorted(names, key=lambda name: name == RESULT):
        new, file = _hidden(folder / name), archive.target(folder / name)
        if new.exists():
            archive.copy_permissions(file, new)
            new.replace(file)


def _settle_release_0_3(folder: Path) -> None:
    """Complete or undo a change of files in which that release was killed.

    It noted each name, put the old file aside, and linked the name to a switch between old and new.
    """
    home = folder / archive.CHANGEOVER
    is_switched = (home / "now" / ".turned").exists()
    for note in [*home.glob("write/*"), *home.glob("adopt/*"), *home.glob("remove/*")]:
        file = archive.target(folder / note.name)
        old = file.with_name(f".last.{file.name}")
        if archive.is_routed(file):
            file.unlink()
        if is_switched and note.parent.name != "remove":
            _rename(folder, [note.name])
        if not is_switched and old.exists():
            old.replace(file)
        old.unlink(missing_ok=True)
        file.with_name(f".link.{file.name}").unlink(missing_ok=True)
        if note.parent.name == "write":
            _hidden(file).unlink(missing_ok=True)
    shutil.rmtree(home, ignore_errors=True)
