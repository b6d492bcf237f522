"""An initial state's values on an even grid."""

import math
from typing import Any

import numpy as np

from hkverify.accuracy.split_operator import Axes, cell_volume, grid_points
from hkverify.arrays import Array
from hkverify.model.states.state import State


def on_grid(state: State, axes: Axes, hbar: float) -> Array:
    """The normalised state, with one index for each of the axes."""
    return _values(state.describe(), axes, hbar)


def _values(state: dict[str, Any], axes: Axes, hbar: float) -> Array:
    if state["kind"] == "superposition":
        parts = zip(state["coefficients"], state["gaussians"], strict=True)
        psi = np.sum([complex(*c) * _values(part, axes, hbar) for c, part in parts], axis=0)
        return psi / float(np.linalg.norm(psi) * np.sqrt(cell_volume(axes)))

    gamma = np.array(state["gamma"])
    offsets = grid_points(axes) - np.array(state["q"])
    exponent = -np.sum(offsets @ gamma * offsets, axis=-1) / 2
    exponent = exponent + 1j * (offsets @ np.array(state["p"]))
    psi = np.linalg.det(gamma / (np.pi * hbar)) ** 0.25 * np.exp(exponent / hbar)
    for k, quanta in enumerate(state.get("quanta", ())):
        psi = _excited(psi, offsets[..., k] * np.sqrt(gamma[k, k] / hbar), quanta)
    return psi


def _excited(psi: Array, xi: Array, quanta: int) -> Array:
    """ψ times H_n(ξ)/√(2ⁿ n!), by a recurrence that stays bounded where H_n would overflow."""
    below = np.zeros_like(psi)
    for n in range(1, quanta + 1):
        below, psi = psi, math.sqrt(2 / n) * xi * psi - math.sqrt((n - 1) / n) * below
    return psi
