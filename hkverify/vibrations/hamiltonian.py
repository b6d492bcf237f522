"""The Hamiltonian of a well, acting to the left on harmonic states.

A frozen Gaussian z of the ground state's width is an eigenstate of the lowering operators a, with
the eigenvalues α. So ⟨n|z⟩ = ⟨0|z⟩ α^n/√n! for each harmonic state n. Write

    H = V_min + Σ ħω (a†a + ½) + :W(a + a†):

where the colons put every a† to the left. W(α) = ⟨0|V − V_harmonic|z⟩/⟨0|z⟩ is the anharmonic
part of the potential, averaged over the ground state. Under ⟨n|, a is α and a† is ∂/∂α, so

    ⟨n|:W:|z⟩ = ⟨0|z⟩ (α + ∂/∂α)^n W(α)/√n!,

with the power taken by the binomial theorem. Energies here are counted from V_min.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import (
    Polynomial,
    PolynomialTable,
    Quanta,
    RealMatrix,
    keys,
    root_factorial,
)


@lru_cache(maxsize=2**14)
def binomial_terms(state: Quanta) -> list[tuple[float, Quanta, Quanta]]:
    """(α + ∂)^n/√n! as a sum of factor · α^powers · ∂^orders: (factor, powers, orders)."""
    norm = math.sqrt(math.prod(map(math.factorial, state)))
    terms = []
    for orders in itertools.product(*(range(n + 1) for n in state)):
        powers = tuple(n - order for n, order in zip(state, orders, strict=True))
        terms.append((math.prod(map(math.comb, state, orders)) / norm, powers, orders))
    return terms


class Hamiltonian:
    """H in the basis of harmonic states, from the `quanta` ħω (D,) and the polynomial W."""

    def __init__(self, quanta: Array, anharmonicity: Polynomial) -> None:
        self.quanta = quanta
        self.anharmonicity = Polynomial.sum_of([anharmonicity])  # sorted by key

    def harmonic(self, states: Array | Sequence[Quanta]) -> Array:
        """The harmonic energies (K,) of states (K, D)."""
        return ((np.asarray(states) + 0.5) * self.quanta).sum(axis=-1)

    def row(self, state: Quanta) -> Polynomial:
        """The states k that W couples to n as `powers`, and ⟨n|:W:|k⟩ as `coefficients`."""
        parts = [
            self.anharmonicity.derivative(orders).times(factor, powers)
            for factor, powers, orders in binomial_terms(state)
        ]
        total = Polynomial.sum_of(parts)
        return Polynomial(total.powers, total.coefficients * root_factorial(total.powers))

    def matrix(self, states: Sequence[Quanta]) -> Array:
        """⟨m|H|n⟩ (K, K) among some states.

        Each of the two is expanded by `binomial_terms`. Two terms with the same powers j add their
        factors times j! times the derivative of W at 0, with the orders of both.
        """
        found = np.diag(self.harmonic(states))
        series = self.anharmonicity
        if not len(series.powers):
            return found
        terms = [(row, *term) for row, state in enumerate(states) for term in binomial_terms(state)]
        owners, factors, powers, orders = map(np.array, zip(*terms, strict=True))
        _, labels = np.unique(keys(powers), return_inverse=True)
        left, right = np.nonzero(labels[:, None] == labels)
        both = orders[left] + orders[right]
        known = keys(series.powers)
        places = np.searchsorted(known, keys(both)).clip(max=len(known) - 1)
        coefficients = np.where(known[places] == keys(both), series.coefficients[places], 0.0)
        factorials = (root_factorial(both) * root_factorial(powers[left])) ** 2
        elements = factors[left] * factors[right] * factorials * coefficients
        np.add.at(found, (owners[left], owners[right]), elements)
        return found


class Projector:
    """Projects frozen Gaussians z on some `bras`, with and without H between.

    A bra is a sum of harmonic states: its `powers` name them, and its `coefficients` weight them.
    """

    def __init__(self, hamiltonian: Hamiltonian, bras: Sequence[Polynomial]) -> None:
        # ⟨bra|H|z⟩/⟨0|z⟩ is a polynomial, and a sum of products of a polynomial with a derivative
        # of W. Multiplied out, it would have many times as many terms.
        overlaps = [bra.scaled(1 / root_factorial(bra.powers)) for bra in bras]
        harmonic = [each.scaled(hamiltonian.harmonic(each.powers)) for each in overlaps]
        derivative = cache(hamiltonian.anharmonicity.derivative)
        owners = []
        cofactors = []
        all_orders = []
        for index, bra in enumerate(bras):
            for orders, cofactor in _cofactors(bra).items():
                if len(derivative(orders).powers):
                    owners.append(index)
                    cofactors.append(cofactor)
                    all_orders.append(orders)
        distinct = {orders: row for row, orders in enumerate(dict.fromkeys(all_orders))}

        self._polynomials = PolynomialTable(
            [*overlaps, *harmonic, *cofactors, *map(derivative, distinct)]
        )
        self._bras = len(bras)
        first_derivative = 2 * len(bras) + len(cofactors)
        self._cofactor_rows = slice(2 * len(bras), first_derivative)
        self._derivative_rows = first_derivative + np.array([*map(distinct.get, all_orders)], int)
        self._sums = RealMatrix(
            np.ones(len(owners)), owners, range(len(owners)), (len(bras), len(owners))
        )
        #: The complex numbers that it holds for each Gaussian, which also measure its work.
        self.width = self._polynomials.width + len(owners)

    def __call__(self, alpha: Array) -> Array:
        """⟨bra|z⟩ and ⟨bra|H|z⟩ over ⟨0|z⟩, as (2, bras, N), for amplitudes (D, N)."""
        values = self._polynomials(alpha)
        products = values[self._derivative_rows]
        products *= values[self._cofactor_rows]
        found = values[: 2 * self._bras].reshape(2, self._bras, -1)
        found[1] += self._sums(products)
        return found


def _cofactors(bra: Polynomial) -> dict[Quanta, Polynomial]:
    """By the orders of a derivative of W, the polynomial that multiplies it in ⟨bra|:W:|z⟩."""
    terms: dict[Quanta, dict[Quanta, float]] = defaultdict(dict)
    for state, coefficient in zip(bra.monomials(), bra.coefficients.tolist(), strict=True):
        for factor, powers, orders in binomial_terms(state):
            terms[orders][powers] = coefficient * factor
    return {orders: Polynomial.of(own) for orders, own in terms.items()}
