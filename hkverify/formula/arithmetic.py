"""Formulas that are written once and run on both engines.

A formula uses + − * / and the functions of a namespace `xp`, with `xp.pow` for a power, and never
branches on a value. The NumPy engine calls it with arrays and `ARRAYS`. The compiled engine calls
it with placeholders that record the operations.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from hkverify.arrays import Array

#: One real number per trajectory: an array (N,), a float common to all, or a placeholder.
Real = Any
#: The namespace of functions that goes with a kind of `Real`.
Math = Any

#: A matrix with at most this many nonzero entries is always spelt out term by term; a convention.
_SPELT_OUT = 64
#: Entry for entry, a dense product is roughly this many times faster than one term by term. So a
#: matrix counts as dense once more than one in so many of its entries is nonzero.
DENSE_SPEEDUP = 6


@dataclass(frozen=True, eq=False)
class Pieces:
    """Quintic polynomials in x − origin. Piece k holds below `knots[k]`; the last has no end.

    `knots` is (K − 1,), `origins` is (K,), and `coefficients` (K, 6) has the lowest power first.
    """

    knots: Array
    origins: Array
    coefficients: Array


def _piece(pieces: Pieces, x: Real) -> list[Real]:
    """x less the origin of its piece, and that piece's coefficients."""
    k = np.searchsorted(pieces.knots, x, side="right")
    return [x - pieces.origins[k], *(column[k] for column in pieces.coefficients.T)]


def _erf(x: Real) -> Real:
    from scipy import special  # slow to import

    return special.erf(x)


def _erfc(x: Real) -> Real:
    from scipy import special  # slow to import

    return special.erfc(x)


#: The functions of `xp`. All but `piece` have their names in the C library.
ARRAYS = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    pow=np.power,
    sin=np.sin,
    cos=np.cos,
    tan=np.tan,
    asin=np.arcsin,
    acos=np.arccos,
    atan=np.arctan,
    sinh=np.sinh,
    cosh=np.cosh,
    tanh=np.tanh,
    asinh=np.arcsinh,
    erf=_erf,
    erfc=_erfc,
    atan2=np.arctan2,
    piece=_piece,
)


def total(terms: Iterable[Real]) -> Real:
    """The sum of `terms`, without the array operation that starting from zero would cost."""
    terms = iter(terms)
    return sum(terms, next(terms, 0.0))


def dot(left: Iterable[Real], right: Iterable[Real]) -> Real:
    """The scalar product of two equally long vectors."""
    return total(a * b for a, b in zip(left, right, strict=True))


def apply(matrix: Array, vector: Sequence[Real]) -> list[Real]:
    """A constant matrix (K, D) times a vector of D entries; zero entries cost nothing."""
    if np.count_nonzero(matrix) > max(_SPELT_OUT, matrix.size / DENSE_SPEEDUP):
        return _dense_product(matrix, vector)
    terms: list[list[Real]] = [[] for _ in range(len(matrix))]
    rows, columns = matrix.nonzero()
    entries = matrix[rows, columns].tolist()
    for i, j, entry in zip(rows.tolist(), columns.tolist(), entries, strict=True):
        terms[i].append(entry * vector[j])
    return [total(row) for row in terms]


def _dense_product(matrix: Array, vector: Sequence[Real]) -> list[Real]:
    """As one operation, which keeps the matrix as data."""
    # The compiled engine's placeholders record what is done to them on their tape.
    tape = next((x.tape for x in vector if hasattr(x, "tape")), None)
    if tape:
        return list(tape.dense(matrix, vector))
    return list(np.einsum("ij,j...->i...", matrix, np.array(np.broadcast_arrays(*vector))))


def multiply(a: tuple[Real, Real], b: tuple[Real, Real]) -> tuple[Real, Real]:
    """The product of two complex numbers, each given as (real part, imaginary part)."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
