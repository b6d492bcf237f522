"""The cost model: about how long trajectories take, reckoned and not measured.

Whatever is sized by its cost is sized from here, so that one seed gives one result on any machine.
The figures are good to a factor of about ten. `runs/forecast.py` times the real work instead, for
the one use that changes no result: telling the user how long to wait.
"""

from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem

#: Nanoseconds for one compiled operation on one trajectory: a stage for each coordinate, or for
#: each pair of coupled ones. docs/performance.md has the measured 2 to 10.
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


def step_operations(problem: Problem) -> int:
    """The operations for one step of one trajectory. The exact flow takes no steps."""
    stages = len(STAGES.get(problem.integrator, ()))
    per_stage = problem.dimension**2 if problem.coupled else problem.dimension
    return stages * per_stage


def observing_operations(axes: int, paired: bool) -> int:
    """The operations for observing one trajectory once, on a grid of so many axes or in pairs."""
    return int(POINTS_REACHED**axes) + (PARTNERS if paired else 0)


def seconds(operations: float, engine: str) -> float:
    """The time for that many operations on one core, with the engine "numba" or "numpy"."""
    slowdown = 1 if engine == "numba" else NUMPY_SLOWDOWN
    return NANOSECONDS * slowdown * operations / 1e9


def plain_seconds(steps: float, trajectories: int) -> float:
    """The time for steps of one coordinate on the NumPy engine, whose calls have a cost too."""
    return seconds(steps * (trajectories + CALL_OPERATIONS), "numpy")


def point_seconds(problem: Problem) -> float:
    """The time for one value of the potential, without its derivatives, by NumPy."""
    terms = (
        problem.dimension * (problem.dimension + 1) / 2 if problem.coupled else problem.dimension
    )
    return seconds(terms, "numpy") / 2


def grid_seconds(steps: float, points: float) -> float:
    """The time for split-operator steps on a grid of that many points."""
    return steps * (CALL_OPERATIONS + points) * GRID_NANOSECONDS / 1e9


#: "auto" may cost this many times the better engine, and 0.2 s more.
_TOLERATED = 1.3
#: Seconds to load the compiler, and to get one small kernel from the disk or from the compiler.
_LOADING_SECONDS = 0.08
_FETCHING_SECONDS = 0.02
_COMPILING_SECONDS = 0.2
#: NumPy's seconds for one overlap of a pair: a complex exponential, and a product a dimension.
_PAIR_SECONDS = 4e-8
_PAIR_DIMENSION_SECONDS = 3e-9


def pairs_repay_compiling(overlaps: float, dimension: int) -> bool:
    """Whether that many overlaps of pairs are work for the compiled engine."""
    saved = overlaps * (_PAIR_SECONDS + dimension * _PAIR_DIMENSION_SECONDS)
    cold = _LOADING_SECONDS + _COMPILING_SECONDS
    warm = _LOADING_SECONDS + _FETCHING_SECONDS
    return saved > (cold + _TOLERATED * warm) / (1 + _TOLERATED)
