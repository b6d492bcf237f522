"""Find the size of a fault: a factor or an offset on the result."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.faults import FAULTS
from hkverify.checker.mistake import Mistake
from hkverify.checker.series import TRAJECTORY, Series, action_column
from hkverify.model.problem import Problem

# The numbers here are conventions, unless a reason is given.

#: An offset is first sought among rates that differ by π/4 of phase at the last time, up to the
#: Nyquist rate, and among at most so many of either sign.
_RATES_PER_HALF_TURN = 4
_MOST_RATES = 4096


class Fitted(NamedTuple):
    #: Ours (T, K), brought nearest to theirs.
    value: Array
    #: The modulus (T, 1) of the factor that it took.
    scale: Array
    mistakes: list[Mistake]


class Fit(NamedTuple):
    """Which faults to try on a result. They need no new trajectories, so they cost little."""

    conjugate: bool = False
    factor: Literal["positive", "complex"] | None = None
    offset: bool = False

    def apply(self, problem: Problem, theirs: Series, ours: Array, weight: Array) -> Fitted:
        """Fit `ours` to their values by least squares with `weight`; all three are (T, K)."""
        mistakes = []
        if self.conjugate:
            conjugate = FAULTS["conjugate"].usual
            ours = conjugate.edit_result(ours)
            mistakes.append(conjugate)
        if self.offset and theirs.times.any():
            ours, offset = self._with_offset(problem, theirs, ours, weight)
            mistakes.append(offset)
        so_far = Fitted(ours, np.ones((len(ours), 1)), mistakes)
        return self._with_factor(problem, theirs, so_far, weight) if self.factor else so_far

    def _with_offset(
        self, problem: Problem, theirs: Series, ours: Array, weight: Array
    ) -> tuple[Array, Mistake]:
        """A constant E in V lowers a trajectory's S by Et, and turns a wave by exp(−iEt/ħ)."""
        t = theirs.times[:, None]
        if theirs.kind == TRAJECTORY:
            in_action = theirs.columns == action_column(problem.dimension)
            gap = np.where(in_action, (ours - theirs.values).real, 0)
            energy = float((t * gap).sum() / (t**2).sum())
            ours = ours - np.where(in_action, energy * t, 0)
        else:
            match = (weight * theirs.values * ours.conj()).sum(axis=1)
            energy = problem.hbar * _best_rate(theirs.times, match, self.factor == "complex")
            ours = ours * np.exp(-1j * energy * t / problem.hbar)
        side = "high" if energy > 0 else "low"
        text = f"energies lie {problem.units.energy(abs(energy))} too {side}"
        return ours, Mistake("energy-zero", text, value=energy, fitted=1)

    def _with_factor(
        self, problem: Problem, theirs: Series, so_far: Fitted, weight: Array
    ) -> Fitted:
        """A constant factor on a wave, or on a trajectory's R."""
        ours = so_far.value
        t = theirs.times[:, None]
        what = "the result"
        scaled = np.ones(len(theirs.columns), bool)
        if theirs.kind == TRAJECTORY:
            what = "R"
            scaled = theirs.columns == action_column(problem.dimension) + 1
        # The row for t = 0 is often written before the loop, and so escapes the factor.
        weight = np.where(scaled & (t > 0), weight, 0)
        square = (weight * np.abs(ours) ** 2).sum()
        if not square > 0:
            return so_far
        ratio = complex((weight * theirs.values * ours.conj()).sum() / square)
        factor = ratio if self.factor == "complex" else abs(ratio)
        gap_without = np.abs(theirs.values[0] - ours[0]) @ scaled
        gap_with = np.abs(theirs.values[0] - factor * ours[0]) @ scaled
        factors = np.where((t == 0) & (gap_without < gap_with), 1, factor)

        text = f"{what} is {abs(factor):.4g} times ours"
        mistake = Mistake("normalisation", text, value=factor, fitted=1)
        if self.factor == "complex":
            text += f", and turned by {np.angle(factor):.3g} rad"
            mistake = mistake._replace(text=text, fitted=2)
        value = np.where(scaled, factors * ours, ours)
        return Fitted(value, np.abs(factors), [*so_far.mistakes, mistake])


def misfit(theirs: Series, ours: Array, weight: Array) -> float:
    """The weighted mean square of the difference."""
    return float(np.mean(weight * np.abs(theirs.values - ours) ** 2))


def _best_rate(times: Array, match: Array, any_phase: bool) -> float:
    """The slowest ω for which Σ match·e^(iωt) is largest, in modulus or else in its real part."""

    def mismatch(turns: Array) -> Array:
        sums = np.einsum("...t,t->...", turns, match)
        return np.asarray(-np.abs(sums) if any_phase else -sums.real)

    spacing, rates, turns = _first_rates(tuple(times.tolist()))
    near = rates[np.argmin(mismatch(turns))]
    return minimum(lambda rate: mismatch(np.exp(1j * rate * times)), near, spacing, precision=1e-6)


@lru_cache(maxsize=1)
def _first_rates(times: tuple[float, ...]) -> tuple[float, Array, Array]:
    """The spacing of the ω that are tried first, those (R,), and e^(iωt) (R, T)."""
    gaps = np.diff(times, prepend=0)
    spacing = np.pi / (_RATES_PER_HALF_TURN * times[-1])
    count = min(round(_RATES_PER_HALF_TURN * times[-1] / gaps[gaps > 0].min()), _MOST_RATES)
    rates = spacing * np.arange(-count, count + 1)
    return spacing, rates, np.exp(1j * np.outer(rates, times))


def minimum(
    function: Callable[[float], float | Array], near: float, within: float, precision: float
) -> float:
    """Where `function` is least in near ± within, to the share `precision` of `within`."""
    from scipy import optimize  # slow to import

    bounds = near - within, near + within
    found = optimize.minimize_scalar(function, bounds=bounds, options={"xatol": precision * within})
    return float(found.x)
