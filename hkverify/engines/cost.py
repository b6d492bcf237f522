"""The cost model: about how long trajectories take, reckoned and not measured.

Whatever is sized by its cost is sized from here, so that one seed gives one result on any machine.
The figures are good to a factor of about ten. So the one use that changes no result, telling the
user how long to wait, times the real work instead.
"""

from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem

#: Nanoseconds for one compiled operation on one trajectory: a stage for each coordinate, or for
#: each pair of coupled ones. That is a slow core's; docs/performance.md has a fast one's. The
#: audit's sizes, and so its calibration, follow from it.
NANOSECONDS = 10
#: The NumPy engine is about this many times slower than the compiled one (same page).
NUMPY_SLOWDOWN = 10
#: A frozen Gaussian reaches about this many points along each axis of a grid.
POINTS_REACHED = 30
#: In an expectation value, a trajectory is paired with about this many others.
PARTNERS = 300
#: Nanoseconds for one point of a grid in one step of the quantum solver.
GRID_NANOSECONDS = 30
#: The calls to NumPy in a step take as long as this many more trajectories or points would.
CALL_OPERATIONS = 800
#: The measured seconds for one state's overlaps with one Gaussian in `levels`, on either engine.
OVERLAP_SECONDS = 1e-6


def stage_operations(problem: Problem) -> int:
    """The operations for one kick and drift of one trajectory."""
    return problem.dimension**2 if problem.coupled else problem.dimension


def step_operations(problem: Problem) -> int:
    """The operations for one step of one trajectory. The exact flow takes no steps."""
    return len(STAGES.get(problem.integrator, ())) * stage_operations(problem)


def observing_operations(axes: int, paired: bool) -> int:
    """The operations for observing one trajectory once, on a grid of so many axes or in pairs."""
    return int(POINTS_REACHED**axes) + (PARTNERS if paired else 0)


def seconds(operations: float, engine: str) -> float:
    """The time for that many operations on one core.

    "auto" counts as compiled, since it takes NumPy only for what is soon done either way.
    """
    slowdown = NUMPY_SLOWDOWN if engine == "numpy" else 1
    return NANOSECONDS * slowdown * operations / 1e9


def plain_seconds(operations: float, trajectories: int, passes: int = 1) -> float:
    """The NumPy engine's time for that many operations on each trajectory.

    Its calls have a cost too, once for each of the `passes` that the trajectories are taken in.
    """
    return seconds(operations * (trajectories + passes * CALL_OPERATIONS), "numpy")


def point_seconds(problem: Problem) -> float:
    """The time for one value of the potential, without its derivatives, by NumPy."""
    terms = (
        problem.dimension * (problem.dimension + 1) / 2 if problem.coupled else problem.dimension
    )
    return seconds(terms, "numpy") / 2


def grid_seconds(steps: float, points: float) -> float:
    """The time for split-operator steps on a grid of that many points."""
    return steps * (CALL_OPERATIONS + points) * GRID_NANOSECONDS / 1e9
