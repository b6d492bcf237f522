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


def quantum_grid(name: str, probability: float, in_position: bool) -> Caveat:
    """For a quantum solution of the observable `name` that outgrew the largest grid."""
    edge = "position" if in_position else "momentum"
    text = (
        f"the quantum solution for {name} is unreliable: probability {probability:.1e} reached "
        f"the edge in {edge} of the largest grid that was tried. Run for less time"
    )
    return Caveat(Code.QUANTUM_GRID, text)
