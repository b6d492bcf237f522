"""Plain second-order vibrational perturbation theory (VPT2), for a quartic force field.

In dimensionless normal coordinates, with ħ = 1 and sums over all indices,

    H = Σ ω_i (p_i² + q_i²)/2 + Σ φ_ijk q_i q_j q_k/3! + Σ φ_ijkl q_i q_j q_k q_l/4!.

The quartic part is taken to first order and the cubic part to second. Resonances get no special
treatment, so a small denominator spoils a level, and degenerate states are not mixed.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array

State = tuple[int, ...]


def levels(
    states: Sequence[State], *, omega: ArrayLike, constants: Mapping[tuple[int, ...], float]
) -> np.ndarray:
    """Return the energy of each state, above the minimum.

    Parameters
    ----------
    states
        Each is a tuple of D numbers of quanta.
    omega
        The harmonic frequencies, shape (D,).
    constants
        The derivatives φ, by three or four mode numbers from 0. Each set of modes stands once.

    Raises
    ------
    ValueError
        For a constant of another order, or if a cubic constant couples a state to one of exactly
        the same harmonic energy.
    """
    omega = np.atleast_1d(real_array("omega", omega))
    if any(len(modes) not in (3, 4) for modes in constants):
        raise ValueError("constants must be cubic or quartic")
    if any(len(state) != len(omega) or min(state) < 0 for state in states):
        raise ValueError(f"each state must have {len(omega)} numbers of quanta")
    return np.array([_level(tuple(state), omega, constants) for state in states])


def _level(state: State, omega: np.ndarray, constants: Mapping[tuple[int, ...], float]) -> float:
    energy = float(omega @ np.add(state, 0.5)) + _apply(constants, 4, state).get(state, 0.0)
    for other, element in _apply(constants, 3, state).items():
        gap = float(omega @ np.subtract(state, other))
        if element and not gap:
            raise ValueError(f"the states {state} and {other} are in exact resonance")
        energy += element**2 / gap if element else 0.0
    return energy


def _apply(
    constants: Mapping[tuple[int, ...], float], order: int, state: State
) -> dict[State, float]:
    """Return ⟨other|V|state⟩ by the other state, for the potential's part of that order."""
    elements: dict[State, float] = defaultdict(float)
    for modes, phi in constants.items():
        if len(modes) != order:
            continue
        coefficient = phi / math.prod(math.factorial(modes.count(mode)) for mode in set(modes))
        # Each q = (a + a†)/√2 takes a quantum or gives one.
        for changes in itertools.product((-1, 1), repeat=order):
            quanta = list(state)
            element = coefficient
            for mode, change in zip(modes, changes, strict=True):
                element *= math.sqrt(max(quanta[mode], quanta[mode] + change, 0) / 2)
                quanta[mode] += change
            if element:
                elements[tuple(quanta)] += element
    return elements
