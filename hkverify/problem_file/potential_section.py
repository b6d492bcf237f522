"""The potential of a problem file, with the tables of numbers that it may name."""

from collections.abc import Callable
from pathlib import Path

from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.problem_file.curve_tables import read_curve
from hkverify.problem_file.force_constants import build_force_field
from hkverify.problem_file.schema import PotentialSection


def build_potential(
    section: PotentialSection, folder: Path, mass: Array, hbar: float, note: Callable[[str], None]
) -> Potential:
    """`folder` is the problem file's, `mass` is () or (D,), and `note` takes likely mistakes."""
    match section.form:
        case "expression":
            return Expression(section.expression, section.variables, section.parameters)
        case "harmonic":
            return _harmonic(section.hessian, section)
        case "harmonic by frequency":
            return _harmonic(times_mass(section.omega, 2, mass), section)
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


def times_mass(omega: ArrayLike, power: int, mass: Array) -> Array:
    """m ω^power: the width γ for the power 1, and the force constant for 2."""
    omega = validate.vector("omega", omega, above_zero=True)
    validate.common_dimension(omega=omega, mass=mass)
    return mass * omega**power


def _harmonic(hessian: ArrayLike, section: PotentialSection) -> Harmonic:
    return Harmonic(hessian, section.q_eq, validate.number("v_eq", section.v_eq))
