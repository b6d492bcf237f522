"""The errors of levels that come from the well itself, however the levels were solved."""

from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.observables.level_table import PARTS, LevelsEstimate
from hkverify.vibrations.valleys import Valley, find_valleys
from hkverify.vibrations.well import NormalModes


def with_well_errors(
    levels: LevelsEstimate, potential: Potential, modes: NormalModes, hbar: float
) -> LevelsEstimate:
    """The levels with tunnelling in their resonance part, and a table in their potential part."""
    valleys = find_valleys(potential, modes, hbar)
    splittings = _splittings(valleys, hbar * modes.omega, levels.states)
    levels = _widened(levels, "resonance", splittings, np.hypot(splittings, splittings[0]))
    if isinstance(potential, Tabulated):
        shifts = _table_shifts(potential, valleys[0], modes, levels.states)
        errors = np.linalg.norm([shifts, shifts - shifts[0]], axis=2)
        levels = _widened(levels, "potential", *errors)
    return levels


def _splittings(valleys: list[Valley], quanta: Array, states: Array) -> Array:
    """(K,): how far tunnelling may split the levels of the `states` (K, D).

    Between twin wells, one partner vanishes on top of the barrier and the other has no slope there.
    Whatever else lies behind the barrier moves or widens a level by less than those two differ.
    """
    count = int(states.max()) + 1
    of_modes = np.zeros(states.shape)
    for mode, valley in enumerate(valleys):
        if valley.has_barrier:
            odd, even = (valley.levels(count, mirrored)[0] for mirrored in (False, True))
            of_modes[:, mode] = quanta[mode] * (odd - even)[states[:, mode]]
    return np.linalg.norm(of_modes, axis=1)


def _table_shifts(curve: Tabulated, valley: Valley, modes: NormalModes, states: Array) -> Array:
    """(K, C): to first order, how far each change that the table allows moves each level."""
    _, probabilities = valley.levels(int(states.max()) + 1)
    (q,) = modes.positions(valley.s[None])
    return probabilities[states[:, 0]] @ curve.doubts(q).T


def _widened(
    levels: LevelsEstimate, part: str, of_energies: Array, of_transitions: Array
) -> LevelsEstimate:
    """With those errors (K,) added in squares to one part. The ground state has no transition."""
    row = PARTS.index(part)
    energy_parts = levels.energy_parts.copy()
    transition_parts = levels.transition_parts.copy()
    energy_parts[row] = np.hypot(energy_parts[row], of_energies)
    transition_parts[row, 1:] = np.hypot(transition_parts[row], of_transitions)[1:]
    return replace(levels, energy_parts=energy_parts, transition_parts=transition_parts)
