"""Operators made of ladder operators, acting on a few harmonic states out of countless ones.

In normal order an operator is Σ h · (a†)^C a^A, where C and A count quanta in each mode. A term
takes the state n to the *core* m = n − A, and on to m + C, with the matrix element

    h · √(n!/m!) · √((m + C)!/m!).

For each A the terms are sorted by size, so those that matter are found without a look at the rest.

A state is known by a *key*: its quanta times one random 64-bit number for each mode, added up with
overflow. Keys add as quanta do. Among ten million states, two share a key with a chance of 10⁻⁵.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import total
from hkverify.formula.polynomial import Polynomial, root_factorial

#: Quanta are bytes, and one mode never holds more than this many. No bound state comes near.
MOST_QUANTA = 100


@cache
def _mode_keys(dimension: int) -> Array:
    return np.random.default_rng(0).integers(2**64, size=dimension, dtype=np.uint64)


def keys_of(states: Array) -> Array:
    """The keys (K,) of states (K, D)."""
    return np.asarray(states.astype(np.uint64) @ _mode_keys(states.shape[1]))


def _runs(counts: Array) -> tuple[Array, Array]:
    """For runs of those lengths, end to end: each entry's run, and its place in that."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _distinct(keys: Array) -> tuple[Array, Array]:
    """One place for each distinct key, by rising key; and each key's number among those.

    `np.unique` would sort stably, which takes several times as long.
    """
    order = np.argsort(keys)
    ordered = keys[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])[: len(keys)]
    numbers = np.empty(len(keys), int)
    numbers[order] = np.cumsum(is_first) - 1
    return order[is_first], numbers


def _nonzero_entries(powers: Array) -> tuple[Array, Array]:
    """The columns and values (J, K) of each row's entries in `powers` (K, V), filled up with 0."""
    rows, columns = powers.nonzero()
    _, slots = _runs(np.count_nonzero(powers, axis=1))
    found = np.zeros((2, slots.max(initial=0) + 1, len(powers)), int)
    found[:, slots, rows] = columns, powers[rows, columns]
    return found[0], found[1]


def normal_symbol(function: Polynomial) -> Polynomial:
    """The `Operator`'s symbol for a function of (x, p) in Weyl's sense, which is even in p.

    Normal order takes the mean over the ground state, whose variances are ½. Then x = X/√2, and
    p = −iP/√2.
    """
    symbol = function.smoothed(0.5).stretched(0.5**0.5)
    momenta = symbol.powers[:, symbol.powers.shape[1] // 2 :].sum(axis=1)
    return symbol.scaled(1 - momenta % 4)


class Couplings(NamedTuple):
    """N terms of ⟨target|operator|source⟩, which lead to U distinct states."""

    #: (N,): the numbers of the source states, and of the targets among the U.
    sources: Array
    targets: Array
    elements: Array
    #: (U,), rising.
    keys: Array
    #: The targets' quanta are `cores[core_of] + created[created_of]`; those two are (U,).
    cores: Array
    core_of: Array
    created: Array
    created_of: Array

    def states(self, which: Array) -> Array:
        """The quanta of some of the U states."""
        return np.asarray(self.cores[self.core_of[which]] + self.created[self.created_of[which]])

    def energies(self, quanta: Array) -> Array:
        """Σ n ħω (U,) for the U states, from the `quanta` ħω (D,)."""
        return np.asarray(
            (self.cores @ quanta)[self.core_of] + (self.created @ quanta)[self.created_of]
        )


class Operator:
    """A real operator, from its normal-ordered `symbol`.

    That is a polynomial in X = a + a† for the D modes, and then in P = a − a† for the same.
    """

    def __init__(self, symbol: Polynomial) -> None:
        from scipy import special  # slow to import

        size = symbol.powers.shape[1] // 2
        variables, powers = _nonzero_entries(symbol.powers)
        modes = variables % size

        # Each factor's power is shared out between a† and a, by the binomial theorem.
        terms = np.arange(len(symbol.powers))
        coefficients = symbol.coefficients
        raised = np.zeros((0, len(terms)), np.int8)
        for variable, power in zip(variables, powers, strict=True):
            rows, count = _runs(power[terms] + 1)
            terms = terms[rows]
            signs = np.where((variable[terms] >= size) & (count % 2 == 1), -1, 1)
            coefficients = coefficients[rows] * signs * special.binom(power[terms], count)
            raised = np.vstack([raised[:, rows], count.astype(np.int8)])
        mode_keys = _mode_keys(size)[modes]
        created = total(
            n.astype(np.uint64) * key[terms] for n, key in zip(raised, mode_keys, strict=True)
        )
        annihilated = (powers.astype(np.uint64) * mode_keys).sum(axis=0)[terms] - created

        # The monomials C, and the terms with equal C and A added up.
        examples, created_of = _distinct(created)
        self._created_keys = created[examples]
        self._created = np.zeros((len(examples), size), np.uint8)
        for mode, count in zip(modes[:, terms[examples]], raised[:, examples], strict=True):
            self._created[np.arange(len(examples)), mode] += count.astype(np.uint8)
        self._modes, self._powers = _nonzero_entries(self._created)
        # Each A is some term's C, as every factor was shared out in all ways.
        annihilated_of = np.searchsorted(self._created_keys, annihilated)
        pairs = annihilated_of * len(examples) + created_of
        first, numbers = _distinct(pairs)
        coefficients = np.bincount(numbers, coefficients)
        annihilated_of, created_of = annihilated_of[first], created_of[first]

        sizes = np.abs(coefficients) * root_factorial(self._created)[created_of]
        sizes[annihilated_of == created_of] = np.inf  # the diagonal is never left out
        ranks = _rank(annihilated_of, sizes)
        order = np.argsort(ranks, kind="stable")
        self._ranks = ranks[order]
        self._coefficients = coefficients[order]
        self._created_of = created_of[order]
        self._starts = np.searchsorted(annihilated_of, np.arange(len(examples)))
        #: √((m + c)!/m!), by c and m.
        quanta = np.arange(256)
        self._rises = np.sqrt(special.poch(quanta + 1, np.arange(self._powers.max() + 1)[:, None]))

    def _lowered(self, states: Array) -> tuple[Array, Array, Array, Array]:
        """All a^A |n⟩ for states n (K, D): the number of n and of A, the core, and √(n!/m!)."""
        mode_keys = _mode_keys(states.shape[1])
        sources = np.arange(len(states))
        taken = np.zeros(len(states), np.uint64)
        last = np.zeros(len(states), int)
        cores, factors = states, np.ones(len(states))
        found = []
        while len(sources):
            numbers = np.searchsorted(self._created_keys, taken, side="right") - 1
            known = np.flatnonzero(self._created_keys[numbers] == taken)
            found.append((sources[known], numbers[known], cores[known], factors[known]))
            # One more quantum goes, from modes in rising order, so that each A comes once.
            rows, modes = cores[known].nonzero()
            onward = modes >= last[known[rows]]
            rows, last = known[rows[onward]], modes[onward]
            factors = factors[rows] * np.sqrt(cores[rows, last], dtype=float)
            sources, taken, cores = sources[rows], taken[rows] + mode_keys[last], cores[rows]
            cores[np.arange(len(rows)), last] -= 1
        sources, numbers, cores, factors = map(np.concatenate, zip(*found, strict=True))
        return sources, numbers, cores, factors

    def couplings(self, states: Array, least: Array) -> Couplings:
        """The terms from `states` (K, D) that exceed about `least` (K,), and all diagonal ones."""
        sources, annihilated, cores, factors = self._lowered(states)
        starts = self._starts[annihilated]
        ends = np.searchsorted(self._ranks, _rank(annihilated, least[sources] / factors), "right")
        core_of, places = _runs(ends - starts)
        terms = starts[core_of] + places
        created_of = self._created_of[terms]

        elements = factors[core_of] * self._coefficients[terms]
        offsets = core_of * states.shape[1]
        for modes, powers in zip(self._modes, self._powers, strict=True):
            quanta = cores.take(offsets + modes[created_of])
            elements *= self._rises.take(256 * powers[created_of] + quanta)
        core_keys = keys_of(states)[sources] - self._created_keys[annihilated]
        keys = core_keys[core_of] + self._created_keys[created_of]
        first, targets = _distinct(keys)
        return Couplings(
            sources[core_of],
            targets,
            elements,
            keys[first],
            cores,
            core_of[first],
            self._created,
            created_of[first],
        )


def _rank(annihilated: Array, sizes: Array) -> Array:
    """A number that rises with that of A, and for one A falls with the term's size."""
    return np.asarray(annihilated - np.log(sizes.clip(1e-200, 1e200)) / 1000)
