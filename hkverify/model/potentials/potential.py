"""What the engines ask of a potential."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.formula.network import Network
from hkverify.texts import Description, short_repr

#: `survey` holds about this many numbers at once, which is 64 MB; a convention.
_SURVEY_NUMBERS = 2**23


class Terms(NamedTuple):
    """V and its derivatives. `hessian` holds the entries (i ≤ j) that are not always zero."""

    value: Real
    gradient: list[Real]
    hessian: dict[tuple[int, int], Real]

    def finite(self) -> bool:
        """Whether no number is infinite or NaN."""
        return all(
            np.isfinite(x).all() for x in (self.value, *self.gradient, *self.hessian.values())
        )

    def gradient_array(self) -> Array:
        """The gradient as an array (D, N), or (D, 1) if it is the same everywhere."""
        return np.array(np.broadcast_arrays(*self.gradient)).reshape(len(self.gradient), -1)

    def hessian_matrix(self) -> Array:
        """The Hessian as an array (D, D, N), or (D, D, 1) if it is the same everywhere."""
        size = max((getattr(entry, "size", 1) for entry in self.hessian.values()), default=1)
        matrix = np.zeros((len(self.gradient), len(self.gradient), size))
        for (i, j), entry in self.hessian.items():
            matrix[i, j] = matrix[j, i] = entry
        return matrix


def per_mode(parameter: Array, dimension: int) -> list[float]:
    """A number for each coordinate, from a parameter that has as many or one for all."""
    numbers: list[float] = parameter.ravel().tolist()
    return numbers * dimension if len(numbers) == 1 else numbers


class Potential(ABC):
    """A potential energy surface V(q), as in Eq. (2).

    A new kind implements `terms` and `describe`. If `terms` is a formula in the sense of
    `hkverify.formula.arithmetic`, it runs on both engines. The attributes' defaults suit most.
    """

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
    #: The names of its coordinates, if the user gave some.
    variables: tuple[str, ...] = ()
    #: Its named constants, which an operator's formula may use too.
    parameters: Mapping[str, float] = MappingProxyType({})
    #: The parameters and definitions that were given, but that its formula never uses.
    unused: Sequence[str] = ()

    @abstractmethod
    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        """V with its gradient and Hessian, which Eqs. (12), (9) and (15) need in turn.

        Parameters
        ----------
        q : sequence of D Real
            The positions, coordinate by coordinate. With NumPy each is an array (N,).
        xp : Math
            The functions that go with them, such as `xp.exp`.

        Returns
        -------
        Terms
            Each entry is like one of `q`, or a float if it is the same everywhere.
        """

    @abstractmethod
    def describe(self) -> Description:
        """What defines this potential, in JSON's types."""

    def check(self, mass: Array, hbar: float) -> None:  # noqa: B027 (most suit any run)
        """Raise a ValueError if it is not what the user asked for in a run with these; (D,)."""

    def why_changed(self, stored: Description) -> str:
        """Why a stored description is not this one, if the user could not tell; else ""."""
        return ""

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        """V alone, with the arguments of `terms`."""
        return self.terms(q, xp).value

    def survey(self, q: Array) -> Array:
        """V (N,) at positions (D, N) that no trajectory need reach; NaN where it has no value."""
        with np.errstate(all="ignore"):
            # The derivatives come along with the value, and take most of the memory.
            derivatives = len(q) + len(self.terms(list(q[:, :1]), ARRAYS).hessian)
            parts = np.array_split(q, 1 + derivatives * q.shape[1] // _SURVEY_NUMBERS, axis=1)
            # Adding 0·x gives a constant potential its shape.
            return np.concatenate([self.height(list(x), ARRAYS) + 0 * x[0] for x in parts])

    def __call__(self, *coordinates: ArrayLike) -> Array:
        """V at the given points.

        Parameters
        ----------
        *coordinates : array_like
            One for each coordinate. They are broadcast together.

        Returns
        -------
        ndarray
            V, in the broadcast shape.

        Raises
        ------
        ValueError
            If the number of coordinates is not the potential's, or one is not finite.

        Examples
        --------
        >>> import hkverify as hk
        >>> hk.Harmonic(2.0)([0.0, 1.0, 2.0], 1.0).tolist()
        [1.0, 2.0, 5.0]
        """
        if not coordinates or self.dimension not in (None, len(coordinates)):
            raise ValueError(f"the potential takes {self.dimension or 'one or more'} coordinates")
        q = np.broadcast_arrays(*(validate.numbers("coordinates", x) for x in coordinates))
        value = self.terms([x.ravel() for x in q], ARRAYS).value
        return (value + np.zeros(q[0].size)).reshape(q[0].shape)

    def __repr__(self) -> str:
        return short_repr(self, **self.describe())
