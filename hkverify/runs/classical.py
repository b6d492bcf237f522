"""What one trajectory gives: its own path, and the thawed Gaussian approximation."""

import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.health import diagnose, health_sums, of_trajectories
from hkverify.engines.interface import Frame, Sample, never_stop
from hkverify.engines.plain.quadratic import ExactDynamics
from hkverify.engines.plain.single import legs
from hkverify.engines.plain.tangent import accretive_root, root_near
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

    follow = _exact_parts if problem.integrator == "exact" else _stepped_parts
    parts = []
    with np.errstate(all="ignore"):
        for steps_of_part, part in follow(problem, state):
            _check_finite(steps_of_part, part, "at")
            parts.append(part)
    return Trajectory(*map(np.concatenate, zip(*parts, strict=True)))


def _stepped_parts(problem: Problem, state: Gaussian) -> Iterator[tuple[Array, Trajectory]]:
    """Successive steps, and the trajectory there. M is the product of the steps' Jacobians."""
    latest = np.eye(2 * problem.dimension)
    for leg in legs(problem, state.q, state.p, problem.steps):
        stability = np.empty_like(leg.jacobian)
        for k, jacobian in enumerate(leg.jacobian):
            stability[k] = latest = jacobian.dot(latest)
        times = leg.steps * problem.dt
        prefactor = leg.tangent.prefactor()
        yield leg.steps, Trajectory(times, leg.q, leg.p, leg.action, stability, prefactor)


def _exact_parts(problem: Problem, state: Gaussian) -> Iterator[tuple[Array, Trajectory]]:
    """The same from the closed form, one step at a time."""
    sample = Sample.unweighted(state.q[:, None], state.p[:, None])
    dynamics = ExactDynamics(problem, sample, never_stop)
    for step in np.arange(problem.steps + 1)[:, None]:
        q, p, prefactor, phase = dynamics.coordinates()
        action, stability = phase * problem.hbar, dynamics.flow.stability[None]
        yield step, Trajectory(step * problem.dt, q.T, p.T, action, stability, prefactor)
        dynamics.advance(1)


def _check_finite(steps: Array, fields: tuple[Array, ...], when: str) -> None:
    """Raise for the first of the steps (T,) at which one of the fields (T, ...) is not finite."""
    if all(np.isfinite(field).all() for field in fields):
        return
    finite = np.all([np.isfinite(x).reshape(len(steps), -1).all(axis=1) for x in fields], axis=0)
    raise TrajectoryOverflow(f"the trajectory overflowed {when} step {steps[finite.argmin()]}")


# The thawed Gaussian approximation: one trajectory whose width evolves.


class _Thawed(NamedTuple):
    """ψ(x) = peak · exp((ip·y − y·width·y/2)/ħ), where y = x − q, at T times.

    `q` and `p` are (T, D). `width` (T, D, D) and `peak` (T,) are complex.
    """

    q: Array
    p: Array
    width: Array
    peak: Array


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

    stops = np.unique(np.concatenate([each.steps(problem) for each in observe.values()]))
    packets, last = _evolve(problem, state, stops)
    health = diagnose(Tally(1, health_sums(problem, last)), even_weights=True)
    caveats = of_trajectories(problem, health, 1, even_weights=False)

    estimates = {}
    for name, observable in observe.items():
        wanted = np.searchsorted(stops, observable.steps(problem))
        own = _Thawed(*(field[wanted] for field in packets))
        estimates[name] = estimate = _estimate(problem, state, observable, own)
        if isinstance(estimate, WavefunctionEstimate):
            caveats += [x.about(name) for x in on_values.grid_loses_norm(estimate.norm())]
    for caveat in caveats:
        warnings.warn(caveat.text, AccuracyWarning, stacklevel=2)
    description = problem.describe() | {"method": "thawed Gaussian"}
    return Result(estimates, 1, None, health, tuple(caveats), description, provenance("numpy"))


def _evolve(problem: Problem, state: Gaussian, stops: Array) -> tuple[_Thawed, Frame]:
    """The packets at the rising steps, and their trajectory's last frame."""
    height = normalisation(state.gamma, problem.hbar)
    parts = []
    with np.errstate(all="ignore"):
        for leg in legs(problem, state.q, state.p, int(stops[-1])):
            # The packet's own Q and width are the conjugates of those in the prefactor.
            root = root_near(leg.tangent.det_Q, leg.tangent.half_turns).conj()
            width = np.moveaxis(leg.tangent.W, -1, 0).conj()
            peak = height * np.exp(1j * leg.action / problem.hbar) / root
            packets = _Thawed(leg.q, leg.p, width, peak)
            _check_finite(leg.steps, packets, "by")
            wanted = np.isin(leg.steps, stops)
            parts.append([field[wanted] for field in packets])
    last = Frame(
        sample=Sample.unweighted(state.q[:, None], state.p[:, None]),
        q=leg.q[-1:].T,
        p=leg.p[-1:].T,
        prefactor=leg.tangent.prefactor()[-1:],
        phase=leg.action[-1:] / problem.hbar,
        kept=np.ones(1, bool),
    )
    return _Thawed(*map(np.concatenate, zip(*parts, strict=True))), last


def _estimate(
    problem: Problem, state: Gaussian, observable: Observable, packets: _Thawed
) -> Estimate:
    steps = observable.steps(problem)
    times = steps * problem.dt
    error = np.zeros(len(steps))
    if isinstance(observable, Wavefunction):
        value = _on_grid(packets, observable.grid, problem.hbar)
        return WavefunctionEstimate(steps, times, value, error, observable.grid)
    value = _overlaps(state, packets, problem.hbar)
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


def _on_grid(packets: _Thawed, grid: tuple[Array, ...], hbar: float) -> Array:
    """The packets' values, (T, *grid)."""
    x = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    values = np.empty((len(packets.q), *x.shape[:-1]), complex)
    for k, (q, p, width, peak) in enumerate(zip(*packets, strict=True)):
        y = x - q
        values[k] = peak * np.exp((1j * y @ p - 0.5 * ((y @ width) * y).sum(axis=-1)) / hbar)
    return values


def _overlaps(state: Gaussian, packets: _Thawed, hbar: float) -> Array:
    """⟨ψ₀|packet⟩ (T,), a Gaussian integral over y = x − q₀. Eq. (27) is for real widths alone."""
    q, p, width, peak = packets
    d = q - state.q
    pull = np.einsum("tij,tj->ti", width, d)
    quadratic = state.gamma + width
    linear = pull + 1j * (p - state.p)
    saddle = np.linalg.solve(quadratic, linear[..., None])[..., 0]
    exponent = (linear * saddle / 2 - d * pull / 2 - 1j * p * d).sum(axis=1)
    volume = 1 / accretive_root(np.moveaxis(quadratic, 0, -1) / (2 * np.pi * hbar))
    return normalisation(state.gamma, hbar) * peak * volume * np.exp(exponent / hbar)
