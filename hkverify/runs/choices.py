"""A time step or a grid that the program chose, and how a resumed run takes it over.

Both are part of a run's identity. They come from heuristics, which a later release may improve, so
a run that continues an earlier one takes the stored choice and does not choose again.
"""

from collections.abc import Mapping
from typing import NamedTuple

from hkverify.observables.observable import Observable
from hkverify.observables.wavefunction import Wavefunction
from hkverify.runs.sameness import same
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


def describe_choices(step: StepRequest | None, observe: Mapping[str, Observable]) -> Description:
    """What to store beside the problem: for what dt was chosen, and whose grids were.

    It is empty if nothing was chosen.
    """
    chosen: Description = {}
    if step:
        chosen["dt"] = step.describe()
    if names := [name for name, what in observe.items() if what.own_grid]:
        chosen["grids"] = names
    return chosen


def lacks_grid(what: object) -> bool:
    """Whether it is an observable whose grid is yet to be chosen."""
    return isinstance(what, Wavefunction) and not what.grid


class EarlierRun(NamedTuple):
    """What a checkpoint or a result says of the run that wrote it."""

    #: As `Job.describe` gave it.
    problem: Description
    #: As `describe_choices` gave it.
    chosen: Description
    #: The version of hkverify.
    version: str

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

    def with_grids(
        self, observe: Mapping[str, Observable], dimension: int
    ) -> dict[str, Observable]:
        """`observe`, in which each that lacks a grid has the one chosen under its name, if any."""
        filled = dict(observe)
        for stored in self.problem["observe"]:
            name = stored["name"]
            axes = tuple(stored.get("grid", ()))
            was_chosen = self._unrecorded or name in self.chosen.get("grids", ())
            if was_chosen and len(axes) == dimension and lacks_grid(observe.get(name)):
                filled[name] = Wavefunction(axes, observe[name].at)
                filled[name].own_grid = True
        return filled
