"""What all pictures share, and a curve with its errors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hkverify.arrays import Array
from hkverify.units import Units

OURS: dict[str, Any] = {"color": "#0072B2", "linewidth": 1.2, "label": "Herman–Kluk"}


class Curve(NamedTuple):
    value: Array
    error: Array
    total: Array | None
    quantum: Array | None


def quantum_style(sound: bool) -> dict[str, Any]:
    style = {"color": "k", "linewidth": 0.9, "linestyle": "--", "label": "quantum"}
    return style if sound else style | {"color": "0.6", "label": "quantum (grid too small)"}


def axes_or_new(ax: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # so that a notebook or `show` displays it

        return pyplot.subplots(figsize=(7, 3.6), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib's Axes, got {ax!r:.60}")
    return ax


def picture(draw: Callable[[Axes, Units], None], units: Units) -> Figure:
    """One panel for a file, with its legend above it."""
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    draw(ax := figure.subplots(), units)
    if legend := ax.get_legend():
        legend.remove()
        figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def with_band(ax: Axes, x: Array, curve: Curve, sound: bool) -> None:
    """A second curve on the same axes takes the next colour, and adds nothing to the legend."""
    y, error, total, quantum = curve
    first = not ax.lines

    def named(style: dict[str, Any]) -> dict[str, Any]:
        return style if first else style | {"label": None}

    color = ax.plot(x, y, marker="." * (len(x) < 30), **named(OURS | {"color": None}))[
        0
    ].get_color()
    band = {"color": color, "alpha": 0.3, "linewidth": 0, "label": "± 2 sampling errors"}
    ax.fill_between(x, y - 2 * error, y + 2 * error, **named(band))
    if quantum is not None:
        ax.plot(x, quantum, **named(quantum_style(sound)))
    if total is not None:
        known = np.isfinite(total)
        if known.any():
            band |= {"color": "#E69F00", "zorder": 0.5, "label": "± total error"}
            ax.fill_between(x, y - total, y + total, known, **named(band))
        if not known.all():
            band |= {"color": "0.7", "zorder": 0, "label": "total error unknown"}
            ax.fill_between(x, 0, 1, ~known, transform=ax.get_xaxis_transform(), **named(band))
    if first:
        ax.legend(frameon=False, fontsize="small")


def label_peaks(ax: Axes, x: Array, y: Array, texts: Sequence[str]) -> None:
    """Upright labels, the higher peak's where two would overlap."""
    room, placed = np.ptp(ax.get_xlim()) / 55, [np.inf]
    for k in np.argsort(-y):
        if np.abs(np.subtract(placed, x[k])).min() > room:
            placed.append(x[k])
            style: dict[str, Any] = {
                "rotation": 90,
                "ha": "center",
                "va": "bottom",
                "fontsize": "x-small",
            }
            ax.annotate(texts[k], (x[k], y[k]), (0, 7), textcoords="offset points", **style)
    ax.update_datalim(np.column_stack([x, 1.3 * y]))
    ax.autoscale_view()
