"""The overlap of the moving state with another one."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State, as_state
from hkverify.observables.autocorrelation import Autocorrelation, AutocorrelationEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Quantum
from hkverify.observables.tally import Tally
from hkverify.texts import short_repr
from hkverify.units import Units

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationEstimate(AutocorrelationEstimate, kind="correlation"):
    """Its spectrum has a line of weight ⟨state|n⟩⟨n|ψ₀⟩ at each level n, of either sign."""

    #: Whether those weights are sure to be real.
    real_weights: bool = True

    signed = True

    def distortion(self) -> str:
        if self.real_weights:
            return ""
        return (
            "one of the two states is not a real function, so the lines' weights may be complex. "
            "Their imaginary parts then give lopsided lines, whose tops are not at the levels. For "
            "levels, take states without momentum and with real coefficients, or an autocorrelation"
        )

    def _draw(self, ax: "Axes", units: Units) -> None:
        super()._draw(ax, units)
        ax.set(ylabel="correlation |C(t)|")


def _is_real(state: State, problem: Problem) -> bool:
    """Then its overlaps with the Gaussians at (q, p) and (q, −p) are conjugates."""
    packets, size = state.packets(problem.hbar), problem.dimension
    centres = np.array([[*packet.q, *packet.p] for packet in packets]).T
    lengths = np.sqrt(problem.hbar / np.diagonal(problem.gamma) / size)[:, None]
    q, p = centres[:size] + 0.6 * lengths, centres[size:] + 0.7 * problem.hbar / (size * lengths)
    forward, backward = (state.overlaps(q, k * p, problem.gamma, problem.hbar) for k in (1, -1))
    return bool(np.abs(forward - backward.conj()).max() <= 1e-9 * np.abs(forward).max())


class Correlation(Autocorrelation):
    """C(t) = ⟨state|ψ(t)⟩, in any dimension. |C|² is the population of that state.

    Parameters
    ----------
    state : Gaussian, Superposition or HarmonicEigenstate
    at : list of int, optional
        Step numbers; by default every step from 0.
    """

    def __init__(self, state: State, at: ArrayLike | None = None) -> None:
        super().__init__(at)
        self.state = as_state(state)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.state.dimension != problem.dimension:
            raise ValueError(
                f"state has dimension {self.state.dimension}, but the initial state has "
                f"{problem.dimension}"
            )
        self.state.check(problem.gamma, problem.hbar)

    def bra(self, problem: Problem) -> State:
        return self.state

    def estimate(self, problem: Problem, groups: "Sequence[Tally]", error: Array) -> Estimate:
        found, states = super().estimate(problem, groups, error), (self.state, problem.state)
        real = states[0].describe() == states[1].describe() or all(
            _is_real(state, problem) for state in states
        )
        own = {field.name: getattr(found, field.name) for field in fields(found)}
        return CorrelationEstimate(**own, real_weights=real)

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array:
        bra = solution.on_grid(self.state) * np.prod([x[1] - x[0] for x in solution.axes])
        return solution.measure(lambda psi: np.vdot(bra, psi), self.steps(problem))

    def __repr__(self) -> str:
        return short_repr(self, state=self.state, at=self.at)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"state": self.state.describe()}
