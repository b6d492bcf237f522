"""The norm of a sum of frozen Gaussians, from the overlaps of all their pairs."""

import itertools
import math
from functools import partial

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import PAIRED, Engine, Form, padded
from hkverify.model.states.gaussian import coherent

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
