"""From a checked problem file to a run, with all that is needed to show its result."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypedDict

from numpy.typing import ArrayLike

from hkverify import engines, validate
from hkverify.accuracy import step_choice
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.potential import Potential
from hkverify.model.problem import PotentialLike, Problem, as_potential, pose
from hkverify.model.states.state import State
from hkverify.molecules.molecule import Molecule
from hkverify.molecules.record import is_program_file
from hkverify.observables.estimate import Display, Photon
from hkverify.observables.observable import Observable
from hkverify.observables.transform import Transform
from hkverify.output.summary import echo, levels_echo
from hkverify.problem_file import schema, unit_usage
from hkverify.problem_file.building import (
    StepCounter,
    build_observable,
    build_potential,
    build_state,
    marks,
)
from hkverify.problem_file.checked_file import CheckedFile, blaming
from hkverify.problem_file.molecule_files import (
    Calculation,
    build_molecule,
    photon_between,
    with_geometry,
)
from hkverify.problem_file.values import times_hbar
from hkverify.runs.choices import EarlierRun, Request, StepRequest
from hkverify.runs.job import Job, same
from hkverify.runs.run import ProgressFunction, Run, RunOptions
from hkverify.sampling.densities import GaussianDensity, density_of
from hkverify.sampling.points import Sobol
from hkverify.units import Units
from hkverify.vibrations.levels_problem import NAME, DirectRun, LevelsProblem

#: The most notes on a table's rows and on rounded times, of which there may be hundreds alike.
_MOST_NOTES = 5


class Overrides(TypedDict, total=False):
    """The arguments of `propagate` that a caller may give in place of a problem file's own."""

    potential: PotentialLike
    state: State
    dt: float | None
    steps: int | None
    trajectories: int
    seed: int | None
    sampling: GaussianDensity | str | float | None
    points: str | Sobol
    mass: ArrayLike | None
    hbar: float
    frozen_gamma: ArrayLike | None
    integrator: str
    tolerance: float | None
    discard_above: float | str | None
    engine: str
    workers: int | None
    checkpoint_every: float | None
    executor: Executor | None
    progress: ProgressFunction | None
    calculator: object


class LoadedFile(NamedTuple):
    """A problem file, checked and ready to run."""

    run: Run | DirectRun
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
    #: For `hkverify levels`, the problem of which it is the run.
    levels: LevelsProblem | None


def load_file(
    checked: CheckedFile,
    overrides: Overrides,
    earlier_runs: Iterable[EarlierRun] = (),
    *,
    quanta: int | None = None,
    with_echo: bool = True,
    forces: Path | None = None,
) -> LoadedFile:
    """Build the file's run, and do no work but to choose what it leaves open.

    The first of the `earlier_runs` that is of the same problem supplies those choices instead.
    With `quanta`, the run finds the levels of a file that was read for that. The echo needs a
    search for the nearest minimum, so ask for it only if it will be shown. The file `forces` keeps
    those of a calculator, which are the one work that is done here.
    """
    file, _, content, tables = checked
    with blaming(file):
        earlier_runs = list(earlier_runs)
        arguments = _Arguments(checked, overrides, earlier_runs, forces)
        units = arguments.units
        run: Run | DirectRun
        levels = None
        if quanta is not None:
            levels, run = arguments.run_for_levels(quanta, earlier_runs)
            displays = {NAME: Display(units=units)}
            table_units = units
            lines = levels_echo(levels, run)
        else:
            run = arguments.run(earlier_runs)
            displays = _displays(tables, units, arguments.photon)
            _check_displays(run.job, displays)
            table_units = tables.output.over(Units())
            lines = echo(run.job, run.step_request is not None, arguments.photon)
        understood = list(lines) if with_echo else []
        notes = arguments.notes[:_MOST_NOTES] + unit_usage.bare_numbers(content)
    for name in arguments.potential.unused:
        notes.append(f"potential: the formula never uses {name!r}")
    data_files = {x: tables.potential.file(file.parent, x).data for x in tables.data_paths}
    return LoadedFile(run, displays, table_units, understood, notes, data_files, levels)


class _Posed(NamedTuple):
    """All that depends on the time step."""

    problem: Problem
    observe: dict[str, Observable]
    notes: list[str]


@contextmanager
def _in_table(name: str) -> Iterator[None]:
    """Put the table's name in front of a complaint."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from None


class _Arguments:
    """The arguments of `propagate` that do not depend on the time step, overrides included."""

    def __init__(
        self,
        checked: CheckedFile,
        overrides: Overrides,
        earlier_runs: list[EarlierRun],
        forces: Path | None,
    ) -> None:
        file = self.file = checked.tables
        self.overrides = overrides
        #: For messages.
        self.units = file.output.over(unit_usage.units_used(checked.content))
        #: Likely mistakes.
        self.notes: list[str] = []
        section = file.propagation
        self.options = _options(section, overrides)
        self.dt = overrides.get("dt", section.dt)
        self.integrator = overrides.get("integrator", section.integrator)
        self.given_mass: ArrayLike | None = overrides.get("mass", section.mass)
        if self._lacks_mass():
            unit_usage.refuse_units_without_mass(checked.content)

        with _in_table("propagation"):
            self.sampling = density_of(overrides.get("sampling", section.sampling))
            own_points = section.points if section.scrambles is None else Sobol(section.scrambles)
            self.points = overrides.get("points", own_points)
            mass = 1.0 if self.given_mass is None else self.given_mass
            self.mass = validate.vector("mass", mass, above_zero=True)
            self.hbar = validate.positive("hbar", overrides.get("hbar", section.hbar))
        self.folder = checked.path.parent
        self.calculation = Calculation(overrides.get("calculator"), forces)
        self.photon: Photon | None = None
        with _in_table("potential"):
            self.potential = as_potential(
                overrides.get("potential") or self._potential(earlier_runs)
            )

    def _potential(self, earlier_runs: list[EarlierRun]) -> Potential:
        section = self.file.potential
        if section.molecule:
            return self._molecule(section.molecule)
        if self.calculation.calculator is not None:
            raise ValueError('a calculator needs a geometry: molecule = "FILE"')
        own = build_potential(section, self.folder, self.mass, self.hbar, self.notes.append)
        files = section.files(self.folder)
        if not (isinstance(own, ForceField) and len(files) == 1 and is_program_file(files[0].text)):
            return own
        for earlier in earlier_runs:  # a run that began on the bare polynomial goes on there
            if not earlier.replaceable and same(earlier.problem["potential"], own.describe()):
                return own
        try:
            return with_geometry(own, files[0])
        except ValueError as error:
            self.notes.append(f"the log's geometry cannot be used: {error}")
            return own

    def _molecule(self, path: str) -> Molecule:
        section = self.file.potential
        file = section.file(self.folder, path)
        return build_molecule(file, section, self.calculation, self.options)

    def _state(self) -> State:
        section = self.file.initial
        if not section.molecule:
            return build_state(section, self.mass, self.hbar)
        final = validate.instance("potential", self.potential, Molecule)
        if section.molecule == self.file.potential.molecule:
            return final.ground_state()
        initial = self._molecule(section.molecule)
        self.photon = photon_between(initial, final, self.options)
        return initial.ground_state(on=final)

    def _lacks_mass(self) -> bool:
        """Whether neither the file, nor the caller, nor the potential gives one."""
        if self.given_mass is not None:
            return False
        if "potential" in self.overrides:
            return getattr(self.overrides["potential"], "masses", None) is None
        return not self.file.potential.has_own_masses

    def run_for_levels(
        self, quanta: int, earlier_runs: Iterable[EarlierRun]
    ) -> tuple[LevelsProblem, Run | DirectRun]:
        """The problem of the well downhill from the initial position, and the run for it."""
        section, initial = self.file.propagation, self.file.initial
        if unread := sorted(section.model_fields_set - schema.READ_BY_LEVELS):
            self.notes.insert(0, f"propagation: levels choose their own {', '.join(unread)}")
        packet = initial.gaussians[0] if initial.gaussians else initial
        near = packet.q if "q" in packet.model_fields_set else None
        problem = LevelsProblem(
            self.potential, self.given_mass, self.hbar, near, quanta, self.units
        )
        is_counted = section.trajectories is not None
        options = self.options if is_counted else replace(self.options, trajectories=1)
        return problem, problem.run(options.checked(), is_counted, earlier_runs)

    def run(self, earlier_runs: Iterable[EarlierRun]) -> Run:
        """The run that propagates the initial state."""
        with _in_table("potential"):
            self._take_masses_of_force_field()
        with _in_table("initial"):
            self.state = self.overrides["state"] if "state" in self.overrides else self._state()
        self.step_request = self._step_request() if self.dt is None else None
        posed, earlier = self._posed(earlier_runs)
        self.notes += posed.notes
        run = Run.of(
            posed.problem, posed.observe, self.sampling, self.points, self.options, earlier
        )
        return replace(run, step_request=self.step_request)

    def _take_masses_of_force_field(self) -> None:
        masses = getattr(self.potential, "masses", None)
        if masses is None:
            return
        if self.units.length.name:
            raise ValueError(
                "a force field's coordinates are dimensionless, but the file has the unit "
                f"{self.units.length.name!r}. Give positions as bare numbers"
            )
        self.mass = masses

    def _step_request(self) -> StepRequest:
        in_file = "integrator" in self.file.propagation.model_fields_set
        is_given = in_file or "integrator" in self.overrides
        integrator = self.integrator if is_given else None
        return StepRequest(self._time("dt"), marks(self.file.observe), integrator)

    def _time(self, missing: str) -> float:
        """The file's `time`, which is needed because the keyword `missing` is None."""
        if self.file.propagation.time is None:
            raise ValueError(f"{missing} may be None only if the file has 'time'")
        return self.file.propagation.time

    def _posed(self, earlier_runs: Iterable[EarlierRun]) -> tuple[_Posed, EarlierRun | None]:
        """With the step of the first earlier run that is of this very problem, or else afresh."""
        given = self.dt, self.integrator
        request = self.step_request
        for earlier in earlier_runs:
            step = earlier.step(request) if request else given
            # Another problem's step may be unstable. A true mistake comes up again below.
            with suppress(ValueError):
                if step:
                    posed = self._with_step(*step)
                    asked = Request.of(posed.problem, posed.observe, self.sampling, self.points)
                    if earlier.is_of(asked, self.options.seed):
                        return posed, earlier
        return self._with_step(*(self._chosen_step(request) if request else given)), None

    def _chosen_step(self, request: StepRequest) -> tuple[float, str]:
        """dt and the integrator. They must suit all trajectories, so none is discarded here."""
        problem = replace(self._problem(request.time, 0, self.integrator), discard_above=None)
        engine = engines.resolve(self.options.engine, problem.potential)
        return step_choice.choose(problem, engine, request.time, request.integrator, request.marks)

    def _with_step(self, dt: float | None, integrator: str) -> _Posed:
        counter = StepCounter(validate.positive("dt", dt), self.units.time)
        steps = self.overrides.get("steps", self.file.propagation.steps)
        if steps is None:
            steps = counter.step("time", self._time("steps"))
        observe = {}
        for name, section in self.file.observe.items():
            with _in_table(f"observe.{name}"):
                observe[name] = build_observable(section, steps, counter, self.mass, self.hbar)
        return _Posed(self._problem(counter.dt, steps, integrator), observe, counter.notes)

    def _problem(self, dt: float, steps: int, integrator: str) -> Problem:
        section = self.file.propagation
        frozen_gamma = section.frozen_gamma and times_hbar(section.frozen_gamma, self.hbar)
        return pose(
            self.potential,
            self.state,
            dt=dt,
            steps=steps,
            mass=self.given_mass,
            hbar=self.hbar,
            integrator=integrator,
            frozen_gamma=self.overrides.get("frozen_gamma", frozen_gamma),
            discard_above=self.overrides.get("discard_above", section.discard_above),
            units=self.units,
        )


def _options(section: schema.PropagationSection, overrides: Overrides) -> RunOptions:
    return RunOptions(
        trajectories=overrides.get("trajectories", section.trajectories),
        seed=overrides.get("seed", section.seed),
        tolerance=overrides.get("tolerance", section.tolerance),
        engine=overrides.get("engine", section.engine),
        workers=overrides.get("workers", section.workers),
        executor=overrides.get("executor"),
        checkpoint_every=overrides.get("checkpoint_every", section.checkpoint_every),
        progress=overrides.get("progress"),
    )


def _displays(
    tables: schema.ProblemFile, units: Units, photon: Photon | None
) -> dict[str, Display]:
    return {
        name: Display(
            variables=tuple(tables.potential.variables),
            units=units,
            span=section.energies,
            damping_time=section.damping_time,
            zero=section.zero,
            spectrum_first=section.kind == "spectrum",
            photon=photon,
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
        energy_range = display.energy_range(problem.energy_range)
        settings = problem.hbar, energy_range, display.damping_time, display.zero
        try:
            Transform(steps, steps * problem.dt, *settings).check(display.energies, display.units)
        except ValueError as error:
            raise ValueError(f"observe.{name}: {error}") from None
