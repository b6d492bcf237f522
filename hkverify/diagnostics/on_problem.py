"""Caveats from the problem alone: cheap signs of errors that sampling does not show."""

from functools import lru_cache

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.engines.step_error import rough_bias, step_bias, step_for_goal
from hkverify.model.barriers import tunnelling
from hkverify.model.problem import Problem

#: A phase error of so many radians, which is also the relative error, is plain to the eye.
_PHASE = 0.3


def of_problem(problem: Problem, engine: str, steps: int) -> list[Caveat]:
    """Cheap signs of errors that sampling does not show, in a run of that many steps."""
    if not steps:
        return []
    found = []
    if (phase := _phase_error(problem, engine, steps)) > _PHASE:
        goal = 0.01  # a usual sampling error
        shorter = step_for_goal(problem.dt, phase, goal, problem.integrator)
        other = ', or integrator "order4"' if problem.integrator == "verlet" else ""
        text = (
            f"the time step turns the phase by about {phase:.2g} rad over the run, which the "
            f"sampling error does not show. For {goal} rad take "
            f"dt = {problem.units.time(shorter, 2)}{other}"
        )
        found.append(Caveat(Code.STEP_PHASE, text))
    # The method gets about half of it right, and a misplaced 1% puts a state off by a tenth.
    if (share := tunnelling(problem, steps * problem.dt)) > 0.02:
        text = (
            f"a barrier holds the packet back, though roughly {share:.0%} of it would tunnel "
            "through. Classical trajectories miss much of that, however many there are: use a "
            "quantum method, or a shorter time"
        )
        found.append(Caveat(Code.TUNNELLING, text))
    return found


@lru_cache(maxsize=8)
def step_is_suspect(problem: Problem, steps: int) -> bool:
    """Whether a rough guess of the phase is large enough for a pilot to measure it."""
    phase = rough_bias(problem) * (steps * problem.dt / problem.hbar)
    return not phase < _PHASE / 3  # the guess may be low by that factor


def _phase_error(problem: Problem, engine: str, steps: int) -> float:
    """The angle by which the step's bias of the energy turns the state; 0 if it is surely small."""
    per_energy = steps * problem.dt / problem.hbar
    try:
        if not step_is_suspect(problem, steps):
            return 0.0
        return abs(step_bias(problem, engine, steps)) * per_energy
    except Exception:
        if problem.potential.compiles:
            raise
        return 0.0  # a user's function may refuse a position that the run itself never reached
