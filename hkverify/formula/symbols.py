"""Functions whose Gaussian averages are closed: sums of monomials times exponentials.

A `Symbol` is one more kind of `Real`, so any formula (see `arithmetic`) expands itself.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Real

# These limits are conventions, which keep the time of an expansion bounded.
#: The most terms of a symbol, and the most before equal ones are added up.
_TERMS = 50_000
_UNMERGED_TERMS = 10 * _TERMS
#: The highest degree of a monomial.
_DEGREE = 16


class NotClosed(ValueError):
    """A formula is no symbol, or too long a one."""


class Term(NamedTuple):
    """The product of z_i over the sorted `factors`, times exp(Σ k z_i) over the `rates` (i, k)."""

    factors: tuple[int, ...] = ()
    rates: tuple[tuple[int, complex], ...] = ()

    def times(self, other: Term) -> Term:
        factors = sorted(self.factors + other.factors)
        if len(factors) > _DEGREE:
            raise NotClosed(f"its degree is above {_DEGREE}")
        rates = dict(self.rates)
        for i, k in other.rates:
            rates[i] = rates.get(i, 0) + k
        return Term(tuple(factors), tuple((i, rates[i]) for i in sorted(rates) if rates[i]))


ONE = Term()


def table(terms: Sequence[Term], z: Array) -> Array:
    """The terms' values (K, N) at the points z (variables, N)."""
    known: dict[Term, Array] = {}

    def value(term: Term) -> Array:
        if term not in known:
            if term.factors:
                known[term] = value(Term(term.factors[:-1], term.rates)) * z[term.factors[-1]]
            elif term.rates:
                known[term] = np.exp(sum(k * z[i] for i, k in term.rates))
            else:
                known[term] = np.ones(z.shape[1])
        return known[term]

    return np.array([value(term) for term in terms], complex)


class Symbol:
    """A sum of `terms`, each with its coefficient."""

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to us

    def __init__(self, terms: Iterable[tuple[Term, complex]]) -> None:
        sums: dict[Term, complex] = defaultdict(complex)
        for count, (term, coefficient) in enumerate(terms):
            if count > _UNMERGED_TERMS or len(sums) > _TERMS:
                raise NotClosed(f"it has over {_TERMS} terms when multiplied out")
            sums[term] += coefficient
        self.terms = {term: coefficient for term, coefficient in sums.items() if coefficient}

    @classmethod
    def of(cls, value: Real) -> Symbol:
        """A symbol as it is, or a number as a constant symbol."""
        return value if isinstance(value, Symbol) else cls([(ONE, complex(value))])

    @classmethod
    def variables(cls, origin: Array) -> list[Symbol]:
        """Coordinates as origin + z, which keeps the terms small near the origin."""
        return [cls([(ONE, x), (Term((i,)), 1)]) for i, x in enumerate(origin.tolist())]

    def __add__(self, other: Real) -> Symbol:
        return Symbol([*self.terms.items(), *Symbol.of(other).terms.items()])

    def __mul__(self, other: Real) -> Symbol:
        pairs = itertools.product(self.terms.items(), Symbol.of(other).terms.items())
        return Symbol((left.times(right), a * b) for (left, a), (right, b) in pairs)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Symbol:
        return self * -1

    def __sub__(self, other: Real) -> Symbol:
        return self + -other

    def __rsub__(self, other: Real) -> Symbol:
        return -self + other

    def __truediv__(self, other: Real) -> Symbol:
        return self * (1 / other)

    def __rtruediv__(self, other: Real) -> Symbol:
        """Only a single exponential has a reciprocal that is a symbol."""
        if len(self.terms) != 1 or any(term.factors for term in self.terms):
            raise NotClosed("it divides by a variable")
        ((term, coefficient),) = self.terms.items()
        reciprocal = Term(rates=tuple((i, -k) for i, k in term.rates))
        return Symbol([(reciprocal, 1 / coefficient)]) * other

    def __call__(self, z: Array) -> Array:
        """Its values (N,) at real points (variables, N)."""
        values = table([ONE, *self.terms], z)
        return np.einsum("k,kn->n", [0, *self.terms.values()], values).real

    @property
    def is_one(self) -> bool:
        return self.terms == {ONE: 1}

    @property
    def linear(self) -> bool:
        return all(len(term.factors) <= 1 and not term.rates for term in self.terms)

    def exp(self) -> Symbol:
        """The exponential of a linear symbol; `NotClosed` for any other."""
        if not self.linear:
            raise NotClosed("it has the exponential, sine or cosine of more than a linear function")
        rates = sorted((term.factors[0], k) for term, k in self.terms.items() if term.factors)
        return Symbol([(Term((), tuple(rates)), cmath.exp(self.terms.get(ONE, 0)))])

    def averaged(self, covariance: Array) -> Symbol:
        """The mean of f(z + ξ) over normal ξ of that covariance Σ, which is exp(∂ᵀΣ∂/2) f."""
        return Symbol(
            (Term(factors, term.rates), coefficient * weight)
            for term, coefficient in self.terms.items()
            for factors, weight in _moments(term.factors, term.rates, covariance)
        )

    def parted(self) -> Iterator[tuple[Term, Term, complex]]:
        """f(a + b) as a sum of coefficient · left(a) · right(b); yields (left, right, coefficient).

        Each power is expanded by the binomial theorem, and each exponential is a product already.
        """
        for term, coefficient in self.terms.items():
            powers = Counter(term.factors)
            for taken in itertools.product(*(range(n + 1) for n in powers.values())):
                left_powers = Counter(dict(zip(powers, taken, strict=True)))
                left = Term(tuple(left_powers.elements()), term.rates)
                right = Term(tuple((powers - left_powers).elements()), term.rates)
                ways = math.prod(map(math.comb, powers.values(), taken))
                yield left, right, coefficient * ways


def _moments(
    factors: tuple[int, ...], rates: tuple[tuple[int, complex], ...], covariance: Array
) -> Iterable[tuple[tuple[int, ...], complex]]:
    """One term's average, as pairs of the factors that remain and their weight.

    By Stein's lemma, ⟨ξ_i f⟩ = Σ_j Σ_ij ⟨∂_j f⟩. So the first factor z_i + ξ_i either stays as z_i,
    or is paired with the exponential, or with one of the other factors.
    """
    if not factors:
        variance = sum(k * covariance[i, j] * m for i, k in rates for j, m in rates)
        return [((), cmath.exp(variance / 2))]
    first, rest = factors[0], factors[1:]
    found: dict[tuple[int, ...], complex] = defaultdict(complex)
    with_exponential = sum(covariance[first, i] * k for i, k in rates)
    for others, weight in _moments(rest, rates, covariance):
        found[(first, *others)] += weight
        found[others] += weight * with_exponential
    for i, count in Counter(rest).items():
        if covariance[first, i]:
            at = rest.index(i)
            for others, weight in _moments(rest[:at] + rest[at + 1 :], rates, covariance):
                found[others] += weight * count * covariance[first, i]
    return [(others, weight) for others, weight in found.items() if weight]


def _function(name: str, *arguments: Real) -> Real:
    """The function `name` of `xp`. Of a symbol, only sums of exponentials are closed."""
    if not any(isinstance(x, Symbol) for x in arguments):
        return getattr(ARRAYS, name)(*arguments)
    if name == "exp":
        return arguments[0].exp()
    if name not in ("cos", "sin", "cosh", "sinh"):
        raise NotClosed(f"it has the function {name}")
    unit = 1 if name in ("cosh", "sinh") else 1j
    rising = (arguments[0] * unit).exp()
    falling = (arguments[0] * -unit).exp()
    if name in ("cos", "cosh"):
        return (rising + falling) / 2
    return (rising - falling) / (2 * unit)


#: The namespace `xp` that goes with symbols.
SYMBOLS = SimpleNamespace(**{name: partial(_function, name) for name in vars(ARRAYS)})
