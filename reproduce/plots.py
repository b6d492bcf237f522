"""Draw data frames. Nothing is computed here."""

import io
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# The Okabe–Ito palette, with a marker and a dash of its own for each method.
_COLOUR = {"exact": "#000000", "sqrt-husimi": "#0072B2", "husimi": "#D55E00", "thawed": "#009E73"}
_LABEL = {
    "exact": "quantum",
    "sqrt-husimi": "sqrt-Husimi",
    "husimi": "Husimi",
    "thawed": "thawed Gaussian",
}
_MARKER = {"sqrt-husimi": "o", "husimi": "s"}
_DASH = {"exact": "-", "sqrt-husimi": (0, (4, 1.5)), "husimi": (0, (1.5, 1)), "thawed": "-."}
_PREDICTION = {"color": "0.25", "linestyle": ":", "zorder": 3}
_GRAM: dict[str, Any] = {"fillstyle": "none", "markeredgewidth": 0.7}
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
}
#: Of the PNG files; a convention.
_DPI = 200
#: Beyond this range the densities are too small to see. The CSV files hold the whole grid.
_POSITIONS = (-50, 150)
_X, _DENSITY = "position $x$ (a.u.)", r"density $|\psi|^2$ (a.u.)"
_N, _ERROR = "number of trajectories $N$", r"$L^2$ error $\|\psi_N-\psi\|$"


def render(
    draw: Callable[[pd.DataFrame], Any], data: pd.DataFrame, quick: bool
) -> dict[str, bytes]:
    """The figure as PDF and PNG, without time stamps."""
    os.environ.pop("MPLBACKEND", None)  # files need none, and a notebook's may not be installed
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]):
        figure = draw(data)
        if quick:
            figure.suptitle("quick run: reduced sizes", color="0.4")
        # Laid out once, here. Left to `savefig`, each file would cost a second drawing.
        figure.set_dpi(_DPI)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        pdf, png = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def _panels(count: int, **options: Any) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4, 0.6 + 2.4 * count), layout="constrained")
    return figure, figure.subplots(count, 1, **options)


def _curve(axes: Any, x: Any, y: Any, method: str, **options: Any) -> None:
    style = {"color": _COLOUR[method], "linestyle": _DASH[method], "label": _LABEL[method]}
    axes.plot(x, y, **(style | options))


def _points(axes: Any, x: Any, y: Any, method: str, **options: Any) -> None:
    _curve(axes, x, y, method, **({"marker": _MARKER[method], "linestyle": "none"} | options))


def _fit_label(rows: pd.DataFrame) -> str:
    return f"${rows['c'].iloc[0]:.3g}\\,N^{{-{rows['s'].iloc[0]:.2f}}}$"


def overview(data: pd.DataFrame) -> Any:
    figure, (top, bottom) = _panels(2)
    for axes, panel, sampling in (top, "spectrum", "husimi"), (bottom, "density", "sqrt-husimi"):
        rows = data[data["panel"] == panel]
        _curve(axes, rows["abscissa"], rows["exact"], "exact")
        label = f"Herman–Kluk, {_LABEL[sampling]}"
        _curve(axes, rows["abscissa"], rows["herman_kluk"], sampling, label=label, linewidth=1.4)
        _curve(axes, rows["abscissa"], rows["thawed"], "thawed", linewidth=0.9)
        axes.legend(loc="upper right")
        axes.set_ylim(top=1.3 * rows["exact"].max())
    top.set(xlabel="energy $E$ (hartree)", ylabel=r"spectrum $\sigma(E)$ (1/hartree)")
    top.margins(x=0)
    bottom.set(xlabel=_X, ylabel=_DENSITY, xlim=_POSITIONS)
    return figure


def initial_ladder(data: pd.DataFrame) -> Any:
    figure, panels = _panels(2, sharex=True)
    for axes, (dimension, both) in zip(panels, data.groupby("dimension"), strict=True):
        for sampling in ("husimi", "sqrt-husimi"):
            rows = both[both["sampling"] == sampling]
            n = rows["trajectories"]
            _points(axes, n, rows["error"], sampling)
            label = f"{_LABEL[sampling]}, Gram matrix"
            _points(axes, n, rows["gram_error"], sampling, label=label, markersize=7, **_GRAM)
            if sampling == "husimi":
                _curve(
                    axes, n, rows["fit"], sampling, linestyle="-", label=f"fit {_fit_label(rows)}"
                )
            else:
                axes.plot(n, rows["predicted"], label=r"$\sqrt{(4^D-1)/N}$", **_PREDICTION)
        axes.set(xscale="log", yscale="log", ylabel=_ERROR, title=f"$D={dimension}$")
        axes.legend(loc="lower left", fontsize=7.5, labelspacing=0.3)
    panels[-1].set_xlabel(_N)
    return figure


def dimensions(data: pd.DataFrame) -> Any:
    figure, (top, bottom) = _panels(2, sharex=True)
    for axes, prefix, title, style in (
        (top, "", "independence assumed", {}),
        (bottom, "gram_", "whole Gram matrix", _GRAM),
    ):
        for sampling in ("husimi", "sqrt-husimi"):
            rows = data[data["sampling"] == sampling]
            _points(axes, rows["dimension"], rows[f"{prefix}error"], sampling, **style)
        label = r"$\sqrt{(4^D-1)/N}$"
        axes.plot(rows["dimension"], rows[f"{prefix}predicted"], label=label, **_PREDICTION)
        size = rows[f"{prefix}trajectories"].iloc[0]
        axes.set(yscale="log", ylabel=_ERROR, title=f"$N={size}$, {title}")
        axes.legend()
    bottom.set(xlabel="dimension $D$", xticks=rows["dimension"])
    return figure


def harmonic(data: pd.DataFrame) -> Any:
    figure, panels = _panels(2, sharex=True, sharey=True)
    size, repeats = data["trajectories"].iloc[0], data["repeats"].iloc[0]
    titles = {"single_run": "one run", "error": f"root mean square of {repeats} runs"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for sampling in ("husimi", "sqrt-husimi"):
            rows = data[data["sampling"] == sampling]
            _points(axes, rows["time"], rows[column], sampling, markersize=2.5)
        axes.plot(rows["time"], rows["predicted"], label=r"$\sqrt{V(t)/N}$", **_PREDICTION)
        axes.set(ylabel=_ERROR, title=f"$N={size}$, {title}")
        axes.legend(loc="lower center", ncols=3)
    axes.set(xlabel="time $t$ (a.u.)", ylim=(0, 1.1 * data[list(titles)].to_numpy().max()))
    axes.set_xticks(np.pi / 2 * np.arange(5), ["0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$", r"$2\pi$"])
    return figure


def morse_ladder(data: pd.DataFrame) -> Any:
    figure, panels = _panels(2, sharex=True, sharey=True)
    for axes, sampling in zip(panels, ("husimi", "sqrt-husimi"), strict=True):
        for count, name, dash, fill in (
            (10, "oscillations", "--", "none"),
            (1, "oscillation", "-", "full"),
        ):
            rows = data[(data["sampling"] == sampling) & (data["oscillations"] == count)]
            n, label = rows["trajectories"], f"{count} {name}: {_fit_label(rows)}"
            _points(axes, n, rows["error"], sampling, fillstyle=fill, label=label)
            _curve(axes, n, rows["fit"], sampling, linestyle=dash, label=None)
            if sampling != "husimi":
                label = r"$\sqrt{3V/2N}$" if count == 1 else ""
                axes.plot(n, rows["predicted"], label=label, **_PREDICTION)
        axes.set(xscale="log", yscale="log", ylabel=r"$L^2$ distance $\|\psi_N-\psi_{2N}\|$")
        axes.set_title(rf"{_LABEL[sampling]}, $\chi={data['chi'].iloc[0]}$")
        axes.legend(loc="lower left")
    axes.set_xlabel(_N)
    return figure


def densities(data: pd.DataFrame) -> Any:
    figure, (top, bottom) = _panels(2, sharex=True)
    _curve(top, data["x"], data["exact"], "exact")
    for sampling in ("husimi", "sqrt-husimi"):
        _curve(top, data["x"], data[sampling], sampling)
        _curve(bottom, data["x"], data[f"{sampling}_error"], sampling)
    top.set(ylabel=_DENSITY, title=f"$N={data['trajectories'].iloc[0]}$")
    bottom.set(xlabel=_X, ylabel="absolute error of the density (a.u.)", xlim=_POSITIONS)
    for axes in top, bottom:
        axes.set_ylim(bottom=0)
        axes.legend(loc="upper right")
    return figure
