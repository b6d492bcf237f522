"""Caveats about the points of a table that a potential was made of."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import TablePilot
from hkverify.model.potentials.curve_jumps import Jump
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.units import Units


def of_potential(potential: Potential, units: Units) -> list[Caveat]:
    """Those that need no run."""
    if isinstance(potential, Tabulated):
        return [*table_noise(potential, units), *table_jump(potential, units)]
    return []


#: The noise that is proposed is this many times the measured one, which may be low by a third.
#: Too high a value costs little, and too low a one leaves noise in.
_NOISE_MARGIN = 1.5


def table_noise(curve: Tabulated, units: Units) -> list[Caveat]:
    noise = curve.noise
    if not (noise.effect and noise.unexplained):
        return []
    effect = f"{noise.effect:.0%}" if noise.effect < 1 else f"{noise.effect:.1f} times its size"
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


#: In radians, which is also the relative error at which an audit stops trusting a result.
_PHASE = 0.1


def table_uncertain(problem: Problem, pilot: TablePilot | None, steps: int) -> list[Caveat]:
    """For a result without a total error."""
    if pilot is None:
        return []
    phase = pilot.uncertainty * steps * problem.dt / problem.hbar
    if not phase > _PHASE:
        return []
    assert problem.potential.extent
    place = problem.units.length(pilot.worst, 3)
    remedy = f"Add points or digits, first near {place}"
    if pilot.worst in problem.potential.extent:
        remedy = f"Extend the table beyond {place}"
    text = (
        "the table leaves the curve open: others that it allows shift energies by about "
        f"{problem.units.energy(pilot.uncertainty, 2)}, or the phase by {phase:.2g} rad over the "
        f"run, which only an audit's total error shows. {remedy}"
    )
    return [Caveat(Code.TABLE_UNCERTAIN, text)]
