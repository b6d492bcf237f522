"""What comes of an observable: values with errors, which store, tabulate and draw themselves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from hkverify.checks import Array

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.figure import Figure


class View(NamedTuple):
    """How an estimate is to be shown."""

    #: The coordinates' names.
    axes: Sequence[str]
    #: The classical energy of the initial state's centre.
    energy: float
    #: For a spectrum: first energy, last energy and their number; and the damping time.
    energies: tuple[float, float, int] | None = None
    damping_time: float | None = None
    #: The value from quantum dynamics, to be shown beside ours.
    quantum: Array | None = None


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
    """

    steps: Array
    times: Array
    value: Array
    error: Array

    #: The name under which a subclass is stored: `class Mine(Estimate, kind="mine")`.
    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type[Estimate]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Estimate.kinds[kind] = kind, cls

    def to_arrays(self) -> dict[str, Any]:
        """What a result file keeps."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        return cls(**{field.name: arrays[field.name] for field in fields(cls)})

    def distance(self, other: Any) -> Array:
        """The distance (T,) to other values, in the measure of `error`."""
        return np.abs(self.value - other)

    def remarks(self) -> list[str]:
        """What a summary should say besides the errors."""
        return []

    def sheets(self, view: View) -> Iterator[Sheet]:
        yield Sheet("", self._table(view, {}), None)

    def _table(self, view: View, places: Mapping[str, Array]) -> pd.DataFrame:
        """One row for each entry of `value`, in atomic units. `places` are further columns."""
        import pandas as pd

        each = self.value[0].size
        columns = {"step": self.steps.repeat(each), "time": self.times.repeat(each)}
        for name, place in places.items():
            columns[name] = np.broadcast_to(place, self.value.shape).ravel()
        for prefix, values in ("", self.value), ("quantum_", view.quantum):
            if values is not None:
                columns[f"{prefix}real"] = values.real.ravel()
                columns[f"{prefix}imag"] = values.imag.ravel()
        return pd.DataFrame(columns | {"error": self.error.repeat(each)})
