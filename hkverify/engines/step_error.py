"""The error of the time step, from one idea: compare a step of dt with two steps of dt/2.

An integrator of order n errs by C·dtⁿ. So the two differ by (1 − 2⁻ⁿ) of the error at dt
(`error_from_halving`), and that error says which dt reaches a goal (`step_for_goal`).

- `step_bias` compares single steps. It gives the energy by which the step raises a state's
  levels, which turns its phase over a run. `rough_bias` guesses it without any dynamics.
- `term_error` compares whole trajectories. It gives the error of one term of Eq. (22).
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Frame
from hkverify.engines.pilot import follow
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.model.integrators import ORDERS
from hkverify.model.problem import Problem

# The sizes of the pilots are conventions: cheap beside any run, and enough for one digit.
#: The trajectories of either pilot.
_TRAJECTORIES = 64
#: `step_bias` compares at this many times, and takes them in this many chunks to bound its memory.
_TIMES = 512
_CHUNKS = 32
#: `term_error` takes at most this many steps of dt.
_PILOT_STEPS = 1000
#: It compares after these tenths of them, since an error that oscillates may vanish at one time.
_TENTHS = np.array([5, 7, 9, 10])

#: A trajectory's bias counts up to this many times the median. One that escapes would swamp the
#: mean. The factor is a convention.
_OUTLIER = 10
#: 1/(1 − 2⁻ⁿ) at n = 1: a bound on `error_from_halving` that holds before the order sets in.
_SAFE_EXTRAPOLATION = 2
#: Stands for the squared distance of a term that overflows with dt but not with dt/2.
_OVERFLOWED = 1e100


def error_from_halving(difference: float, integrator: str) -> float:
    """The error at dt, from the result at dt less that at dt/2 (Richardson's extrapolation)."""
    return difference / (1 - 0.5 ** ORDERS[integrator])


def step_for_goal(dt: float, error: float, goal: float, integrator: str) -> float:
    """The step whose error is `goal`, if that of `dt` is `error`."""
    return dt * (goal / error) ** (1 / ORDERS[integrator])


def scattered_steps(steps: int, most: int) -> Array:
    """Rising steps below `steps`, spread evenly but with no rhythm that a vibration could share."""
    places = np.arange(most) + np.random.default_rng(0).random(most)
    return np.unique((places * (steps / most)).astype(int))


def rough_bias(problem: Problem) -> float:
    """A generous guess of |`step_bias`| from the initial state alone, at next to no cost.

    Verlet's own Hamiltonian differs from the true one by dt² times multiples of ∇V·m⁻¹∇V and
    v·∇²V·v. In an oscillator each has the mean ω²E, and the true bias is (ω·dt)² E/24. So the
    guess is their sum times dt²/48, and ω·dt once more for each order beyond the second.
    """
    if problem.integrator == "exact":
        return 0.0
    q, p = problem.scatter(_TRAJECTORIES)
    mass = problem.mass[:, None]
    terms = problem.terms(q)
    velocity = p / mass
    with np.errstate(all="ignore"):
        both = (terms.gradient_array() ** 2 / mass).sum(axis=0)
        for (i, j), entry in terms.hessian.items():
            occurrences = 1 if i == j else 2
            both = both + occurrences * np.abs(entry * velocity[i] * velocity[j])
    higher_orders = min(problem.phase_per_step, 1) ** (ORDERS[problem.integrator] - 2)
    return _finite_mean(both) * problem.dt**2 / 48 * higher_orders


def step_bias(problem: Problem, engine: str, steps: int) -> float:
    """The integrator's own Hamiltonian less the true one, averaged over that many steps.

    One step is compared with two half steps, at points along some trajectories. So it holds for
    any phase error, however large, and in chaotic motion too.
    """
    if problem.integrator == "exact" or not steps:
        return 0.0
    stops = scattered_steps(steps, _TIMES)
    frames = follow(problem, engine, *problem.scatter(_TRAJECTORIES), stops)
    lags = np.zeros(_TRAJECTORIES)
    with np.errstate(all="ignore"):
        for chunk in np.array_split(stops, min(len(stops), _CHUNKS)):
            some_frames = itertools.islice(frames, len(chunk))
            points = [np.array([frame.q, frame.p]) for frame in some_frames]
            q, p = np.concatenate(points, axis=2)
            lags += _action_lag(problem, q, p).reshape(-1, _TRAJECTORIES).sum(axis=0) / len(stops)
    lags = lags[np.isfinite(lags)]
    limit = _OUTLIER * np.median(np.abs(lags)) if len(lags) else 0.0
    energy = _finite_mean(np.clip(lags, -limit, limit)) / problem.dt
    return error_from_halving(energy, problem.integrator)


def term_error(problem: Problem, engine: str, time: float, dt: float, integrator: str) -> float:
    """The relative error that dt causes by `time` in a typical trajectory's term R e^(iS/ħ) g_z.

    Beyond the pilot's length, the error is taken to grow in proportion to the time.
    """
    steps = min(math.ceil(time / dt), _PILOT_STEPS)
    stops = steps * _TENTHS // 10
    q, p = problem.scatter(_TRAJECTORIES)
    coarse_frames = follow(replace(problem, dt=dt, integrator=integrator), engine, q, p, stops)
    fine_frames = follow(
        replace(problem, dt=dt / 2, integrator=integrator), engine, q, p, 2 * stops
    )
    largest = 0.0
    for coarse, fine in zip(coarse_frames, fine_frames, strict=True):
        with np.errstate(all="ignore"):
            squares = _squared_distance(problem, coarse, fine)
            lasting = np.isfinite(fine.prefactor * fine.phase)  # no step mends an escape
        if lasting.any():
            typical = math.sqrt(np.median(np.nan_to_num(squares[lasting], nan=_OVERFLOWED)))
            largest = max(largest, _SAFE_EXTRAPOLATION * typical)
    return largest * max(time / (steps * dt), 1)


def _squared_distance(problem: Problem, a: Frame, b: Frame) -> Array:
    """‖term_a − term_b‖² / ‖term_b‖² (N,), to leading order in the shift of the centre.

    By the overlap of Eq. (27), it has a part from the coefficients and a part from that shift.
    """
    dq = a.q - b.q
    dp = a.p - b.p
    turn = a.phase - b.phase - ((a.p + b.p) / 2 * dq).sum(axis=0) / problem.hbar
    of_coefficients = np.abs(a.prefactor / b.prefactor * np.exp(1j * turn) - 1) ** 2
    shift = (problem.gamma @ dq) * dq + (np.linalg.inv(problem.gamma) @ dp) * dp
    return of_coefficients + shift.sum(axis=0) / (2 * problem.hbar)


def _action_lag(problem: Problem, q: Array, p: Array) -> Array:
    """The action (N,) by which one step from q, p (D, N) lags behind two half steps.

    The two end at different places, and p·δq allows for that. What is left is dt times the
    difference of their Hamiltonians.
    """
    whole = _step(problem, q, p, parts=1)
    halves = _step(problem, q, p, parts=2)
    between_ends = ((whole.p + halves.p) / 2 * (whole.q - halves.q)).sum(axis=0)
    return between_ends - (whole.action - halves.action)


class _StepEnd(NamedTuple):
    q: Array
    p: Array
    action: Array


def _step(problem: Problem, q: Array, p: Array, parts: int) -> _StepEnd:
    """Where the time dt leads from q, p (D, N), if it is taken in that many steps."""
    action = np.zeros(q.shape[1])
    terms = problem.terms(q)

    def kick(tau: float) -> None:
        nonlocal p
        p = p - tau * terms.gradient_array()

    def drift(tau: float) -> None:
        # The action takes V by the trapezoidal rule: half before the drift, and half after.
        nonlocal q, terms, action
        action = action + tau * (problem.kinetic_energy(p) - terms.value / 2)
        q = q + tau * p / problem.mass[:, None]
        terms = problem.terms(q)
        action = action - tau / 2 * terms.value

    kick_drift_kick(kick, drift, problem.integrator, problem.dt / parts, parts)
    return _StepEnd(q, p, action)


def _finite_mean(values: Array) -> float:
    finite = np.extract(np.isfinite(values), values)
    return float(finite.mean()) if len(finite) else 0.0
