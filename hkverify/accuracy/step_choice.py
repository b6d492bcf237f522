"""Choose a time step and an integrator whose error is small beside the others."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from hkverify.engines.step_error import step_for_goal, term_error
from hkverify.model.integrators import ORDERS
from hkverify.model.potentials.harmonic import parabola_of
from hkverify.model.problem import Problem

#: The error aimed at: for each term, which in the result is less than the sampling error of 10⁶
#: trajectories. It does not depend on their number, so that a run can be extended.
GOAL = 1e-3

#: The fewest steps, for smooth pictures; a convention.
_FEWEST_STEPS = 200
#: The most for dt·ΔE/ħ. A spectrum from every step spans 2πħ/dt, and so holds the state's range
#: of energies ΔE more than twice over.
_PHASE_ACROSS_ENERGIES = 2.5
#: Chaos would ask for ever shorter steps. At order 4 they shrink to at most this share of the
#: first guess; a convention.
_FLOOR = 1 / 30
#: As is usual in step-size control, a new step keeps a tenth in hand, and is at least a fifth of
#: the last: a large error does not follow the integrator's order.
_SAFETY = 0.9
_LEAST_SHARE = 0.2
#: To land on all marks may cost up to this many times the steps; a convention.
_COST_OF_MARKS = 4


def choose(
    problem: Problem, engine: str, time: float, integrator: str | None, marks: Sequence[float]
) -> tuple[float, str]:
    """dt and the integrator, unless that is given. The times `marks` fall on steps if they can."""
    dt = _first_guess(problem, time)
    if integrator == "exact" or (not integrator and parabola_of(problem.potential)):
        return _dividing(dt, time, marks), "exact"
    chosen = integrator or "order4"
    dt = _shortened(problem, engine, time, dt, chosen)
    dt = _dividing(dt, time, marks)
    if not integrator and term_error(problem, engine, time, dt, "verlet") <= GOAL:
        return dt, "verlet"  # a fifth of the work
    return dt, chosen


def _first_guess(problem: Problem, time: float) -> float:
    """The longest step that gives smooth pictures, a whole spectrum, and ω·dt ≤ 1."""
    for_pictures = time / _FEWEST_STEPS
    for_spectrum = _PHASE_ACROSS_ENERGIES * problem.hbar / np.ptp(problem.energy_range)
    omega = math.sqrt(np.abs(problem.curvatures).max())
    for_vibrations = 1 / omega if omega else math.inf
    return min(for_pictures, for_spectrum, for_vibrations)


def _shortened(problem: Problem, engine: str, time: float, dt: float, integrator: str) -> float:
    """dt, shortened until its error meets `GOAL` or it reaches the floor."""
    # Verlet needs the square of the share to gain as much as order 4 does.
    shortest = dt * _FLOOR ** (4 / min(ORDERS[integrator], 4))
    while dt > shortest:
        error = term_error(problem, engine, time, dt, integrator)
        if not error > GOAL:
            break
        share = _SAFETY * step_for_goal(1.0, error, GOAL, integrator)  # in units of dt
        dt = max(shortest, dt * max(share, _LEAST_SHARE))
    return dt


def _dividing(dt: float, time: float, marks: Sequence[float]) -> float:
    """A step of at most dt that divides the time and the marks, or else the earliest mark."""
    # The count is rounded up to two digits, so that another CPU's rounding seldom changes it.
    unit = 10 ** max(math.floor(math.log10(time / dt)) - 1, 0)
    steps = unit * math.ceil(time / dt / unit - 1e-9)  # a whole count stays, despite rounding

    marks = [mark for mark in marks if mark]
    shares = [Fraction(mark / time).limit_denominator(10**6) for mark in marks]
    parts = math.lcm(*(share.denominator for share in shares))
    # An early mark by itself may need more steps than the accuracy does.
    needed_by_marks = [1 / share for share in shares if share]
    if parts <= _COST_OF_MARKS * max([steps, *needed_by_marks]):
        return time / (parts * math.ceil(steps / parts))
    earliest = min(marks)
    return earliest / math.ceil(earliest * steps / time)
