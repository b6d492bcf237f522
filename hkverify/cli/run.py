"""`hkverify run`: read a problem, propagate it, and write and summarise the results."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import hkverify as hk
from hkverify.accuracy import quantum as solver
from hkverify.checks import Array
from hkverify.files import folder, schema
from hkverify.files.arguments import arguments
from hkverify.files.text import read_toml
from hkverify.model.problem import pose
from hkverify.observables.autocorrelation import check_energies, has_spectrum
from hkverify.runs.archive import atomic_write
from hkverify.runs.batch import Job
from hkverify.runs.checkpoint import exclusive

_PHYSICS = "potential state dt steps mass hbar integrator frozen_gamma discard_above"
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


def run(
    file: Path,
    *,
    out: Path,
    quantum: bool,
    overwrite: bool,
    no_checkpoint: bool,
    scheduler: str | None,
    **overrides: Any,
) -> None:
    content = read_toml(file)
    try:
        tables = schema.validate(content)
        keywords = arguments(tables) | {k: x for k, x in overrides.items() if x is not None}
        job = _job(keywords, tables)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None
    if quantum:
        solver.check(job)
    with ExitStack() as stack:
        if scheduler:
            keywords["executor"] = stack.enter_context(hk.dask_executor(scheduler))
        if out.exists() and not out.is_dir():
            raise ValueError(f"--out {out} is a file, not a folder")
        out.mkdir(parents=True, exist_ok=True)
        stack.enter_context(exclusive(out / folder.RESULT))
        seeded = keywords["seed"] is not None
        earlier = folder.claim(out, job, seeded, keywords["trajectories"], overwrite)
        if not seeded:
            keywords["seed"] = earlier
        began = time.perf_counter()
        result = _propagate(keywords, None if no_checkpoint else out / folder.CHECKPOINT)
        seconds, stale = time.perf_counter() - began, folder.stale_files(out)
        result.save(out / folder.RESULT)
        for name in stale:
            (out / name).unlink(missing_ok=True)
        exact = solver.solve(job) if quantum else None
        written = [folder.RESULT]
        for name, data in _files(result, job, tables, exact.values if exact else {}):
            with atomic_write(out / name) as target:
                target.write(data)
            written.append(name)
    print("\n".join(_summary(result, seconds, exact)))
    print(f"wrote {', '.join(written)} in {out}")
    for text in (*result.warnings, *(exact.warnings if exact else ())):
        print(f"warning: {text}", file=sys.stderr)


def _job(keywords: dict[str, Any], tables: schema.ProblemFile) -> Job:
    """Checks the problem before the folder is touched."""
    problem = pose(**{key: keywords[key] for key in _PHYSICS.split()})
    job = Job.of(problem, *(keywords[key] for key in ("observe", "sampling", "points", "engine")))
    for (name, table), steps in zip(tables.observe.items(), job.steps, strict=True):
        if (table.energies or table.damping_time) and not has_spectrum(steps):
            raise ValueError(f"observe.{name}: a spectrum needs evenly spaced steps from 0")
        if table.energies:
            check_energies(np.array(table.energies[:2]), steps[1] * problem.dt, problem.hbar)
    return replace(job, seed=keywords["seed"] or 0)


def _propagate(keywords: dict[str, Any], checkpoint: Path | None) -> hk.Result:
    started = False

    def progress(done: int, total: int) -> None:
        nonlocal started
        if done and not started:
            print(f"resuming after {done} trajectories", file=sys.stderr, flush=True)
        started = True
        bar(done, total)

    with hk.ProgressBar("propagating") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", hk.AccuracyWarning)  # they follow the summary
        warnings.showwarning = lambda text, *_, **__: print(f"note: {text}", file=sys.stderr)
        return hk.propagate(**keywords, checkpoint=checkpoint, progress=progress)


def _files(
    result: hk.Result, job: Job, file: schema.ProblemFile, exact: dict[str, Array]
) -> Iterator[tuple[str, bytes]]:
    from hkverify.files import (
        plots,  # pandas and Matplotlib are slow to import
        tables,
    )

    size, axes = job.problem.dimension, file.potential.variables
    if not axes or _RESERVED & set(axes):
        axes = list("xyz"[:size]) if size <= 3 else [f"x{k + 1}" for k in range(size)]
    for name, estimate in result.items():
        table, frames = file.observe[name], {}
        if table.kind == "wavefunction":
            frames[name] = tables.wavefunction(estimate, axes, exact.get(name))
            yield f"{name}.png", plots.density(frames[name], axes)
        elif table.kind == "autocorrelation":
            frames[name] = tables.autocorrelation(estimate, exact.get(name))
            yield f"{name}.png", plots.autocorrelation(frames[name])
            if has_spectrum(estimate.steps):
                spectrum = tables.spectrum(estimate, table, job.problem, exact.get(name))
                frames[f"{name}_spectrum"] = spectrum
                yield f"{name}_spectrum.png", plots.spectrum(spectrum)
        else:
            frames[name] = tables.ensemble(estimate, axes)
        for stem, frame in frames.items():
            yield f"{stem}.csv", frame.to_csv(index=False).encode()


def _summary(result: hk.Result, seconds: float, exact: solver.Quantum | None) -> Iterator[str]:
    health = result.diagnostics
    tolerance = {None: "", True: ", tolerance met", False: ", tolerance NOT met"}[result.converged]
    yield (
        f"{result.trajectories} trajectories in {seconds:.1f} s on {result.provenance['engine']}, "
        f"seed {result.problem['seed']}{tolerance}"
    )
    for name, estimate in result.items():
        line = f"{name}: sampling error up to {estimate.error.max():.2g}"
        on_grid = hasattr(estimate, "grid")
        if exact and name in exact.values:
            other = exact.values[name]
            distance = estimate.distance(other) if on_grid else np.abs(estimate.value - other)
            line += f", distance from quantum dynamics up to {distance.max():.2g}"
        yield line + (f", final norm {estimate.norm()[-1]:.4f}" if on_grid else "")
    if exact:
        yield f"split-operator solver: own error {exact.error:.2g}"
    yield (
        f"prefactor {health.rms_prefactor:.3g} (rms), {health.max_prefactor:.3g} (largest); "
        f"effective sample size {health.effective_sample_size:.0f}; "
        f"energy drift {health.energy_drift:.2g}"
    )
    if result.problem["discard_above"]:
        yield f"discarded {health.discarded}, with {health.discarded_weight:.3%} of the weight"
