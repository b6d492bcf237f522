"""The error of a sample at t = 0, measured without the N² work of a Gram matrix.

In the number basis centred on the initial Gaussian, ψ₀ is the vacuum and a term is a coherent state
with coefficients c·e^(−|α|²/2)·Π α_k^(n_k)/√(n_k!). The states with at most K quanta are summed
exactly. Of the rest, each term's own weight there is kept. What is dropped, the interference of
different terms above K quanta, has mean zero if the terms are independent. That is assumed, not
measured: an ensemble's own `distance` assumes nothing, and costs N².
"""

import itertools
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import hkverify as hk
from reproduce import paper
from reproduce.study import Study

Array = NDArray[Any]


def cutoff(dimension: int) -> int:
    """A K that is cheap, and drops at most about 1% of the error: more states matter less."""
    return {1: 16, 2: 10, 3: 7, 4: 5, 5: 3, 6: 2}.get(dimension, 1)


class Terms(NamedTuple):
    """Coherent states `alpha` (D, N) with `weights` (N,), whose mean estimates the vacuum."""

    alpha: Array
    weights: Array


def terms_of(ensemble: Any, state: hk.Gaussian) -> Terms:
    """The terms of an ensemble at t = 0, for a state with diagonal γ and ħ = 1."""
    root = np.sqrt(np.diagonal(state.gamma))[:, None]
    q, p = ensemble.q[0].T - state.q[:, None], ensemble.p[0].T
    angle = np.einsum("dn,dn->n", q, p + state.p[:, None]) / 2
    alpha = np.empty(q.shape, complex)
    alpha.real, alpha.imag = (
        q * (root / math.sqrt(2)),
        (p - state.p[:, None]) / (root * math.sqrt(2)),
    )
    return Terms(alpha, ensemble.value[0] * len(angle) * np.exp(-1j * angle))


def initial_ensemble(study: Study, label: object, dimension: int, size: int, **options: Any) -> Any:
    """The paper's initial state as a sum of `size` Gaussians."""
    problem = hk.Harmonic(1.0), paper.initial_state(dimension)
    return study.propagate(
        label,
        *problem,
        dt=1.0,
        steps=0,
        trajectories=size,
        observe={"terms": hk.Ensemble()},
        **options,
    )["terms"]


def draw(study: Study, label: object, dimension: int, size: int, **options: Any) -> Terms:
    ensemble = initial_ensemble(study, label, dimension, size, **options)
    return terms_of(ensemble, paper.initial_state(dimension))


@cache
def _states(dimension: int, quanta: int) -> list[tuple[int, ...]]:
    """Each state as the sorted modes of its quanta. A state's parent lacks the last one."""
    modes = range(dimension)
    return [n for k in range(quanta + 1) for n in itertools.combinations_with_replacement(modes, k)]


def block_sums(terms: Terms, block: int, quanta: int | None = None) -> Array:
    """For each `block` consecutive terms: their summed coefficients, then the weight above K.

    The result is (N / block, states + 1). Rows add up when blocks are joined.
    """
    quanta = cutoff(len(terms.alpha)) if quanta is None else quanta
    step = block * max(8192 // block, 1)
    starts = range(0, len(terms.weights), step)
    pieces = (Terms(terms.alpha[:, k : k + step], terms.weights[k : k + step]) for k in starts)
    return np.concatenate([_block_sums(piece, block, quanta) for piece in pieces])


def _block_sums(terms: Terms, block: int, quanta: int) -> Array:
    alpha, weights = terms
    radius = (alpha.real**2 + alpha.imag**2).sum(axis=0)
    monomials: dict[tuple[int, ...], Array] = {(): weights * np.exp(-radius / 2)}
    columns = []
    for state in _states(len(alpha), quanta):
        if state:
            monomials[state] = monomials[state[:-1]] * alpha[state[-1]]
        norm = math.sqrt(math.prod(math.factorial(state.count(mode)) for mode in set(state)))
        columns.append(monomials[state].reshape(-1, block).sum(axis=1) / norm)
    series = np.polyval([1 / math.factorial(k) for k in range(quanta, -1, -1)], radius)
    above = (weights.real**2 + weights.imag**2) * (1 - np.exp(-radius) * series)
    return np.column_stack([*columns, above.reshape(-1, block).sum(axis=1)])


def squared_errors(sums: Array, size: int) -> Array:
    """‖ψ_N − ψ₀‖² for each row of `block_sums` over `size` terms."""
    coefficients = sums[..., :-1] / size
    coefficients[..., 0] -= 1
    return (np.abs(coefficients) ** 2).sum(axis=-1) + assumed_squares(sums, size)


def assumed_squares(sums: Array, size: int) -> Array:
    """The part of `squared_errors` that is right only for independent terms."""
    return sums[..., -1].real / size**2
