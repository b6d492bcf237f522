"""Move trajectories as a program with a given `Setup` would, on the fastest engine that can."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.stability import ScaledHessian, Variation, VariedTangent
from hkverify.engines import plain
from hkverify.engines.interface import Dynamics, Engine, Frame, Sample, never_stop
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.model.problem import Problem
from hkverify.texts import Description

#: Trajectories times legs that are handed over at once. Their arrays then stay in the L2 cache.
_POINTS_AT_ONCE = 2**14
#: Stands for a factor of 1, which the compiler would leave out. All factors then share one kernel.
_NEXT_TO_ONE = float(np.nextafter(1, 2))


class Leg(NamedTuple):
    """The way from one of their times to the next: so many steps of `dt`, or none."""

    steps: int
    dt: float


class Motion(NamedTuple):
    """The fields of that name in `mistake.Paths`."""

    q: Array
    p: Array
    prefactor: Array
    action: Array
    stability: Array


def move(
    problem: Problem,
    start: Sample,
    legs: Sequence[Leg],
    variation: Variation,
    with_matrix: bool,
    engine: Engine,
) -> Iterator[Motion]:
    """The trajectories at the end of each leg, a few legs at a time.

    The `problem`'s γ is the one in R. The `engine` is used if it can follow the `variation`, and
    NumPy if not. The stability matrix is only followed `with_matrix`.
    """
    dynamics: Dynamics
    tangent = None
    if engine is not plain.ENGINE and not with_matrix and (same := _unvaried(problem, variation)):
        dynamics = engine.start(same, start, never_stop)
    else:
        dynamics = VerletDynamics(problem, start, never_stop)
        if with_matrix or variation != Variation():
            tangent = VariedTangent(dynamics, variation, wanted=with_matrix)
            dynamics.tangent = tangent  # type: ignore[assignment]  # it has the same methods
    at_once = max(_POINTS_AT_ONCE // len(start.weight), 1)
    for first in range(0, len(legs), at_once):
        yield _follow(dynamics, tangent, legs[first : first + at_once])


def _follow(dynamics: Dynamics, tangent: VariedTangent | None, legs: Sequence[Leg]) -> Motion:
    """Advance the `dynamics` through the legs. The `tangent` is its own, if that was replaced."""
    size, count = dynamics.sample.q.shape
    q, p = np.empty((2, size, len(legs), count))
    prefactor = np.empty((len(legs), count), complex)
    action = np.empty((len(legs), count))
    stability = np.tile(np.eye(2 * size), (len(legs), 1, 1))
    for row, (steps, dt) in enumerate(legs):
        if steps and dt != dynamics.problem.dt:
            dynamics.problem = replace(dynamics.problem, dt=dt)
        if tangent and tangent.variation.needs_matrix:
            for _ in range(steps):
                dynamics.advance(1)
                tangent.follow_root()
        elif steps:
            dynamics.advance(steps)
        now = dynamics.frame()
        q[:, row], p[:, row] = now.q, now.p
        prefactor[row], action[row] = _prefactor_and_action(dynamics, now)
        if tangent:
            stability[row] = tangent.matrix[..., 0]
    return Motion(q, p, prefactor, action, stability)


def _prefactor_and_action(dynamics: Dynamics, now: Frame) -> tuple[Array, Array]:
    """R and S. The compiled engine's frame has a part of R's phase with S/ħ."""
    action = np.where(now.kept, dynamics.action, 0)  # type: ignore[attr-defined]  # both have it
    if isinstance(dynamics, VerletDynamics):
        return now.prefactor, action
    return now.prefactor * np.exp(1j * (now.phase - action / dynamics.problem.hbar)), action


def _unvaried(problem: Problem, variation: Variation) -> Problem | None:
    """A problem whose right R is the one of the `variation`; None if there is none.

    Factors F on 1/m in dM_q/dt drop out if M_q is measured in units of √F and M_p in those of
    1/√F. That leaves √F ∇²V √F for the Hessian, and √F γ √F for γ.
    """
    if problem.potential.network:  # which has no formula to put factors into
        return problem if variation == Variation() else None
    scaled = variation.hessian or ScaledHessian(lambda i, j: 1.0)
    on_inverse_mass = np.broadcast_to(variation.inverse_mass, problem.dimension)
    if (
        variation.needs_matrix
        or not isinstance(scaled, ScaledHessian)
        or (on_inverse_mass <= 0).any()
    ):
        return None
    both = np.sqrt(np.outer(on_inverse_mass, on_inverse_mass))
    factors = ScaledHessian(lambda i, j: _not_one(float(scaled.factor(i, j) * both[i, j])))
    potential = _WithScaledHessian(problem.potential, factors)
    return replace(problem, potential=potential, gamma=problem.gamma * both)


def _not_one(factor: float) -> float:
    return _NEXT_TO_ONE if factor == 1 else factor


class _WithScaledHessian(Potential):
    """The `potential`'s value and force, with a Hessian that need not be theirs."""

    def __init__(self, potential: Potential, scaled: ScaledHessian) -> None:
        self.potential = potential
        self.scaled = scaled

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        right = self.potential.terms(q, xp)
        return right._replace(hessian=self.scaled(right.hessian))

    def describe(self) -> Description:
        return {"kind": "scaled Hessian", "of": self.potential.describe()}
