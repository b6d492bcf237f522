"""Run a problem file, and fill its output folder."""

import io
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hkverify import validate
from hkverify._version import __version__
from hkverify.accuracy.budgets import audited
from hkverify.accuracy.quantum import compared, plan
from hkverify.observables.view import View
from hkverify.output import folder
from hkverify.output.summary import echo, summary
from hkverify.problem_file import unit_usage
from hkverify.problem_file.decoding import parse_toml
from hkverify.runs.archive import PathLike
from hkverify.runs.driver import prepare, warn
from hkverify.runs.result import Result
from hkverify.runs.run import Run
from hkverify.units import Units


def run(
    path: PathLike,
    out: PathLike | None = None,
    *,
    audit: bool = True,
    quantum: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Result:
    """The result of a problem file, as `hkverify run` computes it. Nothing is printed.

    Parameters
    ----------
    out
        A folder to fill as the command does, and to resume from.
    audit, quantum, overwrite
        As the command's flags.
    **keywords
        Arguments of `propagate` to use in place of the file's, such as `trajectories` or `mass`.
    """
    if taken := {"observe", "checkpoint"} & keywords.keys():
        raise TypeError(f"{min(taken)} cannot be replaced: the file and `out` decide it")
    validate.instance("out", out, str, os.PathLike)
    options = Options(audit, quantum, overwrite, checkpoint=True)
    outcome = run_file(
        Path(path), None if out is None else Path(out), options, keywords, Listener()
    )
    warn(outcome.result.warnings)
    return outcome.result


class Options(NamedTuple):
    audit: bool
    quantum: bool
    overwrite: bool
    checkpoint: bool


class Listener:
    """Hears of a run while it lasts. This one stays silent."""

    def begin(self, echo: list[str], notes: list[str], warnings: list[str]) -> None:
        """What is known before the run. The result has these warnings too."""

    def auditing(self, done: int, total: int) -> None:
        pass


class Outcome(NamedTuple):
    result: Result
    summary: list[str]
    written: list[str]


class _Read(NamedTuple):
    """A file, checked and ready to run."""

    run: Run
    views: dict[str, View]
    #: The units of the tables.
    output: Units
    echo: list[str]
    notes: list[str]
    warnings: list[str]
    #: The name and contents of each data file that it names.
    data: dict[str, bytes]


def run_file(
    file: Path, out: Path | None, options: Options, overrides: dict[str, Any], listener: Listener
) -> Outcome:
    """`overrides` replace the file's keywords of `propagate`."""
    data = file.read_bytes()
    content = parse_toml(data, file)
    try:
        read = _read(content, file.parent, overrides)
        plans = plan(read.run.job) if options.quantum else {}
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None
    run = read.run
    with ExitStack() as stack:
        place = stack.enter_context(folder.opened(out)) if out else None
        if place:
            run = place.claim(run, options.overwrite, options.checkpoint)
        # A forgotten mass would be their cause, and is only known as one after the run.
        listener.begin(
            read.echo, read.notes, [] if run.job.problem.forgotten_mass else read.warnings
        )
        began = time.perf_counter()
        result = run.execute()
        seconds, same_step = time.perf_counter() - began, dict[str, Any]()
        if options.audit:
            result = audited(run, result, listener.auditing)
        if plans:
            result, same_step = compared(run.job, plans, result)
        estimates = {name: x.attach(view=read.views[name]) for name, x in result.items()}
        doubts = [f"{name}: {text}" for name, x in estimates.items() for text in x.view_doubts()]
        doubts = [*result.warnings, *read.warnings, *doubts]
        result = replace(result, _estimates=estimates, warnings=tuple(doubts))
        lines = [*summary(result, seconds, same_step)]
        if not place:
            return Outcome(result, lines, [])
        record = [f"hkverify {__version__} on {file.name}", *read.echo]
        record += [f"note: {text}" for text in read.notes] + lines
        record += [f"warning: {text}" for text in doubts]
        for name, contents in _files(result, read.output):
            place.add(name, contents)
        place.add("input.toml", data)
        place.add("summary.txt", "\n".join([*record, ""]).encode())
        for name, contents in read.data.items():
            place.add(name, contents)
        return Outcome(place.commit(run, result), lines, place.written)


def _read(content: dict[str, Any], home: Path, overrides: dict[str, Any]) -> _Read:
    from hkverify.problem_file import schema  # pydantic is slow to import
    from hkverify.problem_file.arguments import arguments

    tables = schema.parse(content)
    output = Units().but(**tables.output.given())
    units = unit_usage.units_used(content).but(**tables.output.given())
    keywords, notes = arguments(tables, home, overrides, units)
    run = prepare(**keywords, units=units)
    notes += unit_usage.bare_numbers(content)
    unused = getattr(run.job.problem.potential, "unused", [])
    notes += [f"potential: the formula never uses {name!r}" for name in unused]
    views, doubts = {}, []
    for name, table in tables.observe.items():
        spectrum = table.energies, table.damping_time, table.zero, table.kind == "spectrum"
        views[name] = view = View(tuple(tables.potential.variables), units, *spectrum)
        try:
            found = run.job.observe[name].check_view(run.job.problem, view)
        except ValueError as error:
            raise ValueError(f"observe.{name}: {error}") from None
        doubts += [f"{name}: {text}" for text in found]
    chosen = tables.propagation.dt is None and "dt" not in overrides
    named = [home / tables.potential.table] * bool(tables.potential.table)
    data = {path.name: path.read_bytes() for path in named}
    return _Read(run, views, output, [*echo(run.job, chosen)], notes, doubts, data)


def _files(result: Result, output: Units) -> Iterator[tuple[str, bytes]]:
    for name, estimate in result.items():
        for suffix, table, figure in estimate.sheets(output):
            if figure:
                figure.savefig(image := io.BytesIO(), format="png", dpi=150)
                yield f"{name}{suffix}.png", image.getvalue()
            yield f"{name}{suffix}.csv", table.to_csv(index=False).encode()
