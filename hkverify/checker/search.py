"""Search for the faults that explain a difference, from cheap guesses to costly ones."""

from collections.abc import Callable, Iterable
from operator import attrgetter

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.comparison import Comparison, Guess, Trial, verlet_steps
from hkverify.checker.faults import FAULTS, fixed_forms, usual_forms
from hkverify.checker.fits import Fit, minimum, misfit
from hkverify.checker.imitation import FEW, Imitation, fastest_frequency
from hkverify.checker.mistake import Mistake, Setup
from hkverify.checker.series import TRAJECTORY, Series, action_column

#: The fits that are tried on every form of a fault, and those that are tried only on a right run.
_SINGLE_FITS = Fit(conjugate=True), Fit(factor="positive"), Fit(factor="complex"), Fit(offset=True)
_DOUBLE_FITS = (
    Fit(conjugate=True, factor="positive"),
    Fit(conjugate=True, factor="complex"),
    Fit(conjugate=True, offset=True),
    Fit(factor="positive", offset=True),
)

#: These have many forms, each with a run of its own. They are tried only if no one other will do.
_OF_THE_STABILITY_MATRIX = "hessian", "stability"

# The numbers here are conventions, unless a reason is given.

#: Guesses are screened at so many times, up to a multiple of the first that is outside the
#: allowance, and at least up to this ω·t, about five periods.
_SCREENED_TIMES = 48
_SCREENED_SPAN = 3
_SCREENED_PHASE = 30
#: So many of the best then get a whole run.
_WHOLE_RUNS = 5
#: A guess whose score is more than this many times the best is dropped.
_SCORE_RANGE = 3
#: By what factor a guess must lower the misfit: usually; if noise could explain the difference
#: too; and if the guess itself needs unusual noise or leaves a large misfit.
_GAIN = 2
_GAIN_OVER_NOISE = 4
_GAIN_IF_STRAINED = 30
_LARGE_MISFIT = 0.5
#: A scan goes on, whatever its noise, while it lowers the misfit by this factor.
_GAIN_IN_A_SCAN = 4
#: An explanation with more `Trial.excess` than this does not end the search.
_CONVINCING_EXCESS = 0.6
#: Verlet's method is unstable from this ω·dt.
_UNSTABLE = 2
#: No guess runs for longer than this many times their run. It leaves room for a factor of 2π.
_LONGEST_RUN = 7
#: So many longer Verlet steps are tried, from this multiple of dt up to this ω·dt.
_STEPS_TRIED = 16
_LEAST_LONGER_STEP = 1.2
_MOST_PHASE_PER_STEP = 0.5
#: The range of a scanned factor, as docs/checking.md gives it.
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 5.0
#: A scan begins on the times up to this ω·t, about a quarter period, and on at least three.
_FIRST_PHASE = 1.5
#: It tries so many factors for each radian of ω·t there, within these bounds, at so many times.
_FACTORS_PER_RADIAN = 4
_FEWEST_FACTORS, _MOST_FACTORS = 17, 81
_SCANNED_TIMES = 16
#: Each later round runs this many times as long, with factors as many times closer together.
_REFINEMENT = 3
#: The misfit of a run that overflowed. The minimiser needs it finite.
_OVERFLOWED = 1e100


def explanations(comparison: Comparison) -> list[Trial]:
    """The guesses that explain their values, the likeliest first."""
    search = _Search(comparison)
    forms = fixed_forms(comparison.problem, comparison.theirs)
    fixed = [mistake for mistake in forms if _feasible(mistake, comparison)]
    fits_alone = [Guess(fit=fit) for fit in _SINGLE_FITS + _DOUBLE_FITS]
    in_stability = [mistake for mistake in fixed if mistake.fault in _OF_THE_STABILITY_MATRIX]
    fixed = [mistake for mistake in fixed if mistake not in in_stability]
    search.consider(fits_alone + _with_fits(filter(search.suits, fixed)))
    if not search.convinced or len(search.found[0].faults) > 1:
        search.consider(_with_fits(filter(search.suits, in_stability)))

    convinced = search.convinced
    best = search.found[0].mistakes if search.found else []
    # A factor of 2 or 1/2 may only be the fixed form nearest to the true factor.
    roughly_sized = {mistake.fault for mistake in best if mistake.value in (0.5, 2)}
    most_misfit = max(search.most_misfit, comparison.correct.misfit / _GAIN_IN_A_SCAN)
    for name, fault in FAULTS.items():
        if not convinced or name in roughly_sized:
            for form in [form for form in fault.scanned if search.suits(form(2.0))]:
                sized = scan(comparison.runs, comparison.weight_at, form, most_misfit)
                search.consider(_with_fits(sized))
    if not convinced:
        search.consider(_longer_steps(comparison))
    if not search.found:
        search.consider(_pairs(fixed))
    return _distinct(search.found)


class _Search:
    """Screens guesses with few trajectories and times, and keeps in `found` those that hold."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.found: list[Trial] = []
        outside = comparison.first_time_outside(comparison.correct) or 0
        omega = fastest_frequency(comparison.problem)
        until = max(_SCREENED_SPAN * outside, _SCREENED_PHASE / omega)
        self.rough = comparison.runs.rough(_SCREENED_TIMES, until)
        self.weight = comparison.weight_at(self.rough.theirs)
        our_noise = np.mean(self.weight * self.rough.moments(()).variance / FEW)
        #: The misfit that a right guess stays below in the screening.
        self.most_misfit = float(comparison.tolerated_excess**2 / 2 + 2 * our_noise)

    def suits(self, mistake: Mistake) -> bool:
        """False if a trajectory's q and p rule it out: it moves them and they are right, or it
        cannot and they are wrong."""
        theirs = self.comparison.theirs
        correct = self.comparison.correct
        setup = mistake.setup
        if theirs.kind != TRAJECTORY or setup == Setup():
            return True
        path = theirs.columns < action_column(self.comparison.problem.dimension)
        moves_path = (setup.mass, setup.momentum, setup.pace, setup.delay) != (1, 1, 1, 0)
        if self.comparison.outside(correct)[:, path].any():
            return moves_path
        at_rest = (np.ptp(correct.value.real, axis=0) < correct.allowance.max(axis=0))[path].all()
        return bool(at_rest) or not moves_path

    @property
    def convinced(self) -> bool:
        """A turned phase is not enough: it is also a first sign of a wrong mass, width or step."""
        if not self.found:
            return False
        best = self.found[0]
        complex_factor = any(isinstance(mistake.value, complex) for mistake in best.mistakes)
        turned = complex_factor or "energy-zero" in best.faults
        return best.excess <= _CONVINCING_EXCESS and not turned

    def consider(self, guesses: Iterable[Guess]) -> None:
        scored = [(self._rough_score(guess), guess) for guess in guesses]
        scored.sort(key=lambda pair: pair[0])
        for score, guess in scored[:_WHOLE_RUNS]:
            likely = np.isfinite(score) and score <= _SCORE_RANGE * scored[0][0]
            if likely and all(map(self._explains, self.comparison.forecasts(guess))):
                trial = self.comparison.trial(guess)
                if self._explains(trial):
                    self.found.append(trial)
        self.found.sort(key=attrgetter("score"))

    def _rough_score(self, guess: Guess) -> float:
        """Infinite for a guess that fails the screening."""
        theirs = self.rough.theirs
        ours = self.rough.moments(guess.mistakes).value
        if not np.isfinite(ours).all():
            return np.inf
        fitted = guess.fit.apply(self.comparison.problem, theirs, ours, self.weight)
        mistakes = [*guess.mistakes, *fitted.mistakes]
        left = misfit(theirs, fitted.value, self.weight)
        # A factor on the result multiplies its noise too.
        if mistakes and left < self.most_misfit * max(fitted.scale.max(), 1) ** 2:
            return self.comparison.score(left, mistakes)
        return np.inf

    def _explains(self, trial: Trial) -> bool:
        correct = self.comparison.correct
        tolerated = self.comparison.tolerated_excess
        if trial.excess > 1 or trial.misfit > _LARGE_MISFIT:
            gain = _GAIN_IF_STRAINED
        elif correct.excess <= tolerated:
            gain = _GAIN_OVER_NOISE
        else:
            gain = _GAIN
        return trial.excess <= tolerated and trial.misfit * gain <= correct.misfit


def scan(
    runs: Imitation,
    weight_at: Callable[[Series], Array],
    form: Callable[[float], Mistake],
    most_misfit: float,
) -> list[Mistake]:
    """`form` with the factor that fits best alone, and with the one that fits best if the result
    may have a constant factor too. Nothing, if even that exceeds `most_misfit`.

    The misfit of a long run has a minimum for every period. So the search starts on the first
    quarter period, and narrows as it takes in later times.
    """
    times = runs.theirs.times
    omega = fastest_frequency(runs.problem)
    until = max(_FIRST_PHASE / omega, times[times > 0][:3][-1])
    count = int(np.clip(_FACTORS_PER_RADIAN * omega * until, _FEWEST_FACTORS, _MOST_FACTORS))
    logs = np.linspace(np.log(_LEAST_FACTOR), np.log(_MOST_FACTOR), count)

    def mistake(log: float) -> Mistake:
        factor = float(np.clip(np.exp(log), _LEAST_FACTOR, _MOST_FACTOR))
        return form(factor)._replace(fitted=1)

    def least_misfit(log: float, *fits: Fit) -> float:
        ours = early.moments((mistake(log),)).value
        if not np.isfinite(ours).all():
            return _OVERFLOWED
        weight = weight_at(early.theirs)
        values = [fit.apply(runs.problem, early.theirs, ours, weight).value for fit in fits]
        return min(misfit(early.theirs, value, weight) for value in values)

    def alone(log: float) -> float:
        return least_misfit(log, Fit())

    def with_factor(log: float) -> float:
        return least_misfit(log, Fit(factor="complex"), Fit(conjugate=True, factor="complex"))

    while True:
        early = runs.rough(_SCANNED_TIMES, until)
        spacing = logs[1] - logs[0]
        best = minimum(with_factor, min(logs, key=with_factor), spacing, precision=1e-2)
        if with_factor(best) > most_misfit:
            return []
        if until >= times[-1]:
            return [mistake(minimum(alone, best, spacing / 2, precision=1e-3)), mistake(best)]
        until = _REFINEMENT * until
        logs = best + spacing / _REFINEMENT * np.arange(-_REFINEMENT, _REFINEMENT + 1)


def _feasible(mistake: Mistake, comparison: Comparison) -> bool:
    """Whether it changes anything, and a program with it would have come to an end."""
    problem = comparison.problem
    phase_per_step = comparison.runs.their_step * fastest_frequency(problem)
    stable = phase_per_step * np.min(mistake.setup.mass) ** -0.5 < _UNSTABLE
    end = comparison.theirs.times[-1]
    short = mistake.setup.pace * end <= _LONGEST_RUN * max(end, problem.dt * problem.steps)
    return mistake.value != 1 and stable and short


def _with_fits(mistakes: Iterable[Mistake]) -> list[Guess]:
    return [Guess((mistake,), fit) for mistake in mistakes for fit in (Fit(), *_SINGLE_FITS)]


def _longer_steps(comparison: Comparison) -> list[Guess]:
    """Verlet steps longer than dt, which divide the spacing of their rows."""
    times = comparison.theirs.times
    gap = np.diff(times[times > 0], prepend=0).min()
    fewest = np.ceil(gap * fastest_frequency(comparison.problem) / _MOST_PHASE_PER_STEP)
    most = gap / (_LEAST_LONGER_STEP * comparison.runs.their_step)
    if fewest > most:
        return []
    counts = np.unique(np.rint(np.geomspace(fewest, most, _STEPS_TRIED)))
    return [Guess((verlet_steps(gap / count)._replace(fitted=1),)) for count in counts]


def _pairs(fixed: list[Mistake]) -> list[Guess]:
    """Each usual form at the right times, with each form that needs no trajectories of its own."""
    firsts = [mistake for mistake in usual_forms() if mistake in fixed and mistake.setup.pace == 1]
    seconds = [mistake for mistake in fixed if mistake.setup == Setup()]
    return [Guess((a, b)) for a in firsts for b in seconds if a.fault != b.fault]


def _distinct(found: list[Trial]) -> list[Trial]:
    """Of trials sorted by score, the best for each set of faults."""
    kept: list[Trial] = []
    for trial in found:
        # A second fault is named only if the first alone is not enough.
        fewer_suffice = any(other.faults < trial.faults and other.excess <= 1 for other in found)
        repeated = any(other.faults == trial.faults for other in kept)
        unlikely = bool(kept) and trial.score > _SCORE_RANGE * kept[0].score
        if not (fewer_suffice or repeated or unlikely):
            kept.append(trial)
    return kept
