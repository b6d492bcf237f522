"""The weighted Gaussians themselves, with inner products that need no grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import engines
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import PAIRED, Engine, Form, Frame, padded
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian, coherent, mixed_overlaps, overlaps
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.tally import Sums, Tally, independent_error, pooled


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleEstimate(Estimate):
    """Eq. (22) term by term: ψ(t) = Σ_j value[t, j] · Gaussian(q[t, j], p[t, j], gamma).

    `value` is (T, N) and includes the factor 1/N; `q` and `p` are (T, N, D).
    """

    q: Array
    p: Array
    gamma: Array
    hbar: float
    kind: str = field(default="ensemble", kw_only=True)

    def norm(self, *, engine: str = "auto") -> Array:
        """The L² norm, from the overlaps of all pairs of terms. The work grows as N².

        Parameters
        ----------
        engine : {"auto", "numpy", "numba"}
            As for `propagate`.

        Returns
        -------
        (T,)
        """
        return norms(self.q, self.p, self.value, self.gamma, self.hbar, engine)

    def distance(
        self, other: "EnsembleEstimate | Gaussian | ArrayLike", *, engine: str = "auto"
    ) -> Array:
        """The L² distance to another ensemble, time by time, or to one Gaussian.

        It is the root of a difference, so rounding leaves about 1e-8. The work grows as N².

        Parameters
        ----------
        other : EnsembleEstimate or Gaussian
        engine : {"auto", "numpy", "numba"}
            As for `propagate`.

        Returns
        -------
        (T,)

        Raises
        ------
        TypeError, ValueError
            If `other` is neither, or differs in its dimension, times, frozen width or ħ.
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
            square = self.norm(engine=engine) ** 2 - 2 * np.array(mixed) + 1
            return np.sqrt(np.maximum(square, 0))
        if len(other.steps) != len(self.steps):
            raise ValueError("other has another number of times")
        if other.hbar != self.hbar or (other.gamma != self.gamma).any():
            raise ValueError("other has another frozen width or hbar")
        # The difference of two ensembles is an ensemble.
        q = np.concatenate([self.q, other.q], axis=1)
        p = np.concatenate([self.p, other.p], axis=1)
        weights = np.concatenate([self.value, -other.value], axis=1)
        return norms(q, p, weights, self.gamma, self.hbar, engine)

    def inner(self, other: Self) -> Array:
        """From each ensemble's first few terms, because the work grows as their square."""
        # 128 terms at one time, and fewer at many times, so that the work stays the same.
        most = max(2 ** (7 - len(self.steps).bit_length() // 2), 16)
        left = self.q[:, :most], self.p[:, :most], self.gamma
        right = other.q[:, :most], other.p[:, :most], other.gamma
        c, d = (x.value[:, :most] * max(x.value.shape[1] / most, 1) for x in (self, other))
        return np.einsum("tl,tlr,tr->t", c.conj(), mixed_overlaps(left, right, self.hbar), d).real


class Ensemble(Observable):
    """Every weighted Gaussian, in any dimension. This observable alone holds N in memory.

    Its estimate has the coefficients `value` (T, N), the centres `q` and `p` (T, N, D), and the
    methods `norm` and `distance`. Its error is always that of independent points, an overestimate
    for Sobol points.

    Parameters
    ----------
    at : list of int, optional
        Step numbers; by default the last.

    Raises
    ------
    ValueError
        If `at` holds anything but whole numbers from 0.
    """

    sees_scrambles = False

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        # Two floats for each degree of freedom and for the weight, and the estimate's copy.
        return 32.0 * trajectories * len(self.steps(problem)) * (problem.dimension + 1)

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        problem = snapshot.problem
        weights = frame.amplitude * np.exp(1j * frame.phase)
        few = slice(192)  # their pairs estimate ‖ψ‖², which is a small part of the variance
        alpha, c = coherent(
            frame.q.T[few], frame.p.T[few], weights[few], problem.gamma, problem.hbar
        )
        even = slice(0, None, 2)
        odd = slice(1, None, 2)
        paired = np.einsum("l,lr,r->", c[even].conj(), overlaps(alpha[even], alpha[odd]), c[odd])
        return {
            "all_q": frame.q.copy(),
            "all_p": frame.p.copy(),
            "all_weights": weights,
            "square": frame.square,
            "paired": paired.real,
            "pairs": len(c[even]) * len(c[odd]),
        }

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        total = pooled(groups)
        squared_mean = np.maximum(total["paired"], 0) / np.maximum(total["pairs"], 1)
        return independent_error(total.count, total["square"], squared_mean)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        total = pooled(groups)
        steps = self.steps(problem)
        return EnsembleEstimate(
            steps=steps,
            times=steps * problem.dt,
            value=np.concatenate(total["all_weights"], axis=-1) / total.count,
            error=error,
            q=np.concatenate(total["all_q"], axis=-1).transpose(0, 2, 1),
            p=np.concatenate(total["all_p"], axis=-1).transpose(0, 2, 1),
            gamma=problem.gamma,
            hbar=problem.hbar,
        )


# The norm of a sum of frozen Gaussians, from the overlaps of all their pairs.

#: The terms are cut into pieces of at most this many. The engine takes two pieces at a time, whose
#: overlaps fill 16 MB in NumPy.
_PIECE = 1024
#: The logarithm of a coefficient that is zero. Its exponential underflows, whatever the partner.
_LOG_OF_ZERO = -1e4


def norms(q: Array, p: Array, weights: Array, gamma: Array, hbar: float, engine: str) -> Array:
    """‖Σ_j weights[t, j] · g(q[t, j], p[t, j])‖ (T,), for q and p (T, N, D), by that engine."""
    times, count, _ = q.shape
    seconds = cost.seconds(times * count**2 / 2, "numpy")
    return engines.on_engine(engine, seconds, partial(_norms, q, p, weights, gamma, hbar))


def _norms(q: Array, p: Array, weights: Array, gamma: Array, hbar: float, chosen: Engine) -> Array:
    times, count, _ = q.shape
    pieces = math.ceil(count / _PIECE)
    size = padded(math.ceil(count / pieces), PAIRED)
    together = max(_PIECE**2 // size**2, 1)  # small sums share a call
    squares = []
    for first in range(0, times, together):
        some = slice(first, first + together)
        rows = _rows(q[some], p[some], weights[some], gamma, hbar, pieces * size)
        squares.append(_squares(np.split(rows, pieces, axis=-1), chosen))
    return np.sqrt(np.maximum(np.concatenate(squares), 0))


def _rows(q: Array, p: Array, weights: Array, gamma: Array, hbar: float, length: int) -> Array:
    """The kets (1 + D, T, length) of a `Form`, filled up with terms that are zero.

    Each term is c|α⟩, a coherent state. With the first row λ = ln c − |α|²/2, and α in the others,
    terms j and k overlap by exp(λ̄_j + λ_k + ᾱ_j·α_k).
    """
    times, count, dimension = q.shape
    # Moving the origin to the middle keeps the exponents, and so their rounding errors, small.
    q = q - np.median(q, axis=1, keepdims=True)
    shift = np.median(p, axis=1, keepdims=True)
    p = p - shift
    weights = weights * np.exp(-1j / hbar * (q * shift).sum(axis=2))
    alpha, c = coherent(
        q.reshape(-1, dimension), p.reshape(-1, dimension), weights.ravel(), gamma, hbar
    )
    log_c = np.log(c, where=c != 0, out=np.full_like(c, _LOG_OF_ZERO))
    first = log_c - (np.abs(alpha) ** 2).sum(axis=1) / 2

    rows = np.zeros((1 + dimension, times, length), complex)
    rows[0] = _LOG_OF_ZERO
    rows[..., :count] = np.vstack([first, alpha.T]).reshape(-1, times, count)
    return rows


def _squares(pieces: list[Array], engine: Engine) -> Array:
    """The squared norm (T,) of all `pieces` of `_rows` together."""
    total = np.zeros(pieces[0].shape[1])
    for left, right in itertools.combinations_with_replacement(pieces, 2):
        groups = np.stack([left, right], axis=2)
        (sums,) = engine.sum_pairs([Form("exponent", groups.conj(), groups)])
        orders = 1 if left is right else 2  # ⟨left|right⟩ and ⟨right|left⟩ have one real part
        total += orders * sums[:, 0, 1]
    return total
