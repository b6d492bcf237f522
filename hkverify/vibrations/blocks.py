"""Which harmonic states must be treated together.

A signal damped over the time τ gives lines of width ħ/τ. The dynamics takes care of a coupling
to a state that lies further away than that. A state under the same line is a *partner*, and
only their *block* of the matrix ⟨m|U(t)|n⟩ tells their levels apart. Perturbation theory says here
which partners are worth following. It gives no figure of the result but the error for those left.
"""

import itertools
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.transform import bell
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.polynomial import Quanta, keys

#: A block of one listed state has at most this many partners. Its cost grows as their square.
_MOST_PARTNERS = 11
#: A partner is followed if it would shift a listed level by this share of the line width.
_WORTH_FOLLOWING = 5e-4
#: Listed states share a block if one has this weight in the other's level, so that each gets a
#: level of its own.
_SHARED = 0.1
#: The partners of a partner are followed too if it has this weight in a listed level.
_INFLUENTIAL = 0.02


class StateBlock(NamedTuple):
    """Harmonic states that are solved together. The first `len(omitted)` are listed ones."""

    states: tuple[Quanta, ...]
    #: For each listed state, the shift that partners outside the block may cause.
    omitted: tuple[float, ...]


class Coupling(NamedTuple):
    """What a partner alone would do to a state: the level's `shift`, and its own `weight` there."""

    shift: float
    weight: float


def listed_states(dimension: int, quanta: int) -> list[Quanta]:
    """All states with up to that many quanta: the ground state, the fundamentals, and so on."""
    return [
        tuple(modes.count(mode) for mode in range(dimension))
        for count in range(quanta + 1)
        for modes in itertools.combinations_with_replacement(range(dimension), count)
    ]


def faded_inverse(gaps: Array, width: float) -> Array:
    """1/gap, fading to 0 under the line: how much of a coupled state a filtered state takes up."""
    return np.divide(1 - bell(gaps, width), gaps, out=np.zeros(len(gaps)), where=gaps != 0)


class Screen:
    """Second-order estimates of what lies under the lines of the `listed` states."""

    def __init__(self, hamiltonian: Hamiltonian, listed: list[Quanta], width: float) -> None:
        self.hamiltonian = hamiltonian
        self.listed = np.array(listed)
        self.width = width
        self.partners = cache(self._partners)
        self._orders = cache(self._first_and_second_order)
        self._distant = lru_cache(256)(self._distant_couplings)  # in 15 modes, 0.5 MB each

    def _gaps(self, state: Quanta, others: Array) -> Array:
        return self.hamiltonian.harmonic([state]) - self.hamiltonian.harmonic(others)

    def _distant_couplings(self, state: Quanta) -> tuple[Array, Array, Array]:
        """The keys of the coupled states, the couplings, and their first-order amplitudes."""
        row = self.hamiltonian.row(state)
        amplitudes = row.coefficients * faded_inverse(self._gaps(state, row.powers), self.width)
        return keys(row.powers), row.coefficients, amplitudes

    def _first_and_second_order(self, state: Quanta) -> Array:
        """Two energies, at whose sum the state's line is expected."""
        _, couplings, amplitudes = self._distant(state)
        return np.array([self.hamiltonian.matrix([state])[0, 0], (couplings * amplitudes).sum()])

    def _least_gap(self, state: Quanta, other: Quanta) -> float:
        """How near the two lines may come."""
        first, second = self._orders(state) - self._orders(other)
        # For two quanta of a bond to hydrogen, the higher orders are a fifth of the second.
        return float(max(abs(first + second) - 0.2 * abs(second), 0))

    def _effective_coupling(self, first: Quanta, second: Quanta) -> float:
        """⟨first|H|second⟩, with the paths through distant states."""
        own_keys, couplings, amplitudes = self._distant(first)
        other_keys, other_couplings, other_amplitudes = self._distant(second)
        _, own, other = np.intersect1d(own_keys, other_keys, True, return_indices=True)
        paths = couplings[own] * other_amplitudes[other] + amplitudes[own] * other_couplings[other]
        direct = couplings[own_keys == keys(np.array([second]))]
        return float(direct.sum() + paths.sum() / 2)

    def _candidates(self, state: Quanta) -> set[Quanta]:
        """Nearby states with a strong direct coupling, or that differ by an exchange of quanta."""
        reach = 3 * self.width  # where a line has 1% of its height
        row = self.hamiltonian.row(state)
        near = row.select(np.abs(self._gaps(state, row.powers)) < reach)
        strongest = near.select(np.argsort(-np.abs(near.coefficients), kind="stable")[:30])
        alike = self.listed[self.listed.sum(axis=1) == sum(state)]
        alike = alike[np.abs(self._gaps(state, alike)) < reach]
        return {*strongest.monomials(), *map(tuple, alike.tolist())} - {state}

    def _partners(self, state: Quanta) -> dict[Quanta, Coupling]:
        """Each candidate's effect, from the two-level problem."""
        found = {}
        for other in sorted(self._candidates(state)):
            coupling = self._effective_coupling(state, other)
            if coupling:
                gap = self._least_gap(state, other)
                splitting = float(np.hypot(gap, 2 * coupling))
                shift = (splitting - gap) / 2
                found[other] = Coupling(shift * float(bell(gap, self.width)), shift / splitting)
        return found

    def influential(self) -> set[Quanta]:
        """The listed states, and the partners that have a large part in their levels."""
        found = set(map(tuple, self.listed.tolist()))
        couplings = [entry for state in found for entry in self.partners(state).items()]
        return found | {other for other, coupling in couplings if coupling.weight > _INFLUENTIAL}

    def shifts(self, state: Quanta) -> dict[Quanta, float]:
        """How far each partner, and each partner's partner, may move the state's level."""
        shifts = {other: coupling.shift for other, coupling in self.partners(state).items()}
        for other, coupling in self.partners(state).items():
            if coupling.weight > _INFLUENTIAL:
                for further, onward in self.partners(other).items():
                    shifts[further] = shifts.get(further, 0.0) + coupling.weight * onward.shift
        shifts.pop(state, None)
        return shifts


def choose_blocks(screen: Screen) -> list[StateBlock]:
    """Blocks that hold each of the screen's listed states once."""
    from scipy.sparse import csgraph  # slow to import

    listed = list(map(tuple, screen.listed.tolist()))
    mixed = np.zeros((len(listed), len(listed)), bool)
    for row, state in enumerate(listed):
        for other, coupling in screen.partners(state).items():
            if coupling.weight > _SHARED and coupling.shift > _WORTH_FOLLOWING * screen.width:
                mixed[row] |= (screen.listed == other).all(axis=1)
    count, labels = csgraph.connected_components(mixed, directed=False)
    return [
        _block(screen, [listed[row] for row in np.flatnonzero(labels == label)])
        for label in range(count)
    ]


def _block(screen: Screen, members: list[Quanta]) -> StateBlock:
    all_shifts = [screen.shifts(state) for state in members]
    largest: dict[Quanta, float] = {}
    for shifts in all_shifts:
        for other in shifts.keys() - set(members):
            largest[other] = max(largest.get(other, 0.0), shifts[other])
    ranked = sorted(largest, key=lambda other: (-largest[other], other))
    worthy = [other for other in ranked if largest[other] > _WORTH_FOLLOWING * screen.width]
    states = (*members, *worthy[: _MOST_PARTNERS + len(members) - 1])
    omitted = [
        float(np.linalg.norm([shift for other, shift in shifts.items() if other not in states]))
        for shifts in all_shifts
    ]
    return StateBlock(states, tuple(omitted))
