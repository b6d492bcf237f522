"""How an estimate is shown: names, units, and the choices for its spectrum."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.figure import Figure

#: Columns of our own, which no coordinate may share its name with.
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


class View(NamedTuple):
    """What a problem file says about showing an observable."""

    #: The coordinates' names.
    variables: tuple[str, ...] = ()
    #: For plots and messages.
    units: Units = Units()
    #: A spectrum's first and last energy and their number, counted from `zero`.
    span: tuple[float, float, int] | None = None
    damping_time: float | None = None
    zero: float = 0.0
    #: Whether the spectrum is what was asked for, and so takes the observable's own name.
    spectrum_first: bool = False

    @property
    def energies(self) -> Array | None:
        return np.linspace(*self.span) if self.span else None

    def axes(self, size: int) -> list[str]:
        if self.variables and not _RESERVED & set(self.variables):
            return list(self.variables)
        return list("xyz"[:size]) if size <= 3 else [f"x{k + 1}" for k in range(size)]

    def to_json(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def from_json(cls, text: str) -> View:
        view = cls(**json.loads(text))
        units: Any = (Unit(*unit) for unit in view.units)
        span: Any = view.span and tuple(view.span)
        return view._replace(variables=tuple(view.variables), units=Units(*units), span=span)


class Sheet(NamedTuple):
    """A table and its picture. Their files take the observable's name, and then `suffix`."""

    suffix: str
    table: pd.DataFrame
    figure: Figure | None


def table(columns: Mapping[str, Any], units: Mapping[str, Unit]) -> pd.DataFrame:
    """Columns in atomic units as a data frame. A named unit is applied, and put in the header."""
    import pandas as pd

    converted: dict[str, Any] = {}
    for name, values in columns.items():
        unit = units.get(name, Unit())
        converted |= {f"{name} ({unit.name})": values / unit.size} if unit.name else {name: values}
    return pd.DataFrame(converted)
