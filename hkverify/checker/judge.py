"""The verdict on another program's result, and the faults of which it says nothing."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.checker.comparison import Comparison
from hkverify.checker.faults import FAULTS
from hkverify.checker.imitation import FEW, Imitation, fastest_frequency
from hkverify.checker.mistake import NO_FAULT, Mistake
from hkverify.checker.outcome import Check, Explanation
from hkverify.checker.search import explanations
from hkverify.checker.series import (
    TRAJECTORY,
    WAVEFUNCTION,
    Series,
    action_column,
    trajectory_names,
)
from hkverify.engines.interface import Engine
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian
from hkverify.sampling.densities import GaussianDensity
from hkverify.units import atomic

# The numbers here are conventions, unless a reason is given.

#: At most so many of their times are compared, up to this multiple of the problem's end.
_MOST_TIMES = 256
_LATEST = 4
#: Times in a wrong unit can lie far beyond the end. A few of them tell that, up to this multiple.
_FEW_TIMES = 4
_LATEST_OF_FEW = 50
#: Their step is no longer than the spacing of their rows, with this room for its rounding.
_SPACING_SLACK = 1.01
#: A dt meant for a higher order may be too long for Verlet. Then their step is taken as this ω·dt.
_VERLET_PHASE_PER_STEP = 0.15
#: A fault could not have shown if its usual form stays within so many allowances.
_SHOWS_FROM = 1.5
#: That is asked first at so many times, up to this ω·t, half a period.
_EARLY_TIMES = 4
_EARLY_PHASE = 3
#: A fault is gross if it moves the result by this share of the peak, beyond so many deviations of
#: our own noise.
_GROSS = 0.4
_SIGMAS = 3
#: The units that a program is likely to print in. A factor within this share of one is that unit.
_TIME_UNITS = "fs", "ps"
_LENGTH_UNITS = "Å", "nm", "deg"
_SAME_UNIT = 0.01


def imitate(
    problem: Problem, density: GaussianDensity, theirs: Series, engine: str = "numpy"
) -> Imitation:
    """Our runs, for as many of their times as are worth the cost, on the `engine` of that name.

    Raises ValueError if none of their times can be compared.
    """
    times = theirs.times
    end = problem.dt * problem.steps
    until = max(_LATEST * end, min(times[:_FEW_TIMES][-1], _LATEST_OF_FEW * end))
    if not times[times <= until].any():
        if not times.any() and theirs.kind == WAVEFUNCTION:
            raise ValueError("it holds the time 0 alone, which shows nothing of the propagation")
        raise ValueError(
            f"its times end at {times[-1]:.4g} a.u., but the problem ends at {end:.4g} a.u. "
            "Name their unit in the header, as in t (fs), or change the problem's time"
        )
    step = _their_step(problem, times)
    compared = theirs.thinned(_MOST_TIMES, until)
    return Imitation(problem, density, compared, step, engine=_engine_for(engine, problem, theirs))


def _their_step(problem: Problem, times: Array) -> float:
    """The Verlet step that a program with rows at these times is taken to have."""
    step = min(problem.dt, np.diff(times).min(initial=np.inf) * _SPACING_SLACK)
    if problem.integrator != "verlet":
        step = min(step, _VERLET_PHASE_PER_STEP / fastest_frequency(problem))
    return float(step)


def _engine_for(name: str, problem: Problem, theirs: Series) -> Engine:
    """A sampled result takes runs of many thousand trajectories, which repay compiling."""
    if theirs.kind == TRAJECTORY or engines.resolve(name, problem.potential) == "numpy":
        return engines.load("numpy")
    return engines.attempt(engines.load, "numba", insist=False)


def judge(comparison: Comparison, given: list[str]) -> Check:
    """The outcome of the comparison. Its notes begin with those `given`."""
    notes = list(given)
    theirs = comparison.theirs
    ours = comparison.correct
    unseen = _unseen(comparison)
    hidden = [name for name in unseen if _gross(name, comparison)]

    agrees = ours.excess <= 1
    found = [] if agrees else explanations(comparison)
    if found and found[0].faults == {NO_FAULT}:
        agrees = True
        ours = found[0]
        found = []
        notes.append(f"it agrees only if it took {ours.mistakes[0].text}, longer than dt")

    if agrees and hidden:
        verdict = "inconclusive"
        notes.append(
            f"the allowance is too wide to reveal {', '.join(hidden)}. "
            "Run more trajectories, a shorter dt or a shorter time"
        )
    elif agrees and theirs.untested:
        verdict = "inconclusive"
        notes.append(
            f"the rest agrees, but {', '.join(map(repr, theirs.untested))} may be S, R or M under "
            "a name that is not known. Name it as in 't q p S re im Mqq Mqp Mpq Mpp', or remove it"
        )
    elif agrees:
        verdict = "agrees"
        wide = (ours.allowance > theirs.peaks(ours.value) / 2).all(axis=1)
        if wide.any():
            time = comparison.problem.units.time(theirs.times[wide.argmax()])
            notes.append(f"at t = {time} the allowance passes 50%, so later times say little")
    elif not found and ours.excess <= comparison.tolerated_excess:
        verdict = "inconclusive"
        notes.append(_note_on_noise(comparison))
    else:
        verdict = "differs"
        if found and found[0].excess > 1:
            notes.append(f"the explanation needs {found[0].excess:.2g} times the allowed noise")

    found = [trial for trial in found if NO_FAULT not in trial.faults]
    explained = [Explanation(tuple(trial.mistakes), trial.value) for trial in found]
    if not agrees and not explained and (explained := _wrong_units(comparison)):
        verdict = "differs"
        notes = notes[: len(given)]
    if verdict == "differs" and theirs.kind == TRAJECTORY and not explained:
        explained = _by_columns(comparison, notes)
    named = {mistake.fault for each in explained for mistake in each.mistakes}
    return Check(
        verdict=verdict,
        explanations=tuple(explained),
        unseen=tuple(name for name in unseen if name not in named),
        differs_from=comparison.first_time_outside(ours),
        notes=tuple(notes),
        theirs=theirs,
        ours=ours.value,
        allowance=ours.allowance,
        problem=comparison.problem,
    )


def _change(name: str, runs: Imitation) -> Array:
    """How far (T, K) the fault's usual form moves our result; infinite where it overflows."""
    ours = runs.moments(()).value
    if runs.theirs.kind in FAULTS[name].invisible_in:  # only the noise of our sample would differ
        return np.zeros(ours.shape)
    faulty = runs.moments((FAULTS[name].usual,)).value
    return np.nan_to_num(np.abs(faulty - ours), nan=np.inf)


def _unseen(comparison: Comparison) -> list[str]:
    """The faults that could not have shown. Most show early, and so need no whole run."""
    runs = comparison.runs
    times = runs.theirs.times
    until = max(_EARLY_PHASE / fastest_frequency(runs.problem), times[times > 0][0])
    part = runs.theirs.thinned(_EARLY_TIMES, until)
    early = runs.at(part, runs.phase_per_step)
    unseen = list(FAULTS)
    for each in early, runs:
        rows = np.searchsorted(times, each.theirs.times)
        limit = _SHOWS_FROM * comparison.correct.allowance[rows]
        unseen = [name for name in unseen if (_change(name, each) <= limit).all()]
    return unseen


def _gross(name: str, comparison: Comparison) -> bool:
    """Whether the fault changes so much that only a wide allowance can hide it."""
    ours = comparison.runs.moments(())
    change = _change(name, comparison.runs)
    if name != "normalisation":  # with the same points, a factor adds no noise to the change
        change = change - _SIGMAS * np.sqrt(2 * ours.variance / FEW)
    return bool((change > _GROSS * comparison.theirs.peaks(ours.value)).any())


def _by_columns(comparison: Comparison, notes: list[str]) -> list[Explanation]:
    """For a trajectory that no form explains: note which quantities differ, and draw the lesson.

    M depends on the path and the potential alone. If the path is right, M's equation is not.
    """
    ours = comparison.correct
    names = trajectory_names(comparison.problem.dimension)
    quantities = [names[column][0] for column in comparison.theirs.columns]
    outside = np.flatnonzero(comparison.outside(ours).any(axis=0))
    wrong = dict.fromkeys(quantities[k] for k in outside)
    right = dict.fromkeys(name for name in quantities if name not in wrong)
    notes.append(f"outside the allowance: {', '.join(wrong)}; within: {', '.join(right) or 'none'}")
    if "M" not in wrong or "q" in wrong or "p" in wrong:
        return []
    text = "q and p are right and M is not, though no known form fits"
    return [Explanation((Mistake(name, text),), ours.value) for name in ("stability", "hessian")]


def _note_on_noise(comparison: Comparison) -> str:
    note = (
        f"no known fault explains the difference, and noise {comparison.correct.excess:.2g} times "
        "as large as allowed would. Give its true number of trajectories, or run more"
    )
    if comparison.theirs.kind == WAVEFUNCTION and comparison.runs.density.finite_variance:
        note += '. If it samples the Husimi density, write sampling = "husimi" in the problem'
    return note


# Wrong units. They are not corrected, since they may be the very fault that is sought.


def _wrong_units(comparison: Comparison) -> list[Explanation]:
    """The fault `unit`, if their values would agree with ours in other units."""
    runs = comparison.runs
    theirs = comparison.theirs
    problem = runs.problem
    for time_unit in "", *_TIME_UNITS:
        times = theirs.times * (atomic(time_unit) if time_unit else 1)
        if time_unit and times[-1] > _LATEST * problem.dt * problem.steps:
            continue
        timed = replace(theirs, times=times)
        readings = _fitted_units if theirs.kind == TRAJECTORY else _other_lengths
        for series, factors, texts in readings(runs, timed):
            with suppress(TrajectoryOverflow):
                other = comparison.of(_at_series(runs, series))
                outside = other.outside(other.correct)
                # In a trajectory the path vouches for the units. Another fault may spoil the rest.
                is_path = theirs.columns < action_column(problem.dimension)
                needed = is_path | (factors != 1) if theirs.kind == TRAJECTORY else slice(None)
                if not outside[:, needed].any():
                    time_text = [f"t seems to be in {time_unit}"] if time_unit else []
                    mistake = Mistake("unit", "; ".join(time_text + texts))
                    return [Explanation((mistake,), other.correct.value * factors)]
    return []


def _at_series(runs: Imitation, series: Series) -> Imitation:
    step = _their_step(runs.problem, series.times)
    return Imitation(runs.problem, runs.density, series, step, engine=runs.engine)


#: Their series in atomic units; the factors (K,) by which their values exceed those; and in words.
_Reading = tuple[Series, Array, list[str]]


def _other_lengths(runs: Imitation, theirs: Series) -> Iterator[_Reading]:
    """A wavefunction with x in each likely unit, and normalised in that unit or else in bohr."""
    if theirs.kind != WAVEFUNCTION:
        return
    for name in _LENGTH_UNITS:
        stretched = replace(theirs, columns=theirs.columns * atomic(name))
        ours = _at_series(runs, stretched).moments(()).value
        gap = ours - theirs.values * _factor(ours, theirs.values)
        if not np.abs(gap).max() < _GROSS * np.abs(ours).max():
            continue  # its shape is not ours, so a whole run can be spared
        for factor in atomic(name) ** 0.5, 1.0:
            factors = np.full(len(theirs.columns), factor)
            yield _divided(stretched, factors), factors, [f"x seems to be in {name}"]


def _fitted_units(runs: Imitation, theirs: Series) -> Iterator[_Reading]:
    """A trajectory from the state's centre, with a factor on each of q, p and S. M follows them."""
    state = runs.problem.state
    if not isinstance(state, Gaussian):
        return
    centred = replace(theirs, start=np.array([state.q, state.p]))
    ours = _at_series(runs, centred).moments(()).value
    names = trajectory_names(runs.problem.dimension)
    quantities = np.array([re.sub(r"\d", "", names[column]) for column in theirs.columns])
    factors = np.ones(len(quantities))
    texts: list[str] = []
    for quantity in "q", "p", "S", "M_qp", "M_pq":
        own = quantities == quantity
        factor = _factor(theirs.values[:, own], ours[:, own])
        if factor > 0 and abs(factor - 1) > _SAME_UNIT and (texts or quantity in "qpS"):
            factors[own] = factor
            lengths = _LENGTH_UNITS if quantity == "q" else ()
            named = [name for name in lengths if abs(factor * atomic(name) - 1) < _SAME_UNIT]
            size = f"seems to be in {named[0]}" if named else f"is {factor:.4g} times ours"
            texts.append(f"{quantity} {size}")
    if texts:
        yield _divided(centred, factors), factors, texts


def _factor(values: Array, base: Array) -> float:
    """The real factor that brings `base` nearest to `values`; 1 if there is none."""
    square = np.vdot(base, base).real
    return float(np.vdot(base, values).real / square) if square > 0 else 1.0


def _divided(theirs: Series, factors: Array) -> Series:
    error = None if theirs.error is None else theirs.error / factors
    printed_in = theirs.printed_in / factors
    return replace(theirs, values=theirs.values / factors, error=error, printed_in=printed_in)
