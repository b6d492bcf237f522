"""Caveats on a molecule's levels."""

from collections.abc import Iterable

import numpy as np

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.observables.estimate import LevelsEstimate, state_name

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


def of_levels(levels: LevelsEstimate, of_run: Iterable[Caveat]) -> list[Caveat]:
    """Those `of_run` that bear on the levels, and why any total error is infinite."""
    found = [caveat for caveat in of_run if caveat.code not in _IN_THE_ERRORS]
    vague = levels.states[np.isinf(levels.total_error)]
    if not len(vague):
        return found
    names = [state_name(state) for state in vague[:6]]
    if more := len(vague) - len(names):
        names.append(f"and {more} more")
    text = (
        f"no level clearly belongs to {', '.join(names)}: the well is too far from "
        "harmonic there, so the total error is unknown. It takes a quantum method"
    )
    return [*found, Caveat(Code.VAGUE_LEVEL, text)]
