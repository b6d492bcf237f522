"""The overlap of the moving state with another one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State, as_state
from hkverify.observables.autocorrelation import Autocorrelation, AutocorrelationEstimate
from hkverify.observables.tally import Tally
from hkverify.observables.transform import Signal
from hkverify.texts import Description, short_repr


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationEstimate(AutocorrelationEstimate):
    """Its spectrum has a line of weight ⟨state|n⟩⟨n|ψ₀⟩ at each level n, of either sign."""

    #: Whether those weights are sure to be real.
    real_weights: bool = True
    kind: str = field(default="correlation", kw_only=True)

    @property
    def signal(self) -> Signal:
        return super().signal._replace(signed=True, real_weights=self.real_weights)


class Correlation(Autocorrelation):
    """C(t) = ⟨state|ψ(t)⟩, in any dimension. |C|² is the population of that state.

    Its estimate has a complex `value` (T,), and a method `spectrum`.

    Parameters
    ----------
    state : Gaussian, Superposition or HarmonicEigenstate
    at : list of int, optional
        Step numbers; by default every step from 0.

    Raises
    ------
    TypeError, ValueError
        If `state` is no state, or `at` holds anything but whole numbers from 0.
    """

    def __init__(self, state: State, at: ArrayLike | None = None) -> None:
        super().__init__(at)
        self.state = as_state(state)

    def fitted(self, problem: Problem) -> Self:
        super().fitted(problem)
        if self.state.dimension != problem.dimension:
            raise ValueError(
                f"state has dimension {self.state.dimension}, but the initial state has "
                f"{problem.dimension}"
            )
        self.state.check(problem.gamma, problem.hbar)
        return self

    def bra(self, problem: Problem) -> State:
        return self.state

    def estimate(
        self, problem: Problem, groups: Sequence[Tally], error: Array
    ) -> CorrelationEstimate:
        overlap = super().estimate(problem, groups, error)
        same_state = self.state.describe() == problem.state.describe()
        real = same_state or (_is_real(self.state, problem) and _is_real(problem.state, problem))
        entries = {x.name: getattr(overlap, x.name) for x in fields(overlap) if x.name != "kind"}
        return CorrelationEstimate(**entries, real_weights=real)

    def describe(self) -> Description:
        return super().describe() | {"state": self.state.describe()}

    def __repr__(self) -> str:
        return short_repr(self, state=self.state, at=self.at)


def _is_real(state: State, problem: Problem) -> bool:
    """Whether it is a real function: then its overlaps with g(q, p) and g(q, −p) are conjugates."""
    hbar = problem.hbar
    size = problem.dimension
    packets = state.packets(hbar)
    lengths = np.sqrt(hbar / np.diagonal(problem.gamma) / size)[:, None]
    # Any two shares of a width serve that put the probes on no line of symmetry.
    q = np.array([packet.q for packet in packets]).T + 0.6 * lengths
    p = np.array([packet.p for packet in packets]).T + 0.7 * hbar / (size * lengths)
    forward = state.overlaps(q, p, problem.gamma, hbar)
    backward = state.overlaps(q, -p, problem.gamma, hbar)
    return bool(np.abs(forward - backward.conj()).max() <= 1e-9 * np.abs(forward).max())
