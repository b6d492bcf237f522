"""Trial states: the bras of the mixed estimator.

The mixed estimate ⟨bra|H|φ⟩/⟨bra|φ⟩ of a filtered state φ is off by the product of the errors of
the bra and of φ, and its noise falls with the bra's error too. So each harmonic state is joined by
the few others that lower that error most. They need not be enough to give the level themselves.
"""

from typing import NamedTuple

import numpy as np

from hkverify.vibrations.blocks import faded_inverse
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.polynomial import Polynomial, Quanta

#: The most states that join one. With more, the bras would cost several times the trajectories.
_ADMIXED = 24


class Trial(NamedTuple):
    """A sum of harmonic `states` with those `coefficients`. The first is its own, and has 1."""

    states: tuple[Quanta, ...]
    coefficients: tuple[float, ...]

    def bra(self) -> Polynomial:
        return Polynomial(np.array(self.states), np.array(self.coefficients))


def trial_state(hamiltonian: Hamiltonian, state: Quanta, width: float) -> Trial:
    """The trial state for a harmonic one. States under its line of that `width` are faded out."""
    row = hamiltonian.row(state)
    gaps = hamiltonian.harmonic([state]) - hamiltonian.harmonic(row.powers)
    second_order = np.abs(row.coefficients**2 * faded_inverse(gaps, width))
    strongest = np.argsort(-second_order, kind="stable")[:_ADMIXED]
    states = (state, *row.select(strongest[second_order[strongest] > 0]).monomials())

    # Solves (H_nn − H) c = H|n⟩ among the others. Plain first order overshoots in an O–H stretch.
    matrix = hamiltonian.matrix(states)
    energies, vectors = np.linalg.eigh(matrix[1:, 1:])
    inverse = faded_inverse(matrix[0, 0] - energies, width)
    coefficients = vectors @ (inverse * (matrix[0, 1:] @ vectors))
    return Trial(states, (1.0, *coefficients.tolist()))
