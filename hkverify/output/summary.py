"""The lines that a command prints, and that summary.txt keeps, in the user's units.

Before the run, `echo` says what was understood of the problem, so that a mistake can be seen. After
it, `summary` gives the result. `hkverify levels` has a pair of its own.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hkverify.accuracy.quantum import Distances
from hkverify.arrays import Array
from hkverify.formula.networks import Indices
from hkverify.model.minimum import nearest_well
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.molecules.molecule import Molecule
from hkverify.observables.estimate import Estimate, Photon
from hkverify.output.level_diagram import levels_text
from hkverify.output.styles import style_of
from hkverify.output.wording import (
    brief,
    describe_budget,
    describe_source,
    error_unit,
    sampling_error,
)
from hkverify.runs.job import Job
from hkverify.runs.progress import duration
from hkverify.runs.result import Result
from hkverify.runs.run import Run
from hkverify.sampling.densities import Blend
from hkverify.sampling.points import Sobol
from hkverify.units import MIXED, Unit, Units, atomic
from hkverify.vibrations.levels_problem import NAME, DirectRun, LevelsProblem
from hkverify.vibrations.signals import Levels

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
#: A user is told of a wait of so many seconds.
_WORTH_SAYING = 10


def echo(job: Job, chosen: bool, photon: Photon | None) -> Iterator[str]:
    """The lines. `chosen` says that we chose dt, and `photon` leads to the potential's state."""
    problem = job.problem
    time = problem.units.time
    length = problem.units.length
    yield masses_line(problem.potential, problem.mass, problem.units)
    yield from echo_potential(problem.potential, problem.units)
    yield from _well_and_energy(problem)
    if photon:
        yield (
            f"{'emission' if photon.is_emitted else 'absorption'}: energies are the photon's, "
            f"which has {problem.units.energy(abs(photon.origin), 6)} to reach that minimum"
        )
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
    """The lines about a table, a force field or a molecule; none for another potential."""
    if isinstance(potential, Tabulated):
        yield from _table(potential, units)
    if isinstance(potential, ForceField):
        yield from _modes(potential, units.energy)
    if isinstance(potential, Molecule):
        yield from _molecule(potential)


def _molecule(molecule: Molecule) -> Iterator[str]:
    masses = listed(molecule.equilibrium.masses, Unit("amu", atomic("amu")))
    energy = f", at {molecule.energy:.6f} hartree" if np.isfinite(molecule.energy) else ""
    yield f"molecule: {len(molecule.numbers)} atoms with {masses}{energy}"
    yield {
        "forces": f"surface: fitted in curved coordinates, from {molecule.forces} forces in all",
        "field": "surface: the job's quartic field, carried over into curved coordinates",
        "hessian": "surface: harmonic, from the Hessian alone. No error covers that",
    }[molecule.origin]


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


def masses_line(potential: Potential, mass: Array, units: Units) -> str:
    if potential.masses is not None:
        return "coordinates: dimensionless, with the masses 1/ω"
    masses = mass[:1] if np.ptp(mass) == 0 else mass
    if units.length.is_angle:
        return f"moment of inertia: {listed(masses, Unit('amu Å^2', atomic('amu Å^2')))}"
    if masses.min() > _ATOM and units.length != MIXED:
        unit = Unit("amu", atomic("amu"))
    else:
        unit = Unit("a.u." if any(each.name for each in units) else "")
    return f"mass: {listed(masses, unit)}"


def _minimum(centre: Array, widths: Array, quanta: Array, units: Units) -> str:
    centre = np.where(np.abs(centre) > _NO_DISTANCE * widths, centre, 0)
    return f"minimum: at {listed(centre, units.length)}, with ħω = {listed(quanta, units.energy)}"


def _well_and_energy(problem: Problem) -> Iterator[str]:
    energy = problem.units.energy
    q, p = problem.scatter(_ENERGY_POINTS)
    mean = np.nanmean(problem.potential.survey(q) + problem.kinetic_energy(p))
    well = nearest_well(problem)
    if well is None or not well.curvatures.min() > -_NO_CURVATURE * well.curvatures.max() < 0:
        yield f"the state's energy: about {energy(mean, 3)}; no well lies downhill from it"
        return
    quanta = problem.hbar * well.omega
    yield f"nearest {_minimum(well.centre, problem.lengths, quanta, problem.units)}"
    bottom = problem.potential.survey(well.centre[:, None])[0]
    in_all = f", and {energy(mean, 5)} in all" if abs(bottom) > _NO_ENERGY * (mean - bottom) else ""
    yield f"the state's energy: about {energy(mean - bottom, 3)} above it{in_all}"


def summary(result: Result, seconds: float, compared: Mapping[str, Distances]) -> Iterator[str]:
    """The lines. `compared` has, by name, the `Distances` of a quantum comparison."""
    yield headline(result, seconds)
    for name, estimate in result.items():
        yield f"{name}: {sampling_error(estimate, error_unit(estimate, estimate.display.units))}"
        details = [*_end(estimate, result.problem["steps"]), *_budget(estimate)]
        if name in compared:
            details.append(_distance_from_quantum(estimate, compared[name]))
        details += style_of(estimate).remarks(estimate)
        yield from (f"  {line}" for line in details)
    if compared:
        own = max(result[name].quantum_error for name in compared)
        yield f"split-operator solver: own error {brief(own)}"
    yield from _health(result)


def headline(result: Result, seconds: float) -> str:
    tolerance = {None: "", True: ", tolerance met", False: ", tolerance NOT met"}[result.converged]
    return (
        f"{result.trajectories} trajectories in {seconds:.1f} s on {result.provenance['engine']}, "
        f"seed {result.problem['seed']}{tolerance}"
    )


def _end(estimate: Estimate, steps: int) -> Iterator[str]:
    last = int(estimate.steps.max())
    if last < steps:
        end = estimate.display.units.time(estimate.times.max(), 5)
        yield f"it ends at step {last} of {steps}, t = {end}"


def _budget(estimate: Estimate) -> Iterator[str]:
    if estimate.budget:
        yield describe_budget(estimate.budget, error_unit(estimate, estimate.display.units))
        yield describe_source(estimate.budget)
        yield from estimate.budget.sentences


def _distance_from_quantum(estimate: Estimate, distances: Distances) -> str:
    unit = error_unit(estimate, estimate.display.units)
    return (
        f"distance from quantum dynamics up to {brief(distances.result_to_true.max(), unit)} "
        f"(time step {brief(distances.same_step_to_true.max(), unit)}, "
        f"method and sampling {brief(distances.result_to_same_step.max(), unit)})"
    )


def _health(result: Result) -> Iterator[str]:
    health = result.diagnostics
    yield (
        f"prefactor {health.rms_prefactor:.3g} (rms), {health.max_prefactor:.3g} (largest); "
        f"effective sample size {health.effective_sample_size:.0f}; "
        f"energy drift {health.energy_drift:.2g}"
    )
    if health.beyond_table is not None:
        yield f"{health.beyond_table:.2%} of the state went beyond the ends of the table"
    if health.table_uncertainty is not None:
        shift = next(iter(result.values())).display.units.energy(health.table_uncertainty, 2)
        yield f"the table's gaps, noise and ends may shift energies by about {shift}"
    if health.discarded:
        yield f"discarded {health.discarded}, with {health.discarded_weight:.3%} of the weight"


def levels_echo(problem: LevelsProblem, run: Run | DirectRun) -> Iterator[str]:
    """What was understood of the problem, and what was chosen for it."""
    units, well = problem.units, problem.well
    yield masses_line(problem.potential, problem.mass, units)
    yield from echo_potential(problem.potential, units)
    if isinstance(problem.potential, ForceField):
        yield (
            "the polynomial is solved as given. A molecule's levels differ from its by the higher "
            "terms and the Coriolis term, and may be nearer to VPT2"
        )
    yield _minimum(well.centre, problem.lengths, problem.hbar * well.omega, units)
    if isinstance(run, Run):
        observable, posed = run.job.observe[NAME], run.job.problem
        assert isinstance(observable, Levels)
        settings = observable.settings
        yield (
            f"signal: {units.time(posed.steps * posed.dt, 3)} in {posed.steps} steps, damped "
            f"over {units.time(settings.damping_time, 3)}, of {len(settings.trials)} states"
        )
    elif (seconds := problem.most_seconds(run.options.worker_count())) > _WORTH_SAYING:
        yield f"{len(problem.listed)} levels will take up to about {duration(seconds)}"


def levels_summary(result: Result, seconds: float) -> Iterator[str]:
    if result.trajectories:
        yield headline(result, seconds)
    else:
        yield f"{len(result[NAME].states)} levels in {seconds:.1f} s"
    yield from levels_text(result[NAME])
