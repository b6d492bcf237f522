"""What all pictures share, and a curve with its errors."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from hkverify.arrays import Array

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A picture that is not drawn yet. Whoever draws it sees that a failure costs nothing else.
Drawing = Callable[[], "Figure"]

#: From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
VERMILION = "#D55E00"

#: The resolution of pictures, in dots per inch; a convention.
DPI = 150
#: A curve of fewer points shows each as a dot.
_DOTTED = 30
#: So many upright labels fit across a picture.
_LABELS_ACROSS = 55
#: The highest label needs the axes to reach this many times as high as its peak.
_HEADROOM = 1.3


class Pen(TypedDict):
    """Keywords for `Axes.plot`. No colour means the next, and no label no entry in the legend."""

    color: str | None
    linewidth: float
    linestyle: str
    label: str | None


OURS = Pen(color=BLUE, linewidth=1.2, linestyle="-", label="Herman–Kluk")


def quantum_pen(reliable: bool) -> Pen:
    if reliable:
        return Pen(color="k", linewidth=0.9, linestyle="--", label="quantum")
    return Pen(color="0.6", linewidth=0.9, linestyle="--", label="quantum (grid too small)")


class Curve(NamedTuple):
    """Real values (X,), their sampling and total errors, and the true values."""

    value: Array
    error: Array
    total: Array | None
    quantum: Array | None

    def map(self, function: Callable[[Array], Array]) -> Curve:
        return Curve._make(None if part is None else function(part) for part in self)


def axes_or_new(ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot  # so that a notebook or `show` displays it

        return pyplot.subplots(figsize=(7, 3.6), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib's Axes, got {ax!r:.60}")
    return ax


def picture(draw: Callable[[Axes], object]) -> Drawing:
    """One panel for a file, with its legend above it."""

    def drawing() -> Figure:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 3.8), layout="constrained")
        ax = figure.subplots()
        draw(ax)
        if legend := ax.get_legend():
            legend.remove()
            figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
        return figure

    return drawing


@contextmanager
def default_settings() -> Iterator[None]:
    """A block in which Matplotlib has its defaults. The user's may need LaTeX, or a notebook."""
    # Matplotlib refuses to be imported with a back end that it lacks, though files need none.
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib.style
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the user's own plots
    with matplotlib.style.context("default"):
        yield


def png(drawing: Drawing) -> bytes:
    """The picture as a file's contents. `savefig` gives the same pixels, but draws them twice."""
    contents = io.BytesIO()
    with default_settings():
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure = drawing()
        figure.set_dpi(DPI)
        FigureCanvasAgg(figure).print_png(contents)
    return contents.getvalue()


def with_band(ax: Axes, x: Array, curve: Curve, reliable: bool) -> None:
    """Draw a curve in the bands of its errors. `reliable` is said of its quantum values.

    A second curve on the same axes takes the next colour, and adds nothing to the legend.
    """
    y, error, total, quantum = curve
    first = not ax.lines

    def labelled(pen: Pen) -> Pen:
        return pen if first else pen | {"label": None}

    def band(low: Array, high: Array, where: Array | None, label: str, **style: object) -> None:
        shared = {"alpha": 0.3, "linewidth": 0, "label": label if first else None}
        ax.fill_between(x, low, high, where, **shared | style)  # type: ignore[arg-type]

    marker = "." if len(x) < _DOTTED else ""
    (line,) = ax.plot(x, y, marker=marker, **labelled(OURS | {"color": None}))
    band(y - 2 * error, y + 2 * error, None, "± 2 sampling errors", color=line.get_color())
    if quantum is not None:
        ax.plot(x, quantum, **labelled(quantum_pen(reliable)))
    if total is not None:
        known = np.isfinite(total)
        if known.any():
            band(y - total, y + total, known, "± total error", color=ORANGE, zorder=0.5)
        if not known.all():
            bottom = np.zeros(len(x))
            full_height = {"transform": ax.get_xaxis_transform(), "color": "0.7", "zorder": 0}
            band(bottom, bottom + 1, ~known, "total error unknown", **full_height)
    if first:
        ax.legend(frameon=False, fontsize="small")


def label_peaks(ax: Axes, x: Array, y: Array, texts: Sequence[str]) -> None:
    """Upright labels, the higher peak's where two would overlap."""
    room = np.ptp(ax.get_xlim()) / _LABELS_ACROSS
    placed: list[float] = []
    for k in np.argsort(-y):
        if all(abs(other - x[k]) > room for other in placed):
            placed.append(x[k])
            ax.annotate(
                texts[k],
                (x[k], y[k]),
                (0, 7),
                textcoords="offset points",
                rotation=90,
                ha="center",
                va="bottom",
                fontsize="x-small",
            )
    ax.update_datalim(np.column_stack([x, _HEADROOM * y]))
    ax.autoscale_view()
