"""The verdict, and which faults it says nothing about."""

import numpy as np

from hkverify.checker import slips
from hkverify.checker.allowance import Comparison
from hkverify.checker.imitation import FEW, Imitation, frequency
from hkverify.checker.output import AUTOCORRELATION, WAVEFUNCTION, Output
from hkverify.checker.report import Check, Explanation
from hkverify.checker.search import explanations
from hkverify.checker.slips import FAULTS, USUAL, Slip
from hkverify.model.problem import Problem
from hkverify.sampling.densities import GaussianDensity


def imitate(problem: Problem, density: GaussianDensity, output: Output) -> Imitation:
    """Runs for as many of the times as are worth their cost."""
    times, end = output.times, problem.dt * problem.steps
    # Times in a wrong unit can lie far beyond the end. A few of them tell that.
    until = max(4 * end, min(times[:4][-1], 50 * end))
    if times[0] > until or not times[times <= until].any():
        if not times.any() and output.kind == WAVEFUNCTION:
            raise ValueError("it holds the time 0 alone, which shows nothing of the propagation")
        raise ValueError(
            f"its times end at {times[-1]:.4g} a.u., but the problem ends at {end:.4g} a.u. "
            "Name their unit in the header, as in t (fs), or change the problem's time"
        )
    step = min(problem.dt, np.diff(times).min(initial=np.inf) * 1.01)
    if problem.integrator != "verlet":  # its dt may be too long for Verlet
        step = min(step, 0.15 / frequency(problem))
    return Imitation(problem, density, output.thinned(256, until), step, 0.3)


def _unseen(test: Comparison) -> tuple[list[str], list[str]]:
    """The faults that could not have shown; and those of them that only the allowance hid."""
    theirs, (ours, variance) = test.theirs, test.runs.sums()
    changed = {slip.fault: test.runs.sums((slip,)).value for slip in USUAL}
    changed["conjugate"] = ours.conj()
    changed["normalisation"] = test.runs.sums((slips.scaled(2**0.5),)).value
    lost = test.problem.hbar * 0.3 * frequency(test.problem) * theirs.times[:, None]
    offset = Slip("energy-zero", "", edit=lambda x: x._replace(action=x.action - lost))
    changed["energy-zero"] = test.runs.sums((offset,)).value
    if theirs.kind == AUTOCORRELATION:  # time reversal: only the noise of our sample differs
        changed["momentum-sign"] = ours
    unseen, hidden, blur = [], [], 3 * np.sqrt(2 * variance / FEW)
    for fault in FAULTS:
        change = np.nan_to_num(np.abs(changed[fault] - ours), nan=np.inf)
        if (change <= 1.5 * test.correct.allowance).all():
            unseen.append(fault)
            # With the same points, a factor adds no noise of ours to the change.
            sure = change - blur * (fault != "normalisation")
            hidden += [fault] * bool((sure > 0.4 * theirs.peaks(ours)).any())
    return unseen, hidden


def judge(test: Comparison, notes: list[str]) -> Check:
    theirs, correct, notes = test.theirs, test.correct, [*notes]
    unseen, hidden = _unseen(test)
    found = [] if correct.excess <= 1 else explanations(test)
    verdict = "differs"
    if correct.excess <= 1 or (found and found[0].faults == ("",)):
        verdict = "inconclusive" if hidden else "agrees"
        if found:
            correct, found = found[0], []
            notes += [f"it agrees only if it took {correct.slips[0].text}, longer than dt"]
        if hidden:
            notes += [
                f"the allowance is too wide to reveal {', '.join(hidden)}. "
                "Run more trajectories, a shorter dt or a shorter time"
            ]
    elif not found and correct.excess <= test.doubt:
        verdict = "inconclusive"
        notes += [
            f"no known fault explains the difference, and noise {correct.excess:.2g} times as "
            "large as allowed would. Give its true number of trajectories, or run more"
            + '. If it samples the Husimi density, write sampling = "husimi" in the problem'
            * (theirs.kind == WAVEFUNCTION and test.runs.density.finite_variance)
        ]
    elif found and found[0].excess > 1:
        notes += [f"the explanation needs {found[0].excess:.2g} times the allowed noise"]
    found = [trial for trial in found if all(trial.faults)]
    wide = (correct.allowance > theirs.peaks(correct.value) / 2).all(axis=1)
    if verdict == "agrees" and wide.any():
        time = test.problem.units.time(theirs.times[wide.argmax()])
        notes += [f"at t = {time} the allowance passes 50%, so later times say little"]
    return Check(
        verdict,
        tuple(Explanation(tuple(x.slips), x.value) for x in found),
        tuple(fault for fault in unseen if not any(fault in x.faults for x in found)),
        test.parting(correct),
        tuple(notes),
        theirs,
        correct.value,
        correct.allowance,
        test.problem,
    )
