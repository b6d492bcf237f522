"""Errors, budgets and advice, in words."""

import math

from hkverify.accuracy.advice import Remedy, Trust
from hkverify.arrays import Array
from hkverify.observables.estimate import Budget, Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.runs.result import Result
from hkverify.units import Unit, Units

_ATOMIC = Unit()
#: More decimals than these would show only rounding.
_MOST_DECIMALS = 12


def error_unit(estimate: Estimate, units: Units) -> Unit:
    """That of an estimate's errors. Only an expectation value has one."""
    if not isinstance(estimate, ExpectationEstimate):
        return _ATOMIC
    unit: Unit = units._asdict().get(estimate.quantity, _ATOMIC)
    return unit.power(estimate.power)


def brief(error: float, unit: Unit = _ATOMIC) -> str:
    """An error, with two digits. One that came out as zero is not known to be exactly that."""
    if not error:
        return "negligible"
    if not math.isfinite(error):
        return "unknown"
    return unit(error, 2) if unit.name else f"{error:.2g}"


def worst(errors: Array, unit: Unit = _ATOMIC) -> str:
    """The largest of the errors."""
    return brief(errors.max(), unit)


def rounded(value: float, step: float) -> str:
    """With the decimals that `step` needs."""
    decimals = -math.floor(math.log10(step))
    return f"{value:.{min(max(decimals, 0), _MOST_DECIMALS)}f}"


def error_text(error: float) -> str:
    """In decimals, with two digits unless it starts with 3 or more; if it has room in those."""
    return rounded(error, error / 3) if _has_room(error) else brief(error)


def _has_room(error: float) -> bool:
    """Whether it can be written in decimals."""
    return 10.0 ** (1 - _MOST_DECIMALS) <= error < math.inf


def with_error(value: float, error: float) -> str:
    """Such as "1.600 ± 0.021": the value has the decimals of the error."""
    if math.isnan(value):
        return ""
    number = rounded(value, error / 3) if _has_room(error) else f"{value:.7g}"
    return f"{number} ± {error_text(error)}"


def sampling_error(estimate: Estimate, unit: Unit = _ATOMIC) -> str:
    """Such as "sampling error up to 0.021"."""
    error = estimate.error.max()
    return f"sampling error {'up to ' if 0 < error < math.inf else ''}{brief(error, unit)}"


def describe_budget(budget: Budget, unit: Unit = _ATOMIC) -> str:
    sizes = [
        f"{name.replace('_', ' ')} {worst(part, unit)}"
        for name, part in budget.parts.items()
        if name != "discarded" or part.any()
    ]
    return f"total error {worst(budget.total, unit)} ({', '.join(sizes)})"


def describe_source(budget: Budget) -> str:
    """Which parts were measured, and which estimated."""
    if budget.measured:
        return "time step and method are measured against the quantum solution"
    return "time step and method are estimated, from side runs and cuts"


def budget_text(budget: Budget) -> str:
    return f"<Budget: {describe_budget(budget)}; {describe_source(budget)}. {budget.advice}>"


def estimate_text(estimate: Estimate) -> str:
    errors = describe_budget(estimate.budget) if estimate.budget else sampling_error(estimate)
    name = type(estimate).__name__
    until = estimate.display.units.time(estimate.times.max())
    return f"<{name} of shape {estimate.value.shape} until t = {until}: {errors}>"


def result_text(result: Result) -> str:
    if result.kinds:  # as for levels, the result stands for its estimates
        return "\n".join(map(repr, result.values()))
    errors = []
    for name, estimate in result.items():
        whole = f" (in all {worst(estimate.budget.total)})" if estimate.budget else ""
        errors.append(f"{name!r} ± {worst(estimate.error)}{whole}")
    return f"<Result of {result.trajectories} trajectories: {', '.join(errors)}>"


def remedy_text(remedy: Remedy) -> str:
    largest = "the largest known part" if remedy.among_known else "the largest part"
    goal = brief(remedy.goal, error_unit(remedy.estimate, remedy.units))
    match remedy.cause:
        case "no variance":
            return (
                "The sampling error has no finite estimate: use sqrt-Husimi sampling, and more "
                "trajectories."
            )
        case "no error":
            return "No error was found."
        case "swamped":
            return f"Sampling is {largest}, and swamps the result: see the warnings."
        case "little gain":
            return (
                f"Sampling is {largest}, but a longer run would gain little: the other parts "
                f"come to {goal}."
            )
        case "sampling":
            count = float(f"{remedy.setting:.2g}")
            return (
                f"Sampling is {largest}: about {count:.0f} trajectories would bring it to {goal}."
            )
        case "time_step":
            dt = remedy.units.time(remedy.setting, 2)
            return f"The time step is {largest}: dt = {dt} would bring it to {goal}."
        case "method":
            how = "" if remedy.measured else ", by an estimate that is no bound"
            return f"The method itself is {largest}{how}: nothing shrinks it but a shorter time."
        case "potential":
            return (
                f"The potential is {largest}: give a table more points, digits or range, and a "
                "molecule more forces."
            )
    return f"Discarding is {largest}: raise discard_above, unless the trajectories escape."


def trust_text(trust: Trust) -> str:
    level = brief(trust.level, error_unit(trust.estimate, trust.units))
    times = trust.estimate.times
    time = trust.units.time
    if trust.until is None:
        return f"It cannot be trusted to {level} even at its first time, t = {time(times.min())}."
    if trust.until == times.max():
        return f"Trust it to {level} throughout, until t = {time(trust.until)}."
    return f"Trust it to {level} until t = {time(trust.until)}."
