"""One classical trajectory with all that Herman–Kluk takes from it, for inspection."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.interface import Sample
from hkverify.engines.plain.exact import ExactDynamics
from hkverify.errors import TrajectoryOverflow
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem, pose
from hkverify.model.states.gaussian import Gaussian
from hkverify.texts import short_repr


class Trajectory(NamedTuple):
    """Values at every step from 0: `q` and `p` are (T, D), `stability` is (T, 2D, 2D)."""

    times: Array
    q: Array
    p: Array
    action: Array
    stability: Array
    prefactor: Array

    def __repr__(self) -> str:
        return short_repr(self, **self._asdict())


def trajectory(
    potential: Any,
    state: Gaussian,
    *,
    dt: float,
    steps: int,
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    integrator: str = "verlet",
) -> Trajectory:
    """Follow the centre of `state`, with its width in the prefactor. See `propagate`."""
    if not isinstance(state, Gaussian):
        raise TypeError("state must be one Gaussian, whose centre starts the trajectory")
    problem = pose(
        potential, state, dt=dt, steps=steps, mass=mass, hbar=hbar, integrator=integrator
    )
    validate.fits_in_memory("steps", (problem.steps + 1) * (1000 + 64 * problem.dimension**2))
    sample = Sample(state.q[:, None], state.p[:, None], np.ones(1, complex), np.ones(1))
    dynamics = plain.start(problem, sample, lambda: None)
    stability, rows = np.eye(2 * problem.dimension), []
    with np.errstate(all="ignore"):
        for step in range(problem.steps + 1):
            q, p, prefactor, phase = (x[..., 0].copy() for x in dynamics.coordinates())
            rows.append((step * problem.dt, q, p, phase * problem.hbar, stability, prefactor))
            if not all(np.isfinite(part).all() for part in rows[-1]):
                raise TrajectoryOverflow(f"the trajectory overflowed at step {step}")
            dynamics.advance(1)
            if isinstance(dynamics, ExactDynamics):
                stability = dynamics.flow.stability
            else:
                stability = _jacobian(problem, q, p) @ stability
    return Trajectory(*map(np.array, zip(*rows, strict=True)))


def _jacobian(problem: Problem, q: Array, p: Array) -> Array:
    """The derivative (2D, 2D) of one step from (q, p). The engines carry only half of it."""
    size = problem.dimension
    jacobian = np.eye(2 * size)
    for fraction in STAGES[problem.integrator]:
        tau = fraction * problem.dt
        for drift in (tau, 0.0):  # half a kick and the drift, then half a kick alone
            terms = problem.terms(q[:, None])
            p = p - tau / 2 * np.hstack(terms.gradient)
            jacobian[size:] -= tau / 2 * terms.hessian_matrix()[..., 0] @ jacobian[:size]
            q = q + drift * p / problem.mass
            jacobian[:size] += drift * jacobian[size:] / problem.mass[:, None]
    return jacobian
