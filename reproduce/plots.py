"""Draw data frames. Nothing is computed here."""

import io
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reproduce.parameters import PARAMETERS, written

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
#: With changed values, the axis ends where the quantum density falls below this share of its peak.
_VISIBLE = 3e-3


class View(NamedTuple):
    """What a picture must know beside its data."""

    #: The density that is compared with Husimi's. Any other takes sqrt-Husimi's colour and marker.
    rival: str = "sqrt-husimi"
    #: The values that are not the paper's, as pairs of name and value.
    changes: tuple[tuple[str, float], ...] = ()


_PAPER = View()


def render(
    draw: Callable[..., Any], data: pd.DataFrame, quick: bool, view: View = _PAPER
) -> dict[str, bytes]:
    """The figure as PDF and PNG, without time stamps."""
    os.environ.pop("MPLBACKEND", None)  # files need none, and a notebook's may not be installed
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]):
        figure = draw(data, view)
        if heading := _heading(quick, view):
            figure.suptitle(heading, color="black" if view.changes else "0.4", wrap=True)
        # Laid out once, here. Left to `savefig`, each file would cost a second drawing.
        figure.set_dpi(_DPI)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        pdf, png = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def _heading(quick: bool, view: View) -> str:
    values = [f"${PARAMETERS[name].symbol}$ = {written(value)}" for name, value in view.changes]
    lines = [f"changed from the paper: {', '.join(values)}"] if values else []
    return "\n".join(lines + ["quick run: reduced sizes"] * quick)


def _label(method: str) -> str:
    return _LABEL.get(method, f"density ${method}$")


def _look(method: str) -> str:
    return method if method in _COLOUR else _PAPER.rival


def _initial_formula(view: View) -> str:
    if view.rival == _PAPER.rival:
        return r"$\sqrt{(4^D-1)/N}$"
    return r"$\sqrt{([a^2/(2a-4)]^D-1)/N}$"


def _positions(x: pd.Series, quantum: pd.Series, view: View) -> tuple[float, float]:
    if not view.changes:
        return _POSITIONS
    visible = x[quantum > _VISIBLE * quantum.max()]
    margin = (visible.max() - visible.min()) / 10
    return visible.min() - margin, visible.max() + margin


def _corner(free: str, view: View) -> str:
    """Where a legend goes. The corner that the paper's curves leave free may now be taken."""
    return "best" if view.changes else free


def _panels(count: int, **options: Any) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4, 0.6 + 2.4 * count), layout="constrained")
    return figure, figure.subplots(count, 1, squeeze=False, **options)[:, 0]


def _curve(axes: Any, x: Any, y: Any, method: str, **options: Any) -> None:
    look = _look(method)
    style = {"color": _COLOUR[look], "linestyle": _DASH[look], "label": _label(method)}
    axes.plot(x, y, **(style | options))


def _points(axes: Any, x: Any, y: Any, method: str, **options: Any) -> None:
    style = {"marker": _MARKER[_look(method)], "linestyle": "none"}
    _curve(axes, x, y, method, **(style | options))


def _fit_label(rows: pd.DataFrame) -> str:
    digits, _, power = f"{rows['c'].iloc[0]:.3g}".partition("e")
    c = f"{digits}\\times10^{{{int(power)}}}" if power else digits
    return f"${c}\\,N^{{{-rows['s'].iloc[0]:.2f}}}$"


def overview(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, (top, bottom) = _panels(2)
    for axes, panel, sampling in (top, "spectrum", "husimi"), (bottom, "density", view.rival):
        rows = data[data["panel"] == panel]
        _curve(axes, rows["abscissa"], rows["exact"], "exact")
        label = f"Herman–Kluk, {_label(sampling)}"
        _curve(axes, rows["abscissa"], rows["herman_kluk"], sampling, label=label, linewidth=1.4)
        _curve(axes, rows["abscissa"], rows["thawed"], "thawed", linewidth=0.9)
        axes.legend(loc=_corner("upper right", view))
        axes.set_ylim(top=1.3 * rows["exact"].max())
    top.set(xlabel="energy $E$ (hartree)", ylabel=r"spectrum $\sigma(E)$ (1/hartree)")
    top.margins(x=0)
    bottom.set(xlabel=_X, ylabel=_DENSITY, xlim=_positions(rows["abscissa"], rows["exact"], view))
    return figure


def initial_ladder(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, panels = _panels(data["dimension"].nunique(), sharex=True)
    for axes, (dimension, both) in zip(panels, data.groupby("dimension"), strict=True):
        for sampling in ("husimi", view.rival):
            rows = both[both["sampling"] == sampling]
            n = rows["trajectories"]
            _points(axes, n, rows["error"], sampling)
            label = f"{_label(sampling)}, Gram matrix"
            _points(axes, n, rows["gram_error"], sampling, label=label, markersize=7, **_GRAM)
            if sampling == "husimi":
                _curve(
                    axes, n, rows["fit"], sampling, linestyle="-", label=f"fit {_fit_label(rows)}"
                )
            else:
                axes.plot(n, rows["predicted"], label=_initial_formula(view), **_PREDICTION)
        axes.set(xscale="log", yscale="log", ylabel=_ERROR, title=f"$D={dimension}$")
        axes.legend(loc=_corner("lower left", view), fontsize=7.5, labelspacing=0.3)
    panels[-1].set_xlabel(_N)
    return figure


def dimensions(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, (top, bottom) = _panels(2, sharex=True)
    for axes, prefix, title, style in (
        (top, "", "independence assumed", {}),
        (bottom, "gram_", "whole Gram matrix", _GRAM),
    ):
        for sampling in ("husimi", view.rival):
            rows = data[data["sampling"] == sampling]
            _points(axes, rows["dimension"], rows[f"{prefix}error"], sampling, **style)
        label = _initial_formula(view)
        axes.plot(rows["dimension"], rows[f"{prefix}predicted"], label=label, **_PREDICTION)
        size = rows[f"{prefix}trajectories"].iloc[0]
        axes.set(yscale="log", ylabel=_ERROR, title=f"$N={size}$, {title}")
        axes.legend()
    every = 1 + len(rows) // 16  # more numbers than that would touch
    bottom.set(xlabel="dimension $D$", xticks=rows["dimension"].iloc[every - 1 :: every])
    return figure


def harmonic(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, panels = _panels(2, sharex=True, sharey=True)
    size, repeats = data["trajectories"].iloc[0], data["repeats"].iloc[0]
    titles = {"single_run": "one run", "error": f"root mean square of {repeats} runs"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for sampling in ("husimi", view.rival):
            rows = data[data["sampling"] == sampling]
            _points(axes, rows["time"], rows[column], sampling, markersize=2.5)
        axes.plot(rows["time"], rows["predicted"], label=r"$\sqrt{V(t)/N}$", **_PREDICTION)
        axes.set(ylabel=_ERROR, title=f"$N={size}$, {title}")
        axes.legend(loc="lower center", ncols=3)
    axes.set(xlabel="time $t$ (a.u.)", ylim=(0, 1.1 * data[list(titles)].to_numpy().max()))
    axes.set_xticks(np.pi / 2 * np.arange(5), ["0", r"$\pi/2$", r"$\pi$", r"$3\pi/2$", r"$2\pi$"])
    return figure


def morse_ladder(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, panels = _panels(2, sharex=True, sharey=True)
    for axes, sampling in zip(panels, ("husimi", view.rival), strict=True):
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
        axes.set_title(rf"{_label(sampling)}, $\chi={data['chi'].iloc[0]}$")
        axes.legend(loc=_corner("lower left", view))
    axes.set_xlabel(_N)
    return figure


def densities(data: pd.DataFrame, view: View = _PAPER) -> Any:
    figure, (top, bottom) = _panels(2, sharex=True)
    _curve(top, data["x"], data["exact"], "exact")
    for sampling in ("husimi", view.rival):
        _curve(top, data["x"], data[sampling], sampling)
        _curve(bottom, data["x"], data[f"{sampling}_error"], sampling)
    top.set(ylabel=_DENSITY, title=f"$N={data['trajectories'].iloc[0]}$")
    bottom.set(xlabel=_X, ylabel="absolute error of the density (a.u.)")
    bottom.set_xlim(_positions(data["x"], data["exact"], view))
    for axes in top, bottom:
        axes.set_ylim(bottom=0)
        axes.legend(loc=_corner("upper right", view))
    return figure
