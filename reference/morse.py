"""The Morse oscillator, V = v_eq + depth·(1 − exp(−decay·(x − q_eq)))²."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_positive, require_real


def levels(
    *, depth: float, decay: float, mass: float = 1.0, hbar: float = 1.0, v_eq: float = 0.0
) -> np.ndarray:
    """Return the energies of all bound states in rising order; a shallow well has none."""
    require_positive(depth=depth, decay=decay, mass=mass, hbar=hbar)
    require_real(v_eq=v_eq)
    # A state is bound while n + 1/2 < capacity.
    capacity = math.sqrt(2 * mass * depth) / (decay * hbar)
    filling = np.arange(0.5, capacity) / capacity
    return v_eq + depth * filling * (2 - filling)


def potential(
    *, depth: float, decay: float, q_eq: float = 0.0, v_eq: float = 0.0
) -> Callable[[ArrayLike], tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the function x → (V, V′, V″), each with the shape of x."""
    require_positive(depth=depth, decay=decay)
    require_real(q_eq=q_eq, v_eq=v_eq)

    def evaluate(x: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        e = np.exp(-decay * (real_array("x", x) - q_eq))
        return (
            v_eq + depth * (1 - e) ** 2,
            2 * depth * decay * e * (1 - e),
            2 * depth * decay**2 * e * (2 * e - 1),
        )

    return evaluate
