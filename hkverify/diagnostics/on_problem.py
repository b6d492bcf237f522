"""Caveats from the problem alone: cheap signs of errors that sampling does not show."""

from functools import lru_cache

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.engines.step_error import rough_bias, step_bias, step_for_goal
from hkverify.model.barriers import tunnelling
from hkverify.model.problem import Problem


def of_problem(problem: Problem, engine: str, steps: int) -> list[Caveat]:
    """All of this module's, for a run that ends after that many steps."""
    if not steps:
        return []
    return [*step_phase(problem, engine, steps), *held_back(problem, steps * problem.dt)]


#: In radians, which is also the relative error that it causes. Both are conventions: the first is
#: plain to the eye, and the second, which the advice aims at, is a usual sampling error.
_PHASE = 0.3
_GOOD_PHASE = 0.01
#: The phase is measured only if a rough guess comes within this factor of the limit.
_ROUGHNESS = 3


def step_phase(problem: Problem, engine: str, steps: int) -> list[Caveat]:
    phase = _phase_error(problem, engine, steps)
    if not phase > _PHASE:
        return []
    shorter = step_for_goal(problem.dt, phase, _GOOD_PHASE, problem.integrator)
    other = ', or integrator "order4"' if problem.integrator == "verlet" else ""
    text = (
        f"the time step turns the phase by about {phase:.2g} rad over the run, which the "
        f"sampling error does not show. For {_GOOD_PHASE} rad take "
        f"dt = {problem.units.time(shorter, 2)}{other}"
    )
    return [Caveat(Code.STEP_PHASE, text)]


@lru_cache(maxsize=8)
def step_is_suspect(problem: Problem, steps: int) -> bool:
    """Whether a rough guess of the phase is large enough for a pilot to measure it."""
    phase = rough_bias(problem) * (steps * problem.dt / problem.hbar)
    return not phase < _PHASE / _ROUGHNESS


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


#: The method gets about half of it right, and a misplaced 1% puts a state off by a tenth.
_TUNNELLING = 0.02


def held_back(problem: Problem, time: float) -> list[Caveat]:
    share = tunnelling(problem, time)
    if not share > _TUNNELLING:
        return []
    text = (
        f"a barrier holds the packet back, though roughly {share:.0%} of it would tunnel "
        "through. Classical trajectories miss much of that, however many there are: use a "
        "quantum method, or a shorter time"
    )
    return [Caveat(Code.TUNNELLING, text)]
