"""The levels of the potential in a problem file: the work of `hkverify levels`."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hkverify import validate
from hkverify._version import __version__
from hkverify.output.folder import earlier_runs, opened
from hkverify.output.level_summary import levels_echo, levels_summary
from hkverify.problem_file import unit_usage
from hkverify.problem_file.checked_file import CheckedFile, blaming
from hkverify.problem_file.decoding import table_paths
from hkverify.problem_file.input_copy import input_files
from hkverify.problem_file.levels_schema import LevelsTables, unread_keys
from hkverify.problem_file.overrides import Overrides, either
from hkverify.problem_file.potential_section import build_potential
from hkverify.problem_file.running import FinishedRun, Listener, RunFlags
from hkverify.runs.choices import EarlierRun
from hkverify.runs.options import RunOptions
from hkverify.runs.result import Result
from hkverify.runs.run import Run
from hkverify.vibrations.molecule import LevelsProblem, execute


class LoadedLevels(NamedTuple):
    """A file, checked and ready to run."""

    run: Run
    #: The problem as it was understood, and likely mistakes in the file.
    echo: list[str]
    notes: list[str]
    #: The contents of each data file, by its path as the file has it.
    data_files: dict[str, bytes]


def levels_of_file(
    checked: CheckedFile[LevelsTables],
    out: Path | None,
    quanta: int,
    flags: RunFlags,
    overrides: Overrides,
    listener: Listener,
) -> FinishedRun:
    """Find the file's levels, and fill the folder `out` if there is one."""
    file = checked.path
    with blaming(file):
        loaded = _load(checked, quanta, overrides, earlier_runs(out) if out else ())
    if out is None:
        return FinishedRun(*_compute(loaded, listener), [])
    with opened(out) as folder:
        run = folder.claim(loaded.run, flags.overwrite, flags.checkpoint)
        result, lines = _compute(loaded._replace(run=run), listener)
        record = [
            f"hkverify {__version__} on {file.name}",
            *loaded.echo,
            *(f"note: {text}" for text in loaded.notes),
            *lines,
            *(f"warning: {text}" for text in result.warnings),
        ]
        summary = "".join(f"{line}\n" for line in record).encode(errors="replace")
        others = [("summary.txt", summary)]
        inputs = input_files(file, checked.source, loaded.data_files)
        result = folder.fill(run, result, run.job.problem.units, others, inputs)
        return FinishedRun(result, lines, folder.written)


def _compute(loaded: LoadedLevels, listener: Listener) -> tuple[Result, list[str]]:
    listener.begin(loaded.echo, loaded.notes)
    began = time.perf_counter()
    result = execute(loaded.run)
    return result, list(levels_summary(result, time.perf_counter() - began))


def _load(
    checked: CheckedFile[LevelsTables],
    quanta: int,
    overrides: Overrides,
    runs: Iterable[EarlierRun],
) -> LoadedLevels:
    """One of the earlier `runs` may supply the choices."""
    content = checked.content
    tables = checked.tables
    folder = checked.path.parent
    notes: list[str] = []
    if unread := unread_keys(tables):
        notes.append(f"propagation: levels choose their own {', '.join(unread)}")
    section = tables.propagation
    units = tables.output.over(unit_usage.units_used(content))
    options = RunOptions(
        trajectories=1 if section.trajectories is None else section.trajectories,
        seed=section.seed,
        tolerance=section.tolerance,
        engine=either(overrides.engine, section.engine),
        workers=either(overrides.workers, section.workers),
        executor=overrides.executor,
        checkpoint_every=section.checkpoint_every,
        progress=overrides.progress,
    ).checked()

    if section.mass is None and not tables.potential.is_force_field:
        unit_usage.refuse_units_without_mass(content)
    mass = validate.vector("mass", 1.0 if section.mass is None else section.mass, above_zero=True)
    hbar = validate.positive("hbar", section.hbar)
    try:
        potential = build_potential(tables.potential, folder, mass, hbar, notes.append)
    except (ValueError, TypeError) as error:
        raise ValueError(f"potential: {error}") from None
    notes += unit_usage.bare_numbers(content)
    notes += [f"potential: the formula never uses {name!r}" for name in potential.unused]

    packet = tables.initial.gaussians[0] if tables.initial.gaussians else tables.initial
    near = packet.q if "q" in packet.model_fields_set else None
    molecule = LevelsProblem(potential, section.mass, hbar, near, quanta, units)
    run = molecule.run(options, section.trajectories is not None, runs)
    data_files = {name: (folder / name).read_bytes() for name in table_paths(content)}
    return LoadedLevels(run, list(levels_echo(run.job)), notes, data_files)
