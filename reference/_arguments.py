"""Argument checks. Each raises a ValueError that names the argument."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

Axes = ArrayLike | Sequence[ArrayLike]


def real_array(name: str, value: ArrayLike) -> np.ndarray:
    """Return finite floats of any shape."""
    try:
        array = None if np.iscomplexobj(value) else np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or not np.isfinite(array).all():
        raise ValueError(f"{name} must be real and finite, got {value!r}")
    return array


def require_real(**values: float) -> None:
    """Require single finite numbers."""
    for name, value in values.items():
        if real_array(name, value).ndim:
            raise ValueError(f"{name} must be a single number, got {value!r}")


def require_positive(**values: float) -> None:
    """Require single finite numbers above zero."""
    require_real(**values)
    for name, value in values.items():
        if value <= 0:
            raise ValueError(f"{name} must be positive, got {value!r}")


def require_count(minimum: int, **values: int) -> None:
    """Require integers of at least `minimum`."""
    for name, value in values.items():
        if not isinstance(value, Integral) or value < minimum:
            raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")


def rising_steps(at: ArrayLike) -> list[int]:
    steps = np.atleast_1d(at).tolist()
    for step in steps:
        require_count(0, at=step)
    if not steps or steps != sorted(steps):
        raise ValueError(f"at must list one or more steps in rising order, got {at!r}")
    return list(steps)


def vector(name: str, value: ArrayLike, dimension: int) -> np.ndarray:
    """Return shape (D,) from a number or D numbers."""
    array = real_array(name, value)
    if array.shape not in ((), (dimension,)):
        raise ValueError(f"{name} must be a number or have shape ({dimension},), got {array.shape}")
    return np.broadcast_to(array, (dimension,))


def masses(mass: ArrayLike, dimension: int) -> np.ndarray:
    """Return positive masses, shape (D,)."""
    array = vector("mass", mass, dimension)
    if (array <= 0).any():
        raise ValueError(f"mass must be positive, got {mass!r}")
    return array


def symmetric_matrix(name: str, value: ArrayLike, dimension: int) -> np.ndarray:
    """Return shape (D, D) from a number, a diagonal or a symmetric matrix."""
    array = real_array(name, value)
    if array.ndim < 2:
        return np.diag(vector(name, array, dimension))
    if array.shape != (dimension, dimension):
        raise ValueError(f"{name} must have shape {(dimension, dimension)}, got {array.shape}")
    if np.abs(array - array.T).max() > 1e-12 * np.abs(array).max():
        raise ValueError(f"{name} must be symmetric")
    return (array + array.T) / 2


def width_matrix(gamma: ArrayLike, dimension: int) -> np.ndarray:
    """Return a positive definite γ, shape (D, D)."""
    matrix = symmetric_matrix("gamma", gamma, dimension)
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("gamma must be positive definite")
    return matrix


def grid_axes(axes: Axes) -> list[np.ndarray]:
    """Return one to three coordinate arrays from an array or a sequence of arrays."""
    if isinstance(axes, tuple | list) and len(axes) and np.ndim(axes[0]):
        arrays = [real_array("axes", axis) for axis in axes]
    else:
        arrays = [real_array("axes", np.asarray(axes))]
    if len(arrays) > 3 or any(axis.ndim != 1 or axis.size == 0 for axis in arrays):
        raise ValueError("axes must be one to three non-empty one-dimensional arrays")
    return arrays


def grid_spacings(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the step of each uniform, increasing axis, shape (D,)."""
    for axis in axes:
        gaps = np.diff(axis)
        if gaps.size == 0 or gaps.min() <= 0 or np.ptp(gaps) > 1e-8 * gaps.mean():
            raise ValueError("axes must be uniform and increasing, with at least two points each")
    return np.array([np.ptp(axis) / (axis.size - 1) for axis in axes])


def on_grid(name: str, values: ArrayLike, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return finite real or complex values, one for each grid point."""
    array, shape = np.asarray(values), tuple(axis.size for axis in axes)
    if array.shape != shape:
        raise ValueError(f"{name} must have the grid's shape {shape}, got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array
