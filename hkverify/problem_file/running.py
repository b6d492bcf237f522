"""Run a problem file: `hkverify.run`, and the work of `hkverify run` and `hkverify levels`.

`run_file` has the whole way, from the checked file to the folder.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

from hkverify import validate
from hkverify._version import __version__
from hkverify.accuracy.audit import audited
from hkverify.accuracy.quantum import compare, plan
from hkverify.accuracy.solver import QuantumProblem
from hkverify.diagnostics.caveat import Caveat
from hkverify.output.folder import FORCES, earlier_runs, opened
from hkverify.output.styles import style_of
from hkverify.output.summary import levels_summary, summary
from hkverify.problem_file.checked_file import CheckedFile, blaming, read_problem
from hkverify.problem_file.input_copy import input_files
from hkverify.problem_file.loading import LoadedFile, Overrides, load_file
from hkverify.runs.archive import PathLike
from hkverify.runs.driver import warn
from hkverify.runs.result import Result
from hkverify.runs.run import Run


def run(
    path: PathLike,
    out: PathLike | None = None,
    *,
    audit: bool = True,
    quantum: bool = False,
    overwrite: bool = False,
    **keywords: Unpack[Overrides],
) -> Result:
    """The result of a problem file, as `hkverify run` computes it. Nothing is printed.

    Parameters
    ----------
    path : str or path
        The problem file, in TOML. docs/problem-files.md describes its keys.
    out : str or path, optional
        A folder to fill as the command does, and to resume from. Whatever the file leaves to be
        chosen is taken from the run in it.
    audit : bool, default True
        Give every estimate a `budget`, as `hkverify.audit` does.
    quantum : bool, default False
        Add the split-operator solution, in up to 3 dimensions.
    overwrite : bool, default False
        Allow replacing another problem's results, or a longer run's, in `out`.
    **keywords
        Those of `propagate` but `observe` and `checkpoint`, in atomic units, to use in place of
        the file's values. None is a value too: `discard_above=None` discards nothing. And
        `calculator`, an ASE calculator or its name, for a `molecule` that is a geometry.

    Returns
    -------
    Result
        A mapping from the names of the file's `[observe.NAME]` to their estimates.

    Raises
    ------
    OSError
        If a file cannot be read or written.
    ValueError
        For a mistake in the file or in a keyword, before any work.
    StorageError
        If `out` holds another problem's results, or another run is using it.
    TrajectoryOverflow, ClusterError
        As `propagate` does.

    Warns
    -----
    AccuracyWarning
        For each reason not to trust the result; `result.warnings` keeps them.

    Examples
    --------
    >>> import hkverify as hk
    >>> import pathlib, tempfile
    >>> text = '''
    ... potential = {omega = 1}
    ... initial = {q = 1, gamma = 1}
    ... propagation = {dt = 0.05, steps = 40, trajectories = 1000, seed = 1}
    ... observe.wavefunction = {every = 10}
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "problem.toml")
    ...     _ = file.write_text(text)
    ...     result = hk.run(file, audit=False, trajectories=2000)
    >>> result.trajectories, result["wavefunction"].times.tolist()
    (2000, [0.0, 0.5, 1.0, 1.5, 2.0])
    """
    validate.instance("out", out, str, os.PathLike)
    for name in keywords.keys() - Overrides.__optional_keys__:
        raise TypeError(f"run() got an unexpected keyword argument {name!r}")
    flags = RunFlags(audit=audit, quantum=quantum, overwrite=overwrite, checkpoint=True)
    folder = None if out is None else Path(out)
    result = run_file(read_problem(Path(path)), folder, flags, keywords, Listener()).result
    warn(result.warnings)
    return result


class RunFlags(NamedTuple):
    """The switches of the commands."""

    audit: bool
    quantum: bool
    overwrite: bool
    checkpoint: bool
    #: For `hkverify levels`, the most quanta in a state.
    quanta: int | None = None


class Listener:
    """Is told of a run while it lasts. This one stays silent; the command's prints."""

    def begin(self, echo: list[str], notes: list[str], counts_levels: bool) -> None:
        """What is known before the run, and whether its progress is in levels."""

    def auditing(self, done: int, total: int) -> None:
        """The progress of one of the audit's side runs, in trajectories."""


class FinishedRun(NamedTuple):
    result: Result
    #: The result in a few lines of text.
    summary: list[str]
    #: The names of the files in the output folder.
    written: list[str]


def run_file(
    checked: CheckedFile,
    out: Path | None,
    flags: RunFlags,
    overrides: Overrides,
    listener: Listener,
) -> FinishedRun:
    """Run the file, and fill the folder `out` if there is one."""
    file = checked.path
    earlier = earlier_runs(out) if out else ()
    earlier = (run._replace(replaceable=flags.overwrite) for run in earlier)
    forces = out / FORCES if out and flags.checkpoint else None
    loaded = load_file(checked, overrides, earlier, quanta=flags.quanta, forces=forces)
    with blaming(file):
        planned = plan(loaded.run.job) if flags.quantum and isinstance(loaded.run, Run) else None
    if out is None:
        return FinishedRun(*_compute(loaded, flags, planned, listener), written=[])
    inputs = input_files(file, checked.source, loaded.data_files)
    with opened(out) as folder:
        run = folder.claim(
            loaded.run,
            loaded.displays,
            inputs,
            overwrite=flags.overwrite,
            checkpoint=flags.checkpoint,
        )
        result, lines = _compute(loaded._replace(run=run), flags, planned, listener)
        record = "".join(f"{line}\n" for line in _record(file, loaded, lines, result))
        result = folder.fill(run, result, loaded.table_units, record)
        return FinishedRun(result, lines, folder.written)


def _compute(
    loaded: LoadedFile, flags: RunFlags, planned: QuantumProblem | None, listener: Listener
) -> tuple[Result, list[str]]:
    """The result and its summary. `planned` is the quantum comparison, if there is one."""
    run = loaded.run
    listener.begin(loaded.echo, loaded.notes, counts_levels=not isinstance(run, Run))

    began = time.perf_counter()
    if loaded.levels:
        result: Result = loaded.levels.execute(run)
        return result, list(levels_summary(result, time.perf_counter() - began))
    assert isinstance(run, Run)
    result = run.execute()
    seconds = time.perf_counter() - began
    result, compared = compare(run.job, result, planned) if planned else (result, None)
    if flags.audit:
        result = audited(run, result, compared, listener.auditing)
    result = _as_the_file_asks(result, loaded)
    return result, list(summary(result, seconds, compared.distances if compared else {}))


def _as_the_file_asks(result: Result, loaded: LoadedFile) -> Result:
    """The result with the file's names, units and spectra, and with the warnings about those."""
    estimates = {name: replace(x, display=loaded.displays[name]) for name, x in result.items()}
    caveats: list[Caveat] = []
    for name, estimate in estimates.items():
        caveats += [caveat.about(name) for caveat in style_of(estimate).caveats(estimate)]
    return result.revised(estimates, caveats)


def _record(file: Path, loaded: LoadedFile, lines: list[str], result: Result) -> Iterator[str]:
    """The lines of summary.txt. `lines` are those of the result's summary."""
    yield f"hkverify {__version__} on {file.name}"
    yield from loaded.echo
    yield from (f"note: {text}" for text in loaded.notes)
    yield from lines
    yield from (f"warning: {text}" for text in result.warnings)
