"""What a budget means for its user: the largest part, its remedy, and how long to trust it.

These are numbers. `output/wording.py` makes sentences of them.
"""

import math
from typing import NamedTuple

import numpy as np

from hkverify.engines.step_error import step_for_goal
from hkverify.model.problem import Problem
from hkverify.observables.estimate import Budget, Estimate
from hkverify.units import Units

#: An estimate is trusted for as long as its total error stays below this share of its scale.
TRUSTED = 0.1

#: A remedy aims to shrink a part by at least 2 and at most these factors, which cost about the
#: same: 16 times the trajectories, or 10 times the steps of Verlet.
_MOST_GAIN = {"sampling": 4, "time_step": 100}


class Remedy(NamedTuple):
    """What would shrink an estimate's error."""

    estimate: Estimate
    units: Units
    #: The largest of the budget's parts. Or else "no variance", "swamped", "little gain" or
    #: "no error".
    cause: str
    #: Whether a part that is unknown might be larger still.
    among_known: bool = False
    #: Whether the method's part was measured.
    measured: bool = False
    #: The error that it could be brought to, with this many trajectories or this dt.
    goal: float = 0.0
    setting: float = 0.0


class Trust(NamedTuple):
    """The total error stays below `level` until the time `until`; None if it never is."""

    estimate: Estimate
    units: Units
    level: float
    until: float | None


def remedy(
    budget: Budget, estimate: Estimate, problem: Problem, trajectories: int, bias: float
) -> Remedy:
    """`bias` is the energy by which the time step shifts the levels."""
    if not np.isfinite(budget.sampling).all():
        return Remedy(estimate, problem.units, "no variance")
    sizes = {
        name: float(np.max(part, where=np.isfinite(part), initial=0))
        for name, part in budget.parts.items()
    }
    largest = max(sizes, key=sizes.__getitem__)
    error = sizes[largest]
    among_known = not np.isfinite(budget.total).all()
    found = Remedy(estimate, problem.units, largest, among_known, budget.measured)
    if error <= 1e-12 * estimate.scale:  # rounding has no remedy
        return found._replace(cause="no error")
    if largest not in _MOST_GAIN:
        return found
    if largest == "sampling" and error > 10 * estimate.scale:  # nothing is left of the result
        return found._replace(cause="swamped")
    others = math.hypot(*(size for name, size in sizes.items() if name != largest))
    # More trajectories are advised only if endless ones would halve the total.
    if largest == "sampling" and math.hypot(error, others) < 2 * others:
        return found._replace(cause="little gain", goal=others)

    next_largest = sorted(sizes.values())[-2]  # below it, there is little to gain
    goal = min(max(next_largest, error / _MOST_GAIN[largest]), error / 2)
    if largest == "sampling":
        return found._replace(goal=goal, setting=trajectories * (error / goal) ** 2)
    # A distance saturates once two unit phases are 0.5 apart, but the phase itself keeps growing.
    if estimate.has_phase and error > 0.5 and np.isfinite(bias):
        error = max(error, bias * estimate.times.max() / problem.hbar)
    dt = step_for_goal(problem.dt, error, goal, problem.integrator)
    return found._replace(goal=goal, setting=dt)


def trust(budget: Budget, estimate: Estimate, units: Units) -> Trust:
    level = TRUSTED * estimate.scale
    times = estimate.times
    error = np.maximum(budget.total, estimate.known_miss())
    first_beyond = np.min(times, where=~(error < level), initial=np.inf)
    before = times[times < first_beyond]
    return Trust(estimate, units, level, before.max() if len(before) else None)
