"""From the checked tables of a problem file to its potential, its state and its observables."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, Superposition
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.problem_file import schema
from hkverify.problem_file.curve_tables import read_curve
from hkverify.problem_file.force_constants import build_force_field
from hkverify.problem_file.values import BYTES_PER_POINT, Moment, Moments, times_hbar
from hkverify.runs.choices import ON_A_STEP
from hkverify.units import Unit

#: A note shows times with this many digits, at which a miss of `ON_A_STEP` begins to show.
_DIGITS = 6

Steps = int | list["Steps"]


def build_potential(
    section: schema.PotentialSection,
    folder: Path,
    mass: Array,
    hbar: float,
    note: Callable[[str], None],
) -> Potential:
    """`folder` is the problem file's, `mass` is () or (D,), and `note` takes likely mistakes."""
    match section.form:
        case "expression":
            return Expression(section.expression, section.variables, section.parameters)
        case "harmonic":
            return _harmonic(section.hessian, section)
        case "harmonic by frequency":
            return _harmonic(_times_mass(section.omega, 2, mass), section)
        case "morse":
            return Morse(section.depth, section.decay, section.q_eq, section.v_eq)
        case "morse by anharmonicity":
            return Morse.from_anharmonicity(
                section.omega, section.chi, section.q_eq, section.v_eq, mass=mass, hbar=hbar
            )
    files = section.files(folder)
    if section.is_force_field:
        return build_force_field(section, files, note)
    return read_curve(section, files, note)


def _times_mass(omega: ArrayLike, power: int, mass: Array) -> Array:
    """m ω^power: the width γ for the power 1, and the force constant for 2."""
    omega = validate.vector("omega", omega, above_zero=True)
    validate.common_dimension(omega=omega, mass=mass)
    return mass * omega**power


def _harmonic(hessian: ArrayLike, section: schema.PotentialSection) -> Harmonic:
    return Harmonic(hessian, section.q_eq, validate.number("v_eq", section.v_eq))


def build_state(section: schema.InitialSection, mass: Array, hbar: float) -> State:
    """`mass`, () or (D,), and `hbar` turn a frequency, a deviation or an inverse area into γ."""
    if section.form == "superposition":
        parts = section.gaussians
        gaussians = [Gaussian(part.q, part.p, _gamma(part, mass, hbar)) for part in parts]
        return Superposition(gaussians, [_coefficient(part.coefficient) for part in parts])
    gamma = _gamma(section, mass, hbar)
    if section.quanta is not None:
        return HarmonicEigenstate(section.quanta, q=section.q, p=section.p, gamma=gamma)
    return Gaussian(section.q, section.p, gamma)


def _gamma(section: schema.PacketSection, mass: Array, hbar: float) -> ArrayLike:
    if section.form == "frequency":
        return _times_mass(section.omega, 1, mass)
    if section.form == "spread":  # sigma is the standard deviation of the Gaussian's |ψ|²
        sigma = validate.vector("sigma", section.sigma, above_zero=True)
        return hbar / (2 * sigma**2)
    return times_hbar(section.gamma, hbar)


def _coefficient(value: ArrayLike) -> complex:
    parts = validate.vector("coefficient", value)
    if parts.shape not in ((), (2,)):
        raise ValueError("coefficient must be a number, or [real part, imaginary part]")
    return complex(*np.atleast_1d(parts))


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
