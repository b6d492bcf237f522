"""Building a `Network`, which both engines run: that of a polynomial, and others around it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.formula.arithmetic import (
    DENSE_SPEEDUP,
    Function,
    Linear,
    Network,
    Product,
    Products,
    Stage,
)

#: A monomial, as its sorted modes: (0, 1, 1) is q₀q₁².
Indices = tuple[int, ...]
#: An entry (i, j) of the Hessian, with i ≤ j.
Pair = tuple[int, int]
#: The coefficient of each monomial in each entry of the Hessian.
HessianTable = dict[tuple[Pair, Indices], float]

#: The place of the number 1 among a network's values.
ONE = 0


def place_of(mode: int) -> int:
    """The place of a coordinate among a network's values."""
    return 1 + mode


@lru_cache(maxsize=2**16)
def repeats(indices: Indices) -> int:
    """Π n! over the indices' multiplicities: a derivative φ over its monomial's coefficient."""
    return math.prod(math.factorial(indices.count(mode)) for mode in set(indices))


def polynomial_network(omega: Array, constants: Mapping[Indices, float]) -> Network:
    """The network of Σ ω q²/2 plus the terms with the derivatives `constants`, of orders from 2.

    Only the Hessians H_n of the orders n are summed over the constants.

    Euler's theorem gives the rest: a part of order n has the gradient g_n = H_n q/(n − 1), and
    the value q·g_n/n.
    """
    modes = range(len(omega))
    build = Builder(len(omega))
    # By order: the places of the Hessian's entries, and of the gradient's first entry.
    hessians = {n: build.hessian(table) for n, table in _hessian_tables(constants).items()}
    gradients = {n: build.gradient(n, places) for n, places in hessians.items()}

    # The last stage adds up the orders, and the harmonic part.
    value = [(omega[k] / 2, place_of(k), place_of(k)) for k in modes]
    for n, first in gradients.items():
        value += [(1 / n, first + k, place_of(k)) for k in modes]
    rows = [value]
    for k in modes:
        anharmonic = [(1.0, first + k, ONE) for first in gradients.values()]
        rows.append([(omega[k], place_of(k), ONE), *anharmonic])
    entries = sorted({(k, k) for k in modes}.union(*hessians.values()))
    for i, j in entries:
        harmonic = [(omega[i], ONE, ONE)] if i == j else []
        anharmonic = [(1.0, h[i, j], ONE) for h in hessians.values() if (i, j) in h]
        rows.append(harmonic + anharmonic)
    build.add(Products.of(rows))
    return Network(len(omega), tuple(build.stages), tuple(entries))


def _hessian_tables(constants: Mapping[Indices, float]) -> dict[int, HessianTable]:
    """A table for each order, the lowest first."""
    tables: dict[int, HessianTable] = defaultdict(dict)
    for indices, phi in constants.items():
        if not phi:
            continue
        for a, b in itertools.combinations(range(len(indices)), 2):
            rest = indices[:a] + indices[a + 1 : b] + indices[b + 1 :]
            tables[len(indices)][(indices[a], indices[b]), rest] = phi / repeats(rest)
    return dict(sorted(tables.items()))


class Builder:
    """The stages so far, and the places of the monomials among their values."""

    def __init__(self, dimension: int) -> None:
        self.stages: list[Stage] = []
        self.dimension = dimension
        self.size = 1 + dimension
        self.places: dict[Indices, int] = {(): ONE}
        self.places |= {(k,): place_of(k) for k in range(dimension)}

    def add(self, stage: Stage) -> int:
        """Append a stage. Returns the place of its first value."""
        self.stages.append(stage)
        self.size += len(stage)
        return self.size - len(stage)

    def sums(self, *parts: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Array:
        """Append Σ weight · x[left] · x[right], and return the places (...) of those sums.

        Each part is (weight, left, right). They are broadcast to (..., T), and T is summed over.
        """
        spread = [np.broadcast_arrays(*part) for part in parts]
        shape = np.broadcast_shapes(*(weight.shape[:-1] for weight, _, _ in spread))
        weights, left, right = (
            np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in column], axis=-1)
            for column in zip(*spread, strict=True)
        )
        starts = np.arange(0, weights.size + 1, weights.shape[-1])
        first = self.add(
            Products(starts, weights.ravel().astype(float), left.ravel(), right.ravel())
        )
        return np.arange(first, self.size).reshape(shape)

    def function(self, name: str, places: Array) -> Array:
        """Append a function of the values at those consecutive `places`, and return its own."""
        return np.arange(self.add(Function(name, int(places[0]), len(places))), self.size)

    def apply(self, network: Network) -> Array:
        """Append another network of the last values so far. Returns the places of its outputs."""
        offset = self.size - network.dimension - 1

        def moved(places: ArrayLike) -> Array:
            return np.where(np.equal(places, ONE), ONE, np.add(places, offset))

        for stage in network.stages:
            if isinstance(stage, Products):
                self.add(replace(stage, left=moved(stage.left), right=moved(stage.right)))
            else:
                self.add(replace(stage, first=int(moved(stage.first))))
        return np.arange(self.size - network.outputs, self.size)

    def monomials(self, wanted: Sequence[Indices]) -> int:
        """Append these, which have one degree, in a row. Returns the first one's place."""
        if wanted == [()]:
            return ONE
        # Each is a monomial of one degree less, times its last coordinate.
        missing = sorted({monomial[:-1] for monomial in wanted} - self.places.keys())
        if missing:
            self.monomials(missing)
        rows = [[(1.0, self.places[m[:-1]], place_of(m[-1]))] for m in wanted]
        first = self.add(Products.of(rows))
        self.places |= {monomial: first + k for k, monomial in enumerate(wanted)}
        return first

    def hessian(self, table: HessianTable) -> dict[Pair, int]:
        """Append the entries of one order's Hessian, and return their places."""
        pairs = sorted({pair for pair, _ in table})
        monomials = sorted({monomial for _, monomial in table})
        first = self.monomials(monomials)
        row = {pair: k for k, pair in enumerate(pairs)}
        column = {monomial: k for k, monomial in enumerate(monomials)}
        if DENSE_SPEEDUP * len(table) > len(pairs) * len(monomials):
            matrix = np.zeros((len(pairs), len(monomials)))
            for (pair, monomial), coefficient in table.items():
                matrix[row[pair], column[monomial]] = coefficient
            start = self.add(Linear(matrix, first))
        else:
            rows: list[list[Product]] = [[] for _ in pairs]
            for (pair, monomial), coefficient in table.items():
                rows[row[pair]].append((coefficient, first + column[monomial], ONE))
            start = self.add(Products.of(rows))
        return {pair: start + k for pair, k in row.items()}

    def gradient(self, order: int, hessian: Mapping[Pair, int]) -> int:
        """Append H q/(order − 1), from the places of H's entries. Returns the first one's place."""
        rows: list[list[Product]] = [[] for _ in range(self.dimension)]
        for (i, j), place in hessian.items():
            for row, other in {(i, j), (j, i)}:
                rows[row].append((1 / (order - 1), place, place_of(other)))
        return self.add(Products.of([sorted(row) for row in rows]))
