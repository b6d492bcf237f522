"""Read a problem file into a run, with all that is needed to show its result."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from hkverify.observables.transform import Transform
from hkverify.output.echo import echo
from hkverify.presentation import Display
from hkverify.problem_file import unit_usage
from hkverify.problem_file.checked_file import CheckedFile, blaming
from hkverify.problem_file.overrides import FromFile, Overrides, either
from hkverify.runs.choices import EarlierRun
from hkverify.runs.job import Job
from hkverify.runs.run import Run
from hkverify.units import Units

if TYPE_CHECKING:
    from hkverify.problem_file.schema import ProblemFile


class LoadedFile(NamedTuple):
    """A problem file, checked and ready to run."""

    run: Run
    #: By its name, how to show each observable.
    displays: dict[str, Display]
    #: The units of the CSV files.
    table_units: Units
    #: The problem as it was understood, in lines of text.
    echo: list[str]
    #: Likely mistakes in the file.
    notes: list[str]
    #: The contents of each data file, by its path as the file has it.
    data_files: dict[str, bytes]


def load_file(
    checked: "CheckedFile[ProblemFile]",
    overrides: Overrides,
    earlier_runs: Iterable[EarlierRun] = (),
    *,
    with_echo: bool = True,
) -> LoadedFile:
    """Build the file's run, and do no work but to choose what it leaves open.

    One of the `earlier_runs` that is of the same problem supplies those choices instead. The
    echo needs a search for the nearest minimum, so ask for it only if it will be shown.
    """
    from hkverify.problem_file.arguments import build_run  # pydantic is slow to import

    file, _, content, tables = checked
    with blaming(file):
        table_units = tables.output.over(Units())
        units = tables.output.over(unit_usage.units_used(content))
        if _lacks_mass(tables, overrides):
            unit_usage.refuse_units_without_mass(content)
        run, notes = build_run(tables, file.parent, overrides, units, earlier_runs)
        notes += unit_usage.bare_numbers(content)
        for name in run.job.problem.potential.unused:
            notes.append(f"potential: the formula never uses {name!r}")
        displays = _displays(tables, units)
        _check_displays(run.job, displays)
        lines = list(echo(run.job, run.step_request is not None)) if with_echo else []
    named = zip(tables.potential.tables, tables.potential.files(file.parent), strict=True)
    data_files = {name: table.data for name, table in named}
    return LoadedFile(run, displays, table_units, lines, notes, data_files)


def _lacks_mass(tables: "ProblemFile", overrides: Overrides) -> bool:
    """Whether neither the file, nor the caller, nor the potential gives one."""
    if either(overrides.mass, tables.propagation.mass) is not None:
        return False
    if isinstance(overrides.potential, FromFile):
        return not tables.potential.is_force_field
    return getattr(overrides.potential, "masses", None) is None


def _displays(tables: "ProblemFile", units: Units) -> dict[str, Display]:
    return {
        name: Display(
            variables=tuple(tables.potential.variables),
            units=units,
            span=section.energies,
            damping_time=section.damping_time,
            zero=section.zero,
            spectrum_first=section.kind == "spectrum",
        )
        for name, section in tables.observe.items()
    }


def _check_displays(job: Job, displays: dict[str, Display]) -> None:
    """Raise if the file asks for a spectrum that would have false lines, or none."""
    problem = job.problem
    for name, display in displays.items():
        if not (display.spectrum_first or display.span or display.damping_time or display.zero):
            continue
        steps = job.observe[name].steps(problem)
        settings = problem.hbar, problem.energy_range, display.damping_time, display.zero
        try:
            Transform(steps, steps * problem.dt, *settings).check(display.energies, display.units)
        except ValueError as error:
            raise ValueError(f"observe.{name}: {error}") from None
