"""Expectation values ⟨ψ(t)|A|ψ(t)⟩ and probabilities, in any dimension."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.observables import pairing
from hkverify.observables.estimate import CLEAR, Estimate
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.operators import Operator, parse
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.texts import Description, short_repr

#: A pair's term has a variance of about this to the power D, most of it from rare close pairs.
#: docs/expectations.md derives it.
PAIR_VARIANCE = 16 / 5


@dataclass(frozen=True, eq=False, repr=False)
class ExpectationEstimate(Estimate):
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
    kind: str = field(default="expectation", kw_only=True)

    has_phase: ClassVar[bool] = False

    @property
    def scale(self) -> float:
        """The operator's spread, or the amplitude of the values that are not noisy."""
        precise = self.value[self.error <= self.error.min() * CLEAR]
        return max(self.spread, float(np.ptp(precise)) / 2)

    def known_miss(self) -> Array:
        """The norm starts at 1."""
        known = (self.steps == 0) & (self.operator.strip().lower() == "norm")
        return np.where(known, np.abs(self.value - 1), 0)

    def least_error(self) -> Array:
        """Quantum dynamics keeps the norm at 1, and the energy as it was."""
        least = np.zeros(len(self.steps))
        if not self.normalised:  # a quotient by the norm is rid of its drift
            drift = np.maximum(np.abs(self.norm - 1) - CLEAR * self.norm_error, 0)
            # Had the norm stayed 1, the value would be nearer to its own quotient by the norm.
            # A norm below a tenth is lost anyway, and would only inflate that.
            from_norm = drift * np.abs(self.value) / np.maximum(self.norm, 0.1)
            least = np.maximum(from_norm, drift / 2 * self.scale)  # ψ is off by at least drift/2
        if self.operator.strip().lower() == "energy":
            first = self.steps.argmin()
            noise = CLEAR * np.hypot(self.error, self.error[first])
            least = np.maximum(least, np.abs(self.value - self.value[first]) - noise)
        return least


class Expectation(Observable):
    """⟨ψ(t)|A|ψ(t)⟩, from all pairs of trajectories within blocks. It needs no grid.

    Its estimate has a real `value` (T,), and ⟨ψ|ψ⟩ as `norm` with its `norm_error`.

    Parameters
    ----------
    operator : str
        "norm" (⟨ψ|ψ⟩), "energy", "kinetic" or "potential"; a polynomial such as "q1^2 + p2", in
        Weyl's symmetric order; or a half space such as "q1 - q2 > 0.5", for its probability. An
        `Expression`'s own names serve too: `x` for its coordinate, and `p_x` for the momentum.
    at : list of int, optional
        Step numbers; by default up to 51, spread evenly from the first to the last.
    normalise : bool, optional
        Divide by ⟨ψ|ψ⟩, which Herman–Kluk does not keep at 1. By default True, except for "norm".
        Without it, the error depends on the origin of the coordinates and of the energy. As in any
        ratio of estimates, a bias of order 1/N remains.

    Raises
    ------
    TypeError, ValueError
        For an argument of the wrong type, or steps that are not whole numbers from 0. The
        operator's text is read, and perhaps refused, when a run starts.

    Examples
    --------
    After half a period of an oscillator, the packet is on the other side:

    >>> import hkverify as hk
    >>> q = hk.propagate(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=2.0, gamma=1.0), dt=0.0314, steps=100,
    ...     trajectories=8192, seed=1, observe={"q": hk.Expectation("q", [100])},
    ... )["q"]
    >>> bool(abs(q.value[0] + 2) < 5 * q.error[0])
    True
    """

    is_state = False
    paired = True
    parsed: Operator

    def __init__(
        self, operator: str, at: ArrayLike | None = None, normalise: bool | None = None
    ) -> None:
        super().__init__(at)
        if not isinstance(operator, str):
            raise TypeError(f'operator must be text, like "energy" or "q1^2"; got {operator!r:.60}')
        if not isinstance(normalise, bool | np.bool_ | None):
            raise TypeError(f"normalise must be True or False, got {normalise!r:.60}")
        self.operator = operator
        #: Whether `normalise` was left to us. A resumed run then takes the stored one.
        self.by_default = normalise is None
        self.normalise = operator.strip().lower() != "norm" if self.by_default else bool(normalise)

    def steps(self, problem: Problem) -> Array:
        if self.at is not None:
            return self.at
        # So many times are enough for a smooth picture.
        return np.unique(np.linspace(0, problem.steps, 51).round().astype(int))

    def fitted(self, problem: Problem) -> Self:
        super().fitted(problem)
        fitted = copy.copy(self)
        fitted.parsed = parse(self.operator, problem)
        return fitted

    def check_points(self, trajectories: int, scrambles: int | None) -> None:
        if min(trajectories, scrambles or trajectories) < pairing.FEWEST:
            raise ValueError(
                f"an expectation value pairs independent points, so it needs at least "
                f"{pairing.FEWEST} trajectories, and as many Sobol scrambles"
            )

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 2000.0 * copies * len(self.steps(problem))  # generous, with their dictionary

    @classmethod
    def shared_sums(cls, observables: Sequence[Self], snapshot: Snapshot) -> list[list[Sums]]:
        return pairing.pair_sums([each.parsed for each in observables], snapshot)

    def value_and_norm(self, groups: Sequence[Tally], without: int | None = None) -> Array:
        """(2, T). `without` leaves out all pairs with that scramble."""
        sums = np.array([group["sums"] for group in groups])  # (G, T, 2, G)
        pairs = np.array([group["pairs"] for group in groups])  # (G, T, G)
        if without is not None:
            sums = np.delete(np.delete(sums, without, 0), without, -1)
            pairs = np.delete(np.delete(pairs, without, 0), without, -1)
        value, norm = sums.sum(axis=(0, 3)).T / pairs.sum(axis=(0, 2))
        if self.normalise:
            value = np.divide(value, norm, out=np.zeros(len(norm)), where=norm != 0)
        return np.array([value, norm])

    def errors_of_value_and_norm(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """(2, T)."""
        total = pooled(groups)
        value, norm = self.value_and_norm(groups)
        if shortage_of_pairs(problem, total) > 1:
            return np.full((2, len(norm)), np.inf)

        # To first order, a ratio A/N varies as (A − value · N)/N.
        slopes = np.zeros((2, 2, len(norm)))
        slopes[0, 0] = slopes[1, 1] = 1
        if self.normalise:
            slopes[0, 1] = -value
        # The larger of the covariance's two estimates counts.
        variance = np.einsum("xat,eabt,xbt->ext", slopes, _covariance(groups), slopes).max(axis=0)
        error, norm_error = np.sqrt(np.maximum(variance, 0)) / total["pairs"].sum(axis=1)
        if self.normalise:
            clear = norm > CLEAR * norm_error
            error = np.divide(error, norm, out=np.full(len(norm), np.inf), where=clear)
        return np.array([error, norm_error])

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        return self.errors_of_value_and_norm(problem, groups)[0]

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        steps = self.steps(problem)
        value, norm = self.value_and_norm(groups)
        _, norm_error = self.errors_of_value_and_norm(problem, groups)
        quantity, power = self.parsed.quantity
        return ExpectationEstimate(
            steps=steps,
            times=steps * problem.dt,
            value=value,
            error=error,
            operator=self.operator,
            normalised=self.normalise,
            norm=norm,
            norm_error=np.where(np.isinf(error), np.inf, norm_error),
            spread=self.parsed.spread(problem),
            quantity=quantity,
            power=power,
        )

    def replicas(self, problem: Problem, groups: Sequence[Tally]) -> list[Estimate]:
        """The jackknife's pseudo-values, which are nearly independent."""
        whole = self.estimate(problem, groups, np.zeros(len(self.steps(problem))))
        count = len(groups)
        without_each = [self.value_and_norm(groups, without=g)[0] for g in range(count)]
        return [replace(whole, value=count * whole.value - (count - 1) * x) for x in without_each]

    def describe(self) -> Description:
        return super().describe() | {"operator": self.operator, "normalise": self.normalise}

    def __repr__(self) -> str:
        return short_repr(self, operator=self.operator, at=self.at, normalise=self.normalise)


def shortage_of_pairs(problem: Problem, total: Tally) -> float:
    """Above 1, the factor by which the pairs are too few for any two to meet in phase space."""
    distinct_pairs = total["pairs"][0].sum() / 2
    return float(PAIR_VARIANCE ** min(problem.dimension, 500) / distinct_pairs)  # lest it overflow


def _covariance(groups: Sequence[Tally]) -> Array:
    """Of the operator's and the norm's totals, as `pairing.covariances` has it: (2, 2, 2, T)."""
    count = len(groups)
    if count == 1:
        return np.moveaxis(groups[0]["covariance"], 0, -1)
    # The blocks of a scramble are not independent, but the scrambles are.
    sums = np.stack([group["sums"] for group in groups], 2)[..., :count]
    pairs = np.stack([group["pairs"] for group in groups], 1)[..., :count]
    return pairing.covariances(sums.swapaxes(0, 1), pairs)
