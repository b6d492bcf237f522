"""The observables in a problem file's `[observe.NAME]`, with their times turned into steps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.observables.observable import Observable
from hkverify.problem_file import schema
from hkverify.problem_file.state_section import build_state
from hkverify.problem_file.values import BYTES_PER_POINT, Moment, Moments
from hkverify.runs.choices import ON_A_STEP
from hkverify.units import Unit

#: A note shows times with this many digits, at which a miss of `ON_A_STEP` begins to show.
_DIGITS = 6

Steps = int | list["Steps"]


@dataclass
class StepCounter:
    """Turns times into steps of `dt`, and keeps a note, in `unit`, of each time that it moves."""

    dt: float
    unit: Unit
    notes: list[str] = field(default_factory=list)

    def step(self, key: str, moment: Moment) -> int:
        """A step number as it is, or the step nearest to a time. `key` is for messages."""
        if isinstance(moment, int):
            return moment
        step = validate.within_limit(key, round(moment / self.dt), "steps")
        if abs(step * self.dt - moment) > ON_A_STEP * moment:
            asked = self.unit(moment, _DIGITS)
            taken = self.unit(step * self.dt, _DIGITS)
            self.notes.append(f"{key}: {asked} is no whole number of steps, so it is {taken}")
        return step

    def steps(self, key: str, moments: Moments) -> Steps:
        """The same for lists, whose shape stays: the observable checks it."""
        if isinstance(moments, list):
            return [self.steps(key, each) for each in moments]
        return self.step(key, moments)


def marks(sections: Mapping[str, schema.ObserveSection]) -> tuple[float, ...]:
    """The times in all `at` and `every`, on which a chosen step should land."""
    found: list[float] = []
    for name, section in sections.items():
        at = [] if section.at is None else list(_flat(section.at))
        if any(isinstance(moment, int) and moment for moment in at):
            raise ValueError(f"observe.{name}: without dt, at needs times with a unit, not steps")
        found += [moment for moment in (*at, section.every) if isinstance(moment, float)]
    return tuple(found)


def _flat(moments: Moments) -> Iterator[Moment]:
    if isinstance(moments, list):
        for each in moments:
            yield from _flat(each)
    else:
        yield moments


def build_observable(
    section: schema.ObserveSection, steps: int, counter: StepCounter, mass: Array, hbar: float
) -> Observable:
    """The observable for a run of that many steps. `mass` and `hbar` are for a state in it."""
    at = _observed_steps(section, steps, counter)
    build = schema.OBSERVABLES[section.kind].build
    if section.state:
        return build(at=at, state=build_state(section.state, mass, hbar))
    if section.operator is not None:
        return build(at=at, operator=section.operator, normalise=section.normalise)
    if section.grid:
        return build(at=at, grid=tuple(np.linspace(*axis) for axis in section.grid))
    return build(at=at)


def _observed_steps(
    section: schema.ObserveSection, steps: int, counter: StepCounter
) -> Steps | Array | None:
    """None stands for the observable's default."""
    if section.every:
        every = counter.step("every", section.every)
        if not every:
            raise ValueError("every is shorter than dt")
        validate.fits_in_memory("every", BYTES_PER_POINT * steps / every)
        return np.arange(0, steps + 1, every)
    return None if section.at is None else counter.steps("at", section.at)
