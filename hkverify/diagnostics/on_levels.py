"""Caveats on a molecule's levels."""

from collections.abc import Iterable

import numpy as np

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.observables.level_table import LevelsEstimate, state_name

#: A run's own caveats that are left out, because their causes are in the total errors.
_IN_THE_ERRORS = {
    Code.STEP_PHASE,
    Code.STEP_TOO_LONG,
    Code.ENERGY_DRIFT,
    Code.PREFACTOR_GROWTH,
    Code.FEW_EFFECTIVE,
    Code.DISCARDED_WEIGHT,
    Code.TUNNELLING,
    Code.TABLE_UNCERTAIN,
}
#: A text names at most this many states.
_NAMED = 6


def of_levels(levels: LevelsEstimate, of_run: Iterable[Caveat]) -> list[Caveat]:
    """Those `of_run` that bear on the levels, and this module's."""
    return [*(x for x in of_run if x.code not in _IN_THE_ERRORS), *vague_level(levels)]


def vague_level(levels: LevelsEstimate) -> list[Caveat]:
    """Why some total errors are infinite."""
    names = [state_name(state) for state in levels.states[np.isinf(levels.total_error)]]
    if not names:
        return []
    more = f", and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    text = (
        f"no level clearly belongs to {', '.join(names[:_NAMED])}{more}: the well is too far from "
        "harmonic there, so the total error is unknown. It takes a quantum method"
    )
    return [Caveat(Code.VAGUE_LEVEL, text)]
