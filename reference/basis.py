"""Exact dynamics in a polynomial potential, in a truncated basis of oscillator states.

Masses, ħ and the frequency of the basis are 1, and the basis is centred on the origin.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from scipy.special import factorial

from reference._arguments import real_array, require_count, require_positive, require_real, vector
from reference.edges import EdgeWarning

__all__ = ["EdgeWarning", "autocorrelation", "levels"]

Terms = Mapping[tuple[int, ...], float]

# The top shells are watched at least this often, however far apart the times asked for are.
_WATCH_INTERVAL = 0.25
# At most this many states are in memory at once.
_BLOCK = 64


def autocorrelation(
    times: ArrayLike,
    *,
    terms: Terms,
    q: ArrayLike,
    p: ArrayLike,
    cutoff: int,
    edge_tolerance: float = 1e-6,
) -> np.ndarray:
    """Return ⟨ψ(0)|ψ(t)⟩ of the Gaussian (q, p, γ = 1), with the shape of `times`.

    Parameters
    ----------
    times
        Any times; equally spaced ones are much the fastest.
    terms
        The whole potential as {exponents: coefficient}: x²/2 + 0.1xy² is
        ``{(2, 0): 0.5, (1, 2): 0.1}``.
    q, p
        Numbers, or shape (D,).
    cutoff
        The largest total number of quanta. The basis has C(cutoff + D, D) states.

    Warns
    -----
    EdgeWarning
        If the population of the top two shells (parity can leave one empty), with what the
        initial state has beyond them, passes `edge_tolerance`.
    """
    require_count(2, cutoff=cutoff)
    require_positive(edge_tolerance=edge_tolerance)
    times = real_array("times", times)
    dimension = _dimension(terms)
    alpha = (vector("q", q, dimension) + 1j * vector("p", p, dimension)) / math.sqrt(2)

    quanta = _quanta(dimension, cutoff)
    initial = np.prod(
        np.exp(-(np.abs(alpha) ** 2) / 2) * alpha**quanta / factorial(quanta) ** 0.5, 1
    )
    generator = -1j * _hamiltonian(terms, quanta)
    top = quanta.sum(axis=1) >= cutoff - 1

    # C(−t) = C(t)*, so one run forwards serves every time.
    knots, where = np.unique(np.append(np.abs(times), 0.0), return_inverse=True)
    pieces = np.ceil(np.diff(knots) / _WATCH_INTERVAL).astype(int)
    overlaps, edge = [], 0.0
    for psi in _evolve(generator, initial, np.repeat(np.diff(knots) / pieces, pieces)):
        overlaps.append(np.vdot(initial, psi))
        edge = max(edge, 1 - float(np.linalg.norm(psi[~top])) ** 2)
    if edge > edge_tolerance:
        message = f"population {edge:.1e} reached the top shells of the basis: raise cutoff"
        warnings.warn(message, EdgeWarning, stacklevel=2)
    values = np.array(overlaps)[np.append(0, np.cumsum(pieces))][where[:-1]].reshape(times.shape)
    return np.where(times < 0, values.conj(), values)


def levels(
    *, omega: ArrayLike, terms: Terms, cutoff: int
) -> tuple[np.ndarray, dict[tuple[int, ...], np.ndarray]]:
    """Return the variational levels of H = Σ ω (p² + x²)/2 + the `terms`, by a dense solver.

    `omega` has the shape (D,), and `terms` and `cutoff` are as for `autocorrelation`. With the
    rising energies comes, by each basis state's quanta, its weight in each of the levels.
    """
    require_count(2, cutoff=cutoff)
    dimension = _dimension(terms)
    quanta = _quanta(dimension, cutoff)
    # The terms are what is left of the Hamiltonian without its kinetic energy.
    potential = _hamiltonian(terms, quanta) - _hamiltonian({}, quanta)
    harmonic = (quanta + 0.5) @ vector("omega", omega, dimension)
    energies, vectors = np.linalg.eigh(potential.toarray() + np.diag(harmonic))
    return energies, dict(zip(map(tuple, quanta.tolist()), vectors**2, strict=True))


def _dimension(terms: Terms) -> int:
    """Check the terms and return the number of coordinates."""
    lengths = {len(exponents) if isinstance(exponents, tuple) else 0 for exponents in terms}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError("terms must have at least one key, and tuples of one length as keys")
    for exponents, coefficient in terms.items():
        require_real(**{"a coefficient in terms": coefficient})
        for power in exponents:
            require_count(0, **{"an exponent in terms": power})
    return lengths.pop()


def _quanta(dimension: int, cutoff: int) -> np.ndarray:
    """Return all occupation numbers that sum to at most `cutoff`, shape (states, D)."""
    running_sums = itertools.combinations_with_replacement(range(cutoff + 1), dimension)
    return np.diff(list(running_sums), axis=1, prepend=0)


def _lowering_operators(quanta: np.ndarray) -> list[sparse.csr_array]:
    """Return the annihilation operator of each mode."""
    size, dimension = quanta.shape
    index = {tuple(state): row for row, state in enumerate(quanta.tolist())}
    operators = []
    for mode, unit in enumerate(np.eye(dimension, dtype=int)):
        columns = np.flatnonzero(quanta[:, mode])
        rows = [index[tuple(state)] for state in (quanta[columns] - unit).tolist()]
        entries = np.sqrt(quanta[columns, mode])
        operators.append(sparse.csr_array((entries, (rows, columns)), shape=(size, size)))
    return operators


def _hamiltonian(terms: Terms, quanta: np.ndarray) -> sparse.csr_array:
    """Return H = Σ(a†a + 1/2 − x²/2) + V, with every matrix element exact."""
    size, dimension = quanta.shape
    lowering = _lowering_operators(quanta)
    counter_terms = [(tuple(2 * unit), -0.5) for unit in np.eye(dimension, dtype=int)]
    hamiltonian = sparse.diags_array(quanta.sum(axis=1) + dimension / 2, format="csr")
    for exponents, coefficient in [*terms.items(), *counter_terms]:
        monomial = sparse.eye_array(size, format="csr")
        for a, power in zip(lowering, exponents, strict=True):
            if power:
                monomial = _times_position(monomial, a, int(power))
        hamiltonian = hamiltonian + coefficient * monomial
    return hamiltonian


def _times_position(other: sparse.csr_array, a: sparse.csr_array, n: int) -> sparse.csr_array:
    """Return xⁿ times an operator on other modes, where x = (a + a†)/√2.

    In normal order, (a + a†)ⁿ = Σ n!/(i! j! k! 2ᵏ) a†ⁱaʲ over i + j + 2k = n. Lowering comes
    first, so no intermediate state leaves the basis.
    """
    powers = [sparse.linalg.matrix_power(a, j) for j in range(n + 1)]
    total = sparse.csr_array(other.shape)
    for k in range(n // 2 + 1):
        for i in range(n - 2 * k + 1):
            j = n - 2 * k - i
            count = math.factorial(n) / (math.prod(map(math.factorial, (i, j, k))) * 2**k)
            total = total + count * (powers[i].T @ other @ powers[j])
    return total / 2 ** (n / 2)


def _evolve(generator: sparse.csr_array, psi: np.ndarray, gaps: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ψ at the start and after each gap in time."""
    yield psi
    rounding = 4 * np.finfo(float).eps * gaps.sum()
    while gaps.size:
        # A run of equal gaps shares one Taylor expansion.
        run = int(np.cumprod(np.abs(gaps[:_BLOCK] - gaps[0]) <= rounding).sum())
        states = expm_multiply(generator, psi, start=0, stop=gaps[:run].sum(), num=run + 1)
        yield from states[1:]
        psi, gaps = states[-1], gaps[run:]
