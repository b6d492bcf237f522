"""What was understood of a problem, in the user's units, so that a mistake can be seen."""

from collections.abc import Iterator

import numpy as np

from hkverify.arrays import Array
from hkverify.model.minimum import nearest_well
from hkverify.model.potentials.force_field import ForceField, Indices
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.runs.job import Job
from hkverify.sampling.densities import Blend
from hkverify.sampling.points import Sobol
from hkverify.units import MIXED, Unit, Units, atomic

#: A longer list loses its middle.
_LISTED = 8
#: From half a proton's mass, in electron masses, a mass is an atom's and is shown in daltons.
_ATOM = 900
#: So many points give the state's mean energy to about 2%.
_ENERGY_POINTS = 4096
#: Below these shares a number is shown as zero: a curvature of the largest, which is rounding; a
#: position of the state's width, which is the search's accuracy; and the minimum's energy of the
#: state's, which has three digits.
_NO_CURVATURE = 1e-9
_NO_DISTANCE = 1e-6
_NO_ENERGY = 1e-3


def echo(job: Job, chosen: bool) -> Iterator[str]:
    """The lines. `chosen` says that we chose dt."""
    problem = job.problem
    time = problem.units.time
    length = problem.units.length
    yield masses_line(problem)
    yield from echo_potential(problem.potential, problem.units)
    yield from _well_and_energy(problem)
    by_us = " (chosen for you)" if chosen else ""
    yield (
        f"time: {time(problem.steps * problem.dt, 6)}, in {problem.steps} steps of "
        f"{time(problem.dt)} with {problem.integrator}{by_us}"
    )
    yield _sampling(job)
    for name, observable in job.observe.items():
        if observable.own_grid:
            axes = (
                f"{len(x)} points from {length(x[0])} to {length(x[-1])}" for x in observable.grid
            )
            yield f"grid of {name}: {', by '.join(axes)} (chosen for you)"


def _sampling(job: Job) -> str:
    density, limit = job.sampling, job.problem.discard_above
    points = "Sobol" if isinstance(job.points, Sobol) else "random"
    second = f" and {density.narrower:g}" if isinstance(density, Blend) else ""
    dropped = f", discarded above a prefactor of {limit:g}" if limit else ""
    return f"sampling: {points} points with a = {density.a:g}{second}{dropped}"


def echo_potential(potential: Potential, units: Units) -> Iterator[str]:
    """The lines about a table or a force field; none for another potential."""
    if isinstance(potential, Tabulated):
        yield from _table(potential, units)
    if isinstance(potential, ForceField):
        yield from _modes(potential, units.energy)


def _table(curve: Tabulated, units: Units) -> Iterator[str]:
    length = units.length
    yield f"table: from {length(curve.x[0])} to {length(curve.x[-1])}, with {len(curve.x)} points"
    if curve.noise.smoothed is not None:
        moved = np.abs(curve.noise.smoothed - curve.v).max()
        yield f"  smoothed, which moves no point by more than {units.energy(moved, 2)}"
    if curve.swing:
        position, size = curve.swing
        yield (
            f"  the curve is held to the points' shape, as a spline would swing by "
            f"{units.energy(size, 2)} near {length(position, 3)}"
        )


def _modes(field: ForceField, energy: Unit) -> Iterator[str]:
    """Each mode's ħω, with its own cubic and quartic derivatives and its largest coupling."""
    couplings: dict[int, Indices] = {}
    for indices in sorted(field.constants, key=lambda indices: abs(field.constants[indices])):
        if len(set(indices)) > 1:
            couplings |= dict.fromkeys(indices, indices)
    for mode, omega in enumerate(field.omega.tolist()):
        parts = [f"ħω = {energy(omega, 5)}"]
        for indices in (mode,) * 3, (mode,) * 4, couplings.get(mode, ()):
            if phi := field.constants.get(indices):
                numbers = " ".join(str(k + field.first_mode) for k in indices)
                parts.append(f"φ({numbers}) = {Unit('', energy.size)(phi)}")
        yield f"mode {mode + field.first_mode}: {', '.join(parts)}"


def listed(values: Array, unit: Unit) -> str:
    numbers = [Unit("", unit.size)(x) for x in values]
    if len(numbers) > _LISTED:
        numbers = [*numbers[: _LISTED - 3], "…", *numbers[-2:]]
    return f"{', '.join(numbers)} {unit.name}".rstrip()


def masses_line(problem: Problem) -> str:
    if problem.potential.masses is not None:
        return "coordinates: dimensionless, with the masses 1/ω"
    masses = problem.mass[:1] if np.ptp(problem.mass) == 0 else problem.mass
    if problem.units.length.is_angle:
        return f"moment of inertia: {listed(masses, Unit('amu Å^2', atomic('amu Å^2')))}"
    if masses.min() > _ATOM and problem.units.length != MIXED:
        unit = Unit("amu", atomic("amu"))
    else:
        unit = Unit("a.u." if any(each.name for each in problem.units) else "")
    return f"mass: {listed(masses, unit)}"


def _well_and_energy(problem: Problem) -> Iterator[str]:
    energy = problem.units.energy
    q, p = problem.scatter(_ENERGY_POINTS)
    mean = np.nanmean(problem.potential.survey(q) + problem.kinetic_energy(p))
    well = nearest_well(problem)
    if well is None or not well.curvatures.min() > -_NO_CURVATURE * well.curvatures.max() < 0:
        yield f"the state's energy: about {energy(mean, 3)}; no well lies downhill from it"
        return
    quanta = problem.hbar * np.sqrt(np.maximum(well.curvatures, 0))
    centre = np.where(np.abs(well.centre) > _NO_DISTANCE * problem.lengths, well.centre, 0)
    place = listed(centre, problem.units.length)
    yield f"nearest minimum: at {place}, with ħω = {listed(quanta, energy)}"
    bottom = problem.potential.survey(well.centre[:, None])[0]
    in_all = f", and {energy(mean, 5)} in all" if abs(bottom) > _NO_ENERGY * (mean - bottom) else ""
    yield f"the state's energy: about {energy(mean - bottom, 3)} above it{in_all}"
