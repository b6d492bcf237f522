"""Fit the faults that have a size: a factor, an offset, a mass, a width or a pace."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.imitation import Imitation, frequency
from hkverify.checker.output import TRAJECTORY, Output
from hkverify.checker.slips import Slip
from hkverify.model.problem import Problem


@dataclass(frozen=True)
class Finish:
    """Faults that act on the finished sum. `factor` is 0 for none, 1 if positive, 2 if complex."""

    conjugate: bool = False
    factor: int = 0
    offset: bool = False

    def fit(
        self, problem: Problem, output: Output, ours: Array, weight: Array
    ) -> tuple[Array, Array, list[Slip]]:
        """`ours` (T, K) brought nearest to theirs, the factor's modulus (T, 1), and the slips."""
        slips, scale, t = [], np.ones((len(ours), 1)), output.times[:, None]
        # A trajectory has an offset in S and a factor on R.
        action = (output.columns == 2 * problem.dimension) & (output.kind == TRAJECTORY)
        waves = (output.columns == 2 * problem.dimension + 1) | (output.kind != TRAJECTORY)
        if self.conjugate:
            ours = ours.conj()
            slips += [Slip("conjugate", "the result is the complex conjugate")]
        if self.offset and t.any():
            if output.kind == TRAJECTORY:
                energy = float((t * action * (ours - output.values).real).sum() / (t**2).sum())
                ours = ours - energy * t * action
            else:
                match = (weight * output.values * ours.conj()).sum(axis=1)
                energy = problem.hbar * _rate(output.times, match, self.factor == 2)
                ours = ours * np.exp(-1j * energy * t / problem.hbar)
            text = f"energies lie {problem.units.energy(abs(energy))} too "
            text += "high" if energy > 0 else "low"
            slips += [Slip("energy-zero", text, value=energy, fitted=1)]
        weight = weight * waves * (t > 0)
        if self.factor and (square := (weight * np.abs(ours) ** 2).sum()) > 0:
            ratio = complex((weight * output.values * ours.conj()).sum() / square)
            factor = ratio if self.factor == 2 else abs(ratio)
            # The row for t = 0 is often written before the loop, and so escapes the factor.
            gaps = [np.abs(output.values[0] - f * ours[0]) @ waves for f in (1, factor)]
            factors = np.where((t == 0) & (gaps[0] < gaps[1]), 1, factor)
            ours, scale = np.where(waves, factors * ours, ours), np.abs(factors)
            what = "R" if output.kind == TRAJECTORY else "the result"
            text = f"{what} is {abs(factor):.4g} times ours"
            text += f", and turned by {np.angle(factor):.3g} rad" * (self.factor == 2)
            slips += [Slip("normalisation", text, value=factor, fitted=self.factor)]
        return ours, scale, slips


def _rate(times: Array, match: Array, any_phase: bool) -> float:
    """The slowest ω for which Σ match·e^(iωt) is largest."""

    def misfit(rates: Array) -> Array:
        sums = np.exp(1j * np.multiply.outer(rates, times)) @ match
        return -np.abs(sums) if any_phase else -sums.real

    gaps, spacing = np.diff(times, prepend=0), np.pi / (4 * times[-1])
    count = min(round(4 * times[-1] / gaps[gaps > 0].min()), 4096)
    rates = spacing * np.arange(-count, count + 1)
    return _least(misfit, rates[np.argmin(misfit(rates))], spacing, 1e-6)


def _least(function: Callable, near: float, within: float, precision: float) -> float:
    from scipy import optimize  # slow to import

    bounds, options = (near - within, near + within), {"xatol": precision * within}
    return float(optimize.minimize_scalar(function, bounds=bounds, options=options).x)


def scan(
    whole: Imitation,
    weight: Array,
    bar: float,
    slip: Callable[[float], Slip],
    least: float,
    most: float,
) -> list[Slip]:
    """The best size of a slip between two bounds, alone and with a factor; if its misfit is low.

    The misfit of a long run has a minimum for every period. So the search starts on the first
    quarter period, and narrows as it takes in later times.
    """
    problem, times, omega = whole.problem, whole.output.times, frequency(whole.problem)
    until = max(1.5 / omega, times[times > 0][:3][-1])
    logs = np.linspace(np.log(least), np.log(most), int(np.clip(4 * omega * until, 17, 81)))
    alone, free = [Finish()], [Finish(False, 2), Finish(True, 2)]

    def sized(log: float) -> Slip:
        return slip(float(np.clip(np.exp(log), least, most)))._replace(fitted=1)

    def misfit(log: float, finishes: list[Finish] = free) -> float:
        theirs, ours = early.output, early.sums((sized(log),)).value
        if not np.isfinite(ours).all():
            return 1e100
        weights = weight[np.searchsorted(times, theirs.times)]
        fits = (x.fit(problem, theirs, ours, weights)[0] for x in finishes)
        return float(min(np.mean(weights * np.abs(theirs.values - x) ** 2) for x in fits))

    while True:
        early, spacing = whole.rough(16, until), logs[1] - logs[0]
        best = _least(misfit, min(logs, key=misfit), spacing, 1e-2)
        if misfit(best) > bar:
            return []
        if until >= times[-1]:
            return [
                sized(_least(lambda log: misfit(log, alone), best, spacing / 2, 1e-3)),
                sized(best),
            ]
        until, logs = 3 * until, best + spacing / 3 * np.arange(-3, 4)
