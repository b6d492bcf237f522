"""Choose a time step and an integrator whose error is small beside the others."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from hkverify.engines.pilot import follow
from hkverify.model.integrators import ORDERS
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.problem import Problem

#: The error aimed at: for each term, which in the result is less than the sampling error of 10⁶
#: trajectories. It does not depend on their number, so that a run can be extended.
GOAL = 1e-3
#: The fewest steps, for smooth pictures; the most that a pilot takes; and its trajectories.
_FEWEST, _PILOT_STEPS, _POINTS = 200, 1000, 64
#: Chaos would ask for ever shorter steps. They shrink to at most this share of the first guess.
_FLOOR = 1 / 30


def choose(
    problem: Problem, engine: str, time: float, integrator: str | None, marks: Sequence[float]
) -> tuple[float, str]:
    """dt and the integrator, unless that is given. The times `marks` fall on steps if they can."""
    # A spectrum from every step then holds the state's energies more than twice over.
    dt = min(time / _FEWEST, 2.5 * problem.hbar / np.ptp(problem.energy_range))
    dt = min(dt, 1 / math.sqrt(np.abs(problem.curvatures).max() + 1e-300))
    if integrator == "exact" or (not integrator and isinstance(problem.potential, Harmonic)):
        return _dividing(dt, time, marks), "exact"
    chosen = integrator or "order4"
    shortest = dt * _FLOOR ** (4 / min(ORDERS[chosen], 4))
    while dt > shortest and (error := _error(problem, engine, time, dt, chosen)) > GOAL:
        dt = max(shortest, dt * max(0.9 * (GOAL / error) ** (1 / ORDERS[chosen]), 0.2))
    dt = _dividing(dt, time, marks)
    if not integrator and _error(problem, engine, time, dt, "verlet") <= GOAL:
        return dt, "verlet"  # a fifth of the work
    return dt, chosen


def _error(problem: Problem, engine: str, time: float, dt: float, integrator: str) -> float:
    """How far a typical trajectory's term moves if dt is halved, scaled up to the whole time."""
    steps = min(math.ceil(time / dt), _PILOT_STEPS)
    start, stops = problem.scatter(_POINTS), steps * np.array([5, 7, 9, 10]) // 10
    coarse, fine = (
        follow(replace(problem, dt=dt / n, integrator=integrator), engine, *start, n * stops)
        for n in (1, 2)
    )
    errors, inverse = [0.0], np.linalg.inv(problem.gamma)
    for a, b in zip(coarse, fine, strict=True):
        with np.errstate(all="ignore"):
            d, k = a.q - b.q, a.p - b.p
            turn = a.phase - b.phase - ((a.p + b.p) / 2 * d).sum(axis=0) / problem.hbar
            square = np.abs(a.prefactor / b.prefactor * np.exp(1j * turn) - 1) ** 2
            square += (problem.gamma @ d * d + inverse @ k * k).sum(axis=0) / (2 * problem.hbar)
            lasting = np.isfinite(b.prefactor * b.phase)  # no step mends an escape
        if lasting.any():
            errors.append(2 * math.sqrt(np.median(np.nan_to_num(square[lasting], nan=1e100))))
    return max(errors) * max(time / (steps * dt), 1)


def _dividing(dt: float, time: float, marks: Sequence[float]) -> float:
    """A step of at most dt. Two digits of the count suffice, so rounding seldom changes it."""
    unit = 10 ** max(math.floor(math.log10(time / dt)) - 1, 0)
    steps = unit * math.ceil(time / dt / unit - 1e-9)
    shares = [Fraction(mark / time).limit_denominator(10**6) for mark in marks if mark]
    parts = math.lcm(*(share.denominator for share in shares))
    if parts <= 4 * max([steps, *(1 / share for share in shares if share)]):
        return time / (parts * math.ceil(steps / parts))
    least = min(mark for mark in marks if mark)
    return least / math.ceil(least * steps / time)
