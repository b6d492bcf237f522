"""A result in a few lines."""

from collections.abc import Iterator
from dataclasses import replace

from hkverify.accuracy.quantum import Comparison
from hkverify.observables.estimate import Estimate
from hkverify.runs.result import Result


def summary(result: Result, seconds: float, exact: Comparison | None) -> Iterator[str]:
    health = result.diagnostics
    tolerance = {None: "", True: ", tolerance met", False: ", tolerance NOT met"}[result.converged]
    yield (
        f"{result.trajectories} trajectories in {seconds:.1f} s on {result.provenance['engine']}, "
        f"seed {result.problem['seed']}{tolerance}"
    )
    for name, estimate in result.items():
        line = f"{name}: sampling error up to {estimate.error.max():.2g}"
        yield ", ".join([line, *estimate.remarks()])
        last, steps = int(estimate.steps.max()), result.problem["steps"]
        if last < steps:
            yield f"  it ends at step {last} of {steps}, t = {estimate.times.max():.5g}"
        if estimate.budget:
            yield f"  {estimate.budget.describe()}"
            yield from (f"  {sentence}." for sentence in estimate.budget.advice[:-1].split(". "))
        if exact and name in exact.values:
            yield f"  {_distances(estimate, name, exact)}"
    if exact:
        error = f"{exact.error:.2g}" if exact.sound else "unknown, as its grid is too small"
        yield f"split-operator solver: own error {error}"
    yield (
        f"prefactor {health.rms_prefactor:.3g} (rms), {health.max_prefactor:.3g} (largest); "
        f"effective sample size {health.effective_sample_size:.0f}; "
        f"energy drift {health.energy_drift:.2g}"
    )
    if result.problem["discard_above"]:
        yield f"discarded {health.discarded}, with {health.discarded_weight:.3%} of the weight"


def _distances(estimate: Estimate, name: str, exact: Comparison) -> str:
    whole = estimate.distance(exact.values[name]).max()
    if not exact.sound:
        return f"distance from an unreliable quantum solution up to {whole:.2g}"
    step = replace(estimate, value=exact.same_step[name]).distance(exact.values[name]).max()
    rest = estimate.distance(exact.same_step[name]).max()
    return (
        f"distance from quantum dynamics up to {whole:.2g} "
        f"(time step {step:.2g}, method and sampling {rest:.2g})"
    )
