"""A result in a few lines, in the user's units."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import Estimate
from hkverify.output.styles import style_of
from hkverify.output.wording import (
    brief,
    describe_budget,
    describe_source,
    error_unit,
    sampling_error,
)
from hkverify.runs.result import Result


def summary(result: Result, seconds: float, same_step: Mapping[str, Array]) -> Iterator[str]:
    """The lines. `same_step` has, by name, the quantum values at the run's own dt."""
    yield headline(result, seconds)
    for name, estimate in result.items():
        yield f"{name}: {sampling_error(estimate, error_unit(estimate, estimate.display.units))}"
        details = [*_end(estimate, result.problem["steps"]), *_budget(estimate)]
        if name in same_step:
            details.append(_distance_from_quantum(estimate, same_step[name]))
        details += style_of(estimate).remarks(estimate)
        yield from (f"  {line}" for line in details)
    if same_step:
        own = max(result[name].quantum_error for name in same_step)
        text = brief(own) if np.isfinite(own) else "unknown, as its grid is too small"
        yield f"split-operator solver: own error {text}"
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


def _distance_from_quantum(estimate: Estimate, same_step: Array) -> str:
    assert estimate.quantum is not None
    unit = error_unit(estimate, estimate.display.units)
    whole = brief(estimate.distance(estimate.quantum).max(), unit)
    if not np.isfinite(estimate.quantum_error):
        return f"distance from an unreliable quantum solution up to {whole}"
    of_step = replace(estimate, value=same_step).distance(estimate.quantum).max()
    of_rest = estimate.distance(same_step).max()
    return (
        f"distance from quantum dynamics up to {whole} (time step {brief(of_step, unit)}, "
        f"method and sampling {brief(of_rest, unit)})"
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
