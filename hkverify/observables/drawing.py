"""Kinds of picture that estimates draw: a curve with its band, and densities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hkverify.observables.budget import worst

_OURS: dict[str, Any] = {"color": "#0072B2", "linewidth": 1.2, "label": "Herman–Kluk"}
_QUANTUM: dict[str, Any] = {"color": "k", "linewidth": 0.9, "linestyle": "--", "label": "quantum"}
_TOTAL: dict[str, Any] = {"color": "#E69F00", "alpha": 0.35, "linewidth": 0, "zorder": 0.5}


def _quantum(sound: bool) -> dict[str, Any]:
    return _QUANTUM if sound else _QUANTUM | {"color": "0.6", "label": "quantum (grid too small)"}


def with_band(
    x: Any, y: Any, error: Any, total: Any, quantum: Any, sound: bool, **labels: Any
) -> Figure:
    """A curve with its sampling `error` and, unless they are None, its `total` and `quantum`."""
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, y, marker="." if len(x) < 30 else "", **_OURS)
    band = {"color": _OURS["color"], "alpha": 0.3, "linewidth": 0, "label": "± 2 sampling errors"}
    axes.fill_between(x, y - 2 * error, y + 2 * error, **band)
    if quantum is not None:
        axes.plot(x, quantum, **_quantum(sound))
    if total is not None:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + min(np.max(y + total) - np.max(y), (high - low) / 2))
        known = np.isfinite(total)
        if known.any():
            axes.fill_between(x, y - total, y + total, known, label="± total error", **_TOTAL)
        if not known.all():
            shade: dict[str, Any] = {
                "color": "0.88",
                "zorder": 0,
                "transform": axes.get_xaxis_transform(),
            }
            axes.fill_between(x, 0, 1, ~known, label="total error unknown", **shade)
    axes.set(**labels)
    axes.title.set_fontsize("medium")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def density(table: pd.DataFrame, axes: Sequence[str], sound: bool) -> Figure:
    """Up to four times, evenly chosen. A third coordinate is integrated out."""
    steps = np.unique(table["step"])
    shown = steps[np.unique(np.linspace(len(steps) - 1, 0, 4).round().astype(int))]
    maps = [column for column in ("density", "quantum_density") if column in table]
    styles = _OURS, _quantum(sound)
    columns = 1 if len(axes) == 1 else len(maps)
    size = (7, 0.6 + 2.2 * len(shown)) if len(axes) == 1 else (4.4 * columns, 3.6 * len(shown))
    figure = Figure(figsize=size, layout="constrained")
    for row, step in zip(figure.subplots(len(shown), columns, squeeze=False), shown, strict=True):
        now = table[table["step"] == step].drop_duplicates(list(axes))
        title = f"t = {now['time'].iloc[0]:.5g} a.u."
        error = (
            f"total L² error {worst(now['total_error'].to_numpy())}" if "total_error" in now else ""
        )
        if len(axes) == 1:
            _lines(
                row[0],
                now,
                axes[0],
                dict(zip(maps, styles, strict=False)),
                f"{title}{error and ', '}{error}",
            )
        else:
            for panel, column, style, note in zip(row, maps, styles, (error, ""), strict=False):
                _map(panel, now, axes, column, f"{style['label']}, {title}\n{note}")
    return figure


def _lines(panel: Any, now: pd.DataFrame, x: str, styles: Mapping[str, Any], title: str) -> None:
    # The view holds all but a thousandth of the probability, however long the grid.
    cumulative = now["density"].cumsum()
    ends = np.interp(np.array([5e-4, 1 - 5e-4]) * cumulative.iloc[-1], cumulative, now[x])
    for column, style in styles.items():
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
