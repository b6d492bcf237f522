"""The one comparison: their values against ours, with or without faults, within an allowance.

The allowance is the sum of three parts: the noise of both samples, the error of the time steps,
and their rounding. docs/checking.md has the rates of false alarms that it was measured to give.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.faults import FAULTS, prefactor_times
from hkverify.checker.fits import Fit
from hkverify.checker.imitation import INTEGRATOR, Imitation, fastest_frequency
from hkverify.checker.mistake import NO_FAULT, Mistake, Paths, Setup, joint_setup
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Series
from hkverify.engines import cost
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import Problem

# The numbers here are conventions, unless a reason is given.

#: The chance that normal noise takes a right program outside its allowance anywhere.
FALSE_ALARM = 1e-3
#: That chance is shared among their values, and among no fewer than these.
_FEWEST_VALUES = 100
#: The noise is not quite normal. Up to this many times its allowance, it may be a rare large term.
_OUTLIER = {AUTOCORRELATION: 1.5, WAVEFUNCTION: 3.0, TRAJECTORY: 1.0}
#: A program that does not say how many trajectories it ran is taken to have run at least these.
_FEWEST_TRAJECTORIES = 100
#: Their error column, over our variance, is read at this quantile. An estimate from a sample can
#: be too low where rare terms matter, as at t = 0.
_ERROR_QUANTILE = 0.9
#: The least noise, as a share of the peak.
_LEAST_NOISE = 1e-4

#: We run four times their number of trajectories, or as many as take these seconds; rounded up to
#: a power of two, as Sobol' points need, with an exponent between these.
_OURS_PER_THEIRS = 4
_SECONDS = 5
_LEAST_EXPONENT, _MOST_EXPONENT = 13, 15

#: Factors on the error of Verlet's method. Other schemes of second order err by as much, but
#: elsewhere and at other times. A guess at their step leaves only a part of that error open.
_STEP_SAFETY = {AUTOCORRELATION: 2.0, WAVEFUNCTION: 2.0, TRAJECTORY: 4.0}
_GUESSED_STEP_SAFETY = 0.5
#: The factor on the error of an action that is summed by rectangles.
_RECTANGLES_SAFETY = 1.2
#: Within this angle of the square root's cut, their R may lie on its other side.
_CUT_ANGLE = 0.02
#: A guess's step error may exceed a right program's by at most this share of the peak. A guess
#: whose own steps are far too long would otherwise explain anything.
_MOST_EXTRA_STEP_ERROR = 0.2

#: The misfit that a right guess may well have from noise.
_MISFIT_OF_NOISE = 0.006
#: Values that grow by less than this factor count as steady.
_LEAST_GROWTH = 2
#: A wrong guess can keep just within the noise's allowance, but not well within. So a guess must
#: also keep this many times within it in the root mean square.
_RMS_MARGIN = 2

#: Rounding is sought at these numbers of digits after the peak's first, in values of at least
#: a tenth of the peak. It is allowed so many units of the last digit, up to a share of the peak.
_DIGITS = np.arange(7, 1, -1)
_ROUNDING_UNITS = 7
_MOST_ROUNDING = 0.02
#: In units of the last digit: what is left of a round number after it is read.
_READING_ERROR = 1e-6


class Guess(NamedTuple):
    """The mistakes to redo the run with, and the faults to fit to its result."""

    mistakes: tuple[Mistake, ...] = ()
    fit: Fit = Fit()


class Trial(NamedTuple):
    """A guess, compared with their values. `value` and `allowance` are (T, K)."""

    mistakes: list[Mistake]
    value: Array
    allowance: Array
    #: The mean square of the difference, in allowances of a right program.
    misfit: float
    #: By what factor the noise would have to exceed its allowance. Up to 1, the two agree.
    excess: float
    #: The misfit, with a penalty for each fault. The lowest is the likeliest.
    score: float

    @property
    def faults(self) -> set[str]:
        return {mistake.fault for mistake in self.mistakes}


class Comparison:
    """Compares guesses with `theirs`, from `trajectories` that were `told` or only assumed.

    Attributes
    ----------
    correct : Trial
        Our result with no fault.
    tolerated_excess : float
        The largest `Trial.excess` that unusual noise could still explain.
    """

    def __init__(self, runs: Imitation, theirs: Series, trajectories: int, told: bool) -> None:
        self.runs = runs
        self.problem = runs.problem
        self.theirs = theirs
        self._their_count = trajectories
        self._told = told
        self._our_count = _our_count(runs, trajectories)
        # Bonferroni's bound, as if all of each complex error lay in one direction.
        values = max(theirs.values.size, _FEWEST_VALUES)
        self._sigmas = -NormalDist().inv_cdf(FALSE_ALARM / (2 * values))
        self._rounding = _rounding(theirs)
        self._step_error = cache(lambda mistakes: _step_error(runs, mistakes))
        self._need_finite()

        ours = runs.moments((), self._our_count)
        noise = self._noise(ours.value, ours.variance)
        allowance = noise + self._bias((), ours.value, ours.value)
        self._weight = (allowance * _growth(theirs, ours.value)) ** -2
        # The likely step error is half of its bound.
        misfit_of_steps = float(np.mean(self._weight * self._step_error(()) ** 2)) / 4
        self._usual_misfit = _MISFIT_OF_NOISE + misfit_of_steps
        self.correct = self.trial(Guess())

        self.tolerated_excess = _OUTLIER[theirs.kind]
        if not told and theirs.error is None and theirs.kind != TRAJECTORY:
            largest_variance = 1 / _FEWEST_TRAJECTORIES + 1 / self._our_count
            assumed_variance = 1 / trajectories + 1 / self._our_count
            ratio = np.sqrt(largest_variance / assumed_variance)
            self.tolerated_excess = max(self.tolerated_excess, ratio)

    def of(self, runs: Imitation) -> "Comparison":
        """The same for other `runs`, which are at another reading of their values."""
        return Comparison(runs, runs.theirs, self._their_count, self._told)

    def trial(self, guess: Guess) -> Trial:
        """Redo our run with the guess, and compare."""
        return self._trial(guess, self._our_count)

    def forecasts(self, guess: Guess) -> Iterator[Trial]:
        """From the first batch of its run, the first two, four, …: the best that `trial` can be.

        Each difference is lessened by all that the run's other trajectories could change it, at
        as many deviations as the allowance has.
        """
        count = self.runs.batch_size
        while count < self._our_count and self.theirs.kind != TRAJECTORY:
            yield self._trial(guess, count)
            count *= 2

    def _trial(self, guess: Guess, count: int) -> Trial:
        ours = self.runs.moments(guess.mistakes, count)
        fitted = guess.fit.apply(self.problem, self.theirs, ours.value, self._weight)
        mistakes = [*guess.mistakes, *fitted.mistakes]
        variance = ours.variance * fitted.scale**2
        noise = self._noise(fitted.value, variance)
        bias = self._bias(guess.mistakes, ours.value, fitted.value)
        difference = np.abs(self.theirs.values - fitted.value)
        if count < self._our_count:
            still_open = self._sigmas * np.sqrt(variance * (1 / count - 1 / self._our_count))
            difference = np.maximum(difference - still_open, 0)
        beyond_bias = difference - bias
        excess = float(np.max(beyond_bias / noise))
        if mistakes:
            rms = float(np.sqrt(np.mean(np.maximum(beyond_bias, 0) ** 2 / noise**2)))
            excess = max(excess, _RMS_MARGIN * rms)
        left = float(np.mean(self._weight * difference**2))
        return Trial(mistakes, fitted.value, noise + bias, left, excess, self.score(left, mistakes))

    def score(self, misfit: float, mistakes: list[Mistake]) -> float:
        """Each further fault and each fitted number must halve the misfit to earn its place."""
        freedom = len(mistakes) + sum(mistake.fitted for mistake in mistakes)
        return (misfit + self._usual_misfit) * 2.0**freedom

    def outside(self, trial: Trial) -> Array:
        """Which of their values (T, K) lie outside the trial's allowance."""
        return np.abs(self.theirs.values - trial.value) > trial.allowance

    def first_time_outside(self, trial: Trial) -> float | None:
        outside = self.outside(trial).any(axis=1)
        return float(self.theirs.times[outside.argmax()]) if outside.any() else None

    def weight_at(self, part: Series) -> Array:
        """The misfit's weights, 1/allowance², at the times of a part of their series."""
        return self._weight[np.searchsorted(self.theirs.times, part.times)]

    def _noise(self, value: Array, variance: Array) -> Array:
        """The allowance (T, K) for both samples, from the `variance` of one term; Eq. (36)."""
        of_theirs = variance / self._their_count
        if self.theirs.error is not None:
            stated = self.theirs.error**2
            share = np.quantile(stated / np.maximum(variance, 1e-300), _ERROR_QUANTILE)
            stated = np.maximum(stated, share * variance)
            of_theirs = np.maximum(stated, of_theirs) if self._told else stated
        deviation = np.sqrt(of_theirs + variance / self._our_count)
        return self._sigmas * deviation + _LEAST_NOISE * self.theirs.peaks(value)

    def _bias(self, mistakes: tuple[Mistake, ...], ours: Array, fitted: Array) -> Array:
        """The allowance (T, K) for steps and rounding, given our result before and after a fit."""
        peaks = self.theirs.peaks(fitted)
        steps = self._step_error(mistakes) * peaks / self.theirs.peaks(ours)
        if mistakes:
            right_share = self._step_error(()) / self.theirs.peaks(self.correct.value)
            steps = np.fmin(steps, (right_share + _MOST_EXTRA_STEP_ERROR) * peaks)
        return steps + self._rounding

    def _need_finite(self) -> None:
        finite = np.isfinite(self.runs.moments((), self._our_count).value).all(axis=1)
        if finite.all() and np.isfinite(self._step_error(())).all():
            return
        time = self.problem.units.time(self.theirs.times[-1 if finite.all() else finite.argmin()])
        raise TrajectoryOverflow(
            f"our own trajectories overflow by t = {time}, so nothing can be judged. "
            "Compare earlier times, shorten dt, or give discard_above"
        )


def _growth(theirs: Series, ours: Array) -> Array:
    """By what factor (T, K) their values have outgrown both ours and their own first ones.

    A wrong sign in the stability matrix lets them grow exponentially, and their errors too. Even
    the right guess would then miss by many of a right program's allowances.
    """
    so_far = np.maximum.accumulate([theirs.peaks(row[None]) for row in theirs.values])
    usual = _LEAST_GROWTH * np.maximum(theirs.peaks(ours), so_far[0])
    return np.maximum(so_far / usual, 1)


def _our_count(runs: Imitation, their_count: int) -> int:
    """How many trajectories we run for a trial."""
    steps = runs.theirs.times[-1] * fastest_frequency(runs.problem) / runs.phase_per_step
    operations = steps * cost.step_operations(replace(runs.problem, integrator=INTEGRATOR))
    affordable = _SECONDS / cost.seconds(operations, "numpy")
    exponent = np.ceil(np.log2(min(_OURS_PER_THEIRS * their_count, affordable)))
    return 2 ** int(np.clip(exponent, _LEAST_EXPONENT, _MOST_EXPONENT))


def _step_error(runs: Imitation, mistakes: tuple[Mistake, ...]) -> Array:
    """A bound (T, K) on what both programs' time steps add to the difference."""

    def also_with(habit: Mistake) -> Array:
        return runs.moments((habit, *mistakes)).value

    ours = runs.moments(mistakes).value
    peaks = runs.theirs.peaks(ours)
    guessed_step = joint_setup(mistakes).step
    if guessed_step:
        other = runs.moments(()).value
        safety = _GUESSED_STEP_SAFETY
    else:
        other = also_with(verlet_steps(runs.their_step))
        safety = _STEP_SAFETY[runs.theirs.kind]
    share = (np.abs(other - ours) / peaks).max(axis=1)
    bound = safety * np.maximum.accumulate(share)[:, None] * peaks

    rectangles = _action_by_rectangles(guessed_step or runs.their_step)
    bound += _RECTANGLES_SAFETY * np.abs(also_with(rectangles) - ours)
    if FAULTS["branch"].usual in mistakes:
        left = also_with(prefactor_times(np.exp(1j * _CUT_ANGLE)))
        right = also_with(prefactor_times(np.exp(-1j * _CUT_ANGLE)))
        bound += np.abs(left - right)
    return bound


def verlet_steps(step: float) -> Mistake:
    """No fault, but a long step can resemble one."""
    text = f"Verlet steps of about {step:.2g} a.u."
    return Mistake(NO_FAULT, text, setup=Setup(step=step), value=step)


def _action_by_rectangles(step: float) -> Mistake:
    """S as a plain sum of L·dt is off by dt·ΔL/2."""

    def edit(x: Paths) -> Paths:
        change = _lagrangian(x.problem, x.q, x.p) - _lagrangian(x.problem, x.start.q, x.start.p)
        return x._replace(action=x.action + step / 2 * change)

    return Mistake(NO_FAULT, "S is summed by rectangles", edit)


def _lagrangian(problem: Problem, q: Array, p: Array) -> Array:
    """T − V, for `q` and `p` of any shape (D, ...)."""
    kinetic = problem.kinetic_energy(p.reshape(len(p), -1))
    potential = problem.potential.survey(q.reshape(len(q), -1))
    return (kinetic - potential).reshape(q.shape[1:])


def _rounding(theirs: Series) -> Array:
    """A bound (K,) on the error from printing few digits, in fixed or in scientific notation."""
    peaks = theirs.peaks(theirs.values) / theirs.printed_in
    parts = np.concatenate([theirs.values.real, theirs.values.imag]) / theirs.printed_in
    small = np.abs(parts) < peaks / 10  # in scientific notation these have more decimals
    bound = np.zeros(len(peaks))
    for unit in 10.0 ** np.floor(np.log10(peaks) - _DIGITS[:, None]):
        whole = np.abs(parts / unit - np.rint(parts / unit)) < _READING_ERROR
        rounded = (small | whole).all(axis=0 if theirs.kind == TRAJECTORY else None)
        bound = np.where(rounded, _ROUNDING_UNITS * unit, bound)
    return np.minimum(bound, _MOST_ROUNDING * peaks) * theirs.printed_in
