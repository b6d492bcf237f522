"""The energy by which the time step raises a state's levels, which turns its phase over a run."""

import itertools

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.pilot import follow
from hkverify.model.integrators import ORDERS, STAGES
from hkverify.model.problem import Problem

#: Trajectories that are followed, and times at which they are looked at.
_POINTS, _TIMES = 64, 512


def rough_bias(problem: Problem) -> float:
    """A generous guess of |`step_bias`| from the initial state alone, at next to no cost.

    For Verlet in an oscillator it is the true (ω·dt)² E/24.
    """
    if problem.integrator == "exact":
        return 0.0
    q, p = problem.scatter(_POINTS)
    terms, velocity = problem.terms(q), p / problem.mass[:, None]
    with np.errstate(all="ignore"):
        square = (terms.gradient_array() ** 2 / problem.mass[:, None]).sum(axis=0)
        for (i, j), entry in terms.hessian.items():
            square = square + (1 + (i != j)) * np.abs(entry * velocity[i] * velocity[j])
    higher = min(problem.phase_per_step, 1) ** (ORDERS[problem.integrator] - 2)
    return _mean(square) * problem.dt**2 / 48 * higher


def step_bias(problem: Problem, engine: str, steps: int) -> float:
    """The integrator's own Hamiltonian less the true one, averaged over that many steps.

    One step is compared with two half steps, at points along some trajectories. So it holds for
    any phase error, however large, and in chaotic motion too.
    """
    if problem.integrator == "exact" or not steps:
        return 0.0
    stops, each = scattered_steps(steps, _TIMES), np.zeros(_POINTS)
    frames = follow(problem, engine, *problem.scatter(_POINTS), stops)
    with np.errstate(all="ignore"):
        for some in np.array_split(stops, min(len(stops), 32)):
            points = [np.array([frame.q, frame.p]) for frame in itertools.islice(frames, len(some))]
            q, p = np.concatenate(points, axis=2)
            (q1, p1, action1), (q2, p2, action2) = (_step(problem, q, p, n) for n in (1, 2))
            differences = ((p1 + p2) / 2 * (q1 - q2)).sum(axis=0) - (action1 - action2)
            each += differences.reshape(-1, _POINTS).sum(axis=0) / len(stops)
    # An escaping trajectory would swamp the mean.
    each = each[np.isfinite(each)]
    limit = 10 * np.median(np.abs(each)) if len(each) else 0.0
    return (
        _mean(np.clip(each, -limit, limit)) / problem.dt / (1 - 0.5 ** ORDERS[problem.integrator])
    )


def scattered_steps(steps: int, most: int) -> Array:
    """Rising steps below `steps`, spread evenly but with no rhythm that a vibration could share."""
    places = np.arange(most) + np.random.default_rng(0).random(most)
    return np.unique((places * (steps / most)).astype(int))


def _mean(values: Array) -> float:
    finite = np.extract(np.isfinite(values), values)
    return float(finite.mean()) if len(finite) else 0.0


def _step(problem: Problem, q: Array, p: Array, parts: int) -> tuple[Array, Array, Array]:
    """q, p and the action after the time dt, taken in that many steps."""
    action, terms = np.zeros(q.shape[1]), problem.terms(q)
    for tau in np.tile(STAGES[problem.integrator], parts) * problem.dt / parts:
        p = p - tau / 2 * terms.gradient_array()
        q = q + tau * p / problem.mass[:, None]
        action = action + tau * (problem.kinetic_energy(p) - terms.value / 2)
        terms = problem.terms(q)
        p = p - tau / 2 * terms.gradient_array()
        action = action - tau / 2 * terms.value
    return q, p, action
