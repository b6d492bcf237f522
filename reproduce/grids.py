"""Steps and grids for other values than the paper's, whose own may no longer do.

A point of phase space lies at α = (γ·δq + i·δp)/√(2γ) from the initial Gaussian. The orbits that
start within a radius |α| say how far a wavefunction reaches, in position and in momentum.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from reference import split_operator, states
from reproduce import paper
from reproduce.experiments import morse
from reproduce.paper import OMEGA, Q_EQ, V_EQ, MorseCase

#: Holds the Herman–Kluk terms. Beyond it lie e^(−|α|²) = 2e-9 of the Husimi points. Wider
#: densities go further, but with small weights: e^(−|α|²/2) = 4e-5 of sqrt-Husimi's variance.
_TERMS = 4.5
#: Holds the quantum state, whose Wigner function leaves e^(−2|α|²) = 1e-6 outside.
_STATE = 2.63
#: Holds the lines that can be seen in a spectrum, since it leaves 1% outside.
_LINES = 1.5
#: Room for the Gaussian around each point, in units of 1/√γ or √γ: an amplitude of 4e-6.
_MARGIN = 5.0
#: The most points of a grid, which bounds memory, and points × steps of one quantum solution.
_MOST_POINTS, _MOST_WORK = 2**16, 1e9


def harmonic_grid(gamma: float) -> NDArray[np.float64]:
    """Holds and resolves every term on its circle in phase space, for m = ω = 1."""
    root = math.sqrt(gamma)
    circle = math.hypot(paper.Q0, paper.P0) + _TERMS * math.sqrt(2) * max(root, 1 / root)
    end, spacing = circle + _MARGIN / root, math.pi / (circle + _MARGIN * root)
    points = math.ceil(2 * end / spacing) + 1
    if points > _MOST_POINTS // 8:  # it is kept at many times
        raise ValueError(f"gamma = {gamma:g} is too far from the oscillator's 1 for a grid to hold")
    return np.linspace(-end, end, points)


def _well(case: MorseCase) -> tuple[float, float]:
    """The depth and the decay of V = depth·(1 − e)², where e = exp(−decay·(q − q_eq))."""
    return OMEGA / (4 * case.chi), math.sqrt(2 * OMEGA * case.chi)


def _period(case: MorseCase) -> float:
    """T = 2π/(ω√(1 − E/depth)), the classical period at the packet's mean energy E."""
    depth, decay = _well(case)
    # Over the packet, ⟨eⁿ⟩ = exp(n·decay·q_eq + n²·decay²/4γ) and ⟨p²/2⟩ = γ/4.
    first, second = (
        math.exp(n * decay * Q_EQ + (n * decay) ** 2 / (4 * case.gamma)) for n in (1, 2)
    )
    energy = depth * (1 - 2 * first + second) + case.gamma / 4
    if energy >= depth:
        raise ValueError(
            f"with chi = {case.chi:g} and gamma = {case.gamma:g} the well is too shallow for the "
            f"packet: its mean energy is {energy:.3g} hartree, and the depth {depth:.3g}"
        )
    return 2 * math.pi / (OMEGA * math.sqrt(1 - energy / depth))


def _highest_energy(case: MorseCase, radius: float) -> float:
    """Of the orbits that start within `radius`, counted from the bottom of the well."""
    alpha = radius * np.exp(1j * np.linspace(0, math.pi, 181))
    q, p = alpha.real * math.sqrt(2 / case.gamma), alpha.imag * math.sqrt(2 * case.gamma)
    return float(np.max(case.potential(q) - V_EQ + p**2 / 2))


def timed(case: MorseCase) -> MorseCase:
    """With the steps of one and ten oscillations, if the packet is bound and the step is stable.

    An oscillation is that of the paper's nearest case, stretched as the classical period is.
    """
    nearest = min(paper.MORSE_CASES, key=lambda known: abs(known.chi - case.chi))
    oscillation = nearest.steps[0] * nearest.dt * _period(case) / _period(nearest)
    # Verlet needs dt·√V″ < 2, and gains energy before that. V″ = ω²(2e² − e) is largest where
    # the fastest orbit meets the wall.
    e = 1 + math.sqrt(_highest_energy(case, _TERMS) / _well(case)[0])
    longest = 1 / (OMEGA * math.sqrt(2 * e**2 - e))
    if case.dt > longest:
        raise ValueError(
            f"dt = {case.dt:g} is not safely stable where trajectories meet the wall: with "
            f"chi = {case.chi:g} and gamma = {case.gamma:g} it must be below {longest:.3g}"
        )
    one, ten = (round(count * oscillation / case.dt) for count in paper.OSCILLATIONS)
    return replace(case, steps=(one, ten))


def with_spectrum(case: MorseCase) -> MorseCase:
    """With energies that show the lines, and C(t) so dense that no line folds back onto them."""
    margin = OMEGA / 2
    stride = int(2 * math.pi / (_highest_energy(case, _STATE) + 2 * margin) / case.dt)
    lowest, highest = V_EQ - margin, V_EQ + _highest_energy(case, _LINES)
    # A line's standard deviation is 4/T, and gets four points at least.
    points = max(1501, math.ceil((highest - lowest) * case.steps[-1] * case.dt))
    return replace(case, spectrum=paper.Spectrum(max(stride, 1), lowest, highest, points))


def _on_grid(case: MorseCase, start: float, spacing: float, points: int) -> MorseCase:
    end = start + spacing * (points - 1)
    return replace(case, grid_start=start, grid_end=end, grid_points=points)


def _covering(case: MorseCase, radius: float, coarsest: float = math.inf) -> MorseCase:
    """On a grid that holds and resolves a Gaussian on any orbit that starts within `radius`."""
    (depth, decay), root = _well(case), math.sqrt(case.gamma)
    energy = _highest_energy(case, radius)
    fastest, height = math.sqrt(2 * energy), math.sqrt(energy / depth)
    left = Q_EQ - math.log(1 + height) / decay
    right = radius * math.sqrt(2) / root + fastest * case.steps[-1] * case.dt
    if height < 1:  # bound, so it turns
        right = min(right, Q_EQ - math.log(1 - height) / decay)
    start, end = left - _MARGIN / root, right + _MARGIN / root
    start -= (end - start) / 100  # the solver watches the outer 1%, which must be behind the wall
    spacing = min(math.pi / (fastest + _MARGIN * root), coarsest)
    points = math.ceil((end - start) / spacing) + 1
    _require_room(case, points)
    return _on_grid(case, start, spacing, fft.next_fast_len(points))


def _require_room(case: MorseCase, points: int) -> None:
    if points > _MOST_POINTS:
        raise ValueError(
            f"with chi = {case.chi:g} and gamma = {case.gamma:g} the well is too shallow: what "
            f"escapes needs a grid of {points} points, and the limit is {_MOST_POINTS}"
        )


def holding_the_terms(case: MorseCase) -> MorseCase:
    """On a grid for ‖ψ_N − ψ_2N‖, to which even the terms that escape from the well add."""
    return _covering(case, _TERMS)


def _wider(case: MorseCase) -> MorseCase:
    """Twice the box, and twice the room on the side of the wall."""
    start = case.grid_start + round(case.grid_start / case.spacing) * case.spacing
    return _on_grid(case, start, case.spacing, 2 * case.grid_points)


def _denser(case: MorseCase) -> MorseCase:
    return _on_grid(case, case.grid_start, case.spacing / 2, 2 * case.grid_points)


def _slower(case: MorseCase) -> MorseCase:
    return replace(case, substeps=2 * case.substeps)


#: How each is refined, and by how much that may move ψ. The paper's grids are held to the same
#: amplitude, and its step of 8 is good to about the last.
_REFINEMENTS: dict[str, tuple[Callable[[MorseCase], MorseCase], float]] = {
    "box": (_wider, 1e-3),
    "spacing": (_denser, 1e-3),
    "step": (_slower, 1e-2),
}


def converged(case: MorseCase) -> tuple[MorseCase, dict[str, float]]:
    """With a quantum reference that no refinement moves, and the ‖Δψ‖ that each of them gives."""

    @cache
    def final(case: MorseCase) -> NDArray[np.complex128]:
        with warnings.catch_warnings(action="ignore", category=split_operator.EdgeWarning):
            return np.asarray(morse.solve(case).psi[-1])

    def shift(coarse: MorseCase, fine: MorseCase) -> float:
        """On the coarse spacing, over the fine box. Each coarse point is also a fine one."""
        every = round(coarse.spacing / fine.spacing)
        first = round((coarse.grid_start - fine.grid_start) / coarse.spacing)
        difference = final(fine)[::every].copy()
        difference[first : first + coarse.grid_points] -= final(coarse)
        return states.norm(difference, fine.grid[::every])

    # No coarser than the paper's grid, so that the curves are smooth.
    case = _covering(case, _STATE, paper.STRONG.spacing)
    case = replace(case, substeps=math.ceil(case.dt / paper.DT))
    shifts: dict[str, float] = {}
    while len(shifts) < len(_REFINEMENTS):
        _require_room(case, case.grid_points)
        if 2 * case.grid_points * case.steps[-1] * case.substeps > _MOST_WORK:
            raise ValueError(
                f"the quantum reference would need {case.steps[-1] * case.substeps} steps on "
                f"{case.grid_points} points or more, which is too much work to check"
            )
        for name, (refine, tolerance) in _REFINEMENTS.items():
            shifts[name] = shift(case, refine(case))
            if not shifts[name] <= tolerance:
                case, shifts = refine(case), {}
                break
    return case, shifts
