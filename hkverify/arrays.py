"""The type of an array, and two things that are asked of matrices everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def as_matrix(array: Array, dimension: int) -> Array:
    """The (D, D) matrix that a number, a diagonal or a matrix stands for."""
    return array if array.ndim == 2 else np.diag(np.broadcast_to(array, dimension))


def is_diagonal(matrix: Array) -> bool:
    """Whether every entry off the diagonal is exactly zero."""
    return np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix))
