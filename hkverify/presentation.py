"""How an object of a lower layer shows itself, though all showing is done in `output/`.

`estimate.plot()` calls `draw` here. The functions here have no body of their own: `output/`
registers one for each type (see `functools.singledispatch`). So no layer imports upwards, and
arithmetic knows nothing of pandas or Matplotlib.
"""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING

from hkverify.units import Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes


@singledispatch
def tabulate(shown: object, units: Units) -> pd.DataFrame:
    """The table of `shown`, in those units."""
    raise NotImplementedError(f"{type(shown).__name__} has no table")


@singledispatch
def draw(shown: object, ax: Axes | None, units: Units) -> Axes:
    """Draw `shown` on the axes `ax`, or on new ones, and return them."""
    raise NotImplementedError(f"{type(shown).__name__} has no picture")


@singledispatch
def as_text(shown: object) -> str:
    """What a user sees on printing `shown`."""
    raise NotImplementedError(f"{type(shown).__name__} has no text")


@singledispatch
def warning_texts(shown: object) -> list[str]:
    """The warnings to issue when a user asks for `shown`."""
    return []
