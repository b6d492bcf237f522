"""A potential given as three Python functions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description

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


class PythonPotential(Potential):
    """Your own potential, for the NumPy engine.

    Parameters
    ----------
    value, gradient, hessian : callable
        Each takes positions (N, D). They return arrays (N,), (N, D) and (N, D, D). Several
        threads call them at once, unless `workers=1`.

    Raises
    ------
    TypeError
        If an argument cannot be called.

    Notes
    -----
    Before a run, the derivatives are compared with finite differences near the initial state.
    A wrong derivative or shape raises ValueError there.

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
        self, value: BatchFunction, gradient: BatchFunction, hessian: BatchFunction
    ) -> None:
        self._functions = (value, gradient, hessian)
        for name, function in zip(_ORDERS, self._functions, strict=True):
            if not callable(function):
                raise TypeError(f"{name} must be a function of positions (N, D)")

    def derivative(self, order: int, q: Array) -> Array:
        """Call one of the user's functions, and check what it returns.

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
            If the result is not real, or has another shape.
        """
        result = np.asarray(self._functions[order](q.copy()))
        size, dimension = q.shape
        shape = (size, *[dimension] * order)
        if result.dtype.kind not in "iuf":
            raise TypeError(f"the potential's {_ORDERS[order]} must be real, got {result.dtype}")
        if result.shape != shape:
            raise ValueError(
                f"the potential's {_ORDERS[order]} must have shape {shape} "
                f"for positions {q.shape}, got {result.shape}"
            )
        return result.astype(float)

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        points = np.stack(q, axis=1)
        value, gradient, hessian = (self.derivative(order, points) for order in range(3))
        entries = {(i, j): hessian[:, i, j] for j in range(len(q)) for i in range(j + 1)}
        return Terms(value, list(gradient.T), entries)

    def survey(self, q: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self.derivative(0, q.T)
        except Exception:  # the function may refuse positions beyond its range, in any way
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
                miss = np.abs(given[..., k] - fine)
                if not miss.max() <= allowed:  # so that NaN fails too
                    worst = np.unravel_index(miss.argmax(), miss.shape)
                    raise ValueError(
                        f"the potential's {_ORDERS[order]}{[*map(int, worst[1:]), k]} is "
                        f"{given[..., k][worst]:.8g} at q = {q[worst[0]].tolist()}, but finite "
                        f"differences of its {_ORDERS[order - 1]} give {fine[worst]:.8g}"
                    )

    def _slope(self, order: int, q: Array, k: int, step: float) -> Array:
        """The central difference along coordinate k of the function of that order."""
        shift = step * np.eye(q.shape[1])[k]
        return (self.derivative(order, q + shift) - self.derivative(order, q - shift)) / (2 * step)

    def describe(self) -> Description:
        name = getattr(self._functions[0], "__qualname__", type(self._functions[0]).__name__)
        return {"kind": "python", "name": name}
