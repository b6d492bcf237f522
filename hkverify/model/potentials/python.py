"""A potential given as three Python functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms

BatchFunction = Callable[[Array], ArrayLike]
_ORDERS = ("value", "gradient", "hessian")


class PythonPotential(Potential):
    """Your own potential, for the NumPy engine.

    Parameters
    ----------
    value, gradient, hessian : callable
        Each takes positions (N, D). They return arrays (N,), (N, D) and (N, D, D). Several
        threads call them at once, unless `workers=1`.

    Notes
    -----
    Before a run, the derivatives are compared with finite differences near the initial state.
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
        """The user's function of that order at `q` (N, D), with its type and shape checked."""
        result = np.asarray(self._functions[order](q.copy()))
        shape = (len(q), *q.shape[1:] * order)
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
            if q.shape[1] <= 8:
                return np.full(q.shape[1], np.nan)
            return np.concatenate([self.survey(half) for half in np.array_split(q, 2, axis=1)])

    def check_derivatives(self, q: Array, lengths: Array) -> None:
        """Raise unless each derivative at `q` (N, D) is the slope of the one before it.

        The allowance is ten times the truncation error, which halving the step measures, plus
        the rounding error of a difference. `lengths` (D,) are the problem's length scales.
        """
        for order in (1, 2):
            given, lower = self.derivative(order, q), self.derivative(order - 1, q)
            for k, step in enumerate(1e-3 * lengths):
                coarse, fine = (self._slope(order - 1, q, k, h) for h in (2 * step, step))
                rounding = 1e3 * np.finfo(float).eps * np.abs(lower).max() / step
                allowed = 10 * np.abs(coarse - fine).max() + rounding
                miss = np.abs(given[..., k] - fine)
                if not miss.max() <= allowed:
                    worst = np.unravel_index(miss.argmax(), miss.shape)
                    raise ValueError(
                        f"the potential's {_ORDERS[order]}{[*map(int, worst[1:]), k]} is "
                        f"{given[..., k][worst]:.8g} at q = {q[worst[0]].tolist()}, but finite "
                        f"differences of its {_ORDERS[order - 1]} give {fine[worst]:.8g}"
                    )

    def _slope(self, order: int, q: Array, k: int, step: float) -> Array:
        shift = step * np.eye(q.shape[1])[k]
        return (self.derivative(order, q + shift) - self.derivative(order, q - shift)) / (2 * step)

    def describe(self) -> dict[str, Any]:
        name = getattr(self._functions[0], "__qualname__", type(self._functions[0]).__name__)
        return {"kind": "python", "name": name}
