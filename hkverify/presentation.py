"""How an object of a lower layer shows itself, though all showing is done in `output/`.

`estimate.plot()` calls `draw` here. The functions here have no body of their own: `output/`
registers one for each type (see `functools.singledispatch`). So no layer names anything above it,
and arithmetic knows nothing of pandas or Matplotlib. For an estimate, go on at `output/styles.py`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Generic, NamedTuple, ParamSpec, TypeVar

import numpy as np

from hkverify.arrays import Array
from hkverify.units import Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: The modules that register functions here, and the one kind of estimate that none of them imports.
_ALL_KINDS = (
    "output.level_diagram",
    "output.spectra",
    "output.styles",
    "output.verdicts",
    "output.wording",
    "observables.correlation",
)
#: Columns of our own, which no coordinate may share its name with.
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


class Display(NamedTuple):
    """What a problem file says about showing an observable. It changes no computed value."""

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

    def axes(self, dimension: int) -> list[str]:
        """The coordinates' names: the user's if they can be columns, else x, y, z or x1, x2, …"""
        if self.variables and not _RESERVED & set(self.variables):
            return list(self.variables)
        if dimension <= 3:
            return list("xyz"[:dimension])
        return [f"x{k + 1}" for k in range(dimension)]


def load_all_kinds() -> None:
    """Import every kind of estimate and of result, and the functions that show them.

    A process imports only what it uses, but a file or a pickle may hold any kind.
    """
    for name in _ALL_KINDS:
        importlib.import_module(f"hkverify.{name}")


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class _ByType(Generic[Arguments, Returned]):
    """`singledispatch`, which sees that all functions are registered before it picks one."""

    def __init__(self, default: Callable[Arguments, Returned]) -> None:
        self._dispatch = singledispatch(default)
        self.register = self._dispatch.register

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        load_all_kinds()
        return self._dispatch(*arguments, **keywords)


@_ByType
def tabulate(shown: object, units: Units) -> pd.DataFrame:
    """The table of `shown`, in those units."""
    raise NotImplementedError(f"{type(shown).__name__} has no table")


@_ByType
def draw(shown: object, ax: Axes | None, units: Units) -> Axes:
    """Draw `shown` on the axes `ax`, or on new ones, and return them."""
    raise NotImplementedError(f"{type(shown).__name__} has no picture")


@_ByType
def as_text(shown: object) -> str:
    """What a user sees on printing `shown`."""
    raise NotImplementedError(f"{type(shown).__name__} has no text")


@_ByType
def warning_texts(shown: object) -> list[str]:
    """The warnings to issue when a user asks for `shown`."""
    return []
