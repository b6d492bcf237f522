"""A result in a few lines."""

from collections.abc import Iterator

from hkverify.accuracy.quantum import Comparison
from hkverify.runs.result import Result


def summary(result: Result, seconds: float, exact: Comparison | None) -> Iterator[str]:
    health = result.diagnostics
    tolerance = {None: "", True: ", tolerance met", False: ", tolerance NOT met"}[result.converged]
    yield (
        f"{result.trajectories} trajectories in {seconds:.1f} s on {result.provenance['engine']}, "
        f"seed {result.problem['seed']}{tolerance}"
    )
    for name, estimate in result.items():
        parts = [f"sampling error up to {estimate.error.max():.2g}"]
        if exact and name in exact.values:
            distance = estimate.distance(exact.values[name]).max()
            parts.append(f"distance from quantum dynamics up to {distance:.2g}")
        yield f"{name}: {', '.join([*parts, *estimate.remarks()])}"
    if exact:
        yield f"split-operator solver: own error {exact.error:.2g}"
    yield (
        f"prefactor {health.rms_prefactor:.3g} (rms), {health.max_prefactor:.3g} (largest); "
        f"effective sample size {health.effective_sample_size:.0f}; "
        f"energy drift {health.energy_drift:.2g}"
    )
    if result.problem["discard_above"]:
        yield f"discarded {health.discarded}, with {health.discarded_weight:.3%} of the weight"
