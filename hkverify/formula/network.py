"""A large polynomial as data: a list of values that grows stage by stage, in either engine.

The list starts as [1, q_1, …, q_D]. A formula this size, spelt out, would take minutes to compile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hkverify.arrays import Array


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
    def of(cls, rows: Sequence[Sequence[tuple[float, int, int]]]) -> "Products":
        terms = np.array([term for row in rows for term in row], float).reshape(-1, 3)
        starts = np.cumsum([0, *map(len, rows)])
        return cls(starts, terms[:, 0].copy(), terms[:, 1].astype(int), terms[:, 2].astype(int))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def _sums(self) -> Any:
        from scipy import sparse  # slow to import

        columns = np.arange(len(self.weights))
        return sparse.csr_array((self.weights, columns, self.starts), (len(self), len(columns)))

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._sums @ (x[self.left] * x[self.right]))


@dataclass(frozen=True, eq=False)
class Linear:
    """Appends a dense `matrix` times the values from `first` on."""

    matrix: Array
    first: int

    def __len__(self) -> int:
        return len(self.matrix)

    def __call__(self, x: Array) -> Array:
        return np.einsum(
            "ij,jn->in", self.matrix, x[self.first : self.first + self.matrix.shape[1]]
        )


@dataclass(frozen=True, eq=False)
class Network:
    """After its stages the list ends with V, the gradient, and the Hessian's `entries` (i ≤ j)."""

    dimension: int
    stages: tuple[Products | Linear, ...]
    entries: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        return 1 + self.dimension + sum(map(len, self.stages))

    @property
    def outputs(self) -> int:
        return 1 + self.dimension + len(self.entries)

    def __call__(self, q: Array) -> Array:
        """The outputs (K, N) at positions (D, N)."""
        widest = max(self.size, *(len(s.weights) for s in self.stages if isinstance(s, Products)))
        result, step = np.empty((self.outputs, q.shape[1])), max(2**19 // widest, 8)
        for start in range(0, q.shape[1], step):
            some = q[:, start : start + step]
            x, filled = np.ones((self.size, some.shape[1])), 1 + len(q)
            x[1:filled] = some
            for stage in self.stages:
                x[filled : filled + len(stage)] = stage(x)
                filled += len(stage)
            result[:, start : start + step] = x[-self.outputs :]
        return result
