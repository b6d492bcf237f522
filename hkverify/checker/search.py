"""Look for the faults that explain a difference."""

from collections.abc import Iterable, Iterator

import numpy as np

from hkverify.checker import slips
from hkverify.checker.allowance import Comparison, Trial
from hkverify.checker.fits import Finish, scan
from hkverify.checker.imitation import FEW, Imitation, frequency
from hkverify.checker.slips import USUAL, Slip

_ONE = Finish(conjugate=True), Finish(factor=1), Finish(factor=2), Finish(offset=True)
_TWO = Finish(True, 1), Finish(True, 2), Finish(True, 0, True), Finish(False, 1, True)

Guess = tuple[tuple[Slip, ...], Finish]


def explanations(test: Comparison) -> list[Trial]:
    """The likeliest first. The search goes on to dearer guesses only while it is in doubt."""
    runs, problem, times, found = test.runs, test.problem, test.theirs.times, list[Trial]()
    omega = frequency(problem)
    rough = runs.rough(48, max(3 * (test.parting(test.correct) or 0), 30 / omega))

    def consider(guesses: Iterable[Guess]) -> None:
        found.extend(_explaining(test, rough, guesses))
        found.sort(key=lambda trial: trial.cost)

    def finished(made: list[Slip]) -> list[Guess]:
        return [((slip,), finish) for slip in made for finish in (Finish(), *_ONE)]

    def feasible(slip: Slip) -> bool:
        """Whether it changes anything, and a program with it would have come to an end."""
        stable = runs.step * omega * np.min(slip.setup.mass) ** -0.5 < 2
        short = slip.setup.pace * times[-1] <= 7 * max(times[-1], problem.dt * problem.steps)
        return slip.value != 1 and stable and short

    known = [slip for slip in slips.known(problem, test.theirs) if feasible(slip)]
    consider([((), finish) for finish in _ONE + _TWO] + finished(known))
    best = found[0].slips if found else []
    # A turn of the phase is also the first sign of a wrong mass, width, pace or step.
    unsure = not found or found[0].excess > 0.6
    unsure |= any(x.fault == "energy-zero" or x.fitted == 2 for x in best)
    bar = max(_bar(test, rough), test.correct.misfit / 4)
    for slip in slips.width, slips.mass, slips.mass_and_width, slips.pace:
        if unsure or any(x.fault == slip(1).fault and x.value in (0.5, 2) for x in best):
            consider(finished(scan(runs, test.weight, bar, slip, 0.2, 5.0)))
    gap = np.diff(times[times > 0], prepend=0).min()
    fewest, most = np.ceil(gap * omega / 0.5), gap / (1.2 * runs.step)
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


def _explaining(test: Comparison, rough: Imitation, guesses: Iterable[Guess]) -> Iterator[Trial]:
    """Try all with few trajectories and times, and the best of them in full."""
    theirs, weight, correct, ranked = rough.output, test.weights(rough.output), test.correct, []
    for made, finish in guesses:
        if np.isfinite(ours := rough.sums(made).value).all():
            value, scale, found = finish.fit(test.problem, theirs, ours, weight)
            misfit = float(np.mean(weight * np.abs(theirs.values - value) ** 2))
            if misfit < _bar(test, rough) * max(scale.max(), 1) ** 2 and (made or found):
                ranked.append((test.cost(misfit, [*made, *found]), made, finish))
    ranked.sort(key=lambda entry: entry[0])
    for cost, made, finish in ranked[:5]:
        if cost <= 3 * ranked[0][0]:
            trial = test.trial(made, finish)
            # A guess that needs unusual noise, or a wide allowance of its own, must gain much.
            gain = 4 if correct.excess <= test.doubt else 2
            gain = 30 if trial.excess > 1 or trial.misfit > 0.5 else gain
            if trial.excess <= test.doubt and trial.misfit * gain <= correct.misfit:
                yield trial


def _bar(test: Comparison, rough: Imitation) -> float:
    """The misfit that a right guess stays below, if it is tried with few trajectories."""
    blur = np.mean(test.weights(rough.output) * rough.sums().variance / FEW)
    return float(test.doubt**2 / 2 + 2 * blur)
