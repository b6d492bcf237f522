"""Caveats about the numbers that a potential was made of: a table's points, or force constants."""

from enum import Enum, auto

import numpy as np

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import TablePilot
from hkverify.model.potentials.curve_jumps import Jump
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.units import Units, atomic


def of_potential(potential: Potential, units: Units) -> list[Caveat]:
    """Those that need no run."""
    if isinstance(potential, Tabulated):
        return [*table_noise(potential, units), *table_jump(potential, units)]
    if isinstance(potential, ForceField):
        return field_coordinates(potential)
    return []


#: The noise that is proposed is this many times the measured one, which may be low by a third.
#: Too high a value costs little, and too low a one leaves noise in.
_NOISE_MARGIN = 1.5


def table_noise(curve: Tabulated, units: Units) -> list[Caveat]:
    noise = curve.noise
    if not noise.effect:
        return []
    effect = f"{noise.effect:.0%}" if noise.effect < 1 else f"{noise.effect:.1f} times its size"
    if not noise.unexplained:
        text = (
            f"the table is rounded, by about {units.energy(noise.size, 2)}, which would put the "
            f"curvature off by up to {effect}. So it was smoothed by that much. Give more digits; "
            f"or accept that with {_noise_key(noise.size, units)}"
        )
        return [Caveat(Code.TABLE_SMOOTHED, text)]
    text = (
        f"the table's energies scatter by about {units.energy(noise.size, 2)}, which puts the "
        f"curvature off by up to {effect}. If that is noise, smooth it with "
        f"{_noise_key(_NOISE_MARGIN * noise.size, units)}"
    )
    return [Caveat(Code.TABLE_NOISY, text)]


def _noise_key(size: float, units: Units) -> str:
    value = units.energy(size, 2)
    return f'noise = "{value}"' if units.energy.name else f"noise = {value}"


#: So many jumps are named.
_NAMED_JUMPS = 3


def table_jump(curve: Tabulated, units: Units) -> list[Caveat]:
    if not curve.jumps:
        return []

    def described(jump: Jump) -> str:
        size = units.energy(jump.size, 3)
        place = f"{curve.label(jump.point)} ({units.length(curve.x[jump.point])})"
        if jump.alone:
            return f"{place} is {size} out of line"
        return f"the energy jumps by {size} from {curve.label(jump.point - 1)} to {place}"

    named = "; ".join(map(described, curve.jumps[:_NAMED_JUMPS]))
    more = f"; and {len(curve.jumps) - _NAMED_JUMPS} more" if curve.jumps[_NAMED_JUMPS:] else ""
    text = (
        f"the table is not one smooth curve: {named}{more}. The electronic state may have changed "
        "there, or a number is mistyped. Correct those points, or leave them out"
    )
    return [Caveat(Code.TABLE_JUMP, text)]


#: In radians: as for the time step, an error that is plain to the eye.
_PHASE = 0.3


def table_uncertain(problem: Problem, pilot: TablePilot | None, steps: int) -> list[Caveat]:
    if pilot is None:
        return []
    phase = pilot.uncertainty * steps * problem.dt / problem.hbar
    if not phase > _PHASE:
        return []
    text = (
        "the table leaves the curve open: another one through its points shifts energies by about "
        f"{problem.units.energy(pilot.uncertainty, 2)}, or the phase by {phase:.2g} rad over the "
        "run, which no error bar shows. Add points, first near "
        f"{problem.units.length(pilot.worst, 3)}"
    )
    return [Caveat(Code.TABLE_UNCERTAIN, text)]


class FieldSize(Enum):
    """What the size of a force field's constants says about their coordinates."""

    ORDINARY = auto()
    MASS_WEIGHTED = auto()
    MASS_WEIGHTED_AMU = auto()
    TOO_LARGE = auto()


#: No molecule vibrates faster than this, which is 6600 cm⁻¹. Above it the field is a model's.
_FASTEST = 0.03
#: Only modes with at least this share of the highest ω count: a torsion's constants may be huge.
_STIFF = 0.25
#: The largest derivative over the highest ω. A Morse bond has 3√(2χ), from 0.2 for I₂ to 0.7 for
#: H₂. Mass-weighted constants in atomic units have less than 0.002, if taken as dimensionless.
_ORDINARY = (0.02, 1.2)
_POSSIBLE = (0.005, 10)


def size_of_field(field: ForceField) -> FieldSize:
    """Constants that are too small count as mass-weighted if that would make them ordinary."""
    highest = field.omega.max()
    stiff = {
        indices: abs(phi)
        for indices, phi in field.constants.items()
        if phi and field.omega[list(indices)].min() >= _STIFF * highest
    }
    if highest > _FASTEST or not stiff:
        return FieldSize.ORDINARY
    sizes = np.array([*stiff.values()]) / highest
    if sizes.max() > _POSSIBLE[1]:
        return FieldSize.TOO_LARGE
    if sizes.max() > _POSSIBLE[0]:
        return FieldSize.ORDINARY
    for kind, mass in (FieldSize.MASS_WEIGHTED, 1.0), (FieldSize.MASS_WEIGHTED_AMU, atomic("amu")):
        scales = np.array([np.sqrt(mass * field.omega[list(indices)]).prod() for indices in stiff])
        # The numbers may also have been taken in the unit of the frequencies.
        for unit in 1.0, atomic("cm^-1"):
            if _ORDINARY[0] < (sizes / scales / unit).max() < _ORDINARY[1]:
                return kind
    return FieldSize.ORDINARY


def field_coordinates(field: ForceField) -> list[Caveat]:
    size = size_of_field(field)
    if size is FieldSize.ORDINARY:
        return []
    if size is FieldSize.TOO_LARGE:
        text = (
            "the force constants are far larger than ħω, as no molecule's are. They must be in "
            "hartree, and in dimensionless coordinates"
        )
    else:
        in_amu = size is FieldSize.MASS_WEIGHTED_AMU
        text = (
            "the force constants are so small that the field is all but harmonic. Their sizes are "
            "those of mass-weighted coordinates. If they are, say coordinates = "
            f'"mass-weighted{"-amu" if in_amu else ""}" in the file; in Python, divide each by the '
            f"root of {'amu·ω' if in_amu else 'ω'} for each of its indices"
        )
    return [Caveat(Code.FIELD_COORDINATES, text)]
