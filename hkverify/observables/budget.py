"""An estimate's whole error, part by part."""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.units import Unit


class Budget(NamedTuple):
    """The errors of an estimate, each (T,) and in the measure of its `error`.

    A part that could not be measured is infinite, and so is the total then.

    Attributes
    ----------
    sampling
        The estimate's own `error`.
    time_step, method, discarded
        The errors from dt, of Herman–Kluk itself, and from `discard_above`, each the largest up to
        that time. They are estimates, not bounds.
    total
        The root of the sum of their squares.
    level_shift : float
        By how much the state's levels are expected to lie above the true ones.
    advice : str
        The largest part, what would shrink it, and until when the estimate can be trusted.
    """

    sampling: Array
    time_step: Array
    method: Array
    discarded: Array
    total: Array
    level_shift: float
    advice: str

    @property
    def parts(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self._fields[:4]}

    @property
    def known(self) -> Array:
        """The total of the parts that are finite."""
        return np.hypot.reduce([np.where(np.isfinite(x), x, 0) for x in self.parts.values()])

    def columns(self) -> dict[str, Array]:
        """What a table gains beside its column `error`."""
        names = *self._fields[1:4], "total"
        return {f"{name}_error": getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return f"<Budget: {self.describe()}. {self.advice}>"

    def describe(self, unit: Unit | None = None) -> str:
        sizes = [
            f"{name.replace('_', ' ')} {worst(part, unit)}"
            for name, part in self.parts.items()
            if name != "discarded" or part.any()
        ]
        return f"total error {worst(self.total, unit)} ({', '.join(sizes)})"


def worst(errors: Array, unit: Unit | None = None) -> str:
    """The largest of the errors, as text."""
    return brief(errors.max(), unit or Unit()) if np.isfinite(errors).all() else "unknown"


def brief(error: float, unit: Unit) -> str:
    return unit(error, 2) if unit.name else f"{error:.2g}"
