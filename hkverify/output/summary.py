"""A problem and its result, each in a few lines and in the user's units."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.model.minimum import nearest_well
from hkverify.observables.budget import brief
from hkverify.observables.estimate import Estimate
from hkverify.runs.batch import Job
from hkverify.runs.result import Result
from hkverify.units import Unit, atomic


def _listed(values: Array, unit: Unit, digits: int = 4) -> str:
    numbers = [Unit("", unit.size)(x, digits) for x in values]
    shown = numbers if len(numbers) <= 8 else [*numbers[:5], "…", *numbers[-2:]]
    return f"{', '.join(shown)} {unit.name}".rstrip()


def echo(job: Job, chosen: bool) -> Iterator[str]:
    """What was understood, so that a slip can be seen. `chosen` says that we chose dt."""
    problem, (energy, time, length) = job.problem, job.problem.units
    masses = problem.mass[:1] if np.ptp(problem.mass) == 0 else problem.mass
    dalton = (
        Unit("amu", atomic("amu"))
        if masses.min() > 900
        else Unit("a.u." if any(x.name for x in problem.units) else "")
    )
    if problem.potential.masses is None:
        yield f"mass: {_listed(masses, dalton)}"
    else:
        yield "coordinates: dimensionless, with the masses 1/ω"
    if extent := problem.potential.extent:
        yield f"table: from {length(extent[0])} to {length(extent[1])}"
    q, p = problem.scatter(4096)
    mean = np.nanmean(problem.potential.survey(q) + problem.kinetic_energy(p))
    if (
        well := nearest_well(problem)
    ) and well.curvatures.min() > -1e-9 * well.curvatures.max() < 0:
        quanta = problem.hbar * np.sqrt(np.maximum(well.curvatures, 0))
        bottom = problem.potential.survey(well.centre[:, None])[0]
        centre = np.where(np.abs(well.centre) > 1e-6 * problem.lengths, well.centre, 0)
        yield f"nearest minimum: at {_listed(centre, length)}, with ħω = {_listed(quanta, energy)}"
        where = (
            f" above it, and {energy(mean, 5)} in all"
            if abs(bottom) > 1e-3 * (mean - bottom)
            else " above it"
        )
        yield f"the state's energy: about {energy(mean - bottom, 3)}{where}"
    else:
        yield f"the state's energy: about {energy(mean, 3)}; no well lies downhill from it"
    yield (
        f"time: {time(problem.steps * problem.dt, 6)}, in {problem.steps} steps of "
        f"{time(problem.dt)} with {problem.integrator}{' (chosen for you)' * chosen}"
    )
    for name, what in job.observe.items():
        if what.own_grid:
            axes = (f"{len(x)} points from {length(x[0])} to {length(x[-1])}" for x in what.grid)
            yield f"grid of {name}: {', by '.join(axes)} (chosen for you)"


def summary(result: Result, seconds: float, same_step: Mapping[str, Array]) -> Iterator[str]:
    """`same_step` has the quantum values at the run's own dt."""
    health = result.diagnostics
    tolerance = {None: "", True: ", tolerance met", False: ", tolerance NOT met"}[result.converged]
    yield (
        f"{result.trajectories} trajectories in {seconds:.1f} s on {result.provenance['engine']}, "
        f"seed {result.problem['seed']}{tolerance}"
    )
    for name, estimate in result.items():
        error = brief(estimate.error.max(), estimate.unit(estimate.view.units))
        yield f"{name}: sampling error up to {error}"
        lines = _details(estimate, result.problem["steps"], same_step.get(name))
        yield from (f"  {line}" for line in (*lines, *estimate.remarks()))
    if same_step:
        own = max(result[name].quantum_error for name in same_step)
        text = f"{own:.2g}" if np.isfinite(own) else "unknown, as its grid is too small"
        yield f"split-operator solver: own error {text}"
    yield (
        f"prefactor {health.rms_prefactor:.3g} (rms), {health.max_prefactor:.3g} (largest); "
        f"effective sample size {health.effective_sample_size:.0f}; "
        f"energy drift {health.energy_drift:.2g}"
    )
    if health.beyond_table is not None:
        yield f"{health.beyond_table:.2%} of the state went beyond the ends of the table"
    if result.problem["discard_above"]:
        yield f"discarded {health.discarded}, with {health.discarded_weight:.3%} of the weight"


def _details(estimate: Estimate, steps: int, same_step: Array | None) -> Iterator[str]:
    if (last := int(estimate.steps.max())) < steps:
        end = estimate.view.units.time(estimate.times.max(), 5)
        yield f"it ends at step {last} of {steps}, t = {end}"
    unit = estimate.unit(estimate.view.units)
    if estimate.budget:
        yield estimate.budget.describe(unit)
        yield from (f"{sentence}." for sentence in estimate.budget.advice[:-1].split(". "))
    if same_step is None:
        return
    whole = brief(estimate.distance(estimate.quantum).max(), unit)
    if not np.isfinite(estimate.quantum_error):
        yield f"distance from an unreliable quantum solution up to {whole}"
        return
    step = replace(estimate, value=same_step).distance(estimate.quantum).max()
    yield (
        f"distance from quantum dynamics up to {whole} (time step {brief(step, unit)}, "
        f"method and sampling {brief(estimate.distance(same_step).max(), unit)})"
    )
