"""Turn arguments into clean values, or refuse them by name.

`name` is always the argument's name as the user knows it. A value of the wrong kind raises
TypeError, and one of the wrong size or shape ValueError.
"""

import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from hkverify import machine
from hkverify.arrays import Array, as_matrix

#: Conventions, far beyond any run that could end. They turn a mistyped size into a quick error.
LIMITS = {
    "dimensions": 2000,
    "steps": 10**13,
    "energies": 10**6,
    "trajectories": 10**15,
    "workers": 10**6,
}
#: A symmetric matrix may differ from its transpose by this share of its largest entry. It is a
#: convention: some thousand roundings, as a product of matrices can gather.
_ASYMMETRY = 1e-12


def numbers(name: str, value: object, dtype: type = float) -> Array:
    """A read-only copy of `value` as an array of finite floats (or complex numbers)."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind == "c" and dtype is float:
        raise TypeError(f"{name} must be real, not complex")
    if array.dtype.kind == "O" and array.size and all(type(x) is int for x in array.flat):
        raise ValueError(f"{name} holds a whole number that is too large: {value!r:.60}")
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, got {value!r:.60}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    array = array.astype(dtype)
    array.flags.writeable = False
    return array


def number(name: str, value: object) -> float:
    """One finite real number."""
    array = numbers(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def positive(name: str, value: object) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def count(name: str, value: object, minimum: int = 1) -> int:
    """A whole number of at least `minimum`; 1e6 counts as one."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        whole = int(value)
    else:
        real = number(name, value)
        if not real.is_integer():
            raise ValueError(f"{name} must be a whole number, got {real}")
        whole = int(real)
    if abs(whole) > sys.float_info.max:
        raise ValueError(f"{name} is far too large")
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {whole}")
    return whole


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def instance(name: str, value: object, *kinds: type) -> Any:
    """`value`, which is None or of one of the `kinds`."""
    if value is not None and not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be of type {names}, got {value!r:.60}")
    return value


def vector(name: str, value: object, *, above_zero: bool = False) -> Array:
    """One number, or one per coordinate."""
    array = numbers(name, value)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a list of numbers, got shape {array.shape}")
    if above_zero and (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array.min():g}")
    return array


def symmetric(name: str, value: object) -> Array:
    """A number, a diagonal, or a square matrix that is symmetric to rounding."""
    array = numbers(name, value)
    if array.ndim < 2:
        return array
    if array.ndim > 2 or array.shape[0] != array.shape[1]:
        raise ValueError(
            f"{name} must be a number, a diagonal or a square matrix, got shape {array.shape}"
        )
    if np.abs(array - array.T).max() > _ASYMMETRY * np.abs(array).max():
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
    """Refuse an array that is neither a single number nor as long as the state."""
    if array.ndim and len(array) != dimension:
        raise ValueError(f"{name} has {len(array)} coordinates, but the state has {dimension}")


def width(name: str, value: object, dimension: int) -> Array:
    """A symmetric positive definite (D, D) matrix."""
    array = symmetric(name, value)
    _fit(name, array, dimension)
    matrix = as_matrix(array, dimension)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
    return numbers(name, matrix)


def masses(value: object, dimension: int) -> Array:
    """Positive masses (D,), from one number or one per coordinate."""
    array = vector("mass", value, above_zero=True)
    _fit("mass", array, dimension)
    return np.broadcast_to(array, dimension).copy()


def fits_in_memory(name: str, size: float) -> None:
    """Refuse `size` bytes if this process cannot hold them."""
    limit = machine.usable_memory()
    if size > limit:
        raise ValueError(
            f"{name} would need about {size / 1e9:.3g} GB of memory; "
            f"this process may use {limit / 1e9:.3g} GB"
        )


def within_limit(name: str, value: int, what: str) -> int:
    """`value`, if it is at most `LIMITS[what]`."""
    if value > LIMITS[what]:
        raise ValueError(
            f"{name} asks for {value:.6g} {what}, but the limit is {LIMITS[what]:g}: more would "
            "take too much time or memory"
        )
    return value
