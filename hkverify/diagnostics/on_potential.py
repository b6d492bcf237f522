"""Caveats about the points of a table that a potential was made of."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import TablePilot
from hkverify.model.potentials.curve_noise import Jump
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.units import Units


def of_potential(potential: Potential, units: Units) -> list[Caveat]:
    """Those on the points of a table, which need no run."""
    if not isinstance(potential, Tabulated):
        return []
    found = []
    noise = potential.noise
    if noise.effect and noise.unexplained:
        effect = f"{noise.effect:.0%}" if noise.effect < 1 else f"{noise.effect:.1f} times its size"
        # The measured size may be low by a third. Too high a value costs little, and too low a
        # one leaves noise in.
        proposed = units.energy(1.5 * noise.size, 2)
        value = f'"{proposed}"' if units.energy.name else proposed
        text = (
            f"the table's energies scatter by about {units.energy(noise.size, 2)}, which puts the "
            f"curvature off by up to {effect}. If that is noise, smooth it with noise = {value}"
        )
        found.append(Caveat(Code.TABLE_NOISY, text))
    if potential.jumps:
        named = [_described(jump, potential, units) for jump in potential.jumps[:3]]
        if more := len(potential.jumps) - len(named):
            named.append(f"and {more} more")
        text = (
            f"the table is not one smooth curve: {'; '.join(named)}. The electronic state may have "
            "changed there, or a number is mistyped. Correct those points, or leave them out"
        )
        found.append(Caveat(Code.TABLE_JUMP, text))
    return found


def _described(jump: Jump, curve: Tabulated, units: Units) -> str:
    size = units.energy(jump.size, 3)
    place = f"{curve.label(jump.point)} ({units.length(curve.x[jump.point])})"
    if jump.alone:
        return f"{place} is {size} out of line"
    return f"the energy jumps by {size} from {curve.label(jump.point - 1)} to {place}"


def table_uncertain(problem: Problem, pilot: TablePilot | None, steps: int) -> list[Caveat]:
    """For a result without a total error."""
    if pilot is None:
        return []
    phase = pilot.uncertainty * steps * problem.dt / problem.hbar
    if not phase > 0.1:  # the relative error at which an audit stops trusting a result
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
