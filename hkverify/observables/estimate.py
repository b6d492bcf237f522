"""What comes of an observable: values with errors, which store, tabulate and draw themselves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from hkverify.checks import Array
from hkverify.observables.budget import Budget

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.figure import Figure


class View(NamedTuple):
    """How an estimate is to be shown."""

    #: The coordinates' names.
    axes: Sequence[str]
    #: The energies and the damping time of a spectrum.
    energies: Array | None = None
    damping_time: float | None = None
    #: The value from quantum dynamics, to be shown beside ours.
    quantum: Array | None = None
    #: Whether the grid of the quantum solver was large enough.
    quantum_is_sound: bool = True


class Sheet(NamedTuple):
    """A table and its picture. Their files take the observable's name, and then `suffix`."""

    suffix: str
    table: pd.DataFrame
    figure: Figure | None


@dataclass(frozen=True, eq=False)
class Estimate:
    """An observable's values. Time is the first axis of every array.

    Attributes
    ----------
    steps, times : (T,)
    value : (T, ...) complex
    error : (T,)
        The estimated root-mean-square sampling error; infinite where the variance is.
    budget : Budget or None
        After an `audit`, the whole error and its parts.
    """

    steps: Array
    times: Array
    value: Array
    error: Array

    # Not a field, so that values put in by `replace` never inherit the budget of others.
    budget = cast(Budget | None, None)

    #: The name under which a subclass is stored: `class Mine(Estimate, kind="mine")`.
    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type[Estimate]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Estimate.kinds[kind] = kind, cls

    def with_budget(self, budget: Budget | None) -> Self:
        copy = replace(self)
        if budget is not None:
            object.__setattr__(copy, "budget", budget)
        return copy

    def to_arrays(self) -> dict[str, Any]:
        """What a result file keeps."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.budget:
            arrays |= {f"budget/{name}": part for name, part in self.budget._asdict().items()}
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        estimate = cls(**{f.name: arrays[f.name] for f in fields(cls) if f.name in arrays})
        if "budget/total" not in arrays:
            return estimate
        return estimate.with_budget(Budget(*(arrays[f"budget/{x}"] for x in Budget._fields)))

    def inner(self, other: Self) -> Array:
        """The real inner product (T,) with another run's estimate, in the measure of `error`."""
        return (self.value.conj() * other.value).real

    def distance(self, other: Any) -> Array:
        """The distance (T,) to other values, in the measure of `error`."""
        return np.abs(self.value - other)

    def remarks(self) -> list[str]:
        """What a summary should say besides the errors."""
        return []

    def view_doubts(self, view: View) -> list[str]:
        """Why `sheets` shows something else than was asked for."""
        return []

    def sheets(self, view: View) -> Iterator[Sheet]:
        yield Sheet("", self._table(view, {}), None)

    def _table(self, view: View, places: Mapping[str, Array], **extras: Array) -> pd.DataFrame:
        """One row for each entry of `value`. `places` say where it is; `extras` follow `error`."""
        import pandas as pd

        each = self.value[0].size
        columns = {"step": self.steps.repeat(each), "time": self.times.repeat(each)}
        for name, place in places.items():
            columns[name] = np.broadcast_to(place, self.value.shape).ravel()
        for prefix, values in ("", self.value), ("quantum_", view.quantum):
            if values is not None:
                columns[f"{prefix}real"] = values.real.ravel()
                columns[f"{prefix}imag"] = values.imag.ravel()
        errors = {"error": self.error} | (self.budget.columns() if self.budget else {})
        table = pd.DataFrame(columns | {"error": self.error.repeat(each)} | extras)
        return table.assign(**{name: error.repeat(each) for name, error in errors.items()})
