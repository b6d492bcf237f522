"""Polynomials in many variables, such as the normal modes or their complex amplitudes α."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from hkverify.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A number of quanta for each mode. It names a harmonic state, a monomial or a derivative.
Quanta = tuple[int, ...]

#: A polynomial's value is found for so many points at once that their monomials are about this
#: many numbers, which is 2 MB; a convention.
_MONOMIALS_AT_ONCE = 2**18


def root_factorial(quanta: Array) -> Array:
    """√(Π n_k!) along the last axis: the harmonic state n is α^n over this."""
    from scipy import special  # slow to import

    logarithms = special.gammaln(np.arange(int(quanta.max(initial=0)) + 1) + 1.0)
    return np.exp(logarithms[quanta].sum(axis=-1) / 2)


def keys(quanta: Array) -> Array:
    """One string (K,) for each row of `quanta` (K, D). Strings sort far faster than rows do."""
    return np.ascontiguousarray(quanta, np.uint8).view(f"S{quanta.shape[1]}").ravel()


def powers_of(monomials: Sequence[Sequence[int]], dimension: int) -> Array:
    """The powers (K, D) of monomials that are given by their factors: (0, 1, 1) is x₀x₁²."""
    powers = np.zeros((len(monomials), dimension), np.int8)
    rows = np.repeat(np.arange(len(monomials)), [*map(len, monomials)])
    np.add.at(powers, (rows, np.fromiter(itertools.chain(*monomials), int)), 1)
    return powers


def all_powers(dimension: int, degree: int) -> Array:
    """The powers (K, D) of all monomials up to that degree, the lower degrees first."""
    choose = itertools.combinations_with_replacement
    monomials = [each for n in range(degree + 1) for each in choose(range(dimension), n)]
    return powers_of(monomials, dimension)


def factors_of(powers: Array) -> Array:
    """The reverse of `powers_of`, as an array (K, degree). D stands for a factor 1."""
    degrees = powers.sum(axis=1)
    factors = np.full((len(powers), degrees.max(initial=0)), powers.shape[1])
    rows, variables = powers.nonzero()
    is_taken = np.arange(factors.shape[1]) < degrees[:, None]
    factors[is_taken] = np.repeat(variables, powers[rows, variables])
    return factors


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

    def derivative(self, orders: Quanta | Array) -> Self:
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

    def joined(self, powers: Array) -> Self:
        """The product with a monomial in further variables, which has those `powers` in them."""
        further = np.broadcast_to(powers, (len(self.powers), len(powers)))
        return type(self)(np.hstack([self.powers, further]), self.coefficients)

    def scaled(self, factors: float | Array) -> Self:
        """With the coefficients times one factor, or each times its own (K,)."""
        return type(self)(self.powers, factors * self.coefficients)

    def stretched(self, factors: float | Array) -> Self:
        """The polynomial p(factors · x), for one positive factor or one (D,) for each variable."""
        logarithms = np.broadcast_to(np.log(factors), self.powers.shape[1])
        return self.scaled(np.exp(np.einsum("kd,d->k", self.powers, logarithms)))

    def restricted(self, kept: Array) -> Self:
        """In the variables that the mask `kept` (D,) picks, with the others at zero."""
        rest = self.select(self.powers[:, ~kept].sum(axis=1) == 0)
        return type(self)(rest.powers[:, kept], rest.coefficients)

    def smoothed(self, variance: float) -> Self:
        """The mean over a Gaussian of that variance around x, which is exp(variance · ∇²/2) p.

        A variance of 1 takes the Hermite polynomial Heₙ(x) to xⁿ, and one of −1 takes it back.
        """
        series = [self]
        while len(series[-1].powers):
            last = series[-1]
            rows, variables = np.nonzero(last.powers >= 2)
            powers = last.powers[rows]
            n = powers[np.arange(len(rows)), variables].astype(float)
            powers[np.arange(len(rows)), variables] -= 2
            coefficients = last.coefficients[rows] * n * (n - 1) * variance / (2 * len(series))
            series.append(self.sum_of([type(self)(powers, coefficients)]))
        return self.sum_of(series)

    def monomials(self) -> list[Quanta]:
        """The rows of `powers`."""
        return list(map(tuple, self.powers.tolist()))

    @cached_property
    def _halves(self) -> tuple[Array, "csr_array", Array]:
        """It is Σ_lr (monomial l) · matrix[l, r] · (monomial r). Those are given by factors."""
        from scipy import sparse  # slow to import

        ones = self.powers.shape[1]
        factors = np.pad(factors_of(self.powers), [(0, 0), (0, 2)], constant_values=ones)
        halves = factors[:, ::2], factors[:, 1::2]
        (left, rows), (right, columns) = map(_distinct_rows, halves)
        matrix = sparse.csr_array((self.coefficients, (rows, columns)), (len(left), len(right)))
        return left, matrix, right

    def __call__(self, x: Array) -> Array:
        """The values (N,) at real points (D, N)."""
        left, matrix, right = self._halves
        x = np.vstack([x, np.ones(x.shape[1])])
        values = []
        for some in np.array_split(x, 1 + len(left) * x.shape[1] // _MONOMIALS_AT_ONCE, axis=1):
            first, second = (math.prod(some[k] for k in half.T) for half in (left, right))
            values.append(np.einsum("ln,ln->n", first, matrix @ second))
        return np.concatenate(values)


def _distinct_rows(factors: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's number among them."""
    strings = np.ascontiguousarray(factors, np.uint16).view(f"S{2 * factors.shape[1]}").ravel()
    _, first, numbers = np.unique(strings, return_index=True, return_inverse=True)
    return factors[first], numbers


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
