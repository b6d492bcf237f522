"""An anharmonic force field in dimensionless normal coordinates."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, total
from hkverify.formula.network import Linear, Network, Products
from hkverify.model.potentials.potential import Potential, Terms

Indices = tuple[int, ...]
Pair = tuple[int, int]
MAX_ORDER = 12


@lru_cache(maxsize=2**16)
def repeats(indices: Indices) -> int:
    """Π n! over the indices' multiplicities: a derivative φ over its monomial's coefficient."""
    return math.prod(math.factorial(indices.count(mode)) for mode in set(indices))


class ForceField(Potential):
    """V = Σ ω_i q_i²/2 + Σ φ_ijk q_i q_j q_k/3! + Σ φ_ijkl q_i q_j q_k q_l/4! + …

    The sums run over all indices. The coordinates are dimensionless: the masses are 1/ω, which the
    force field brings itself, and the harmonic ground state has γ = 1.

    Parameters
    ----------
    omega : (D,)
        The harmonic frequencies.
    constants : dict
        From tuples of 3 to 12 mode numbers, counted from 0, to the derivatives φ at q = 0. Give
        each set of indices once, in any order.

    Examples
    --------
    >>> ForceField([1.0, 2.0], {(0, 1, 1): 0.2})(1.0, 1.0)
    array(1.6)
    """

    def __init__(self, omega: ArrayLike, constants: Mapping[Indices, float]) -> None:
        self.omega = np.atleast_1d(validate.vector("omega", omega, above_zero=True))
        self.dimension, self.masses = validate.common_dimension(omega=self.omega), 1 / self.omega
        if not isinstance(constants, Mapping):
            raise TypeError(
                "constants must map tuples of indices to numbers, like {(0, 0, 1): 0.1}"
            )
        given: dict[Indices, Any] = {}
        for indices in constants:
            if (key := self._checked(indices)) in given:
                raise ValueError(
                    f"constants has both {given[key]} and {indices}: give each set of indices once"
                )
            given[key] = indices
        values = [constants[indices] for indices in given.values()]
        numbers = validate.vector("constants", values).tolist() if values else []
        self.constants = dict(sorted(zip(given, numbers, strict=True)))

    def _checked(self, indices: Any) -> Indices:
        whole = isinstance(indices, tuple) and all(isinstance(k, int | np.integer) for k in indices)
        if not whole or not 3 <= len(indices) <= MAX_ORDER:
            raise ValueError(
                f"constants has the key {indices!r}, not 3 to {MAX_ORDER} mode numbers"
            )
        if min(indices) < 0 or max(indices) >= len(self.omega):
            raise ValueError(
                f"constants has the key {indices}, but modes count from 0 to {len(self.omega) - 1}"
            )
        return tuple(sorted(map(int, indices)))

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        value, *rest = self.network(np.array(np.broadcast_arrays(*q)))
        return Terms(
            value, rest[: len(q)], dict(zip(self.network.entries, rest[len(q) :], strict=True))
        )

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        parts = [omega / 2 * x * x for omega, x in zip(self.omega.tolist(), q, strict=True)]
        for indices, phi in self.constants.items():
            parts.append(math.prod((q[k] for k in indices), start=phi / repeats(indices)))
        while len(parts) > 1:  # in pairs, as a sum of symbols costs their length
            parts = [total(parts[k : k + 2]) for k in range(0, len(parts), 2)]
        return parts[0]

    def survey(self, q: Array) -> Array:
        """Without the Hessian: each order is a matrix between its monomials' two halves."""
        value = self.omega @ q**2 / 2
        for left, matrix, right in self._halves:
            for some in np.array_split(np.arange(q.shape[1]), 1 + len(right) * q.shape[1] // 2**18):
                x = q[:, some].copy()
                value[some] += (x[left].prod(axis=1) * (matrix @ x[right].prod(axis=1))).sum(axis=0)
        return value

    @cached_property
    def _halves(self) -> list[tuple[Array, Any, Array]]:
        from scipy import sparse  # slow to import

        found = []
        for order in set(map(len, self.constants)):
            keys = [indices for indices in self.constants if len(indices) == order]
            (left, rows), (right, columns) = (
                np.unique(half, axis=0, return_inverse=True)
                for half in np.split(np.array(keys), [order // 2], axis=1)
            )
            coefficients = [self.constants[indices] / repeats(indices) for indices in keys]
            found.append((left, sparse.csr_array((coefficients, (rows, columns))), right))
        return found

    @cached_property
    def network(self) -> Network:  # type: ignore[override]
        """Only the Hessians H_n of the orders n are summed over the constants.

        Euler's theorem gives the rest: a part of order n has the gradient g_n = H_n q/(n − 1), and
        the value q·g_n/n.
        """
        size, build = len(self.omega), _Builder(len(self.omega))
        hessians = {n: build.hessian(table) for n, table in self._hessian_tables().items()}
        slopes = {}
        for n, places in hessians.items():
            rows: list[list[tuple[float, int, int]]] = [[] for _ in range(size)]
            for (i, j), place in places.items():
                for row, other in {(i, j), (j, i)}:
                    rows[row].append((1 / (n - 1), place, 1 + other))
            slopes[n] = build.add(Products.of([sorted(row) for row in rows]))
        omega, modes = self.omega.tolist(), range(size)
        entries = sorted({(k, k) for k in modes}.union(*hessians.values()))
        value = [(omega[k] / 2, 1 + k, 1 + k) for k in modes]
        value += [(1 / n, first + k, 1 + k) for n, first in slopes.items() for k in modes]
        gradient = [
            [(omega[k], 1 + k, 0), *((1.0, first + k, 0) for first in slopes.values())]
            for k in modes
        ]
        hessian = [
            [(omega[i], 0, 0)] * (i == j)
            + [(1.0, h[i, j], 0) for h in hessians.values() if (i, j) in h]
            for i, j in entries
        ]
        build.add(Products.of([value, *gradient, *hessian]))
        return Network(size, tuple(build.stages), tuple(entries))

    def _hessian_tables(self) -> dict[int, dict[tuple[Pair, Indices], float]]:
        """By order: the coefficient of each monomial in each entry of the Hessian."""
        tables: dict[int, dict[tuple[Pair, Indices], float]] = defaultdict(dict)
        for indices, phi in self.constants.items():
            for a, b in itertools.combinations(range(len(indices)), 2) if phi else ():
                rest = indices[:a] + indices[a + 1 : b] + indices[b + 1 :]
                tables[len(indices)][(indices[a], indices[b]), rest] = phi / repeats(rest)
        return dict(sorted(tables.items()))

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "force field",
            "omega": self.omega.tolist(),
            "indices": [list(indices) for indices in self.constants],
            "constants": list(self.constants.values()),
        }


class _Builder:
    """The stages so far, and the places of the monomials among their values."""

    def __init__(self, dimension: int) -> None:
        self.stages: list[Products | Linear] = []
        self.size = 1 + dimension
        self.places: dict[Indices, int] = {(): 0} | {(k,): 1 + k for k in range(dimension)}

    def add(self, stage: Products | Linear) -> int:
        """Returns the place of its first value."""
        self.stages.append(stage)
        self.size += len(stage)
        return self.size - len(stage)

    def monomials(self, wanted: Sequence[Indices]) -> int:
        """Append these, which have one degree, in a row. Returns the first one's place."""
        if missing := sorted({monomial[:-1] for monomial in wanted} - self.places.keys()):
            self.monomials(missing)
        first = self.add(Products.of([[(1.0, self.places[m[:-1]], 1 + m[-1])] for m in wanted]))
        self.places |= {monomial: first + k for k, monomial in enumerate(wanted)}
        return first

    def hessian(self, table: Mapping[tuple[Pair, Indices], float]) -> dict[Pair, int]:
        """Append the entries of one order's Hessian, and return their places."""
        pairs, monomials = (sorted(set(keys)) for keys in zip(*table, strict=True))
        first = self.monomials(monomials)
        row, column = ({key: k for k, key in enumerate(keys)} for keys in (pairs, monomials))
        if 6 * len(table) > len(pairs) * len(monomials):  # a dense product is that much faster
            matrix = np.zeros((len(pairs), len(monomials)))
            for (pair, monomial), coefficient in table.items():
                matrix[row[pair], column[monomial]] = coefficient
            start = self.add(Linear(matrix, first))
        else:
            rows: list[list[tuple[float, int, int]]] = [[] for _ in pairs]
            for (pair, monomial), coefficient in table.items():
                rows[row[pair]].append((coefficient, first + column[monomial], 0))
            start = self.add(Products.of(rows))
        return {pair: start + k for pair, k in row.items()}
