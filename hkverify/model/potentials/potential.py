"""What the engines ask of a potential."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.formula.network import Network
from hkverify.texts import short_repr


class Terms(NamedTuple):
    """V and its derivatives. `hessian` holds the entries (i ≤ j) that are not always zero."""

    value: Real
    gradient: list[Real]
    hessian: dict[tuple[int, int], Real]

    def finite(self) -> bool:
        return all(
            np.isfinite(x).all() for x in (self.value, *self.gradient, *self.hessian.values())
        )

    def gradient_array(self) -> Array:
        """The gradient as an array (D, N), or (D, 1) if it is the same everywhere."""
        return np.array(np.broadcast_arrays(*self.gradient)).reshape(len(self.gradient), -1)

    def hessian_matrix(self) -> Array:
        """The Hessian as an array (D, D, N), or (D, D, 1) if it is the same everywhere."""
        size = max(map(np.size, self.hessian.values()), default=1)
        matrix = np.zeros((len(self.gradient), len(self.gradient), size))
        for (i, j), entry in self.hessian.items():
            matrix[i, j] = matrix[j, i] = entry
        return matrix


class Potential(ABC):
    #: The number of coordinates, or None for a potential that fits any.
    dimension: int | None = None
    #: Whether `terms` is a formula (see `hkverify.formula.arithmetic`), or there is a network.
    compiles = True
    #: The potential as data, if it is too large to be a formula.
    network: Network | None = None
    #: The masses (D,) that go with its coordinates, if it fixes them.
    masses: Array | None = None
    #: The first and last position at which it is known, if it is a table.
    extent: tuple[float, float] | None = None

    @abstractmethod
    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        """The potential at positions `q`, given coordinate by coordinate."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What defines this potential, in JSON's types."""

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        """V alone."""
        return self.terms(q, xp).value

    def survey(self, q: Array) -> Array:
        """V (N,) at positions (D, N) that no trajectory need reach; NaN where it has no value."""
        with np.errstate(all="ignore"):
            entries = len(q) + len(self.terms(list(q[:, :1]), ARRAYS).hessian)  # they come along
            parts = np.array_split(q, 1 + entries * q.shape[1] // 2**23, axis=1)
            return np.concatenate([self.height(list(x), ARRAYS) + 0 * x[0] for x in parts])

    def __call__(self, *coordinates: ArrayLike) -> Array:
        """V at the given points: one array for each coordinate, broadcast together."""
        if not coordinates or self.dimension not in (None, len(coordinates)):
            raise ValueError(f"the potential takes {self.dimension or 'one or more'} coordinates")
        q = np.broadcast_arrays(*(validate.numbers("coordinates", x) for x in coordinates))
        value = self.terms([x.ravel() for x in q], ARRAYS).value
        return (value + np.zeros(q[0].size)).reshape(q[0].shape)

    def __repr__(self) -> str:
        return short_repr(self, **self.describe())
