"""Turn arguments into clean values, or refuse them by name."""

from collections.abc import Collection
from typing import Any

import numpy as np

from hkverify import machine
from hkverify.arrays import Array, as_matrix

LIMITS = {"dimensions": 2000, "steps": 10**13, "energies": 10**6}


def numbers(name: str, value: Any, dtype: type = float) -> Array:
    """A read-only copy of `value` as an array of finite floats (or complex numbers)."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind == "c" and dtype is float:
        raise TypeError(f"{name} must be real, not complex")
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, got {value!r:.60}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    array = array.astype(dtype)
    array.flags.writeable = False
    return array


def number(name: str, value: Any) -> float:
    array = numbers(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number of at least `minimum`; 1e6 counts as one."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        value = number(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, got {value}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {int(value)}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def instance(name: str, value: Any, *kinds: type) -> Any:
    """`value`, which is None or of one of the `kinds`."""
    if value is not None and not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be of type {names}, got {value!r:.60}")
    return value


def vector(name: str, value: Any, *, above_zero: bool = False) -> Array:
    """One number, or one per coordinate."""
    array = numbers(name, value)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a list of numbers, got shape {array.shape}")
    if above_zero and (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array.min():g}")
    return array


def symmetric(name: str, value: Any) -> Array:
    """A number, a diagonal, or a square matrix that is symmetric to rounding."""
    array = numbers(name, value)
    if array.ndim < 2:
        return array
    if array.ndim > 2 or array.shape[0] != array.shape[1]:
        raise ValueError(
            f"{name} must be a number, a diagonal or a square matrix, got shape {array.shape}"
        )
    if np.abs(array - array.T).max() > 1e-12 * np.abs(array).max():
        raise ValueError(f"{name} must be symmetric")
    return numbers(name, (array + array.T) / 2)


def common_dimension(**arrays: Array) -> int | None:
    """The length that all arrays share; None if all are single numbers, which fit any."""
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    for name, length in lengths.items():
        within_limit(name, length, "dimensions")
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the numbers of coordinates differ: {found}")
    return next(iter(lengths.values()), None)


def _fit(name: str, array: Array, dimension: int) -> None:
    if array.ndim and len(array) != dimension:
        raise ValueError(f"{name} has {len(array)} coordinates, but the state has {dimension}")


def width(name: str, value: Any, dimension: int) -> Array:
    """A symmetric positive definite (D, D) matrix."""
    array = symmetric(name, value)
    _fit(name, array, dimension)
    matrix = as_matrix(array, dimension)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
    return numbers(name, matrix)


def masses(value: Any, dimension: int) -> Array:
    array = vector("mass", value, above_zero=True)
    _fit("mass", array, dimension)
    return np.broadcast_to(array, dimension).copy()


def fits_in_memory(name: str, size: float) -> None:
    """Refuse `size` bytes if this process cannot hold them."""
    if size > (limit := machine.usable_memory()):
        raise ValueError(
            f"{name} would need about {size / 1e9:.3g} GB of memory; "
            f"this process may use {limit / 1e9:.3g} GB"
        )


def within_limit(name: str, value: int, what: str) -> int:
    if value > LIMITS[what]:
        raise ValueError(
            f"{name} asks for {value:.6g} {what}, but the limit is {LIMITS[what]:g}: more would "
            "take too much time or memory"
        )
    return value
