"""Run a problem file, and fill its output folder."""

import io
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from hkverify.accuracy import quantum as solver
from hkverify.accuracy.audit import audited
from hkverify.files import folder, schema
from hkverify.files.arguments import arguments
from hkverify.files.summary import summary
from hkverify.files.text import read_toml
from hkverify.observables.estimate import View
from hkverify.runs.batch import Job
from hkverify.runs.cluster import dask_executor
from hkverify.runs.driver import prepare
from hkverify.runs.result import Result

_RESERVED = {"step", "time", "real", "imag", "error", "density"}


class Listener(Protocol):
    """Hears of a run while it lasts."""

    def propagating(self, done: int, total: int) -> None: ...

    def auditing(self, done: int, total: int) -> None: ...

    def expect(self, seconds: float) -> None:
        """How long a long run will take."""

    def warn(self, text: str) -> None:
        """Of something that is known before the run."""


class Outcome(NamedTuple):
    result: Result
    summary: list[str]
    warnings: list[str]


def run_file(
    file: Path,
    out: Path,
    listener: Listener,
    *,
    audit: bool,
    quantum: bool,
    overwrite: bool,
    checkpoint: bool,
    scheduler: str | None,
    **overrides: Any,
) -> Outcome:
    """`overrides` replace the file's keywords of `propagate`, unless they are None."""
    content = read_toml(file)
    with ExitStack() as stack:
        executor = stack.enter_context(dask_executor(scheduler)) if scheduler else None
        try:
            tables = schema.validate(content)
            keywords = arguments(tables) | {k: x for k, x in overrides.items() if x is not None}
            run = prepare(**keywords, executor=executor, progress=listener.propagating)
            views, early = _views(run.job, tables)
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"{file}: {error}") from None
        if quantum:
            solver.check(run.job)
        place = stack.enter_context(folder.opened(out))
        run = replace(place.claim(run, overwrite, checkpoint), expect=listener.expect)
        if not run.job.problem.forgotten_mass:  # which would be their cause
            for text in early:
                listener.warn(text)
        began = time.perf_counter()
        result = run.execute()
        seconds = time.perf_counter() - began
        if audit:
            result = audited(run, result, listener.auditing)
        exact = solver.solve(run.job) if quantum else None
        place.add(folder.RESULT, result)
        for name, data in _files(result, views, exact):
            place.add(name, data)
        place.commit(run)
    lines = [*summary(result, seconds, exact), f"wrote {', '.join(place.staged)} in {out}"]
    doubts = [*result.warnings, *(early if run.job.problem.forgotten_mass else ())]
    doubts += [f"{name}: {x}" for name in result for x in result[name].view_doubts(views[name])]
    return Outcome(result, lines, [*doubts, *(exact.warnings if exact else ())])


def _views(job: Job, file: schema.ProblemFile) -> tuple[dict[str, View], list[str]]:
    """How each observable is to be shown, and what is wrong with that."""
    problem, axes = job.problem, file.potential.variables
    if not axes or _RESERVED & set(axes):
        size = problem.dimension
        axes = list("xyz"[:size]) if size <= 3 else [f"x{k + 1}" for k in range(size)]
    views, doubts = {}, []
    for name, table in file.observe.items():
        energies = np.linspace(*table.energies) if table.energies else None
        views[name] = View(axes, energies, table.damping_time)
        try:
            doubts += [f"{name}: {x}" for x in job.observe[name].check_view(problem, views[name])]
        except ValueError as error:
            raise ValueError(f"observe.{name}: {error}") from None
    return views, doubts


def _files(
    result: Result, views: dict[str, View], exact: solver.Comparison | None
) -> Iterator[tuple[str, bytes]]:
    for name, estimate in result.items():
        view = views[name]
        if exact:
            view = view._replace(quantum=exact.values.get(name), quantum_is_sound=exact.sound)
        sheets = list(estimate.sheets(view))
        for suffix, _, figure in sheets:
            if figure:
                figure.savefig(image := io.BytesIO(), format="png", dpi=150)
                yield f"{name}{suffix}.png", image.getvalue()
        for suffix, table, _ in sheets:
            yield f"{name}{suffix}.csv", table.to_csv(index=False).encode()
