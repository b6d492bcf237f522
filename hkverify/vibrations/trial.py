"""Trial states: better guesses of the eigenstates than the harmonic ones.

The mixed estimate ⟨bra|H|φ⟩/⟨bra|φ⟩ of a filtered state φ is off by the product of the errors of
the bra and of φ, and its noise falls with the bra's error too. So each harmonic state is joined by
the few others that lower that error most. They need not be enough to give the level themselves.
"""

from typing import NamedTuple

import numpy as np

from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.polynomial import Polynomial, Quanta

#: The most states that join one. With more, the bras would cost several times the trajectories.
_ADMIXED = 24
#: The same for a partner that has little weight in any listed level, and so passes on little error.
_ADMIXED_TO_MINOR = 6
#: A state within this many line widths does not join. It is a partner, which is a block's work.
_DISTANT = 1.5


class TrialState(NamedTuple):
    """A normalised sum of harmonic `states` with those `coefficients`. The first is its own."""

    states: tuple[Quanta, ...]
    coefficients: tuple[float, ...]

    def polynomial(self) -> Polynomial:
        return Polynomial(np.array(self.states), np.array(self.coefficients))


def trial_state(
    hamiltonian: Hamiltonian, state: Quanta, width: float, influential: bool
) -> TrialState:
    """The trial state for a harmonic one, whose line has that `width`."""
    row = hamiltonian.row(state)
    gaps = np.abs(hamiltonian.harmonic([state]) - hamiltonian.harmonic(row.powers))
    distant = (gaps > _DISTANT * width) & (row.coefficients != 0)
    second_order = row.coefficients[distant] ** 2 / gaps[distant]
    count = _ADMIXED if influential else _ADMIXED_TO_MINOR
    strongest = row.select(distant).select(np.argsort(-second_order, kind="stable")[:count])
    states = (state, *strongest.monomials())

    # The eigenvector is followed from the harmonic state. The one with most of that state will not
    # do: from three quanta of a bond to hydrogen, it is the next level's.
    harmonic = np.diag(hamiltonian.harmonic(states))
    anharmonic = hamiltonian.matrix(states) - harmonic
    vector = np.eye(len(states))[0]
    for strength in np.arange(1, 9) / 8:  # in steps that each turn it but little
        vectors = np.linalg.eigh(harmonic + strength * anharmonic)[1]
        vector = vectors[:, np.abs(vector @ vectors).argmax()]
    return TrialState(states, tuple(vector.tolist()))
