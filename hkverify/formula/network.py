"""A large polynomial as data: a list of values that grows stage by stage, in either engine.

The list starts as [1, q_1, …, q_D]. A formula this size, spelt out, would take minutes to compile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Real, apply, total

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
    def _sums(self) -> "csr_array":
        """The matrix (rows, terms) that weights the products and adds up each row's."""
        from scipy import sparse  # slow to import

        columns = np.arange(len(self.weights))
        return sparse.csr_array((self.weights, columns, self.starts), (len(self), len(columns)))

    def __call__(self, x: Array) -> Array:
        """The new values (rows, N), from the values x (size, N) so far."""
        return np.asarray(self._sums @ (x[self.left] * x[self.right]))

    def formula(self, x: Sequence[Real]) -> list[Real]:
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

    def formula(self, x: Sequence[Real]) -> list[Real]:
        """The new values; a large matrix stays data."""
        return apply(self.matrix, x[self.first : self.first + self.matrix.shape[1]])


@dataclass(frozen=True, eq=False)
class Network:
    """After its stages the list ends with V, the gradient, and the Hessian's `entries` (i ≤ j)."""

    dimension: int
    stages: tuple[Products | Linear, ...]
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

    def formula(self, q: Sequence[Real]) -> list[Real]:
        """The outputs, spelt out in the sense of `arithmetic`. That suits a short network."""
        x = [1.0, *q]
        for stage in self.stages:
            x += stage.formula(x)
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
