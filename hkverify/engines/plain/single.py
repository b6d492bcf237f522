"""One trajectory at every step, with time in the place of the ensemble.

A call to NumPy costs as much for one trajectory as for hundreds. So only what must be done in turn
is done step by step: the path, on plain numbers, and one product of matrices. Once the path is
known, the linearised flow of `tangent.py` takes all its steps side by side.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.plain.tangent import CoupledTangent, angle_near, half_turns_of
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.errors import TrajectoryOverflow
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem

#: A leg has so many steps that an array (D, D, T) holds about this many numbers, and fits a cache.
_LEG_NUMBERS = 2**14
#: Q and P are carried through at most this ω·t. A direction grows or shrinks by at most e^(ωt),
#: so W = i P Q⁻¹ loses less than one digit.
_CARRIED_PHASE = 1.0


class Leg(NamedTuple):
    """The trajectory at T successive `steps`. `q` and `p` are (T, D), and `action` is (T,)."""

    steps: Array
    q: Array
    p: Array
    action: Array
    #: (T, 2D, 2D): the derivative of the one step that leads there.
    jacobian: Array
    #: Its last axis is time.
    tangent: CoupledTangent


def legs(problem: Problem, q: Array, p: Array, steps: int) -> Iterator[Leg]:
    """The trajectory from q, p (D,), at the steps from 0 to `steps`, a leg at a time.

    Raises `TrajectoryOverflow` if the path does. The tangent is left for the caller to judge.
    """
    identity = np.eye(2 * problem.dimension)[None]
    leg = Leg(
        np.zeros(1, int), q[None], p[None], np.zeros(1), identity, CoupledTangent(problem.gamma)
    )
    yield leg
    length = max(_LEG_NUMBERS // problem.dimension**2, 1)
    for first in range(1, steps + 1, length):
        with np.errstate(all="ignore"):
            leg = _leg_after(problem, leg, np.arange(first, min(first + length, steps + 1)))
        yield leg


def _leg_after(problem: Problem, before: Leg, steps: Array) -> Leg:
    positions, p, action = _path(problem, before, steps)
    stages = len(STAGES[problem.integrator])
    hessians = problem.terms(positions.T.copy()).hessian_matrix()
    hessians = np.broadcast_to(hessians, (*hessians.shape[:2], len(positions)))
    # Those that every step meets at its start, and after each of its stages; each is (D, D, T).
    met = [hessians[..., k::stages][..., : len(steps)] for k in range(stages + 1)]
    jacobian = _jacobians(problem, met)

    # No frequency exceeds the root of the largest row sum of the mass-weighted Hessian.
    weighted = np.abs(hessians) / np.sqrt(np.outer(problem.mass, problem.mass))[..., None]
    phase_per_step = problem.dt * np.sqrt(weighted.sum(axis=1).max())
    carried = int(np.fmin(np.fmax(_CARRIED_PHASE / phase_per_step, 1), len(steps)))
    try:
        widths = _widths(before.tangent.W[..., -1], jacobian, carried)
    except np.linalg.LinAlgError:  # Q is regular, unless one step magnifies by 1/rounding
        raise TrajectoryOverflow(f"the trajectory overflowed by step {steps[-1]}") from None
    tangent = _tangents(problem, before.tangent, widths, met)
    return Leg(steps, positions[stages::stages], p, action, jacobian, tangent)


def _path(problem: Problem, before: Leg, steps: Array) -> tuple[Array, Array, Array]:
    """q at the start and after each stage, and p (T, D) and S (T,) after each step.

    The arithmetic is that of `VerletDynamics`, on numbers instead of arrays.
    """
    q, p, action = before.q[-1].tolist(), before.p[-1].tolist(), float(before.action[-1])
    masses = problem.mass.tolist()
    value, gradient = problem.potential.at_point(q)
    positions, momenta, actions = [q], [], []

    def kick(tau: float) -> None:
        nonlocal p, action
        action -= tau * value
        p = [momentum - tau * slope for momentum, slope in zip(p, gradient, strict=True)]

    def drift(tau: float) -> None:
        nonlocal q, action, value, gradient
        q = q.copy()
        for k, momentum in enumerate(p):
            distance = tau / masses[k] * momentum
            q[k] += distance
            action += 0.5 * distance * momentum
        positions.append(q)
        value, gradient = problem.potential.at_point(q)

    for step in steps.tolist():
        kick_drift_kick(kick, drift, problem.integrator, problem.dt, merge_kicks=True)
        if not math.isfinite(action + sum(p)):
            raise TrajectoryOverflow(f"the trajectory overflowed at step {step}")
        momenta.append(p)
        actions.append(action)
    return np.array(positions), np.array(momenta), np.array(actions)


def _jacobians(problem: Problem, hessians: list[Array]) -> Array:
    """The derivatives (T, 2D, 2D) of the steps that meet these Hessians, by Eq. (15)."""
    jacobian = np.tile(np.eye(2 * problem.dimension), (hessians[0].shape[-1], 1, 1))
    dq, dp = np.split(jacobian, 2, axis=1)  # the upper and lower rows, changed in place
    met = iter(hessians)

    def kick(tau: float) -> None:
        dp[:] -= np.ascontiguousarray(np.moveaxis(tau * next(met), -1, 0)) @ dq

    def drift(tau: float) -> None:
        dq[:] += (tau / problem.mass[:, None]) * dp

    kick_drift_kick(kick, drift, problem.integrator, problem.dt, merge_kicks=True)
    return jacobian


def _widths(first: Array, jacobian: Array, carried: int) -> Array:
    """W (T, D, D) before each step, from the `first` (D, D).

    The Jacobians move the columns (Q, P). These start afresh from (1, −iW) after `carried` steps,
    before the fastest growing direction has swamped the others.
    """
    size = len(first)
    widths = [first[None]]
    for start in range(0, len(jacobian) - 1, carried):
        # A real matrix moves the real and imaginary parts alike, as columns of their own.
        columns = np.concatenate([np.eye(size), -1j * widths[-1][-1]]).view(float)
        moved = []
        for matrix in jacobian[:-1][start : start + carried]:
            columns = matrix.dot(columns)
            moved.append(columns)
        transposed = np.array(moved).view(complex).swapaxes(1, 2)
        W = 1j * np.linalg.solve(transposed[..., :size], transposed[..., size:])
        widths.append((W + W.swapaxes(1, 2)) / 2)
    return np.concatenate(widths)


def _tangents(
    problem: Problem, before: CoupledTangent, widths: Array, hessians: list[Array]
) -> CoupledTangent:
    """The tangent after each step, from W (T, D, D) before it and the Hessians that it meets."""
    tangent = CoupledTangent(problem.gamma)
    tangent.W = np.moveaxis(widths, 0, -1).copy()
    met = iter(hessians)

    def kick(tau: float) -> None:
        tangent.W = tangent.W - 1j * tau * next(met)

    def drift(tau: float) -> None:
        tangent.drift(tau / problem.mass)

    kick_drift_kick(kick, drift, problem.integrator, problem.dt, merge_kicks=True)

    # Each step has started from det Q = 1. Their factors multiply, and their angles add up.
    angles = np.cumsum(angle_near(tangent.det_Q, tangent.half_turns))
    angles += angle_near(before.det_Q, before.half_turns)[-1]
    tangent.det_Q = before.det_Q[-1] * np.cumprod(tangent.det_Q)
    tangent.half_turns = half_turns_of(tangent.det_Q, angles)
    return tangent
