"""From merged sums to a result: values, errors, and the reasons to doubt them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics import on_points, on_potential, on_problem, on_trajectories, on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.diagnostics.health import Diagnostics, diagnose, pilot_on_table
from hkverify.model.states.gaussian import Gaussian
from hkverify.observables.tally import Tally, pooled
from hkverify.runs.job import Job
from hkverify.runs.result import Result, provenance
from hkverify.sampling.points import Sobol

#: They shape the confidence level in `_caution`. Both are empirical: with them, runs that stop on a
#: tolerance meet it in the mean square, which tests/hkverify/diagnostics/test_signs.py checks.
_FIRST_LEVEL = 0.4
_CHECKS_PER_BATCH = 3


def errors(job: Job, groups: Sequence[Tally], stops: bool) -> list[Array]:
    """Each observable's sampling error (T,). `stops` says that the run ends when they are small."""
    found = []
    for number, observable in enumerate(job.observe.values()):
        if observable.needs_even_weights and not job.sampling.finite_variance:
            found.append(np.full(len(job.steps[number]), np.inf))
            continue
        own = [group.part(str(number)) for group in groups]
        error = observable.errors(job.problem, own)
        if stops and len(own) > 1:
            total = pooled(own)
            limit = error * _caution(len(own), total.count / job.batch_size)
            # Sobol points do no worse than independent ones.
            error = np.minimum(limit, observable.errors(job.problem, [total]))
        found.append(error)
    return found


def _caution(scrambles: int, batches: float) -> float:
    """The factor that makes the spread between scrambles an upper confidence limit.

    A spread of few numbers is often small by luck, and a run that asks after every batch would
    stop on just that luck. So the χ² level falls with the number of times that it has asked, the
    faster the fewer the scrambles.
    """
    from scipy import special  # slow to import

    degrees = scrambles - 1
    level = _FIRST_LEVEL / (_CHECKS_PER_BATCH * max(batches, 1)) ** (degrees**-0.5)
    return math.sqrt(degrees / special.chdtri(degrees, 1 - level))


def largest(errors: Sequence[Array]) -> float:
    return float(max(error.max() for error in errors))


def result(
    job: Job, groups: Sequence[Tally], tolerance: float | None, more_caveats: Sequence[Caveat]
) -> Result:
    """The result of the merged `groups`. `more_caveats` follow those that the sums call for."""
    problem = job.problem
    total = pooled(groups)
    found = errors(job, groups, stops=tolerance is not None)
    estimates = {}
    for number, (name, observable) in enumerate(job.observe.items()):
        own = [group.part(str(number)) for group in groups]
        estimates[name] = observable.estimate(problem, own, found[number])
    health = diagnose(total.part("health"), job.sampling.finite_variance)
    pilot = pilot_on_table(problem, job.engine, job.last_step, total.count)
    if pilot:
        health = replace(health, beyond_table=pilot.beyond, table_uncertainty=pilot.uncertainty)

    caveats = [
        *on_potential.of_potential(problem.potential, problem.units),
        *on_potential.table_uncertain(problem, pilot, job.last_step),
        *on_problem.of_problem(problem, job.engine, job.last_step),
        *on_trajectories.of_trajectories(
            problem, health, total.count, job.sampling.finite_variance
        ),
        *_caveats_on_values(job, total),
        *_caveats_on_points(job, health, total.count, tolerance, largest(found)),
    ]
    if caveats:
        caveats = [*on_trajectories.forgotten_mass(problem, health), *caveats]
    return Result(
        estimates=estimates,
        trajectories=total.count,
        converged=None if tolerance is None else largest(found) < tolerance,
        diagnostics=health,
        caveats=(*caveats, *more_caveats),
        problem=job.describe(),
        provenance=provenance(job.engine),
    )


def _caveats_on_values(job: Job, total: Tally) -> list[Caveat]:
    """One that holds for several observables is said once, with all their names."""
    names = defaultdict(list)
    for number, (name, observable) in enumerate(job.observe.items()):
        for caveat in on_values.of_value(observable, job.problem, total.part(str(number))):
            names[caveat].append(name)
    return [caveat.about(*concerned) for caveat, concerned in names.items()]


def _caveats_on_points(
    job: Job, health: Diagnostics, count: int, tolerance: float | None, largest_error: float
) -> list[Caveat]:
    caveats = []
    if job.bras and isinstance(job.problem.state, Gaussian):
        caveats += on_points.husimi_is_better(
            job.sampling.a,
            job.problem.dimension,
            health.rms_prefactor,
            any(each.needs_even_weights for each in job.observe.values()),
        )
    if tolerance is not None:
        caveats += on_points.tolerance_missed(count, tolerance, largest_error)
    elif isinstance(job.points, Sobol):
        caveats += on_points.sobol_count(count)
    return caveats
