"""One classical trajectory with all that Herman–Kluk takes from it, for inspection."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.interface import Sample, never_stop
from hkverify.engines.plain.exact import ExactDynamics
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import PotentialLike, Problem, pose
from hkverify.model.states.gaussian import Gaussian
from hkverify.texts import short_repr

#: Bytes for each step: about a thousand for its Python objects, and 64 D² for two copies of M.
_STEP_BYTES = 1000
_MATRIX_BYTES = 2 * 4 * 8


class Trajectory(NamedTuple):
    """One trajectory at every step from 0, so that T = steps + 1.

    Attributes
    ----------
    times : ndarray (T,)
    q, p : ndarray (T, D)
        The solution of Hamilton's equations, Eq. (9).
    action : ndarray (T,)
        S, Eqs. (11) and (12).
    stability : ndarray (T, 2D, 2D)
        M = ∂(q, p)/∂(q₀, p₀), with the blocks of Eq. (14).
    prefactor : complex ndarray (T,)
        R, Eq. (13), on the branch that is continuous in time.
    """

    times: Array
    q: Array
    p: Array
    action: Array
    stability: Array
    prefactor: Array

    def __repr__(self) -> str:
        return short_repr(self, **self._asdict())


def trajectory(
    potential: PotentialLike,
    state: Gaussian,
    *,
    dt: float,
    steps: int,
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    integrator: str = "verlet",
) -> Trajectory:
    """Follow one classical trajectory, with its action, stability matrix and prefactor.

    Parameters
    ----------
    potential : Potential, or an object with methods value, gradient and hessian
        As for `propagate`.
    state : Gaussian
        Its centre starts the trajectory, and its width is the γ in the prefactor.
    dt : float
        The time step.
    steps : int
        The number of steps.
    mass : float or array_like (D,), optional
        By default the potential's own masses, or else 1.
    hbar : float, default 1
    integrator : {"verlet", "order4", "order6", "exact"}, default "verlet"
        "exact" needs a `Harmonic` potential.

    Returns
    -------
    Trajectory
        With T = steps + 1: `times` (T,), `q` and `p` (T, D), `action` (T,), `stability`
        (T, 2D, 2D) and the complex `prefactor` (T,).

    Raises
    ------
    TypeError
        If `state` is not one Gaussian, or another argument has the wrong type.
    ValueError
        If an argument is out of range, or dt is unstable at the start.
    TrajectoryOverflow
        If a value becomes infinite or NaN.

    Examples
    --------
    After one period of an oscillator the trajectory is back, but R has changed its sign.

    >>> import hkverify as hk
    >>> from math import pi
    >>> state = hk.Gaussian(q=1.0, p=0.0, gamma=1.0)
    >>> path = hk.trajectory(hk.Harmonic(1.0), state, dt=2 * pi / 1000, steps=1000)
    >>> path.stability.shape
    (1001, 2, 2)
    >>> print(f"q = {path.q[-1, 0]:.3f}, R = {path.prefactor[-1].real:.3f}")
    q = 1.000, R = -1.000
    """
    if not isinstance(state, Gaussian):
        raise TypeError("state must be one Gaussian, whose centre starts the trajectory")
    problem = pose(
        potential, state, dt=dt, steps=steps, mass=mass, hbar=hbar, integrator=integrator
    )
    step_bytes = _STEP_BYTES + _MATRIX_BYTES * problem.dimension**2
    validate.fits_in_memory("steps", (problem.steps + 1) * step_bytes)

    sample = Sample.unweighted(state.q[:, None], state.p[:, None])
    dynamics = plain.start(problem, sample, never_stop)
    stability = np.eye(2 * problem.dimension)
    rows = []
    with np.errstate(all="ignore"):
        for step in range(problem.steps + 1):
            now = dynamics.coordinates()
            row = Trajectory(
                times=np.array(step * problem.dt),
                q=now.q[:, 0].copy(),
                p=now.p[:, 0].copy(),
                action=now.phase[0] * problem.hbar,
                stability=stability,
                prefactor=now.prefactor[0],
            )
            if not all(np.isfinite(field).all() for field in row):
                raise TrajectoryOverflow(f"the trajectory overflowed at step {step}")
            rows.append(row)
            dynamics.advance(1)
            if isinstance(dynamics, ExactDynamics):
                stability = dynamics.flow.stability
            else:
                stability = _jacobian(problem, row.q, row.p) @ stability
    columns = zip(*rows, strict=True)
    return Trajectory(*map(np.array, columns))


def _jacobian(problem: Problem, q: Array, p: Array) -> Array:
    """The derivative (2D, 2D) of one step from q, p (D,), by Eq. (15).

    The engines carry only the half of it that the prefactor needs.
    """
    jacobian = np.eye(2 * problem.dimension)
    dq, dp = np.split(jacobian, 2)  # its upper and lower rows, changed in place

    def kick(tau: float) -> None:
        nonlocal p
        terms = problem.terms(q[:, None])
        p = p - tau * np.hstack(terms.gradient)
        dp[:] -= tau * terms.hessian_matrix()[..., 0] @ dq

    def drift(tau: float) -> None:
        nonlocal q
        q = q + tau * p / problem.mass
        dq[:] += tau * dp / problem.mass[:, None]

    kick_drift_kick(kick, drift, problem.integrator, problem.dt)
    return jacobian
