"""Run a problem file, and fill its output folder."""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hkverify.accuracy import quantum as solver
from hkverify.checks import Array
from hkverify.files import folder, schema
from hkverify.files.arguments import arguments
from hkverify.files.summary import summary
from hkverify.files.text import read_toml
from hkverify.model.problem import pose
from hkverify.observables.estimate import View
from hkverify.runs.archive import atomic_write
from hkverify.runs.batch import Job
from hkverify.runs.checkpoint import exclusive
from hkverify.runs.cluster import dask_executor
from hkverify.runs.driver import propagate
from hkverify.runs.result import Result

_PHYSICS = "potential state dt steps mass hbar integrator frozen_gamma discard_above"
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


class Outcome(NamedTuple):
    result: Result
    summary: list[str]
    warnings: list[str]


def run_file(
    file: Path,
    out: Path,
    *,
    quantum: bool,
    overwrite: bool,
    checkpoint: bool,
    scheduler: str | None,
    progress: Callable[[int, int], object],
    **overrides: Any,
) -> Outcome:
    """`overrides` replace the file's keywords of `propagate`, unless they are None."""
    content = read_toml(file)
    try:
        tables = schema.validate(content)
        keywords = arguments(tables) | {k: x for k, x in overrides.items() if x is not None}
        job = _job(keywords)
        views = _views(job, tables)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None
    if quantum:
        solver.check(job)
    with ExitStack() as stack:
        if scheduler:
            keywords["executor"] = stack.enter_context(dask_executor(scheduler))
        if out.exists() and not out.is_dir():
            raise ValueError(f"--out {out} is a file, not a folder")
        out.mkdir(parents=True, exist_ok=True)
        stack.enter_context(exclusive(out / folder.RESULT))
        seeded = keywords["seed"] is not None
        earlier = folder.claim(out, job, seeded, keywords["trajectories"], overwrite)
        if not seeded:
            keywords["seed"] = earlier
        began = time.perf_counter()
        store = out / folder.CHECKPOINT if checkpoint else None
        result = propagate(**keywords, checkpoint=store, progress=progress)
        seconds, stale = time.perf_counter() - began, folder.stale_files(out)
        result.save(out / folder.RESULT)
        for name in stale:
            (out / name).unlink(missing_ok=True)
        exact = solver.solve(job) if quantum else None
        written = [folder.RESULT]
        for name, data in _files(result, views, exact.values if exact else {}):
            with atomic_write(out / name) as target:
                target.write(data)
            written.append(name)
    lines = [*summary(result, seconds, exact), f"wrote {', '.join(written)} in {out}"]
    return Outcome(result, lines, [*result.warnings, *(exact.warnings if exact else ())])


def _job(keywords: dict[str, Any]) -> Job:
    """Checks the problem before the folder is touched."""
    problem = pose(**{key: keywords[key] for key in _PHYSICS.split()})
    job = Job.of(problem, *(keywords[key] for key in ("observe", "sampling", "points", "engine")))
    return replace(job, seed=keywords["seed"] or 0)


def _views(job: Job, file: schema.ProblemFile) -> dict[str, View]:
    problem, axes = job.problem, file.potential.variables
    if not axes or _RESERVED & set(axes):
        size = problem.dimension
        axes = list("xyz"[:size]) if size <= 3 else [f"x{k + 1}" for k in range(size)]
    cloud = problem.state.clouds(2, problem.gamma, problem.hbar)[0]
    energy = problem.potential(*cloud.q) + problem.kinetic_energy(cloud.p[:, None])[0]
    views = {}
    for name, table in file.observe.items():
        views[name] = View(axes, energy, table.energies, table.damping_time)
        try:
            job.observe[name].check_view(problem, views[name])
        except ValueError as error:
            raise ValueError(f"observe.{name}: {error}") from None
    return views


def _files(
    result: Result, views: dict[str, View], exact: dict[str, Array]
) -> Iterator[tuple[str, bytes]]:
    for name, estimate in result.items():
        sheets = list(estimate.sheets(views[name]._replace(quantum=exact.get(name))))
        for suffix, _, figure in sheets:
            if figure:
                figure.savefig(image := io.BytesIO(), format="png", dpi=150)
                yield f"{name}{suffix}.png", image.getvalue()
        for suffix, table, _ in sheets:
            yield f"{name}{suffix}.csv", table.to_csv(index=False).encode()
