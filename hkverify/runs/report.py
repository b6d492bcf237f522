"""From merged sums to a result: values, errors, and the reasons to doubt them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.diagnostics.health import (
    diagnose,
    of_potential,
    of_problem,
    of_trajectories,
    pilot_on_table,
    table_uncertain,
)
from hkverify.observables.estimate import CLEAR, Estimate
from hkverify.observables.tally import Tally, pooled
from hkverify.runs.job import Job
from hkverify.runs.result import Result, provenance

#: They shape the confidence level in `_caution`. Both are empirical: with them, runs that stop on a
#: tolerance meet it in the mean square, which tests/hkverify/diagnostics/test_signs.py checks.
_FIRST_LEVEL = 0.4
_CHECKS_PER_BATCH = 3
#: With fewer scrambles than this, a run asks only each time that it has doubled. Asking after every
#: batch would need a limit that widens faster than the error falls.
_MANY_SCRAMBLES = 8
#: A known value that is missed by no more than this is met.
_ROUNDING = 1e-12


def errors(job: Job, groups: Sequence[Tally], stops: bool) -> list[Array]:
    """Each observable's sampling error (T,). `stops` says that the run ends when they are small."""
    found = []
    miss = _miss(groups)
    count = sum(group.count for group in groups)
    for number, observable in enumerate(job.observe.values()):
        if observable.needs_even_weights and not job.sampling.finite_variance:
            found.append(np.full(len(job.steps[number]), np.inf))
            continue
        own = [group.part(str(number)) for group in groups]
        error = observable.errors(job.problem, own)
        if stops and len(own) > 1:
            limit = error * _caution(len(own), count / job.batch_size)
            # Sobol points do no worse than independent ones.
            error = np.minimum(limit, observable.errors(job.problem, [pooled(own)]))
        # Points that miss the state give small terms, whose scatter is small too. They give
        # themselves away at the start, and what they miss there is missing at every time.
        if observable.bra(job.problem) and miss > CLEAR * max(error.max(), count**-0.5):
            error = np.maximum(error, miss)
        found.append(error)
    return found


def _with_floor(estimate: Estimate) -> Estimate:
    """Where a known value refutes the error bar, the distance from it is the error."""
    miss = estimate.known_miss()
    refuted = miss > CLEAR * estimate.error + _ROUNDING
    return replace(estimate, error=np.where(refuted, miss, estimate.error))


def _miss(groups: Sequence[Tally]) -> float:
    """By how much the points' estimate of ⟨ψ₀|ψ₀⟩ misses 1."""
    health = pooled([group.part("health") for group in groups])
    return abs(float(health["probability"]) / health.count - 1)


def _caution(scrambles: int, batches: float) -> float:
    """The factor that makes the spread between scrambles an upper confidence limit.

    A spread of few numbers is often small by luck, and a run that keeps asking would
    stop on just that luck. So the χ² level falls with the number of times that it has asked, the
    faster the fewer the scrambles.
    """
    from scipy import special  # slow to import

    degrees = scrambles - 1
    asked = max(batches, 1)
    if scrambles < _MANY_SCRAMBLES:
        asked = 1 + math.log2(asked)
    level = _FIRST_LEVEL / (_CHECKS_PER_BATCH * asked) ** (degrees**-0.5)
    return math.sqrt(degrees / special.chdtri(degrees, 1 - level))


def may_stop(job: Job, count: int) -> bool:
    """Whether a run with a tolerance asks, after that many trajectories, if it has met it."""
    batches, rest = divmod(count, job.batch_size)
    if rest or not batches:  # a longer run never sees the sums with a short batch
        return False
    return batches.bit_count() == 1 or not 1 < job.points.groups < _MANY_SCRAMBLES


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
        estimates[name] = _with_floor(observable.estimate(problem, own, found[number]))
    # The weights' own sum matters only to a state. A correlation's may be as uneven as they like.
    even = job.sampling.finite_variance and any(x.needs_even_weights for x in job.observe.values())
    health = diagnose(total.part("health"), even)
    pilot = pilot_on_table(problem, job.engine, job.last_step, total.count)
    if pilot:
        health = replace(health, beyond_table=pilot.beyond, table_uncertainty=pilot.uncertainty)

    caveats = [
        *of_potential(problem.potential, problem.units),
        *table_uncertain(problem, pilot, job.last_step),
        *of_problem(problem, job.engine, job.last_step),
        *of_trajectories(problem, health, total.count, even),
        *_caveats_on_values(job, total),
        *(on_values.state_missed(_miss(groups), total.count) if job.bras else []),
        *on_values.tolerance_missed(total.count, tolerance, largest(found)),
    ]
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
    all_kept = not total["health/discarded"]
    for number, (name, observable) in enumerate(job.observe.items()):
        own = total.part(str(number))
        for caveat in on_values.of_value(observable, job.problem, own, all_kept):
            names[caveat].append(name)
    return [caveat.about(*concerned) for caveat, concerned in names.items()]
