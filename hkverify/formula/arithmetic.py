"""Formulas that are written once and run on both engines.

A formula uses + − * / and the functions of a namespace `xp`, with `xp.pow` for a power, and never
branches on a value. The NumPy engine calls it with arrays and `ARRAYS`. The compiled engine calls
it with placeholders that record the operations.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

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


# A large potential as data: a list of values that grows stage by stage, in either engine.
#
# The list starts as [1, q_1, …, q_D]. A formula this size, spelt out, would take minutes to
# compile.

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A weight, and the places of the two values that it multiplies.
Product = tuple[float, int, int]

#: Positions are taken in blocks of about this many numbers (4 MB), but never fewer positions than
#: the second figure. Both are conventions.
_BLOCK_NUMBERS = 2**19
_SMALLEST_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Products:
    """Appends, for each row r, the sum of weight · x[left] · x[right] over its terms.

    The terms of row r are those from `starts[r]` to `starts[r + 1]`.
    """

    starts: Array
    weights: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, rows: Sequence[Sequence[Product]]) -> "Products":
        """The stage that appends one value for each of the `rows`."""
        terms = np.array([term for row in rows for term in row], float).reshape(-1, 3)
        starts = np.cumsum([0, *map(len, rows)])
        return cls(starts, terms[:, 0].copy(), terms[:, 1].astype(int), terms[:, 2].astype(int))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def _is_linear(self) -> bool:
        """Whether each right factor is the number 1, so that no products need be formed."""
        return len(self.right) > 0 and not self.right.any()

    @cached_property
    def _sums(self) -> "csr_array":
        """The matrix that weights the products, or else the values, and adds up each row's."""
        from scipy import sparse  # slow to import

        columns = self.left if self._is_linear else np.arange(len(self.weights))
        shape = len(self), columns.max(initial=-1) + 1
        return sparse.csr_array((self.weights, columns, self.starts), shape)

    def __call__(self, x: Array) -> Array:
        """The new values (rows, N), from the values x (size, N) so far."""
        terms = x[: self._sums.shape[1]] if self._is_linear else x[self.left] * x[self.right]
        return np.asarray(self._sums @ terms)

    def formula(self, x: Sequence[Real], xp: Math) -> list[Real]:
        """The new values, term by term."""
        terms = zip(self.weights.tolist(), self.left.tolist(), self.right.tolist(), strict=True)
        products = [weight * (x[left] * x[right]) for weight, left, right in terms]
        return [total(products[start:end]) for start, end in pairwise(self.starts)]


@dataclass(frozen=True, eq=False)
class Linear:
    """Appends a dense `matrix` times the values from `first` on."""

    matrix: Array
    first: int

    def __len__(self) -> int:
        return len(self.matrix)

    def __call__(self, x: Array) -> Array:
        """The new values (rows, N), from the values x (size, N) so far."""
        inputs = x[self.first : self.first + self.matrix.shape[1]]
        return np.einsum("ij,jn->in", self.matrix, inputs)

    def formula(self, x: Sequence[Real], xp: Math) -> list[Real]:
        """The new values; a large matrix stays data."""
        return apply(self.matrix, x[self.first : self.first + self.matrix.shape[1]])


@dataclass(frozen=True, eq=False)
class Function:
    """Appends `xp`'s function of that `name`, "exp" or "log", of `count` values from `first` on."""

    name: str
    first: int
    count: int

    def __len__(self) -> int:
        return self.count

    def __call__(self, x: Array) -> Array:
        """The new values (count, N), from the values x (size, N) so far."""
        return np.asarray(getattr(ARRAYS, self.name)(x[self.first : self.first + self.count]))

    def formula(self, x: Sequence[Real], xp: Math) -> list[Real]:
        """The new values."""
        return [getattr(xp, self.name)(each) for each in x[self.first : self.first + self.count]]


Stage = Products | Linear | Function


@dataclass(frozen=True, eq=False)
class Network:
    """After its stages the list ends with V, the gradient, and the Hessian's `entries` (i ≤ j)."""

    dimension: int
    stages: tuple[Stage, ...]
    entries: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        """The length of the whole list."""
        return 1 + self.dimension + sum(map(len, self.stages))

    @property
    def outputs(self) -> int:
        """K, the number of values at its end that are the result."""
        return 1 + self.dimension + len(self.entries)

    @property
    def length(self) -> int:
        """About the number of terms in `formula`."""
        return sum(len(s.weights) if isinstance(s, Products) else len(s) for s in self.stages)

    def formula(self, q: Sequence[Real], xp: Math) -> list[Real]:
        """The outputs, spelt out in the sense of `arithmetic`. That suits a short network."""
        x = [1.0, *q]
        for stage in self.stages:
            x += stage.formula(x, xp)
        return x[-self.outputs :]

    def __call__(self, q: Array) -> Array:
        """The outputs (K, N) at positions (D, N)."""
        widest = max(self.size, *(len(s.weights) for s in self.stages if isinstance(s, Products)))
        block = max(_BLOCK_NUMBERS // widest, _SMALLEST_BLOCK)
        result = np.empty((self.outputs, q.shape[1]))
        for start in range(0, q.shape[1], block):
            some = slice(start, start + block)
            result[:, some] = self._values(q[:, some])[-self.outputs :]
        return result

    def _values(self, q: Array) -> Array:
        """The whole list (size, N) at positions (D, N)."""
        x = np.ones((self.size, q.shape[1]))
        filled = 1 + len(q)
        x[1:filled] = q
        for stage in self.stages:
            x[filled : filled + len(stage)] = stage(x)
            filled += len(stage)
        return x
