"""Caveats on an observable's value: what quantum mechanics forbids, and what a grid misses."""

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.model.problem import Problem
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.estimate import CLEAR
from hkverify.observables.expectation import PAIR_VARIANCE, Expectation, shortage_of_pairs
from hkverify.observables.observable import Observable
from hkverify.observables.tally import Tally
from hkverify.observables.wavefunction import MISSED, Wavefunction, squared_norm

#: A modulus or a norm that is off by less than this is the method's ordinary error; a convention.
_FORBIDDEN = 0.03
#: Fewer trajectories do not fix the error by which a value is judged.
_FEWEST_TRAJECTORIES = 100
_METHOD_FAILS = (
    "Herman–Kluk itself fails here, and more trajectories will not help. Shorten the run; "
    "an audit tells how far"
)


def of_value(
    observable: Observable, problem: Problem, total: Tally, all_kept: bool
) -> list[Caveat]:
    """All of this module's for one observable, from its own sums.

    Unless the trajectories were `all_kept`, a low norm is no fault of the method.
    """
    if isinstance(observable, Autocorrelation):
        return overlap_above_one(observable, problem, total)
    if isinstance(observable, Wavefunction):
        steps = observable.steps(problem)
        return [
            *grid_too_narrow(steps, total),
            *grid_too_coarse(steps, total),
            *norm_on_grid(observable, problem, total, all_kept),
        ]
    if isinstance(observable, Expectation):  # each of these makes the next meaningless
        return (
            few_pairs(problem, total)
            or norm_in_noise(observable, problem, total)
            or norm_of_pairs(observable, problem, total, all_kept)
        )
    return []


#: Noise passes so many errors about once in 10⁷ times, and a run has thousands of times.
_OVERLAP_ERRORS = 4


def overlap_above_one(observable: Autocorrelation, problem: Problem, total: Tally) -> list[Caveat]:
    modulus = np.abs(total["subtotals"].sum(axis=1)) / total.count
    error = observable.errors(problem, [total])
    beyond = modulus > 1 + _FORBIDDEN + _OVERLAP_ERRORS * error
    if total.count < _FEWEST_TRAJECTORIES or not beyond.any():
        return []
    text = (
        f"|C| reaches {modulus[beyond].max():.3g}, but cannot exceed 1; it does so from step "
        f"{observable.steps(problem)[beyond].min()}. {_METHOD_FAILS}"
    )
    return [Caveat(Code.OVERLAP_ABOVE_ONE, text)]


def grid_too_narrow(steps: Array, total: Tally) -> list[Caveat]:
    share = total["outside"] / total["probability"]
    if not share.max() > MISSED:
        return []
    text = (
        f"the grid misses the wavefunction: {_worst(steps, share)} lies outside it. Widen the grid"
    )
    return [Caveat(Code.GRID_TOO_NARROW, text)]


def grid_too_coarse(steps: Array, total: Tally) -> list[Caveat]:
    share = total["aliased"] / total["probability"]
    if not share.max() > MISSED:
        return []
    text = (
        f"the grid under-resolves the wavefunction: {_worst(steps, share)} has momentum beyond "
        "πħ/Δx. Add points"
    )
    return [Caveat(Code.GRID_TOO_COARSE, text)]


def _worst(steps: Array, share: Array) -> str:
    return f"at step {steps[share.argmax()]}, {100 * share.max():.3g}% of the phase-space density"


def grid_loses_norm(norm: Array) -> list[Caveat]:
    """For the norms (T,) on a grid of a state whose own norm is 1, as a thawed Gaussian's is."""
    lost = np.abs(norm**2 - 1).max()
    if not lost > MISSED:
        return []
    text = f"the grid misses or under-resolves {lost:.1%} of the norm"
    return [Caveat(Code.GRID_LOSES_NORM, text)]


#: Only the noise along ψ changes the norm, and that is a small part of the error. So two suffice.
_NORM_ERRORS = 2
#: With a larger error, the noise's own norm cannot be taken out reliably; a convention.
_JUDGED_ERROR = 0.3


def norm_on_grid(
    observable: Wavefunction, problem: Problem, total: Tally, all_kept: bool
) -> list[Caveat]:
    error = observable.errors(problem, [total])
    square = squared_norm(observable.mean(problem, total), observable.grid)
    norm = np.sqrt(np.maximum(square - error**2, 0))  # less the noise's
    # A grid that misses the state lowers the norm by no fault of the method.
    whole = (total["outside"] <= MISSED * total["probability"]) & all_kept
    miss = np.where(whole, np.abs(norm - 1), norm - 1)
    judged = (total["aliased"] <= MISSED * total["probability"]) & (error < _JUDGED_ERROR)
    beyond = judged & (miss > _FORBIDDEN + _NORM_ERRORS * error)
    if total.count < _FEWEST_TRAJECTORIES or not beyond.any():
        return []
    worst = np.where(beyond, miss, 0).argmax()
    step = observable.steps(problem)[worst]
    text = f"the norm is {norm[worst]:.3g} at step {step}, but must be 1. {_METHOD_FAILS}"
    return [Caveat(Code.NORM_NOT_ONE, text)]


def few_pairs(problem: Problem, total: Tally) -> list[Caveat]:
    shortage = shortage_of_pairs(problem, total)
    if not shortage > 1:
        return []
    text = (
        f"in {problem.dimension} dimensions so few Gaussians hardly overlap, and the error "
        f"is unknown. Run far more than {shortage * total.count:.2g} trajectories"
    )
    return [Caveat(Code.FEW_PAIRS, text)]


def norm_in_noise(observable: Expectation, problem: Problem, total: Tally) -> list[Caveat]:
    if not observable.normalise:
        return []
    _, norm = observable.value_and_norm([total])
    _, error = observable.errors_of_value_and_norm(problem, [total])
    lost = norm <= CLEAR * error
    if not lost.any():
        return []
    text = (
        f"from step {observable.steps(problem)[lost].min()} the norm is lost in its noise, so the "
        "normalised value means nothing. Run more trajectories, or for less time"
    )
    return [Caveat(Code.NORM_IN_NOISE, text)]


#: A sum over pairs has heavy tails, so it is allowed more errors than a mean is. And its error is
#: too rough to judge by until about `_CLOSE_PAIRS` pairs have met. Both are conventions.
_PAIR_ERRORS = 5
_CLOSE_PAIRS = 2000


def norm_of_pairs(
    observable: Expectation, problem: Problem, total: Tally, all_kept: bool
) -> list[Caveat]:
    if total["pairs"][0].sum() < _CLOSE_PAIRS * PAIR_VARIANCE**problem.dimension:
        return []
    _, norm = observable.value_and_norm([total])
    _, error = observable.errors_of_value_and_norm(problem, [total])
    miss = np.abs(norm - 1) if all_kept else norm - 1
    beyond = miss > 2 * _FORBIDDEN + _PAIR_ERRORS * error  # ⟨ψ|ψ⟩ is the norm's square
    if not beyond.any():
        return []
    worst = np.where(beyond, miss, 0).argmax()
    step = observable.steps(problem)[worst]
    text = f"⟨ψ|ψ⟩ is {norm[worst]:.3g} at step {step}, but must be 1. {_METHOD_FAILS}"
    return [Caveat(Code.NORM_NOT_ONE, text)]
