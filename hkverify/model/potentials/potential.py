"""What the engines ask of a potential."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Network, Real
from hkverify.texts import Description, short_repr

#: `survey` holds about this many numbers at once, which is 64 MB; a convention.
_SURVEY_NUMBERS = 2**23


class Terms(NamedTuple):
    """V and its derivatives. `hessian` holds the entries (i ≤ j) that are not always zero."""

    value: Real
    gradient: list[Real]
    hessian: dict[tuple[int, int], Real]

    @classmethod
    def of(cls, network: Network, q: Sequence[Real]) -> "Terms":
        """Those that a network gives at the positions q, which are arrays."""
        value, *derivatives = network(np.array(np.broadcast_arrays(*q)))
        hessian = dict(zip(network.entries, derivatives[len(q) :], strict=True))
        return cls(value, derivatives[: len(q)], hessian)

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


# A potential given as Python functions.

BatchFunction = Callable[[Array], ArrayLike]
_ORDERS = ("value", "gradient", "hessian")

#: Where the user's function raises, `survey` halves the positions down to this many; a convention.
_FEWEST_POSITIONS = 8
# The check of the derivatives. These are conventions, generous enough to pass right functions.
#: The step of the finite differences, as a share of the problem's length scale.
_STEP = 1e-3
#: A derivative may miss by this many times the change that halving the step makes,
_TRUNCATION_MARGIN = 10
#: and the user's functions may be off by this many roundings.
_ROUNDINGS = 1e3

#: A Hessian that is left out is the gradient's difference over this share h of the length scale.
#: Truncation costs h²/6 of it, about 1e-9, and the gradient's rounding is magnified by 1/h.
_HESSIAN_STEP = 1e-4
#: Far from the origin the step is at least this share of |q|, so that it keeps half of the digits.
_LEAST_STEP = 1e-8
#: The check lets such a Hessian miss by this share, which a gradient with ten digits achieves.
_HESSIAN_MISS = 1e-5

_HOW_TO_VECTORISE = (
    "It gets many geometries at once, one in each row of q (N, D): write q[:, 0] for q[0], and "
    "sum with axis=1. Or wrap a function f of one geometry, which is slower: "
    "lambda q: np.array([f(x) for x in q])"
)


class _NotVectorised(ValueError):
    """The user's function does not take positions (N, D) row by row."""

    @classmethod
    def of(cls, order: int, fault: str) -> Self:
        return cls(f"the potential's {_ORDERS[order]} {fault}. {_HOW_TO_VECTORISE}")


class PythonPotential(Potential):
    """Your own potential, for the NumPy engine.

    Parameters
    ----------
    value, gradient : callable
        Each takes positions (N, D). They return arrays (N,) and (N, D). Several threads call
        them at once, unless `workers=1`.
    hessian : callable, optional
        Likewise, and it returns (N, D, D). By default it is found to about eight digits from
        central differences of the gradient, at 2D more positions for each one.

    Raises
    ------
    TypeError
        If an argument cannot be called.

    Notes
    -----
    Before a run, the derivatives are compared with finite differences near the initial state.
    A wrong derivative or shape raises ValueError there, and so does a function of one geometry.

    Examples
    --------
    >>> import hkverify as hk
    >>> quartic = hk.PythonPotential(
    ...     value=lambda q: q[:, 0] ** 4,
    ...     gradient=lambda q: 4 * q**3,
    ...     hessian=lambda q: 12 * q[:, :, None] ** 2,
    ... )
    >>> quartic([1.0, 2.0]).tolist()
    [1.0, 16.0]
    """

    compiles = False

    def __init__(
        self, value: BatchFunction, gradient: BatchFunction, hessian: BatchFunction | None = None
    ) -> None:
        self._functions = (value, gradient) if hessian is None else (value, gradient, hessian)
        for name, function in zip(_ORDERS, self._functions, strict=False):
            if not callable(function):
                raise TypeError(f"{name} must be a function of positions (N, D)")
        self._lengths: Array = np.ones(1)
        # The orders whose functions have taken several positions. Their errors are their own.
        self._vectorised: set[int] = set()

    def with_lengths(self, lengths: Array) -> Self:
        """The same potential, whose finite differences suit these length scales (D,)."""
        if len(self._functions) == len(_ORDERS):
            return self
        scaled = copy.copy(self)
        scaled._lengths = lengths
        return scaled

    def derivative(self, order: int, q: Array) -> Array:
        """Call one of the user's functions, or differentiate the gradient for a missing Hessian.

        Parameters
        ----------
        order : {0, 1, 2}
            For the value, the gradient or the Hessian.
        q : ndarray (N, D)

        Returns
        -------
        ndarray (N,), (N, D) or (N, D, D)

        Raises
        ------
        TypeError, ValueError
            If the result is not real or has another shape, or the function takes one geometry.
        """
        if order == len(self._functions):
            return np.moveaxis(self._differenced_hessian(q.T), -1, 0)
        return self._call(order, q.copy()).copy()

    def _call(self, order: int, q: Array) -> Array:
        """The checked result at q (N, D). The function may change q, and reuse its result."""
        size, dimension = q.shape
        proven = order in self._vectorised
        if size == dimension and not proven:
            # Rows that are mistaken for coordinates would give the right shape.
            return self._call(order, np.concatenate([q, q[:1]]))[:size]
        try:
            result = np.asarray(self._functions[order](q if proven else q.copy()))
        except Exception as error:
            if proven or not self._takes_each_alone(order, q):
                raise
            fault = f"takes one geometry, but fails for positions {q.shape} with {error!r}"
            raise _NotVectorised.of(order, fault) from error
        shape = (size, *[dimension] * order)
        if result.dtype.kind not in "iuf":
            raise TypeError(f"the potential's {_ORDERS[order]} must be real, got {result.dtype}")
        if result.shape != shape:
            fault = f"must have shape {shape} for positions {q.shape}, got {result.shape}"
            raise _NotVectorised.of(order, fault)
        if size > 1:
            self._vectorised.add(order)
        return result.astype(float, copy=False)

    def _takes_each_alone(self, order: int, q: Array) -> bool:
        """Whether the function accepts every row of q (N, D) as an array (D,)."""
        try:
            for row in q:
                self._functions[order](row.copy())
        except Exception:
            return False
        return True

    def _differenced_hessian(self, q: Array) -> Array:
        """H_jk = [g_j(q + h e_k) − g_j(q − h e_k)] / 2h, symmetrised: (D, D, N) at q (D, N)."""
        dimension, size = q.shape
        step = np.maximum(_HESSIAN_STEP * self._lengths[:, None], _LEAST_STEP * np.abs(q))
        ahead, behind = q + step, q - step
        points = np.empty((2, dimension, size, dimension))
        points[:] = np.ascontiguousarray(q.T)
        for k in range(dimension):
            points[:, k, :, k] = ahead[k], behind[k]
        gradients = self._call(1, points.reshape(-1, dimension)).reshape(points.shape)
        changes = np.ascontiguousarray((gradients[0] - gradients[1]).swapaxes(1, 2))
        slopes = changes / (ahead - behind)[:, None]  # that is 2h, as it was rounded
        return (slopes + slopes.swapaxes(0, 1)) / 2

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        points = np.empty((len(q[0]), len(q)))
        for k, x in enumerate(q):
            points[:, k] = x
        # Each result is copied once, so that every entry's N numbers lie side by side.
        value = self._call(0, points.copy()).copy()
        gradient = self._call(1, points.copy()).T.copy()
        if len(self._functions) == len(_ORDERS):
            hessian = self._call(2, points).transpose(1, 2, 0)
        else:
            hessian = self._differenced_hessian(np.array(q))
        entries = {(i, j): hessian[i, j].copy() for j in range(len(q)) for i in range(j + 1)}
        return Terms(value, list(gradient), entries)

    def survey(self, q: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self.derivative(0, q.T)
        except Exception as error:  # the function may refuse positions beyond its range, in any way
            if isinstance(error, _NotVectorised) and 0 not in self._vectorised:
                raise
            if q.shape[1] <= _FEWEST_POSITIONS:
                return np.full(q.shape[1], np.nan)
            return np.concatenate([self.survey(half) for half in np.array_split(q, 2, axis=1)])

    def check_derivatives(self, q: Array, lengths: Array) -> None:
        """Raise unless each derivative at `q` (N, D) is the slope of the one before it.

        The allowance is a multiple of the truncation error, which halving the step measures,
        plus the rounding error of a difference.

        Parameters
        ----------
        q : ndarray (N, D)
        lengths : ndarray (D,)
            The problem's length scales.

        Raises
        ------
        ValueError
            Naming the entry, the position and both numbers.
        """
        for order in (1, 2):
            given = self.derivative(order, q)
            lower = self.derivative(order - 1, q)
            for k, step in enumerate(_STEP * lengths):
                coarse = self._slope(order - 1, q, k, 2 * step)
                fine = self._slope(order - 1, q, k, step)
                rounding = _ROUNDINGS * np.finfo(float).eps * np.abs(lower).max() / step
                allowed = _TRUNCATION_MARGIN * np.abs(coarse - fine).max() + rounding
                if order == len(self._functions):
                    allowed += _HESSIAN_MISS * np.abs(given[..., k]).max()
                miss = np.abs(given[..., k] - fine)
                if not miss.max() <= allowed:  # so that NaN fails too
                    self._check_rows(q)
                    worst = np.unravel_index(miss.argmax(), miss.shape)
                    text = (
                        f"the potential's {_ORDERS[order]}{[*map(int, worst[1:]), k]} is "
                        f"{given[..., k][worst]:.8g} at q = {q[worst[0]].tolist()}, but finite "
                        f"differences of its {_ORDERS[order - 1]} give {fine[worst]:.8g}"
                    )
                    if order == len(self._functions):
                        text += ". The first is a difference too, so give the hessian yourself"
                    raise ValueError(text)

    def _check_rows(self, q: Array) -> None:
        """Raise if a result at one of the positions (N, D) depends on the others, as by a norm."""
        for order in range(len(self._functions)):
            together = self.derivative(order, q)
            alone = np.concatenate([self.derivative(order, row[None]) for row in q])
            # Less than this is lost in the check's own differences, and may be rounding.
            if np.abs(together - alone).max() > _STEP * np.abs(alone).max():
                raise _NotVectorised.of(order, "at one position depends on the other positions")

    def _slope(self, order: int, q: Array, k: int, step: float) -> Array:
        """The central difference along coordinate k of the function of that order."""
        shift = step * np.eye(q.shape[1])[k]
        return (self.derivative(order, q + shift) - self.derivative(order, q - shift)) / (2 * step)

    def describe(self) -> Description:
        name = getattr(self._functions[0], "__qualname__", type(self._functions[0]).__name__)
        return {"kind": "python", "name": name}
