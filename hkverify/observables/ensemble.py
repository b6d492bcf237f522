"""The weighted Gaussians themselves, with inner products that need no grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Engine, Frame, Poll
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.overlaps import coherent, mixed_overlaps, overlaps
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable
from hkverify.observables.tally import Sums, Tally, independent_error, pooled
from hkverify.observables.view import Sheet, table
from hkverify.units import Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Pairs among this many terms of each batch estimate ‖ψ‖², which is a small part of the variance.
_PAIRED = 192


def _norm(q: Array, p: Array, weights: Array, gamma: Array, hbar: float) -> float:
    # Moving the origin to the middle keeps the exponents, and so their rounding errors, small.
    q, shift = q - np.median(q, axis=0), np.median(p, axis=0)
    alpha, c = coherent(q, p - shift, weights * np.exp(-1j / hbar * (q @ shift)), gamma, hbar)
    rows, square = max(2**20 // len(c), 1), 0.0
    for start in range(0, len(c), rows):
        stop = start + rows
        twice_off_diagonal = np.concatenate([c[start:stop], 2 * c[stop:]])
        block = overlaps(alpha[start:stop], alpha[start:])
        square += (c[start:stop].conj() @ block @ twice_off_diagonal).real
    return float(np.sqrt(max(square, 0.0)))


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleEstimate(Estimate, kind="ensemble"):
    """ψ(t) = Σ_j value[t, j] · Gaussian(q[t, j], p[t, j], gamma).

    `value` is (T, N) and includes the factor 1/N; `q` and `p` are (T, N, D).
    """

    q: Array
    p: Array
    gamma: Array
    hbar: float

    def norm(self) -> Array:
        """The L² norm (T,). The work grows as N²."""
        terms = zip(self.q, self.p, self.value, strict=True)
        return np.array([_norm(*at_t, self.gamma, self.hbar) for at_t in terms])

    def distance(self, other: "EnsembleEstimate | Gaussian") -> Array:
        """The L² distance (T,) to another ensemble, time by time, or to one Gaussian.

        It is the root of a difference, so rounding leaves about 1e-8. The work grows as N².
        """
        if not isinstance(other, EnsembleEstimate | Gaussian):
            raise TypeError(f"other must be an ensemble or a Gaussian, got {other!r:.60}")
        if other.gamma.shape != self.gamma.shape:
            raise ValueError("other has another dimension")
        if isinstance(other, Gaussian):
            mixed = [
                (c.conj() * other.overlaps(q.T, p.T, self.gamma, self.hbar)).sum().real
                for q, p, c in zip(self.q, self.p, self.value, strict=True)
            ]
            return np.sqrt(np.maximum(self.norm() ** 2 - 2 * np.array(mixed) + 1, 0))
        if len(other.steps) != len(self.steps):
            raise ValueError("other has another number of times")
        if other.hbar != self.hbar or (other.gamma != self.gamma).any():
            raise ValueError("other has another frozen width or hbar")
        pairs = (self.q, other.q), (self.p, other.p), (self.value, -other.value)
        terms = zip(*(np.concatenate(pair, axis=1) for pair in pairs), strict=True)
        return np.array([_norm(q, p, c, self.gamma, self.hbar) for q, p, c in terms])

    def inner(self, other: Self) -> Array:
        """From each ensemble's first few terms, because the work grows as their square."""
        most = max(2 ** (7 - len(self.steps).bit_length() // 2), 16)
        left, right = ((x.q[:, :most], x.p[:, :most], x.gamma) for x in (self, other))
        c, d = (x.value[:, :most] * max(x.value.shape[1] / most, 1) for x in (self, other))
        return np.einsum("tl,tlr,tr->t", c.conj(), mixed_overlaps(left, right, self.hbar), d).real

    def sheets(self, output: Units) -> Iterator[Sheet]:
        yield Sheet("", self._table(output), None)

    def _draw(self, ax: "Axes", units: Units) -> None:
        """The first coordinate's phase space at the last time, coloured by |coefficient|."""
        last, name = self.steps.argmax(), self.view.axes(self.q.shape[2])[0]
        q, p = self.q[last, :, 0] / units.length.size, self.p[last, :, 0]
        dots = ax.scatter(q, p, 2, np.abs(self.value[last]) * len(q), vmin=0, rasterized=True)
        ax.figure.colorbar(dots, ax=ax, label="|weight · prefactor|")
        ax.set(xlabel=f"{name} ({units.length.label})", ylabel=f"p_{name} (a.u.)")
        ax.set_title(f"t = {units.time(self.times[last], 5)}", fontsize="medium")

    def _table(self, units: Units) -> "pd.DataFrame":
        axes = self.view.axes(self.q.shape[2])
        places = {name: self.q[..., k] for k, name in enumerate(axes)}
        places |= {f"p_{name}": self.p[..., k] for k, name in enumerate(axes)}
        return table(
            self._columns(places, {}), {"time": units.time} | dict.fromkeys(axes, units.length)
        )


class Ensemble(Observable):
    """Every weighted Gaussian, in any dimension. This observable alone holds N in memory.

    Its error is always that of independent points, an overestimate for Sobol points.

    Parameters
    ----------
    at : list of int, optional
        Step numbers; by default the last.
    """

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 32.0 * trajectories * len(self.steps(problem)) * (problem.dimension + 1)

    def look(self, problem: Problem, frame: Frame, engine: Engine, poll: Poll) -> Sums:
        weights = frame.amplitude * np.exp(1j * frame.phase)
        few = slice(_PAIRED)
        alpha, c = coherent(
            frame.q.T[few], frame.p.T[few], weights[few], problem.gamma, problem.hbar
        )
        left, right = slice(0, None, 2), slice(1, None, 2)
        paired = np.einsum(
            "l,lr,r->", c[left].conj(), overlaps(alpha[left], alpha[right]), c[right]
        )
        return {
            "all_q": frame.q.copy(),
            "all_p": frame.p.copy(),
            "all_weights": weights,
            "square": frame.square,
            "paired": paired.real,
            "pairs": len(c[left]) * len(c[right]),
        }

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        total = pooled(groups)
        squared_mean = np.maximum(total["paired"], 0) / np.maximum(total["pairs"], 1)
        return independent_error(total.count, total["square"], squared_mean)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        total, steps = pooled(groups), self.steps(problem)
        q, p, weights = (np.concatenate(total[f"all_{x}"], axis=-1) for x in ("q", "p", "weights"))
        q, p, value = q.transpose(0, 2, 1), p.transpose(0, 2, 1), weights / total.count
        return EnsembleEstimate(
            steps, steps * problem.dt, value, error, q, p, problem.gamma, problem.hbar
        )
