"""The errors of levels that come from the well itself: from tunnelling, and from a table.

Both are sized in the *valley* along each normal mode, a problem in one dimension. From the minimum
it follows the mode both ways, while the faster modes keep to their lowest energy. It ends on top of
the first barrier, if there is one. Lengths are in the mode's width and energies in its quantum, so
that H = −½ d²/ds² + V(s). Its levels are rough, and serve only to size errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.observables.estimate import PARTS, LevelsEstimate
from hkverify.vibrations.well import NormalModes

#: How far a mode is followed: three times as far as the highest state of a run swings.
_DISTANCES = np.linspace(0, 12, 61)
#: A summit is a barrier if the valley sinks by this much behind it, which a table's noise does not.
_DESCENT = 0.1


class Valley(NamedTuple):
    """The `heights` (P,) at the even positions `s` (P,), and whether a barrier ends it."""

    s: Array
    heights: Array
    has_barrier: bool

    def levels(self, count: int, mirrored: bool = False) -> tuple[Array, Array]:
        """The lowest energies (count,), and their probabilities (count, P) at the points.

        The states vanish at the ends; or if `mirrored`, their slopes do.
        """
        from scipy import linalg  # slow to import

        hop = 1 / (2 * (self.s[1] - self.s[0]) ** 2)
        diagonal = self.heights + 2 * hop
        diagonal[[0, -1]] += -hop if mirrored else hop
        energies, states = linalg.eigh_tridiagonal(
            diagonal, np.full(len(diagonal) - 1, -hop), select="i", select_range=(0, count - 1)
        )
        return energies, states.T**2


def find_valleys(potential: Potential, modes: NormalModes, hbar: float) -> list[Valley]:
    """One for each mode."""
    with np.errstate(all="ignore"):
        left, right = (_floors(potential, modes, hbar, sign * _DISTANCES) for sign in (-1, 1))
    return [_joined(*sides) for sides in zip(left, right, strict=True)]


def _floors(potential: Potential, modes: NormalModes, hbar: float, distances: Array) -> Array:
    """(D, 3, S): for each mode, the path's length and its height at those `distances` (S,).

    The height is given without the faster modes' zero-point energy, and then with it.
    """
    omega, size = modes.omega, len(modes.omega)
    x = np.zeros((size, size))  # a column for each valley
    places, energies, zero_points = [], [], []
    for distance in distances:
        np.fill_diagonal(x, distance)
        before = potential.survey(modes.positions(x))
        # Where a user's function has no value, it is asked for no derivatives.
        step, frequencies = _faster_modes(potential, modes, hbar, x * np.isfinite(before))
        relaxed = x + step
        after = potential.survey(modes.positions(relaxed))
        x = np.where(after < before, relaxed, x)
        places.append(x.copy())
        energies.append(np.fmin(before, after))
        zero_points.append(hbar * frequencies.sum(axis=1) / 2)
    # A faster mode's width is a shorter way, by the root of the ratio of the frequencies.
    steps = np.diff(places, axis=0, prepend=0) * np.sqrt(omega / omega[:, None])
    lengths = np.linalg.norm(steps, axis=1).cumsum(axis=0)
    both = np.array([energies, np.add(energies, zero_points)])
    heights = np.fmin((both - both[:, :1]) / (hbar * omega), 100)  # ten times any state's
    return np.transpose([lengths, *heights], (2, 0, 1))


def _faster_modes(
    potential: Potential, modes: NormalModes, hbar: float, x: Array
) -> tuple[Array, Array]:
    """At each column k of `x` (D, D), the modes that are faster than mode k.

    Returns Newton's steps to their minimum, as columns; and their frequencies, as rows with zeros.
    """
    terms = potential.terms(list(modes.positions(x)), ARRAYS)
    scales = np.sqrt(modes.omega / hbar)
    axes = modes.axes * scales  # of unit mass
    free = modes.omega > modes.omega[:, None]
    gradients = np.where(free, terms.gradient_array().T @ axes, 0)
    hessians = axes.T @ np.moveaxis(terms.hessian_matrix(), -1, 0) @ axes
    hessians = np.where(free[:, :, None] & free[:, None] & np.isfinite(hessians), hessians, 0)
    steps = -scales * np.einsum("kij,kj->ki", np.linalg.pinv(hessians, hermitian=True), gradients)
    return steps.T, np.sqrt(np.maximum(np.linalg.eigvalsh(hessians), 0))


def _joined(left: Array, right: Array) -> Valley:
    """The valley from its two sides, each (3, S) as from `_floors`."""
    from scipy import interpolate  # slow to import

    ends = [_summit(side[1]) for side in (left, right)]
    lengths = np.append(-left[0, :0:-1], right[0])
    heights = np.append(left[2, :0:-1], right[2])
    s = np.linspace(-left[0, ends[0]], right[0, ends[1]], 4000)  # closer than any usual table's
    return Valley(s, interpolate.PchipInterpolator(lengths, heights)(s), max(ends) > 0)


def _summit(heights: Array) -> int:
    """The index of the first barrier's top; −1 if there is none."""
    behind = np.flatnonzero(heights < np.maximum.accumulate(heights) - _DESCENT)
    return max(int(heights[: behind[0]].argmax()), 1) if len(behind) else -1


def with_well_errors(
    levels: LevelsEstimate,
    potential: Potential,
    modes: NormalModes,
    hbar: float,
    moving: Array | bool = True,
) -> LevelsEstimate:
    """The levels with tunnelling in their resonance part, and a table in their potential part.

    Only the modes that are `moving` (D,) tunnel.
    """
    valleys = find_valleys(potential, modes, hbar)
    splittings = _splittings(valleys, hbar * modes.omega * moving, levels.states)
    # A mode in which a state has no quantum splits it as it does the ground level.
    changed = np.hypot(splittings, splittings[0]) * (levels.states > 0)
    levels = widened(levels, "resonance", *np.linalg.norm([splittings, changed], axis=2))
    if isinstance(potential, Tabulated):
        shifts = _table_shifts(potential, valleys[0], modes, levels.states)
        errors = np.linalg.norm([shifts, shifts - shifts[0]], axis=2)
        levels = widened(levels, "potential", *errors)
    return levels


def _splittings(valleys: list[Valley], quanta: Array, states: Array) -> Array:
    """(K, D): how far tunnelling in each mode may split the levels of the `states` (K, D).

    Between twin wells, one partner vanishes on top of the barrier and the other has no slope there.
    Whatever else lies behind the barrier moves or widens a level by less than those two differ.
    """
    count = int(states.max()) + 1
    of_modes = np.zeros(states.shape)
    for mode, valley in enumerate(valleys):
        if valley.has_barrier:
            odd, even = (valley.levels(count, mirrored)[0] for mirrored in (False, True))
            of_modes[:, mode] = quanta[mode] * (odd - even)[states[:, mode]]
    return of_modes


def _table_shifts(curve: Tabulated, valley: Valley, modes: NormalModes, states: Array) -> Array:
    """(K, C): to first order, how far each change that the table allows moves each level."""
    _, probabilities = valley.levels(int(states.max()) + 1)
    (q,) = modes.positions(valley.s[None])
    return probabilities[states[:, 0]] @ curve.doubts(q).T


def widened(
    levels: LevelsEstimate, part: str, of_energies: Array, of_transitions: Array
) -> LevelsEstimate:
    """With those errors (K,) added in squares to one part. The ground state has no transition."""
    row = PARTS.index(part)
    energy_parts = levels.energy_parts.copy()
    transition_parts = levels.transition_parts.copy()
    energy_parts[row] = np.hypot(energy_parts[row], of_energies)
    transition_parts[row, 1:] = np.hypot(transition_parts[row], of_transitions)[1:]
    return replace(levels, energy_parts=energy_parts, transition_parts=transition_parts)
