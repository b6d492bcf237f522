"""How far their values may lie from ours, or from ours with a fault."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hkverify.arrays import Array
from hkverify.checker.fits import Finish
from hkverify.checker.imitation import Imitation, frequency
from hkverify.checker.output import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Output
from hkverify.checker.report import FALSE_ALARM
from hkverify.checker.slips import Slip
from hkverify.errors import TrajectoryOverflow

#: The noise is not quite normal. Up to this many times its allowance, it may be a rare large term.
_OUTLIER = {AUTOCORRELATION: 1.5, WAVEFUNCTION: 3.0, TRAJECTORY: 1.0}
#: A program that does not say how many trajectories it ran is taken to have run at least these.
_FEWEST = 100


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


class Comparison:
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

    def cost(self, misfit: float, found: list[Slip]) -> float:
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
        return Trial(found, value, allowance, misfit, excess, self.cost(misfit, found))

    def parting(self, trial: Trial) -> float | None:
        outside = (np.abs(self.theirs.values - trial.value) > trial.allowance).any(axis=1)
        return float(self.theirs.times[outside.argmax()]) if outside.any() else None

    def weights(self, part: Output) -> Array:
        return self.weight[np.searchsorted(self.theirs.times, part.times)]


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
