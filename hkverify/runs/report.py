"""From merged sums to a result: values, errors, and the reasons to doubt them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from hkverify.arrays import Array
from hkverify.model.states.gaussian import Gaussian
from hkverify.observables.tally import Tally, pooled
from hkverify.runs import diagnostics
from hkverify.runs.batch import Job
from hkverify.runs.result import Result, provenance
from hkverify.runs.signs import beyond_table, signs
from hkverify.sampling.points import Sobol


def errors(job: Job, groups: Sequence[Tally], stops: bool) -> list[Array]:
    """Each observable's sampling error (T,). `stops` says that the run ends when they are small."""
    found = []
    for number, what in enumerate(job.observe.values()):
        parts = [group.part(str(number)) for group in groups]
        if what.needs_even_weights and not job.sampling.finite_variance:
            error = np.full(len(job.steps[number]), np.inf)
        else:
            error = what.errors(job.problem, parts)
            if stops and len(parts) > 1:
                total = pooled(parts)
                limit = error * _caution(len(parts), total.count / job.batch_size)
                error = np.minimum(limit, what.errors(job.problem, [total]))
        found.append(error)
    return found


def _caution(scrambles: int, batches: float) -> float:
    """The factor that makes the spread between scrambles an upper confidence limit.

    A spread of few numbers is often small by luck, and a run that asks after every batch would
    stop on just that luck. So the χ² level falls with the number of times that it has asked, the
    faster the fewer the scrambles.
    """
    degrees = scrambles - 1
    level = 0.4 / (3 * max(batches, 1)) ** (degrees**-0.5)
    return math.sqrt(degrees / special.chdtri(degrees, 1 - level))


def largest(errors: Sequence[Array]) -> float:
    return float(max(error.max() for error in errors))


def result(job: Job, groups: Sequence[Tally], tolerance: float | None, notes: list[str]) -> Result:
    """`notes` are warnings to add to those that the sums call for."""
    problem, total, even = job.problem, pooled(groups), job.sampling.finite_variance
    found = errors(job, groups, tolerance is not None)
    health = diagnostics.diagnose(total.part("health"), even)
    beyond = beyond_table(problem, job.engine, job.last_step, total.count)
    health = replace(health, beyond_table=beyond)
    doubts = signs(problem, job.engine, job.last_step)
    doubts += diagnostics.doubts(problem, health, total.count, even)
    estimates, doubted = {}, defaultdict(list)
    for number, (name, what) in enumerate(job.observe.items()):
        parts = [group.part(str(number)) for group in groups]
        estimates[name] = what.estimate(problem, parts, found[number])
        for text in what.doubts(problem, total.part(str(number))):
            doubted[text].append(name)
    doubts += [f"{', '.join(names)}: {text}" for text, names in doubted.items()]
    doubts += _husimi_is_better(job, health.rms_prefactor)
    converged = None if tolerance is None else largest(found) < tolerance
    if converged is False:
        doubts.append(
            f"the cap of {total.count} trajectories came before the tolerance {tolerance:g}: "
            f"the largest error is {largest(found):.3g}. Raise trajectories"
        )
    if isinstance(job.points, Sobol) and tolerance is None and total.count.bit_count() != 1:
        doubts.append(
            f"{total.count} Sobol points are no power of two. All were used and the result is "
            f"unbiased, but {1 << total.count.bit_length() - 1} points may be as accurate"
        )
    return Result(
        estimates,
        total.count,
        converged,
        health,
        tuple(diagnostics.with_likely_cause(problem, health, doubts) + notes),
        job.describe(),
        provenance(job.engine),
    )


def _husimi_is_better(job: Job, prefactor: float) -> list[str]:
    """One term of C(t) has a mean square of about |R|² with Husimi sampling, in any dimension.

    With another a it starts at (a²/4(a − 1))^D.
    """
    a, size = job.sampling.a, job.problem.dimension
    digits = size * math.log10(a * a / (4 * (a - 1))) - 2 * math.log10(max(prefactor, 1))
    if not (len(job.correlated) and isinstance(job.problem.state, Gaussian) and digits > 1):
        return []
    alone = " in a run of its own" * any(what.needs_even_weights for what in job.observe.values())
    return [
        f"in {size} dimensions an autocorrelation needs up to {10 ** min(digits, 300):.2g} times "
        f'as many trajectories with this sampling as with Husimi. Take sampling="husimi"{alone}'
    ]
