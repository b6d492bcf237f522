"""What comes of an observable: values with errors, which store, tabulate and draw themselves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.view import Sheet, View, table
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: What may be attached to an estimate after its run.
_ATTACHMENTS = "budget", "quantum", "quantum_error", "view"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An observable's values. Time is the first axis of every array.

    Attributes
    ----------
    steps, times : (T,)
    value : (T, ...)
        Complex, but for an expectation value.
    error : (T,)
        The estimated root-mean-square sampling error; infinite where the variance is.
    budget : Budget or None
        After an `audit`, the whole error and its parts.
    quantum, quantum_error
        If asked for, `value` from quantum dynamics, and the solver's own error: infinite if the
        state reached the edge of its grid.
    """

    steps: Array
    times: Array
    value: Array
    error: Array

    # Not fields, so that values put in by `replace` never inherit what was said of others.
    budget = cast(Budget | None, None)
    quantum = cast(Array | None, None)
    quantum_error = 0.0
    view = View()

    #: Whether a shift of all energies turns the value's phase.
    has_phase: ClassVar[bool] = True
    #: The name under which a subclass is stored: `class Mine(Estimate, kind="mine")`.
    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type[Estimate]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Estimate.kinds[kind] = kind, cls

    def __repr__(self) -> str:
        errors = (
            self.budget.describe()
            if self.budget
            else f"sampling error up to {self.error.max():.2g}"
        )
        until = self.view.units.time(self.times.max())
        return f"<{type(self).__name__} of shape {self.value.shape} until t = {until}: {errors}>"

    def attach(self, **attachments: Any) -> Self:
        """A copy with these besides its own."""
        copy = replace(self)
        vars(copy).update(vars(self), **attachments)
        return copy

    def to_arrays(self) -> dict[str, Any]:
        """What a result file keeps."""
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        if budget := arrays.pop("budget", None):
            arrays |= {f"budget/{name}": part for name, part in budget._asdict().items()}
        return arrays | ({"view": self.view.to_json()} if "view" in arrays else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        estimate = cls(**{f.name: arrays[f.name] for f in fields(cls) if f.name in arrays})
        attachments = {name: arrays[name] for name in _ATTACHMENTS if name in arrays}
        if "budget/total" in arrays:
            attachments["budget"] = Budget(*(arrays[f"budget/{name}"] for name in Budget._fields))
        if "view" in arrays:
            attachments["view"] = View.from_json(arrays["view"])
        return estimate.attach(**attachments)

    @property
    def scale(self) -> float:
        """The size beside which its errors are judged."""
        return 1.0

    def unit(self, units: Units) -> Unit:
        """That of its errors."""
        return Unit()

    def least_error(self) -> Array:
        """An error (T,) that the value itself proves, by breaking a conservation law."""
        return np.zeros(len(self.steps))

    def inner(self, other: Self) -> Array:
        """The real inner product (T,) with another run's estimate, in the measure of `error`."""
        return (self.value.conj() * other.value).real

    def distance(self, other: Any) -> Array:
        """The distance (T,) to other values, in the measure of `error`."""
        return np.abs(self.value - other)

    def to_dataframe(self, **units: str) -> pd.DataFrame:
        """One row for each entry of `value`, as in the command's CSV files.

        It is in atomic units, unless `time=`, `length=` or `energy=` names another.
        """
        return self._table(Units().but(**units))

    def plot(self, ax: Axes | None = None, **units: str) -> Axes:
        """Draw on Matplotlib's axes `ax`, or on new ones, and return them.

        The units are the problem file's, unless `time=`, `length=` or `energy=` names another.
        """
        from hkverify.output.drawing import axes_or_new

        chosen = self.view.units.but(**units)
        self._draw(ax := axes_or_new(ax), chosen)
        return ax

    def sheets(self, output: Units) -> Iterator[Sheet]:
        """What goes into an output folder. Tables are in the units `output`."""
        from hkverify.output.drawing import picture

        yield Sheet("", self._table(output), picture(self._draw, self.view.units))

    def remarks(self) -> list[str]:
        """The lines that a summary should have besides the errors."""
        return []

    def view_doubts(self) -> list[str]:
        """Why `sheets` shows something else than was asked for."""
        return []

    def _draw(self, ax: Axes, units: Units) -> None:
        """The modulus against time."""
        from hkverify.output.drawing import Curve, with_band

        order = np.argsort(self.times)
        total = self.budget.total[order] if self.budget else None
        quantum = None if self.quantum is None else np.abs(self.quantum[order])
        curve = Curve(np.abs(self.value[order]), self.error[order], total, quantum)
        with_band(ax, self.times[order] / units.time.size, curve, np.isfinite(self.quantum_error))
        ax.set(xlabel=f"time ({units.time.label})", ylabel=f"|{self.kind}|")

    def _table(self, units: Units) -> pd.DataFrame:
        return table(self._columns({}, {}), {"time": units.time})

    def _columns(
        self, places: Mapping[str, Array], extras: Mapping[str, Array]
    ) -> dict[str, Array]:
        """`places` say where an entry of `value` is, and `extras` follow its `error`."""
        each = self.value[0].size
        columns = {"step": self.steps.repeat(each), "time": self.times.repeat(each)}
        for name, place in places.items():
            columns[name] = np.broadcast_to(place, self.value.shape).ravel()
        for prefix, values in ("", self.value), ("quantum_", self.quantum):
            if values is not None:
                columns[f"{prefix}real"] = values.real.ravel()
                columns[f"{prefix}imag"] = values.imag.ravel()
        columns |= {"error": self.error.repeat(each), **extras}
        budget = self.budget.columns() if self.budget else {}
        return columns | {name: error.repeat(each) for name, error in budget.items()}
