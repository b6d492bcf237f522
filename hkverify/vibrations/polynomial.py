"""Polynomials in the complex amplitudes α of the normal modes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hkverify.arrays import Array

#: A number of quanta for each mode. It names a harmonic state, a monomial or a derivative.
Quanta = tuple[int, ...]


def root_factorial(quanta: Array) -> Array:
    """√(Π n_k!) along the last axis: the harmonic state n is α^n over this."""
    from scipy import special  # slow to import

    return np.exp(special.gammaln(quanta + 1.0).sum(axis=-1) / 2)


def keys(quanta: Array) -> Array:
    """One string (K,) for each row of `quanta` (K, D). Strings sort far faster than rows do."""
    return np.ascontiguousarray(quanta, np.uint8).view(f"S{quanta.shape[1]}").ravel()


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ_j coefficients[j] · Π_k α_k^powers[j, k], for `powers` (K, D) and `coefficients` (K,)."""

    powers: Array
    coefficients: Array

    @classmethod
    def of(cls, terms: Mapping[Quanta, float]) -> Self:
        """From at least one monomial's powers to its coefficient."""
        return cls(np.array(list(terms)), np.array(list(terms.values())))

    @classmethod
    def sum_of(cls, parts: list[Self]) -> Self:
        """The sum, with each monomial once and in a fixed order."""
        powers = np.concatenate([part.powers for part in parts])
        coefficients = np.concatenate([part.coefficients for part in parts])
        _, first, places = np.unique(keys(powers), return_index=True, return_inverse=True)
        return cls(powers[first], np.bincount(places, coefficients, len(first)).astype(float))

    def select(self, which: Array) -> Self:
        """The terms that an index or a mask picks."""
        return type(self)(self.powers[which], self.coefficients[which])

    def derivative(self, orders: Quanta) -> Self:
        """The derivative with these orders in the modes."""
        from scipy import special  # slow to import

        modes = np.flatnonzero(orders)
        times = np.take(orders, modes)
        surviving = self.select(np.all(self.powers[:, modes] >= times, axis=1))
        falling = special.poch(surviving.powers[:, modes] - times + 1, times).prod(axis=1)
        return type(self)(surviving.powers - orders, surviving.coefficients * falling)

    def times(self, factor: float, powers: Quanta) -> Self:
        """The product with the monomial factor · α^powers."""
        return type(self)(self.powers + powers, factor * self.coefficients)

    def scaled(self, factors: Array) -> Self:
        """With each coefficient times its own factor (K,)."""
        return type(self)(self.powers, factors * self.coefficients)

    def monomials(self) -> list[Quanta]:
        """The rows of `powers`."""
        return list(map(tuple, self.powers.tolist()))


class RealMatrix:
    """A sparse real matrix that acts on complex columns, with no BLAS."""

    def __init__(
        self, entries: Array, rows: Sequence[int], columns: Sequence[int], shape: tuple[int, int]
    ) -> None:
        from scipy import sparse  # slow to import

        places = np.array(rows, int), np.array(columns, int)
        self._matrix = sparse.csr_array((entries, places), shape)

    def __call__(self, columns: Array) -> Array:
        return np.asarray(self._matrix @ columns.view(float)).view(complex)


class PolynomialTable:
    """Evaluates many polynomials. Each monomial is found once, as a lower one times an α."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        terms = [monomial for each in polynomials for monomial in each.monomials()]
        factors: dict[Quanta, tuple[Quanta, int]] = {}
        for monomial in terms:
            while any(monomial) and monomial not in factors:
                mode = max(k for k, power in enumerate(monomial) if power)
                lower = (*monomial[:mode], monomial[mode] - 1, *monomial[mode + 1 :])
                factors[monomial] = lower, mode
                monomial = lower
        one = (0,) * len(terms[0])
        ordered = sorted(factors, key=lambda monomial: (sum(monomial), monomial))
        rows = {monomial: row for row, monomial in enumerate([one, *ordered])}
        #: For each degree from 1: the rows of the lower monomials, and the modes.
        self._degrees: list[tuple[Array, Array]] = []
        for _, monomials in itertools.groupby(ordered, key=sum):
            lowers, modes = zip(*(factors[monomial] for monomial in monomials), strict=True)
            self._degrees.append((np.array([rows[lower] for lower in lowers]), np.array(modes)))
        self._monomials = len(rows)
        self._sums = RealMatrix(
            np.concatenate([each.coefficients for each in polynomials]),
            [row for row, each in enumerate(polynomials) for _ in each.coefficients],
            [rows[monomial] for monomial in terms],
            (len(polynomials), len(rows)),
        )
        #: The complex numbers that it holds for each point.
        self.width = len(rows) + len(polynomials)

    def __call__(self, alpha: Array) -> Array:
        """The values (polynomials, N) at the amplitudes (D, N)."""
        table = np.empty((self._monomials, alpha.shape[1]), complex)
        table[0] = 1
        filled = 1
        for lower_rows, modes in self._degrees:
            np.multiply(table[lower_rows], alpha[modes], out=table[filled : filled + len(modes)])
            filled += len(modes)
        return self._sums(table)
