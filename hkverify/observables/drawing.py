"""Kinds of picture that estimates draw: a curve with its band, and densities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

_OURS: dict[str, Any] = {"color": "#0072B2", "linewidth": 1.2, "label": "Herman–Kluk"}
_QUANTUM: dict[str, Any] = {"color": "k", "linewidth": 0.9, "linestyle": "--", "label": "quantum"}


def with_band(x: Any, y: Any, error: Any, quantum: Any, **labels: Any) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, y, marker="." if len(x) < 30 else "", **_OURS)
    band = {"color": _OURS["color"], "alpha": 0.3, "linewidth": 0, "label": "± 2 sampling errors"}
    axes.fill_between(x, y - 2 * error, y + 2 * error, **band)
    if quantum is not None:
        axes.plot(x, quantum, **_QUANTUM)
    axes.set(**labels)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def density(table: pd.DataFrame, axes: Sequence[str]) -> Figure:
    """Up to four times, evenly chosen. A third coordinate is integrated out."""
    steps = np.unique(table["step"])
    shown = steps[np.unique(np.linspace(len(steps) - 1, 0, 4).round().astype(int))]
    maps = [column for column in ("density", "quantum_density") if column in table]
    columns = 1 if len(axes) == 1 else len(maps)
    size = (7, 0.6 + 2.2 * len(shown)) if len(axes) == 1 else (4.4 * columns, 3.6 * len(shown))
    figure = Figure(figsize=size, layout="constrained")
    for row, step in zip(figure.subplots(len(shown), columns, squeeze=False), shown, strict=True):
        now = table[table["step"] == step].drop_duplicates(list(axes))
        title = f"t = {now['time'].iloc[0]:.5g} a.u."
        if len(axes) == 1:
            _lines(row[0], now, axes[0], maps, title)
        else:
            for panel, column, style in zip(row, maps, (_OURS, _QUANTUM), strict=False):
                _map(panel, now, axes, column, f"{style['label']}, {title}")
    return figure


def _lines(panel: Any, now: pd.DataFrame, x: str, columns: Sequence[str], title: str) -> None:
    # The view holds all but a thousandth of the probability, however long the grid.
    cumulative = now["density"].cumsum()
    ends = np.interp(np.array([5e-4, 1 - 5e-4]) * cumulative.iloc[-1], cumulative, now[x])
    for column, style in zip(columns, (_OURS, _QUANTUM), strict=False):
        panel.plot(now[x], now[column], **style)
    if ends[0] < ends[1]:
        panel.set_xlim(ends + np.array([-0.15, 0.15]) * np.ptp(ends))
    panel.set(xlabel=f"{x} (a.u.)", ylabel="density |ψ|² (a.u.)", title=title)
    panel.legend(frameon=False)


def _map(panel: Any, now: pd.DataFrame, axes: Sequence[str], column: str, title: str) -> None:
    image = now.pivot_table(column, index=axes[1], columns=axes[0], aggfunc="sum")
    label = "density |ψ|² (a.u.)"
    if len(axes) == 3:
        image, label = image * np.diff(np.unique(now[axes[2]]))[0], f"∫|ψ|² d{axes[2]} (a.u.)"
    mesh = panel.pcolormesh(image.columns, image.index, image, vmin=0)
    panel.figure.colorbar(mesh, label=label)
    panel.set(xlabel=f"{axes[0]} (a.u.)", ylabel=f"{axes[1]} (a.u.)", title=title)
