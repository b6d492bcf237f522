"""What one trajectory gives: its own path, and the thawed Gaussian approximation."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.health import diagnose, health_sums, of_trajectories
from hkverify.engines import plain
from hkverify.engines.interface import Frame, Sample, never_stop
from hkverify.engines.plain.quadratic import ExactDynamics
from hkverify.engines.plain.tangent import CoupledTangent, accretive_root, root_near
from hkverify.engines.plain.verlet import VerletDynamics, kick_drift_kick
from hkverify.errors import AccuracyWarning, TrajectoryOverflow
from hkverify.model.problem import PotentialLike, Problem, pose
from hkverify.model.states.gaussian import Gaussian, normalisation
from hkverify.observables.autocorrelation import Autocorrelation, AutocorrelationEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable, check_observables
from hkverify.observables.tally import Tally
from hkverify.observables.wavefunction import Wavefunction, WavefunctionEstimate, with_grids
from hkverify.runs.result import Result, provenance
from hkverify.texts import short_repr

# One classical trajectory with all that Herman–Kluk takes from it, for inspection.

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
    potential : Potential, or an object with methods value, gradient and perhaps hessian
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


# The thawed Gaussian approximation: one trajectory whose width evolves.


class _Thawed(NamedTuple):
    """ψ(x) = peak · exp((ip·y − y·width·y/2)/ħ), where y = x − q, and `width` (D, D) is complex."""

    q: Array
    p: Array
    width: Array
    peak: complex


def thawed_gaussian(
    potential: PotentialLike,
    state: Gaussian,
    *,
    dt: float,
    steps: int,
    observe: Mapping[str, Observable],
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    integrator: str = "verlet",
) -> Result:
    """Propagate a Gaussian in the potential's quadratic expansion about its own centre.

    Parameters
    ----------
    potential, dt, steps, mass, hbar
        As for `propagate`.
    state : Gaussian
    observe : dict
        Names for `Wavefunction` and `Autocorrelation` objects.
    integrator : "verlet", "order4" or "order6"

    Returns
    -------
    Result
        Its errors are zero, because nothing is sampled.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any work.
    TrajectoryOverflow

    References
    ----------
    E. J. Heller, J. Chem. Phys. 62, 1544 (1975).

    Examples
    --------
    It is exact in an oscillator, whose packet is back after a period:

    >>> import hkverify as hk
    >>> result = hk.thawed_gaussian(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=1.0, gamma=2.0), dt=0.00628, steps=1000,
    ...     observe={"c": hk.Autocorrelation([1000])},
    ... )
    >>> abs(result["c"].value).round(3).tolist()
    [1.0]
    """
    if not isinstance(state, Gaussian):
        raise TypeError("state must be one Gaussian for the thawed Gaussian approximation")
    if integrator == "exact":
        raise ValueError("integrator must be 'verlet', 'order4' or 'order6' for a thawed Gaussian")
    problem = pose(
        potential, state, dt=dt, steps=steps, mass=mass, hbar=hbar, integrator=integrator
    )
    observe = with_grids(check_observables(observe, problem), problem, "numpy")
    if not all(type(each) in (Wavefunction, Autocorrelation) for each in observe.values()):
        raise TypeError("observe may hold only Wavefunction and Autocorrelation here")

    stops = sorted({int(step) for each in observe.values() for step in each.steps(problem)})
    packets, last = _evolve(problem, state, stops)
    health = diagnose(Tally(1, health_sums(problem, last)), even_weights=True)
    caveats = of_trajectories(problem, health, 1, even_weights=False)

    estimates = {}
    for name, observable in observe.items():
        estimates[name] = estimate = _estimate(problem, state, observable, packets)
        if isinstance(estimate, WavefunctionEstimate):
            caveats += [x.about(name) for x in on_values.grid_loses_norm(estimate.norm())]
    for caveat in caveats:
        warnings.warn(caveat.text, AccuracyWarning, stacklevel=2)
    description = problem.describe() | {"method": "thawed Gaussian"}
    return Result(estimates, 1, None, health, tuple(caveats), description, provenance("numpy"))


def _evolve(
    problem: Problem, state: Gaussian, stops: list[int]
) -> tuple[dict[int, _Thawed], Frame]:
    """The packet at each of the rising steps, and its trajectory's last frame."""
    sample = Sample.unweighted(state.q[:, None], state.p[:, None])
    dynamics = VerletDynamics(problem, sample, never_stop)
    dynamics.tangent = tangent = CoupledTangent(state.gamma)
    height = normalisation(state.gamma, problem.hbar)
    packets = {}
    now = 0
    with np.errstate(all="ignore"):
        for step in stops:
            dynamics.advance(step - now)
            now = step
            # The packet's own Q and width are the conjugates of those in the prefactor.
            root = root_near(tangent.det_Q, tangent.half_turns).conj()
            packets[step] = _Thawed(
                q=dynamics.q[:, 0].copy(),
                p=dynamics.p[:, 0].copy(),
                width=tangent.W[..., 0].conj(),
                peak=(height * np.exp(1j * dynamics.action / problem.hbar) / root)[0],
            )
            if not all(np.isfinite(part).all() for part in packets[step]):
                raise TrajectoryOverflow(f"the trajectory overflowed by step {step}")
    return packets, dynamics.frame()


def _estimate(
    problem: Problem, state: Gaussian, observable: Observable, packets: Mapping[int, _Thawed]
) -> Estimate:
    steps = observable.steps(problem)
    times = steps * problem.dt
    error = np.zeros(len(steps))
    if isinstance(observable, Wavefunction):
        value = np.array([_on_grid(packets[k], observable.grid, problem.hbar) for k in steps])
        return WavefunctionEstimate(steps, times, value, error, observable.grid)
    value = np.array([_overlap(state, packets[k], problem.hbar) for k in steps])
    return AutocorrelationEstimate(
        steps=steps,
        times=times,
        value=value,
        error=error,
        hbar=problem.hbar,
        subtotals=value[:, None],
        counts=np.ones(1, int),
        energy_range=problem.energy_range,
    )


def _on_grid(packet: _Thawed, grid: tuple[Array, ...], hbar: float) -> Array:
    q, p, width, peak = packet
    y = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1) - q
    return peak * np.exp((1j * y @ p - 0.5 * ((y @ width) * y).sum(axis=-1)) / hbar)


def _overlap(state: Gaussian, packet: _Thawed, hbar: float) -> complex:
    """⟨ψ₀|packet⟩, a Gaussian integral over y = x − q₀. Eq. (27) is for real widths alone."""
    q, p, width, peak = packet
    d = q - state.q
    quadratic = state.gamma + width
    linear = width @ d + 1j * (p - state.p)
    exponent = linear @ np.linalg.solve(quadratic, linear) / 2 - d @ width @ d / 2 - 1j * p @ d
    volume = 1 / accretive_root(quadratic[..., None] / (2 * np.pi * hbar))[0]
    return complex(normalisation(state.gamma, hbar) * peak * volume * np.exp(exponent / hbar))
