"""Caveats on what a run gives: its values, its points, a spectrum, levels, an audit."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.model.problem import Problem
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.estimate import CLEAR, LevelsEstimate, state_name
from hkverify.observables.expectation import Expectation, shortage_of_pairs
from hkverify.observables.observable import Observable
from hkverify.observables.spectrum import Spectrum
from hkverify.observables.tally import Tally
from hkverify.observables.wavefunction import MISSED, Wavefunction, squared_norm
from hkverify.units import Unit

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


# Caveats on the initial points: their density, their number and their source.


def state_missed(miss: float, count: int) -> list[Caveat]:
    """For `count` points whose estimate of ⟨ψ₀|ψ₀⟩ is that far from 1."""
    # A density that suits the state has the error 1/√N.
    if not miss > max(0.1, 10 / math.sqrt(count)):
        return []
    text = (
        f"the starting points miss the state: its norm comes out {miss:.2g} from 1, and the errors "
        "count that. Leave sampling and frozen_gamma to be chosen, or run far more trajectories"
    )
    return [Caveat(Code.FEW_EFFECTIVE, text)]


def tolerance_missed(count: int, tolerance: float | None, largest_error: float) -> list[Caveat]:
    if tolerance is None or largest_error < tolerance:
        return []
    text = (
        f"the cap of {count} trajectories came before the tolerance {tolerance:g}: "
        f"the largest error is {largest_error:.3g}. Raise trajectories"
    )
    return [Caveat(Code.TOLERANCE_MISSED, text)]


def other_points(checkpoint: Path, streams: int) -> list[Caveat]:
    """For a checkpoint whose sums have come from that many streams of points."""
    if streams < 2:
        return []
    text = (
        f"checkpoint {checkpoint} was resumed with a NumPy or SciPy that turns the seed into "
        "other points. The result is sound, but no unbroken run gives the same digits: to "
        "reproduce them from the seed, start afresh"
    )
    return [Caveat(Code.OTHER_POINTS, text)]


def ringing(spectrum: Spectrum) -> list[Caveat]:
    """For a spectrum that has another damping time than was asked for."""
    if spectrum.too_long is None:
        return []
    time = spectrum.units.time
    end = spectrum.transform.times[-1]
    # A run of three damping times never rings.
    text = (
        f"the damping time {time(spectrum.too_long)} would make each line ring with false ones, in "
        f"a run that ends at {time(end)}. So the spectrum has the default, "
        f"{time(spectrum.transform.tau)}. Take a damping_time of at most "
        f"{time(end / 3)}, or run until {time(3 * spectrum.too_long)}"
    )
    return [Caveat(Code.RINGING, text)]


#: A run's own caveats that are left out, because their causes are in the total errors.
_IN_THE_ERRORS = {
    Code.STEP_PHASE,
    Code.STEP_TOO_LONG,
    Code.ENERGY_DRIFT,
    Code.PREFACTOR_GROWTH,
    Code.FEW_EFFECTIVE,
    Code.DISCARDED_WEIGHT,
    Code.TUNNELLING,
    Code.TABLE_UNCERTAIN,
}


def of_levels(levels: LevelsEstimate, of_run: Iterable[Caveat], explained: bool) -> list[Caveat]:
    """Those `of_run` that bear on the levels; and why an error is infinite, unless `explained`."""
    found = [caveat for caveat in of_run if caveat.code not in _IN_THE_ERRORS]
    vague = levels.states[np.isinf(levels.total_error)]
    if explained or not len(vague):
        return found
    text = (
        f"no level clearly belongs to {_some(map(state_name, vague))}: the well is too far from "
        "harmonic there, so the total error is unknown"
    )
    remedy = ". Leave trajectories out" if set(levels.solver[1:]) == {"trajectories"} else ""
    return [*found, Caveat(Code.VAGUE_LEVEL, text + remedy)]


def _some(names: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    names = list(names)
    more = [f"and {len(names) - 6} more"] if len(names) > 6 else []
    return ", ".join(names[:6] + more)


def unbound(states: list[tuple[int, ...]]) -> list[Caveat]:
    """For listed states that have no row."""
    names = _some(state_name(np.array(state)) for state in states)
    text = f"the well is too shallow to hold {names}, so the table leaves that out"
    return [Caveat(Code.UNBOUND_STATE, text)] if states else []


def floppy(held: Array, quanta: Array, energy: Unit) -> list[Caveat]:
    """For the modes that were `held` (D,) still. `quanta` (D,) are their ħω."""
    names = _some(f"v{mode + 1} (ħω = {energy(quanta[mode], 4)})" for mode in np.flatnonzero(held))
    text = (
        f"normal coordinates cannot describe {names}: the motion is too wide, or leads into a hole "
        "of the surface. Levels with quanta there have a large or unknown error. The others hold, "
        "and have its effect in their errors"
    )
    return [Caveat(Code.FLOPPY_MODE, text)] if held.any() else []


def only_harmonic() -> Caveat:
    text = (
        "only the Hessian is known, so the molecule is harmonic, and the error of that is unknown. "
        "Real fundamentals are mostly 1 to 5% lower. Give a calculator or an anharmonic job"
    )
    return Caveat(Code.ONLY_HARMONIC, text)


# Caveats on an audit: a part of the error that could not be found.


def side_run_failed(part: str, error: Exception) -> Caveat:
    """`part` is what stays unknown, such as "the method's error"."""
    reason = str(error) or type(error).__name__
    return Caveat(Code.SIDE_RUN_FAILED, f"{part} is unknown, because a side run failed: {reason}")


def side_run_noisy(part: str, since: float, noise: float, time: Unit) -> Caveat:
    """`part` is "time step" or "method", and is unknown from the time `since`."""
    text = (
        f"the {part}'s error is unknown from t = {time(since)}, because its side runs "
        f"drown in noise of {noise:.2g}. Run more trajectories, or for less time"
    )
    return Caveat(Code.SIDE_RUN_NOISY, text)


def quantum_grid() -> Caveat:
    """For a quantum solution that was asked for, and found too large only after the run."""
    text = "there is no quantum solution, because it outgrew the largest grid. Run for less time"
    return Caveat(Code.QUANTUM_GRID, text)
