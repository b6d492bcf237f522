"""From the checked tables of a problem file to a run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from hkverify import engines, validate
from hkverify.accuracy import step_choice
from hkverify.model.problem import PotentialLike, Problem, pose
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.problem_file import schema
from hkverify.problem_file.building import (
    StepCounter,
    build_observable,
    build_potential,
    build_state,
    marks,
)
from hkverify.problem_file.overrides import FromFile, Overrides, either
from hkverify.problem_file.values import times_hbar
from hkverify.runs.choices import EarlierRun, Request, StepRequest
from hkverify.runs.options import RunOptions
from hkverify.runs.run import Run
from hkverify.sampling.densities import density_of
from hkverify.sampling.points import Sobol
from hkverify.units import Units

#: The most notes on a table's rows and on rounded times, of which there may be hundreds alike.
_MOST_NOTES = 5


def build_run(
    file: schema.ProblemFile,
    folder: Path,
    overrides: Overrides,
    units: Units,
    earlier_runs: Iterable[EarlierRun],
) -> tuple[Run, list[str]]:
    """The run, and notes on likely mistakes.

    `folder` is the file's, and `units` are for messages. Whatever the file leaves open, the first
    of the `earlier_runs` that is of this very problem supplies. Only if there is none is it chosen
    afresh.
    """
    arguments = _Arguments(file, folder, overrides, units)
    posed = next(filter(None, map(arguments.continuing, earlier_runs)), None) or arguments.afresh()
    settings = arguments.sampling, arguments.points, arguments.options
    run = Run.of(posed.problem, posed.observe, *settings, posed.earlier)
    notes = arguments.notes + posed.notes
    return replace(run, step_request=arguments.step_request), notes[:_MOST_NOTES]


class _Posed(NamedTuple):
    """All that depends on the time step."""

    problem: Problem
    observe: dict[str, Observable]
    notes: list[str]
    #: The run that supplies what is left open.
    earlier: EarlierRun | None = None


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
        self, file: schema.ProblemFile, folder: Path, overrides: Overrides, units: Units
    ) -> None:
        self.file = file
        self.overrides = overrides
        self.units = units
        self.notes: list[str] = []
        section = file.propagation
        self.options = _options(section, overrides)
        self.dt = either(overrides.dt, section.dt)
        self.integrator = either(overrides.integrator, section.integrator)
        self.given_mass: ArrayLike | None = either(overrides.mass, section.mass)

        with _in_table("propagation"):
            self.sampling = density_of(either(overrides.sampling, section.sampling))
            own_points = section.points if section.scrambles is None else Sobol(section.scrambles)
            self.points = either(overrides.points, own_points)
            mass = 1.0 if self.given_mass is None else self.given_mass
            self.mass = validate.vector("mass", mass, above_zero=True)
            self.hbar = validate.positive("hbar", either(overrides.hbar, section.hbar))
        with _in_table("potential"):
            own = build_potential(file.potential, folder, self.mass, self.hbar, self.notes.append)
            self.potential: PotentialLike = either(overrides.potential, own)
            self._take_masses_of_force_field()
        with _in_table("initial"):
            initial = build_state(file.initial, self.mass, self.hbar)
            self.state: State = either(overrides.state, initial)
        self.step_request = self._step_request() if self.dt is None else None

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
        is_given = in_file or not isinstance(self.overrides.integrator, FromFile)
        integrator = self.integrator if is_given else None
        return StepRequest(self._time("dt"), marks(self.file.observe), integrator)

    def _time(self, missing: str) -> float:
        """The file's `time`, which is needed because the keyword `missing` is None."""
        if self.file.propagation.time is None:
            raise ValueError(f"{missing} may be None only if the file has 'time'")
        return self.file.propagation.time

    def afresh(self) -> _Posed:
        """With the given dt, or one chosen now. A grid that is open stays so."""
        request = self.step_request
        if request is None:
            return self._with_step(self.dt, self.integrator)
        # The step must suit all trajectories, so none is discarded here.
        problem = replace(self._problem(request.time, 0, self.integrator), discard_above=None)
        engine = engines.resolve(self.options.engine, problem.potential)
        step = step_choice.choose(problem, engine, request.time, request.integrator, request.marks)
        return self._with_step(*step)

    def continuing(self, earlier: EarlierRun) -> _Posed | None:
        """With the choices of an earlier run; None unless that makes it the same problem."""
        step = earlier.step(self.step_request) if self.step_request else (self.dt, self.integrator)
        if step is None:
            return None
        try:
            posed = self._with_step(*step)
            request = Request.of(posed.problem, posed.observe, self.sampling, self.points)
        except ValueError:  # another problem's step may be unstable; a true mistake comes up again
            return None
        is_the_same = earlier.is_of(request, self.options.seed)
        return posed._replace(earlier=earlier) if is_the_same else None

    def _with_step(self, dt: float | None, integrator: str) -> _Posed:
        counter = StepCounter(validate.positive("dt", dt), self.units.time)
        steps = either(self.overrides.steps, self.file.propagation.steps)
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
            frozen_gamma=either(self.overrides.frozen_gamma, frozen_gamma),
            discard_above=either(self.overrides.discard_above, section.discard_above),
            units=self.units,
        )


def _options(section: schema.PropagationSection, overrides: Overrides) -> RunOptions:
    return RunOptions(
        trajectories=either(overrides.trajectories, section.trajectories),
        seed=either(overrides.seed, section.seed),
        tolerance=either(overrides.tolerance, section.tolerance),
        engine=either(overrides.engine, section.engine),
        workers=either(overrides.workers, section.workers),
        executor=overrides.executor,
        checkpoint_every=either(overrides.checkpoint_every, section.checkpoint_every),
        progress=overrides.progress,
    )
