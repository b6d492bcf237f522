"""Decide whether an output is within its allowance, and look for the faults that explain it."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from hkverify.accuracy.checking import slips
from hkverify.accuracy.checking.fits import Finish, scan
from hkverify.accuracy.checking.imitation import FEW, Imitation, frequency
from hkverify.accuracy.checking.output import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Output
from hkverify.accuracy.checking.report import FALSE_ALARM, Check, Explanation
from hkverify.accuracy.checking.slips import FAULTS, USUAL, Slip
from hkverify.checks import Array
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import Problem
from hkverify.sampling.densities import GaussianDensity

#: The noise is not quite normal. Up to this many times its allowance, it may be a rare large term.
_OUTLIER = {AUTOCORRELATION: 1.5, WAVEFUNCTION: 3.0, TRAJECTORY: 1.0}
#: A program that does not say how many trajectories it ran is taken to have run at least these.
_FEWEST = 100
_ONE = Finish(conjugate=True), Finish(factor=1), Finish(factor=2), Finish(offset=True)
_TWO = Finish(True, 1), Finish(True, 2), Finish(True, 0, True), Finish(False, 1, True)

Guess = tuple[tuple[Slip, ...], Finish]


class Trial(NamedTuple):
    """A guess, compared with their values."""

    slips: list[Slip]
    value: Array
    allowance: Array
    #: The mean square of the difference, in allowances of a correct program.
    misfit: float
    #: By what factor the noise would have to exceed its allowance.
    excess: float
    cost: float

    @property
    def faults(self) -> tuple[str, ...]:
        return tuple(slip.fault for slip in self.slips)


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


class Judge:
    """`trajectories` is their number, and `told` whether it is more than an assumption."""

    def __init__(self, runs: Imitation, theirs: Output, trajectories: int, told: bool) -> None:
        self.runs, self.problem, self.theirs = runs, runs.problem, theirs
        self.count, self.told = trajectories, told
        # Four times their number, unless a long run makes that take more than some seconds.
        stages = (
            5 * self.problem.dimension * theirs.times[-1] * frequency(self.problem) / runs.reach
        )
        self.own = 2 ** int(np.clip(np.ceil(np.log2(min(4 * trajectories, 5e7 / stages))), 13, 15))
        # Bonferroni's bound, as if all of each complex error lay in one direction.
        self.sigmas = -special.ndtri(FALSE_ALARM / (2 * max(theirs.values.size, 100)))
        self.weight = np.ones(theirs.values.shape)
        finite = np.isfinite(runs.sums((), self.own).value).all(axis=1)
        if not (finite.all() and np.isfinite(runs.step_error(())).all()):
            time = self.problem.units.time(theirs.times[-1 if finite.all() else finite.argmin()])
            raise TrajectoryOverflow(
                f"our own trajectories overflow by t = {time}, so nothing can be judged. "
                "Compare earlier times, shorten dt, or give discard_above"
            )
        #: A misfit that a right guess may well have, from noise and from the time step.
        self.usual = 0.006
        self.weight = self.trial((), Finish()).allowance ** -2
        self.usual += float(np.mean(self.weight * runs.step_error(()) ** 2)) / 4
        self.correct = self.trial((), Finish())
        self.doubt = _OUTLIER[theirs.kind]
        if not told and theirs.error is None and theirs.kind != TRAJECTORY:
            own = 1 / self.own
            self.doubt = max(self.doubt, np.sqrt((1 / _FEWEST + own) / (1 / trajectories + own)))

    def _cost(self, misfit: float, found: list[Slip]) -> float:
        """Each further fault and each fitted number must earn its place."""
        return (misfit + self.usual) * 2.0 ** (len(found) + sum(slip.fitted for slip in found))

    def trial(self, made: tuple[Slip, ...], finish: Finish) -> Trial:
        theirs, (ours, variance) = self.theirs, self.runs.sums(made, self.own)
        value, scale, found = finish.fit(self.problem, theirs, ours, self.weight)
        variance = variance * scale**2
        spread = variance / self.count
        if theirs.error is not None:
            # An estimate from a sample can be too low where rare terms matter, as at t = 0.
            share = np.quantile(theirs.error**2 / np.maximum(variance, 1e-300), 0.9)
            spread = np.maximum(np.maximum(theirs.error**2, share * variance), self.told * spread)
        peaks = theirs.peaks(value)
        noise = self.sigmas * np.sqrt(spread + variance / self.own) + 1e-4 * peaks
        steps = self.runs.step_error(made) * peaks / theirs.peaks(ours)
        if made:  # a guess whose own steps are far too long would explain anything
            steps = np.fmin(
                steps, (self.runs.step_error(()) / theirs.peaks(self.correct.value) + 0.2) * peaks
            )
        steps = steps + _rounding(theirs)
        gap, allowance = np.abs(theirs.values - value), noise + steps
        excess = float(np.max((gap - steps) / noise))
        if made or found:  # a wrong guess can keep just within the allowance, but not well within
            excess = max(
                excess, 2 * float(np.sqrt(np.mean(np.maximum(gap - steps, 0) ** 2 / noise**2)))
            )
        misfit, found = float(np.mean(self.weight * gap**2)), [*made, *found]
        return Trial(found, value, allowance, misfit, excess, self._cost(misfit, found))

    def _bar(self, runs: Imitation, scale: Array | float = 1.0) -> float:
        """The misfit that a right guess stays below, if it is tried with few trajectories."""
        weight = self.weight[np.searchsorted(self.theirs.times, runs.output.times)]
        return float(
            np.mean(
                np.maximum(scale, 1) ** 2
                * (self.doubt**2 / 2 + 2 * weight * runs.sums().variance / FEW)
            )
        )

    def _explaining(self, rough: Imitation, guesses: Iterable[Guess]) -> Iterator[Trial]:
        """Try all with few trajectories and times, and the best of them in full."""
        theirs = rough.output
        weight, ranked = self.weight[np.searchsorted(self.theirs.times, theirs.times)], []
        for made, finish in guesses:
            if np.isfinite(ours := rough.sums(made).value).all():
                value, scale, found = finish.fit(self.problem, theirs, ours, weight)
                misfit = float(np.mean(weight * np.abs(theirs.values - value) ** 2))
                if misfit < self._bar(rough, scale) and (made or found):
                    ranked.append((self._cost(misfit, [*made, *found]), made, finish))
        ranked.sort(key=lambda entry: entry[0])
        for cost, made, finish in ranked[:5]:
            if cost <= 3 * ranked[0][0]:
                trial = self.trial(made, finish)
                # The further a guess leans on unusual noise, the more it must gain.
                gain = 30 if trial.excess > 1 else 4 if self.correct.excess <= self.doubt else 2
                if trial.excess <= self.doubt and trial.misfit * gain <= self.correct.misfit:
                    yield trial

    def _feasible(self, slip: Slip) -> bool:
        """Whether it changes anything, and a program with it would have come to an end."""
        setup, problem = slip.setup, self.problem
        phase = self.runs.step * frequency(problem) * np.min(setup.mass) ** -0.5
        end = max(self.theirs.times[-1], problem.dt * problem.steps)
        return slip.value != 1 and phase < 2 and setup.pace * self.theirs.times[-1] <= 7 * end

    def _parting(self, trial: Trial) -> float | None:
        outside = (np.abs(self.theirs.values - trial.value) > trial.allowance).any(axis=1)
        return float(self.theirs.times[outside.argmax()]) if outside.any() else None

    def explanations(self) -> list[Trial]:
        """The likeliest first. The search goes on to dearer guesses only while it is in doubt."""
        problem, found = self.problem, list[Trial]()
        rough = self.runs.rough(
            48, max(3 * (self._parting(self.correct) or 0), 30 / frequency(problem))
        )

        def consider(guesses: Iterable[Guess]) -> None:
            found.extend(self._explaining(rough, guesses))
            found.sort(key=lambda trial: trial.cost)

        def finished(made: list[Slip]) -> list[Guess]:
            return [((slip,), finish) for slip in made for finish in (Finish(), *_ONE)]

        known = [slip for slip in slips.known(problem, self.theirs) if self._feasible(slip)]
        consider([((), finish) for finish in _ONE + _TWO] + finished(known))
        best = found[0].slips if found else []
        # A turn of the phase is also the first sign of a wrong mass, width, pace or step.
        unsure = not found or found[0].excess > 0.6
        unsure |= any(x.fault == "energy-zero" or x.fitted == 2 for x in best)
        search = partial(
            scan, self.runs, self.weight, max(self._bar(rough), self.correct.misfit / 4)
        )
        for slip in slips.width, slips.mass, slips.mass_and_width, slips.pace:
            if unsure or any(x.fault == slip(1).fault and x.value in (0.5, 2) for x in best):
                consider(finished(search(slip, 0.2, 5.0)))
        gap = np.diff(self.theirs.times[self.theirs.times > 0], prepend=0).min()
        fewest, most = np.ceil(gap * frequency(problem) / 0.5), gap / (1.2 * self.runs.step)
        if unsure and fewest <= most:  # a longer step than dt, which divides their rows' spacing
            counts = np.unique(np.rint(np.geomspace(fewest, most, 16)))
            consider(((slips.step(gap / n)._replace(fitted=1),), Finish()) for n in counts)
        if not found:
            edits = [slip for slip in known if slip.setup == slips.Setup()]
            consider(((a, b), Finish()) for a in USUAL[:6] for b in edits if a.fault != b.fault)
        kept: dict[frozenset[str], Trial] = {}
        for trial in found:
            # A second fault is named only if the first alone is not enough.
            enough = any({*x.faults} < {*trial.faults} and x.excess <= 1 for x in found)
            if not enough and all(trial.cost <= 3 * x.cost for x in kept.values()):
                kept.setdefault(frozenset(trial.faults), trial)
        return [*kept.values()]

    def unseen(self) -> tuple[list[str], list[str]]:
        """The faults that could not have shown; and those of them that only the allowance hid."""
        theirs, (ours, variance) = self.theirs, self.runs.sums()
        changed = {slip.fault: self.runs.sums((slip,)).value for slip in USUAL}
        changed["conjugate"] = ours.conj()
        changed["normalisation"] = self.runs.sums((slips.scaled(2**0.5),)).value
        lost = self.problem.hbar * 0.3 * frequency(self.problem) * theirs.times[:, None]
        offset = Slip("energy-zero", "", edit=lambda x: x._replace(action=x.action - lost))
        changed["energy-zero"] = self.runs.sums((offset,)).value
        if theirs.kind == AUTOCORRELATION:  # time reversal: only the noise of our sample differs
            changed["momentum-sign"] = ours
        unseen, hidden, blur = [], [], 3 * np.sqrt(2 * variance / FEW)
        for fault in FAULTS:
            change = np.nan_to_num(np.abs(changed[fault] - ours), nan=np.inf)
            if (change <= 1.5 * self.correct.allowance).all():
                unseen.append(fault)
                # With the same points, a factor adds no noise of ours to the change.
                sure = change - blur * (fault != "normalisation")
                hidden += [fault] * bool((sure > 0.4 * theirs.peaks(ours)).any())
        return unseen, hidden

    def check(self, notes: list[str]) -> Check:
        theirs, correct, notes = self.theirs, self.correct, [*notes]
        unseen, hidden = self.unseen()
        found = [] if correct.excess <= 1 else self.explanations()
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
        elif not found and correct.excess <= self.doubt:
            verdict = "inconclusive"
            notes += [
                f"no known fault explains the difference, and noise {correct.excess:.2g} times as "
                "large as allowed would. Give its true number of trajectories, or run more"
                + '. If it samples the Husimi density, write sampling = "husimi" in the problem'
                * (theirs.kind == WAVEFUNCTION and self.runs.density.finite_variance)
            ]
        elif found and found[0].excess > 1:
            notes += [f"the explanation needs {found[0].excess:.2g} times the allowed noise"]
        found = [trial for trial in found if all(trial.faults)]
        wide = (correct.allowance > theirs.peaks(correct.value) / 2).all(axis=1)
        if verdict == "agrees" and wide.any():
            time = self.problem.units.time(theirs.times[wide.argmax()])
            notes += [f"at t = {time} the allowance passes 50%, so later times say little"]
        return Check(
            verdict,
            tuple(Explanation(tuple(x.slips), x.value) for x in found),
            tuple(fault for fault in unseen if not any(fault in x.faults for x in found)),
            self._parting(correct),
            tuple(notes),
            theirs,
            correct.value,
            correct.allowance,
            self.problem,
        )


def _rounding(output: Output) -> Array:
    """A bound (K,) on the error from printing few digits, in fixed or in scientific notation."""
    peaks = output.peaks(output.values)
    parts = np.concatenate([output.values.real, output.values.imag])
    large, bound = np.abs(parts) >= peaks / 10, np.zeros(len(peaks))
    for unit in 10.0 ** np.floor(np.log10(peaks) - np.arange(7, 1, -1)[:, None]):
        rounded = ~large | (np.abs(parts / unit - np.rint(parts / unit)) < 1e-6)
        bound = np.where(
            rounded.all(axis=0 if output.kind == TRAJECTORY else None), 7 * unit, bound
        )
    return np.minimum(bound, 0.02 * peaks)
