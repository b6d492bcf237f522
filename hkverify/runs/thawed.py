"""The thawed Gaussian approximation: one trajectory whose width evolves."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.engines.interface import Sample
from hkverify.engines.plain.tangent import CoupledTangent, accretive_root, root_near
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.errors import AccuracyWarning, TrajectoryOverflow
from hkverify.model.problem import pose
from hkverify.model.states.gaussian import Gaussian, normalisation
from hkverify.observables.autocorrelation import Autocorrelation, AutocorrelationEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable, check_observables
from hkverify.observables.tally import Tally
from hkverify.observables.wavefunction import Wavefunction, WavefunctionEstimate
from hkverify.runs import diagnostics
from hkverify.runs.result import Result, provenance
from hkverify.runs.signs import morse_mismatch

#: Centre q and p (D,), complex width A (D, D), and the value at the centre.
_Packet = tuple[Array, Array, Array, complex]


def thawed_gaussian(
    potential: Any,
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

    The arguments are those of `propagate`. It observes `Wavefunction` and `Autocorrelation`, and
    their errors are zero, because nothing is sampled.

    References
    ----------
    E. J. Heller, J. Chem. Phys. 62, 1544 (1975).
    """
    if not isinstance(state, Gaussian):
        raise TypeError("state must be one Gaussian for the thawed Gaussian approximation")
    if integrator == "exact":
        raise ValueError("integrator must be 'verlet', 'order4' or 'order6' for a thawed Gaussian")
    problem = pose(
        potential, state, dt=dt, steps=steps, mass=mass, hbar=hbar, integrator=integrator
    )
    observe = check_observables(observe, problem, "numpy")
    if not all(type(what) in (Wavefunction, Autocorrelation) for what in observe.values()):
        raise TypeError("observe may hold only Wavefunction and Autocorrelation here")

    sample = Sample(state.q[:, None], state.p[:, None], np.ones(1, complex), np.ones(1))
    dynamics = VerletDynamics(problem, sample, lambda: None)
    dynamics.tangent = tangent = CoupledTangent(state.gamma)
    height, now = normalisation(state.gamma, problem.hbar), 0
    packets: dict[int, _Packet] = {}
    with np.errstate(all="ignore"):
        for step in sorted({int(k) for what in observe.values() for k in what.steps(problem)}):
            dynamics.advance(step - now)
            # The packet's own Q and width are the conjugates of those in the prefactor.
            root = root_near(tangent.det_Q, tangent.half_turns).conj()
            peak = (height * np.exp(1j * dynamics.action / problem.hbar) / root)[0]
            packet = (
                dynamics.q[:, 0].copy(),
                dynamics.p[:, 0].copy(),
                tangent.W[..., 0].conj(),
                peak,
            )
            if not all(np.isfinite(part).all() for part in packet):
                raise TrajectoryOverflow(f"the trajectory overflowed by step {step}")
            packets[step], now = packet, step
    health = diagnostics.diagnose(Tally(1, diagnostics.look(problem, dynamics.frame())), True)
    doubts = morse_mismatch(problem)
    doubts += diagnostics.doubts(problem, health, 1, even_weights=False)

    estimates: dict[str, Estimate] = {}
    for name, what in observe.items():
        at = what.steps(problem)
        times, error = at * problem.dt, np.zeros(len(at))
        if isinstance(what, Wavefunction):
            value = np.array([_on_grid(packets[k], what.grid, problem.hbar) for k in at])
            estimates[name] = psi = WavefunctionEstimate(at, times, value, error, what.grid)
            if (lost := np.abs(psi.norm() ** 2 - 1).max()) > 1e-3:
                doubts.append(f"{name}: the grid misses or under-resolves {lost:.1%} of the norm")
        else:
            value = np.array([_overlap(state, packets[k], problem.hbar) for k in at])
            estimates[name] = AutocorrelationEstimate(
                at,
                times,
                value,
                error,
                problem.hbar,
                value[:, None],
                np.ones(1, int),
                problem.energy_range,
            )
    for text in doubts:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    description = problem.describe() | {"method": "thawed Gaussian"}
    return Result(estimates, 1, None, health, tuple(doubts), description, provenance("numpy"))


def _on_grid(packet: _Packet, grid: tuple[Array, ...], hbar: float) -> Array:
    q, p, width, peak = packet
    y = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1) - q
    return peak * np.exp((1j * y @ p - 0.5 * ((y @ width) * y).sum(axis=-1)) / hbar)


def _overlap(state: Gaussian, packet: _Packet, hbar: float) -> complex:
    """⟨ψ₀|packet⟩, a Gaussian integral over y = x − q₀."""
    q, p, width, peak = packet
    d, quadratic = q - state.q, state.gamma + width
    linear = width @ d + 1j * (p - state.p)
    exponent = linear @ np.linalg.solve(quadratic, linear) / 2 - d @ width @ d / 2 - 1j * p @ d
    volume = 1 / accretive_root(quadratic[..., None] / (2 * np.pi * hbar))[0]
    return complex(normalisation(state.gamma, hbar) * peak * volume * np.exp(exponent / hbar))
