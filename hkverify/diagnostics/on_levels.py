"""Caveats on a molecule's levels."""

from collections.abc import Iterable

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.observables.level_table import PARTS, LevelsEstimate, state_name
from hkverify.units import Units

#: A run's own caveats that are left out. Their causes are in the total errors, and their remedies
#: are settings that `levels` chooses.
_IN_THE_ERRORS = {
    Code.STEP_PHASE,
    Code.STEP_TOO_LONG,
    Code.ENERGY_DRIFT,
    Code.PREFACTOR_GROWTH,
    Code.FEW_EFFECTIVE,
    Code.DISCARDED_WEIGHT,
}
#: A text names at most this many states.
_NAMED = 6


def of_levels(levels: LevelsEstimate, of_run: Iterable[Caveat], units: Units) -> list[Caveat]:
    """Those `of_run` that bear on the levels, and all of this module's."""
    return [
        *(_for_levels(caveat) for caveat in of_run if caveat.code not in _IN_THE_ERRORS),
        *signal_lost(levels),
        *unresolved_resonance(levels, units),
        *vague_level(levels),
    ]


def _for_levels(caveat: Caveat) -> Caveat:
    """The same, but for a remedy that is not open to a user of `levels`."""
    if caveat.code is not Code.TUNNELLING:
        return caveat
    text = (
        "the ground state tunnels through a barrier near the well, which splits or widens every "
        "level. Each row is then a mean over its parts, and no error covers the splitting: use a "
        "quantum method"
    )
    return Caveat(Code.TUNNELLING, text)


def _some(texts: list[str], separator: str) -> str:
    more = f", and {len(texts) - _NAMED} more" if len(texts) > _NAMED else ""
    return separator.join(texts[:_NAMED]) + more


#: A share of the damped signal. Sound wells lose a few per cent at most.
_LOST = 0.1


def signal_lost(levels: LevelsEstimate) -> list[Caveat]:
    if not levels.lost > _LOST:
        return []
    text = (
        f"{levels.lost:.0%} of the signal was lost with trajectories that escaped or turned "
        "chaotic, as they do where a polynomial has holes. The total errors count that, and more "
        "trajectories hardly lower them. A potential that is sound further from its minimum would"
    )
    return [Caveat(Code.SIGNAL_LOST, text)]


#: A resonance is unresolved if its error is this share of its splitting, as it is when the other
#: level has one chance in ten of being the state's.
_UNRESOLVED = 0.3


def unresolved_resonance(levels: LevelsEstimate, units: Units) -> list[Caveat]:
    """Not if the partner has a row: then both levels are listed, whichever has which name."""
    errors = levels.energy_parts[PARTS.index("resonance")]
    splittings = np.abs(levels.other_energy - levels.value)
    listed = levels.states.tolist()
    texts = [
        f"{state_name(levels.states[k])} with {state_name(levels.partners[k])}, "
        f"split by {units.energy(splittings[k], 2)}"
        for k in np.flatnonzero(errors > _UNRESOLVED * splittings)
        if levels.partners[k].tolist() not in listed
    ]
    if not texts:
        return []
    text = (
        f"a resonance shares a state so evenly that either level may have more of it: "
        f"{_some(texts, '; ')}. The total error covers the splitting. Take both levels, from the "
        "columns transition and other_transition"
    )
    return [Caveat(Code.UNRESOLVED_RESONANCE, text)]


#: A level is vague below this weight, at which a state is spread over five levels or more,
_LEAST_WEIGHT = 0.2
#: if its error is this share of its harmonic energy, as large as a molecule's anharmonicity,
_VAGUE_ERROR = 0.03
#: or if it lies this share away from that energy. In x²/2 + λx⁴ the errors hold below that, and at
#: twice that they are several times too small.
_FAR_FROM_HARMONIC = 0.25


def vague_level(levels: LevelsEstimate) -> list[Caveat]:
    scale = levels.harmonic - levels.bottom
    faint = levels.weight < _LEAST_WEIGHT
    # A state with more quanta in the same modes may have the weight of another's level.
    beyond = np.all(levels.states[:, None] >= levels.states[faint], axis=2).any(axis=1)
    far = np.abs(levels.value - levels.harmonic) > _FAR_FROM_HARMONIC * scale
    vague: Array = beyond | far | (levels.total_error > _VAGUE_ERROR * scale)
    if not vague.any():
        return []
    names = _some([state_name(state) for state in levels.states[vague]], ", ")
    noisy = (levels.error > _VAGUE_ERROR * scale)[vague].all()
    remedy = "Run more trajectories" if noisy else "Do not rely on those rows or on their errors"
    text = (
        f"no level clearly belongs to {names}: the error is over {_VAGUE_ERROR:.0%}, or the state "
        f"is too far from harmonic. {remedy}"
    )
    return [Caveat(Code.VAGUE_LEVEL, text)]
