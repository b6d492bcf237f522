"""Read a `.npy` file whole, with any arrays that further calls of `numpy.save` appended."""

import io
import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np

from hkverify.arrays import Array

#: What NumPy raises for a header that is garbled or claims an absurd shape, or for missing data.
_DAMAGED = (
    ValueError,
    TypeError,
    SyntaxError,
    TokenError,
    OverflowError,
    MemoryError,
    RecursionError,
)
#: A complaint lists so many shapes; a convention.
_SHAPES_SHOWN = 4


def load_whole(data: bytes, path: Path) -> Array:
    """The array in a file with these contents; or all its arrays, joined into one table."""
    stream = io.BytesIO(data)
    arrays = []
    while stream.tell() < len(data):
        try:
            with warnings.catch_warnings(action="ignore"):  # an absurd shape may overflow
                arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        except _DAMAGED:
            where = f" after its array number {len(arrays)}" if arrays else ""
            raise ValueError(
                f"{path} is damaged or cut short{where}, or holds objects and not numbers"
            ) from None
    if len(arrays) == 1:
        return arrays[0]
    joined = _joined(arrays)
    if joined is None:
        shapes = ", ".join(str(array.shape) for array in arrays[:_SHAPES_SHOWN])
        raise ValueError(
            f"{path} holds {len(arrays)} arrays that make no one table; their shapes begin "
            f"{shapes}. Save one array, with a row for each time or position"
        )
    return joined


def _joined(arrays: list[Array]) -> Array | None:
    """Numbers, records or blocks one below the other, or columns side by side; else None."""
    first = arrays[0]
    if first.dtype.names and all(x.dtype == first.dtype and x.ndim < 2 for x in arrays):
        return np.hstack(arrays)
    if any(x.dtype.kind not in "iufc" or x.ndim > 2 or not x.size for x in arrays):
        return None
    if all(x.ndim == 0 for x in arrays):
        return np.array(arrays)
    if all(x.ndim == 2 and x.shape[1:] == first.shape[1:] != (1,) for x in arrays):
        return np.vstack(arrays)
    if any(x.shape[:1] != first.shape[:1] for x in arrays):
        return None
    # Rows begin with the time, which rises from one to the next. Failing that, a table is tall.
    table = np.column_stack(arrays)
    are_vectors = all(x.ndim == 1 for x in arrays)
    rises_down, rises_across = ((np.diff(x.real) > 0).all() for x in (table[:, 0], table[0]))
    are_rows = not rises_down and rises_across and len(arrays) > 2
    return table.T if are_vectors and (are_rows or len(arrays) > len(first)) else table
