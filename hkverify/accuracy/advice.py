"""What a budget means for its user: the largest part, its remedy, and how long to trust it."""

import numpy as np

from hkverify.arrays import Array
from hkverify.model.integrators import ORDERS
from hkverify.model.problem import Problem
from hkverify.observables.budget import Budget, brief
from hkverify.observables.estimate import Estimate
from hkverify.units import Unit

#: An estimate is trusted for as long as its total error stays below this share of its scale.
TRUSTED = 0.1


def advise(
    budget: Budget, estimate: Estimate, problem: Problem, trajectories: int, bias: float
) -> str:
    """`bias` is the energy by which the time step shifts the levels."""
    times, scale, unit = estimate.times, estimate.scale, estimate.unit(problem.units)
    sizes = {
        name: float(np.max(x, where=np.isfinite(x), initial=0)) for name, x in budget.parts.items()
    }
    largest = max(sizes, key=sizes.__getitem__)
    # Below the next largest part there is little to gain.
    goal = max(sorted(sizes.values())[-2], sizes[largest] / (4 if largest == "sampling" else 100))
    goal = min(goal, sizes[largest] / 2)
    if not np.isfinite(budget.sampling).all():
        remedy = (
            "The sampling error has no finite estimate: use sqrt-Husimi sampling, and more "
            "trajectories"
        )
    elif not sizes[largest]:
        remedy = "No error was found"
    elif largest == "sampling" and sizes[largest] > 10 * scale:
        remedy = "Sampling is the largest part, and swamps the result: see the warnings"
    elif largest == "sampling":
        needed = trajectories * (sizes[largest] / goal) ** 2
        remedy = (
            f"Sampling is the largest part: about {float(f'{needed:.2g}'):.0f} trajectories "
            f"would bring it to {brief(goal, unit)}"
        )
    elif largest == "time_step":
        # A distance saturates as the phases part, but the phase itself keeps growing.
        error = sizes[largest]
        if estimate.has_phase and error > 0.5 and np.isfinite(bias):
            error = max(error, bias * times.max() / problem.hbar)
        dt = problem.dt * (goal / error) ** (1 / ORDERS[problem.integrator])
        remedy = (
            f"The time step is the largest part: dt = {problem.units.time(dt, 2)} would bring it "
            f"to {brief(goal, unit)}"
        )
    elif largest == "method":
        remedy = (
            "The method itself is the largest part, by an estimate that is no bound: nothing "
            "shrinks it but a shorter time"
        )
    else:
        remedy = (
            "Discarding is the largest part: raise discard_above, unless the trajectories escape"
        )
    if not np.isfinite(budget.total[np.isfinite(budget.sampling)]).all():
        remedy = remedy.replace("largest part", "largest known part")
    sound, level = budget.total < TRUSTED * scale, brief(TRUSTED * scale, unit)
    return f"{remedy}. {_trust(sound, level, times, problem.units.time)}."


def _trust(sound: Array, level: str, times: Array, show: Unit) -> str:
    if sound.all():
        return f"Trust it to {level} throughout, until t = {show(times.max())}"
    first = times[~sound].min()
    if first == times.min():
        return f"It cannot be trusted to {level} even at its first time, t = {show(first)}"
    return f"Trust it to {level} until t = {show(times[times < first].max())}"
