"""What a user leaves to the program, and how a resumed run takes it over.

The time step, the grids, the density, the points, the limit for discarding and whether to normalise
are all part of a run's identity. They come from heuristics, which a later release may improve, so
a run that continues an earlier one takes the stored choice and does not choose again.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

from hkverify.model.problem import Problem
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable, check_observables
from hkverify.observables.wavefunction import lacks_grid
from hkverify.runs.job import Job
from hkverify.runs.sameness import same
from hkverify.sampling.densities import GaussianDensity, density_from, density_of
from hkverify.sampling.points import Random, Sobol, points_from, points_of
from hkverify.texts import Description

#: A time falls on a step if it misses one by at most this share of itself, as after typing seven
#: digits.
ON_A_STEP = 1e-6
#: Release 0.2 never chose fewer steps than this.
_FEWEST_STEPS_OF_0_2 = 200


class StepRequest(NamedTuple):
    """All that a problem file without `dt` says about its time step."""

    time: float
    #: The times in `at` and `every`, which should fall on steps.
    marks: tuple[float, ...]
    #: None if it is to be chosen too.
    integrator: str | None

    def describe(self) -> Description:
        return {"time": self.time, "marks": sorted({*self.marks}), "integrator": self.integrator}


class Request(NamedTuple):
    """What a user asks for. It is a job, but for what is left open, which is None here."""

    problem: Problem
    observe: Mapping[str, Observable]
    density: GaussianDensity | None
    points: Random | Sobol | None

    @classmethod
    def of(cls, problem: Problem, observe: object, sampling: object, points: object) -> Self:
        """Check the arguments of `propagate` that have these names."""
        density, source = density_of(sampling), points_of(points)
        return cls(problem, check_observables(observe, problem), density, source)

    @property
    def is_open(self) -> bool:
        """Whether anything is left to be chosen."""
        settled = self.density and self.points and not self.problem.open_limit
        return not settled or any(map(lacks_grid, self.observe.values()))

    @property
    def given(self) -> list[str]:
        """The settings that the user has named, though they have defaults."""
        named = {
            "sampling": self.density is not None,
            "points": self.points is not None,
            "discard_above": not self.problem.open_limit,
        }
        for name, what in self.observe.items():
            named[f"normalise {name}"] = isinstance(what, Expectation) and not what.by_default
        return [setting for setting, is_named in named.items() if is_named]


def describe_choices(
    step: StepRequest | None, observe: Mapping[str, Observable], given: list[str]
) -> Description:
    """What to store beside the problem: for what dt was chosen, whose grids were, and what was not.

    `given` is that of the `Request`. Entries that would be empty are left out.
    """
    grids = [name for name, what in observe.items() if what.own_grid]
    chosen = {"dt": step and step.describe(), "grids": grids, "given": given}
    return {key: entry for key, entry in chosen.items() if entry}


class EarlierRun(NamedTuple):
    """What a checkpoint or a result says of the run that wrote it."""

    #: As `Job.describe` gave it.
    problem: Description
    #: As `describe_choices` gave it.
    chosen: Description
    #: The version of hkverify.
    version: str
    #: Whether it may be overwritten. A setting that its user has since withdrawn is then not kept.
    replaceable: bool = False

    @property
    def _unrecorded(self) -> bool:
        """Release 0.2 made choices, but stored them just as if the user had made them."""
        return self.version.split(".")[:2] == ["0", "2"]

    def step(self, request: StepRequest) -> tuple[float, str] | None:
        """Its dt and integrator, if they were chosen for this request."""
        if self._unrecorded:
            fits = self._could_have_been_chosen(request)
        else:
            fits = same(self.chosen.get("dt"), request.describe())
        integrator = request.integrator or self.problem["integrator"]
        return (self.problem["dt"], integrator) if fits else None

    def _could_have_been_chosen(self, request: StepRequest) -> bool:
        """A step of release 0.2 divides the earliest mark, or the time if there is no mark."""
        dt = self.problem["dt"]
        anchor = min((mark for mark in request.marks if mark), default=request.time)
        miss = abs(round(anchor / dt) * dt - anchor)
        return miss <= ON_A_STEP * anchor and self.problem["steps"] >= _FEWEST_STEPS_OF_0_2

    def completed(self, request: Request) -> Request:
        """The request, with this run's choices wherever it has one for what is left open."""
        problem, observe, density, points = request
        if problem.open_limit and self._keeps("discard_above"):
            limit = self.problem["discard_above"]
            problem = replace(problem, discard_above=limit, open_limit=False)
        if density is None and self._keeps("sampling"):
            density = density_from(self.problem["sampling"])
        if points is None and self._keeps("points"):
            points = points_from(self.problem["points"])
        stored = {each["name"]: each for each in self.problem["observe"]}
        observe = {
            name: self._completed(what, stored[name], problem.dimension) if name in stored else what
            for name, what in observe.items()
        }
        return Request(problem, observe, density, points)

    def is_of(self, request: Request, seed: int | None) -> bool:
        """Whether its choices complete the request to this very run. None stands for its seed."""
        completed = self.completed(request)
        if completed.is_open:
            return False
        problem, observe, density, points = completed
        assert density and points
        seed = self.problem.get("seed", 0) if seed is None else seed
        # The engine is no part of a problem's identity.
        return not Job(problem, observe, density, points, seed, "numpy").differences(self.problem)

    def _keeps(self, setting: str) -> bool:
        """Up to release 0.3 a file does not say who chose it, and so it is always kept."""
        return not (self.replaceable and setting in self.chosen.get("given", ()))

    def _completed(self, what: Observable, stored: Description, dimension: int) -> Observable:
        """The observable with the grid, or the normalising, of the `stored` one of its name."""
        name = stored["name"]
        axes = tuple(stored.get("grid", ()))
        was_chosen = self._unrecorded or name in self.chosen.get("grids", ())
        if lacks_grid(what) and was_chosen and len(axes) == dimension:
            what = what.on_chosen_grid(axes)
        if isinstance(what, Expectation) and what.by_default and self._keeps(f"normalise {name}"):
            what = copy.copy(what)
            what.normalise = stored.get("normalise", what.normalise)
        return what
