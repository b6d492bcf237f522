"""Caveats on an audit: a part of the error that could not be found."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.units import Unit


def side_run_failed(part: str, error: Exception) -> Caveat:
    """`part` is what stays unknown, such as "the method's error"."""
    reason = str(error) or type(error).__name__
    return Caveat(Code.SIDE_RUN_FAILED, f"{part} is unknown, because a side run failed: {reason}")


def side_run_noisy(part: str, since: float, noise: float, time: Unit) -> Caveat:
    """`part` is "time step" or "method", and is unknown from the time `since`."""
    text = (
        f"the {part}'s error is unknown from t = {time(since)}, because its side runs "
        f"drown in noise of {noise:.2g}. Run more trajectories, or for less time"
    )
    return Caveat(Code.SIDE_RUN_NOISY, text)


#: With more than this share of the anharmonicity in unsolved cuts, most of a budget is guessed.
_UNSOLVED = 0.5


def cuts_unsolved(share: float) -> list[Caveat]:
    """`share` is that of the anharmonicity along the cuts which were too costly to solve."""
    if not share > _UNSOLVED:
        return []
    text = (
        f"the method's error may be far larger than the budget says: cuts with {share:.0%} of the "
        "anharmonicity were too costly to solve beside this run, and the other frozen widths miss "
        "humps and tunnelling. A shorter time or a larger run affords them; up to 3 dimensions, "
        "so does quantum=True (--quantum)"
    )
    return [Caveat(Code.CUTS_UNSOLVED, text)]


#: A ridge a third as wide as the Gaussians has about this share between the cuts, once it lies
#: across five modes or more. Across three, the cuts still find most of its error.
_ROUGH = 0.2
#: A feature that cannot turn the phase by this many radians over the run does no harm.
_HARMLESS = 0.01


def rough_coupling(share: float, phase: float) -> list[Caveat]:
    """For the `share` of the anharmonicity that is narrow and couples different cuts.

    `phase` is the angle by which it could turn the state.
    """
    if not (share > _ROUGH and phase > _HARMLESS):
        return []
    text = (
        "the method's error may be far larger than the budget says: the potential has a feature "
        "narrower than the frozen Gaussians that involves more than two modes, which neither the "
        "cuts nor the other widths measure. Try a model of it in up to 3 dimensions, with "
        "quantum=True (--quantum)"
    )
    return [Caveat(Code.ROUGH_COUPLING, text)]


def quantum_grid(name: str, probability: float, in_position: bool) -> Caveat:
    """For a quantum solution that reached an edge of the grid of the observable `name`."""
    edge = "position grid: widen the axes" if in_position else "momentum grid: use a finer spacing"
    text = (
        f"the quantum solution is unreliable on the grid of {name}: probability {probability:.1e} "
        f"reached the edge of the {edge}"
    )
    return Caveat(Code.QUANTUM_GRID, text)
