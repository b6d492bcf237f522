"""Caveats on an observable's value: what quantum mechanics forbids, and what a grid misses."""

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.model.problem import Problem
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.estimate import CLEAR
from hkverify.observables.expectation import Expectation, shortage_of_pairs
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
    """What quantum mechanics forbids, and what a grid misses, from one observable's own sums.

    Unless the trajectories were `all_kept`, a low norm is no fault of the method.
    """
    if isinstance(observable, Autocorrelation):
        return _of_overlap(observable, problem, total)
    if isinstance(observable, Wavefunction):
        of_grid = _of_grid(observable.steps(problem), total)
        return of_grid + _of_norm_on_grid(observable, problem, total, all_kept)
    if isinstance(observable, Expectation):
        return _of_pairs(observable, problem, total, all_kept)
    return []


def _of_overlap(observable: Autocorrelation, problem: Problem, total: Tally) -> list[Caveat]:
    modulus = np.abs(total["subtotals"].sum(axis=1)) / total.count
    error = observable.errors(problem, [total])
    # Noise passes four errors about once in 10⁷ times, and a run has thousands of times.
    beyond = modulus > 1 + _FORBIDDEN + 4 * error
    if total.count < _FEWEST_TRAJECTORIES or not beyond.any():
        return []
    text = (
        f"|C| reaches {modulus[beyond].max():.3g}, but cannot exceed 1; it does so from step "
        f"{observable.steps(problem)[beyond].min()}. {_METHOD_FAILS}"
    )
    return [Caveat(Code.OVERLAP_ABOVE_ONE, text)]


def _of_grid(steps: Array, total: Tally) -> list[Caveat]:
    def worst(name: str) -> str:
        """The largest share under that name, if it is too large."""
        share = total[name] / total["probability"]
        if not share.max() > MISSED:
            return ""
        step = steps[share.argmax()]
        return f"at step {step}, {100 * share.max():.3g}% of the phase-space density"

    found = []
    if outside := worst("outside"):
        text = f"the grid misses the wavefunction: {outside} lies outside it. Widen the grid"
        found.append(Caveat(Code.GRID_TOO_NARROW, text))
    if fast := worst("aliased"):
        text = (
            f"the grid under-resolves the wavefunction: {fast} has momentum beyond πħ/Δx. "
            "Add points"
        )
        found.append(Caveat(Code.GRID_TOO_COARSE, text))
    return found


def grid_loses_norm(norm: Array) -> list[Caveat]:
    """For the norms (T,) on a grid of a state whose own norm is 1, as a thawed Gaussian's is."""
    lost = np.abs(norm**2 - 1).max()
    if not lost > MISSED:
        return []
    text = f"the grid misses or under-resolves {lost:.1%} of the norm"
    return [Caveat(Code.GRID_LOSES_NORM, text)]


def _of_norm_on_grid(
    observable: Wavefunction, problem: Problem, total: Tally, all_kept: bool
) -> list[Caveat]:
    error = observable.errors(problem, [total])
    square = squared_norm(observable.mean(problem, total), observable.grid)
    norm = np.sqrt(np.maximum(square - error**2, 0))  # less the noise's
    # A grid that misses the state lowers the norm by no fault of the method.
    whole = (total["outside"] <= MISSED * total["probability"]) & all_kept
    miss = np.where(whole, np.abs(norm - 1), norm - 1)
    # With a larger error, the noise's own norm cannot be taken out reliably.
    judged = (total["aliased"] <= MISSED * total["probability"]) & (error < 0.3)
    # Only the noise along ψ changes the norm, which is a small part of the error. So two suffice.
    beyond = judged & (miss > _FORBIDDEN + 2 * error)
    if total.count < _FEWEST_TRAJECTORIES or not beyond.any():
        return []
    worst = np.where(beyond, miss, 0).argmax()
    step = observable.steps(problem)[worst]
    text = f"the norm is {norm[worst]:.3g} at step {step}, but must be 1. {_METHOD_FAILS}"
    return [Caveat(Code.NORM_NOT_ONE, text)]


def _of_pairs(
    observable: Expectation, problem: Problem, total: Tally, all_kept: bool
) -> list[Caveat]:
    """At most one, since each makes the next meaningless."""
    if (shortage := shortage_of_pairs(problem, total)) > 1:
        text = (
            f"in {problem.dimension} dimensions so few Gaussians hardly overlap, and the error "
            f"is unknown. Run far more than {shortage * total.count:.2g} trajectories"
        )
        return [Caveat(Code.FEW_PAIRS, text)]

    _, norm = observable.value_and_norm([total])
    _, error = observable.errors_of_value_and_norm(problem, [total])
    lost = norm <= CLEAR * error
    if observable.normalise and lost.any():
        text = (
            f"from step {observable.steps(problem)[lost].min()} the norm is lost in its noise, so "
            "the normalised value means nothing. Run more trajectories, or for less time"
        )
        return [Caveat(Code.NORM_IN_NOISE, text)]

    # A sum over pairs has heavy tails. So its error is too rough to judge by until a thousand close
    # pairs have met, and it is allowed more errors than a mean is.
    if shortage > 1 / 1000:
        return []
    miss = np.abs(norm - 1) if all_kept else norm - 1
    beyond = miss > 2 * _FORBIDDEN + 5 * error  # ⟨ψ|ψ⟩ is the norm's square
    if not beyond.any():
        return []
    worst = np.where(beyond, miss, 0).argmax()
    step = observable.steps(problem)[worst]
    text = f"⟨ψ|ψ⟩ is {norm[worst]:.3g} at step {step}, but must be 1. {_METHOD_FAILS}"
    return [Caveat(Code.NORM_NOT_ONE, text)]
