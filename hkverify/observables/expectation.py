"""Expectation values ⟨ψ(t)|A|ψ(t)⟩ and probabilities, in any dimension."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.observables import pairing as pairs
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import FORBIDDEN, METHOD_FAILS, Halt, Observable, Quantum
from hkverify.observables.on_grid import grid_mean
from hkverify.observables.operators import Operator, parse
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.observables.view import table
from hkverify.texts import short_repr
from hkverify.units import Unit, Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The default times cut the run into this many parts.
_PARTS = 50
#: A pair's term has a variance of about this to the power D, most of it from rare close pairs.
_PAIR_VARIANCE = 16 / 5


@dataclass(frozen=True, eq=False, repr=False)
class ExpectationEstimate(Estimate, kind="expectation"):
    """`value` is real, (T,). `norm` (T,) is ⟨ψ|ψ⟩ from the same pairs, with its `norm_error`."""

    operator: str
    normalised: bool
    norm: Array
    norm_error: Array
    #: How much the operator varies over the initial state.
    spread: float
    #: What it measures, and in which power.
    quantity: str
    power: int

    has_phase = False

    @property
    def scale(self) -> float:
        return max(self.spread, float(np.ptp(self.value[self.error <= self.error.min() * 3])) / 2)

    def unit(self, units: Units) -> Unit:
        unit: Unit = units._asdict().get(self.quantity, Unit())
        return unit.power(self.power)

    def least_error(self) -> Array:
        """Quantum dynamics keeps the norm at 1, and the energy as it was."""
        drift = np.maximum(np.abs(self.norm - 1) - 3 * self.norm_error, 0)
        # Had the norm stayed 1, the value would be nearer to its own quotient by the norm.
        least = drift * np.abs(self.value) / np.maximum(self.norm, 0.1) * (not self.normalised)
        least = np.maximum(least, drift / 2 * self.scale)  # ψ itself is off by at least drift/2
        if self.operator.strip().lower() == "energy":
            first = self.steps.argmin()
            noise = 3 * np.hypot(self.error, self.error[first])
            least = np.maximum(least, np.abs(self.value - self.value[first]) - noise)
        return least

    def _name(self) -> str:
        if self.operator.strip().lower() == "norm":
            return "⟨ψ|ψ⟩"
        return f"P({self.operator})" if self.quantity == "probability" else f"⟨{self.operator}⟩"

    def remarks(self) -> list[str]:
        unit, time = self.unit(self.view.units), self.view.units.time
        values = (
            f"{unit(self.value[k], 5)} ± {unit(self.error[k], 2)} at t = {time(self.times[k])}"
            for k in dict.fromkeys([self.steps.argmin(), self.steps.argmax()])
        )
        return [f"{self._name()}{', normalised,' * self.normalised} is {', and '.join(values)}"]

    def _draw(self, ax: "Axes", units: Units) -> None:
        from hkverify.output.drawing import Curve, with_band

        order, unit = np.argsort(self.times), self.unit(units)
        parts = self.value, self.error, self.budget and self.budget.total, self.quantum
        curve = Curve._make(None if part is None else part[order] / unit.size for part in parts)
        with_band(ax, self.times[order] / units.time.size, curve, np.isfinite(self.quantum_error))
        label = self._name() + f" ({unit.label})" * (self.quantity != "probability")
        ax.set(xlabel=f"time ({units.time.label})", ylabel=label)

    def _table(self, units: Units) -> "pd.DataFrame":
        own = {"value": self.value, "error": self.error}
        own |= {} if self.quantum is None else {"quantum": self.quantum}
        own |= self.budget.columns() if self.budget else {}
        columns = {"step": self.steps, "time": self.times} | own
        columns |= {"norm": self.norm, "norm_error": self.norm_error}
        return table(columns, {"time": units.time} | dict.fromkeys(own, self.unit(units)))


class Expectation(Observable):
    """⟨ψ(t)|A|ψ(t)⟩, from all pairs of trajectories within blocks. It needs no grid.

    Parameters
    ----------
    operator : str
        "norm" (⟨ψ|ψ⟩), "energy", "kinetic" or "potential"; a polynomial such as "q1^2 + p2", in
        Weyl's symmetric order; or a half space such as "q1 - q2 > 0.5", for its probability. An
        `Expression`'s own names serve too: `x` for its coordinate, and `p_x` for the momentum.
    at : list of int, optional
        Step numbers; by default up to 51, spread evenly from the first to the last.
    normalise : bool
        Divide by ⟨ψ|ψ⟩, which Herman–Kluk does not keep at 1. That often removes much of the
        noise too. As in any ratio of estimates, a bias of order 1/N remains.
    """

    is_state, paired = False, True
    parsed: Operator

    def __init__(self, operator: str, at: ArrayLike | None = None, normalise: bool = False) -> None:
        super().__init__(at)
        if not isinstance(operator, str):
            raise TypeError(f'operator must be text, like "energy" or "q1^2"; got {operator!r:.60}')
        if not isinstance(normalise, bool | np.bool_):
            raise TypeError(f"normalise must be True or False, got {normalise!r:.60}")
        self.operator, self.normalise = operator, bool(normalise)

    def steps(self, problem: Problem) -> Array:
        if self.at is not None:
            return self.at
        return np.unique(np.linspace(0, problem.steps, _PARTS + 1).round().astype(int))

    def fitted(self, problem: Problem, engine: str) -> Self:
        fitted = copy.copy(self)
        fitted.parsed = parse(self.operator, problem)
        return fitted

    def check_points(self, trajectories: int, scrambles: int | None) -> None:
        if min(trajectories, scrambles or trajectories) < pairs.FEWEST:
            raise ValueError(
                f"an expectation value pairs independent points, so it needs at least "
                f"{pairs.FEWEST} trajectories, and as many Sobol scrambles"
            )

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 2000.0 * copies * len(self.steps(problem))

    @classmethod
    def look_together(cls, watchers: Sequence[Self], halt: Halt) -> list[list[Sums]]:
        return pairs.look([what.parsed for what in watchers], halt)

    def _means(self, groups: Sequence[Tally], without: int | None = None) -> Array:
        """The value and the norm (2, T). `without` leaves one scramble out."""
        sums, count = (np.array([group[key] for group in groups]) for key in ("sums", "pairs"))
        if without is not None:
            sums, count = (np.delete(np.delete(x, without, 0), without, -1) for x in (sums, count))
        value, norm = sums.sum(axis=(0, 3)).T / count.sum(axis=(0, 2))
        if self.normalise:
            value = np.divide(value, norm, out=np.zeros(len(norm)), where=norm != 0)
        return np.array([value, norm])

    def _errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """Of the value and of the norm, (2, T)."""
        total, (value, norm) = pooled(groups), self._means(groups)
        count, covariance = total["pairs"].sum(axis=1), np.moveaxis(total["covariance"], 0, -1)
        if len(groups) > 1:  # the blocks of a scramble are not independent, but the scrambles are
            sums = np.stack([group["sums"] for group in groups], 2)[..., : len(groups)]
            numbers = np.stack([group["pairs"] for group in groups], 1)[..., : len(groups)]
            covariance = pairs.covariances(sums.swapaxes(0, 1), numbers)
        # To first order, a ratio A/N varies as (A − value · N)/N.
        slopes = np.array([[1 + 0 * norm, -value * self.normalise], [0 * norm, 1 + 0 * norm]])
        variance = np.einsum("xat,eabt,xbt->ext", slopes, covariance, slopes).max(axis=0)
        error, norm_error = np.sqrt(np.maximum(variance, 0)) / count
        if self._lacking(problem, total):
            return np.full((2, len(norm)), np.inf)
        if self.normalise:
            sound = norm > 3 * norm_error
            error = np.divide(error, norm, out=np.full(len(norm), np.inf), where=sound)
        return np.array([error, norm_error])

    def _lacking(self, problem: Problem, total: Tally) -> float:
        """If so few pairs hardly meet in phase space, the factor by which they are too few."""
        needed = _PAIR_VARIANCE ** min(problem.dimension, 500) / (total["pairs"][0].sum() / 2)
        return float(needed) if needed > 1 else 0.0

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        return self._errors(problem, groups)[0]

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        steps, (value, norm) = self.steps(problem), self._means(groups)
        norm_error = np.where(np.isinf(error), np.inf, self._errors(problem, groups)[1])
        own = self.operator, self.normalise, norm, norm_error, self.parsed.spread(problem)
        return ExpectationEstimate(
            steps, steps * problem.dt, value, error, *own, *self.parsed.quantity
        )

    def replicas(self, problem: Problem, groups: Sequence[Tally]) -> list[Estimate]:
        """The jackknife's pseudo-values, which are nearly independent."""
        whole, count = self.estimate(problem, groups, 0 * self._means(groups)[0]), len(groups)
        return [
            replace(whole, value=count * whole.value - (count - 1) * self._means(groups, g)[0])
            for g in range(count)
        ]

    def doubts(self, problem: Problem, total: Tally) -> list[str]:
        if lacking := self._lacking(problem, total):
            return [
                f"in {problem.dimension} dimensions so few Gaussians hardly overlap, and the error "
                f"is unknown. Run far more than {lacking * total.count:.2g} trajectories"
            ]
        (_, norm), (_, error) = self._means([total]), self._errors(problem, [total])
        steps = self.steps(problem)
        if self.normalise and (lost := norm <= 3 * error).any():
            return [
                f"from step {steps[lost].min()} the norm is lost in its noise, so the normalised "
                "value means nothing. Run more trajectories, or for less time"
            ]
        # Discarding lowers the norm by no fault of the method, and has a warning of its own.
        miss = np.abs(norm - 1) if problem.discard_above is None else norm - 1
        beyond = miss > 2 * FORBIDDEN + 5 * error
        if total["pairs"][0].sum() < 2000 * _PAIR_VARIANCE**problem.dimension or not beyond.any():
            return []  # with fewer pairs the error is too rough to judge by
        worst = np.where(beyond, miss, 0).argmax()
        return [f"⟨ψ|ψ⟩ is {norm[worst]:.3g} at step {steps[worst]}, but must be 1. {METHOD_FAILS}"]

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array | None:
        mean = grid_mean(self.parsed, problem, solution.axes)
        return solution.measure(mean, self.steps(problem)) if mean else None

    def __repr__(self) -> str:
        return short_repr(self, operator=self.operator, at=self.at, normalise=self.normalise)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"operator": self.operator, "normalise": self.normalise}
