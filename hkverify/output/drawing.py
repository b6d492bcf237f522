"""What all pictures share, and those of values against time, of an ensemble and of a table."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.health import pilot_on_table
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.output.wording import error_unit
from hkverify.runs.job import Job
from hkverify.units import Units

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

#: The curve is drawn at this many even positions, and at this many in each interval besides.
_EVEN_POSITIONS = 1000
_IN_AN_INTERVAL = 8
#: The close view goes beyond the packet's range by this share of its length or of its height.
_MARGIN = 0.15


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


def _against_time(estimate: Estimate, curve: Curve, label: str, ax: Axes, units: Units) -> None:
    order = np.argsort(estimate.times)
    times = estimate.times[order] / units.time.size
    with_band(ax, times, curve.map(lambda x: x[order]), bool(np.isfinite(estimate.quantum_error)))
    ax.set(xlabel=f"time ({units.time.label})", ylabel=label)


def draw_modulus(estimate: Estimate, ax: Axes, units: Units) -> None:
    """|value| against time."""
    total = estimate.budget.total if estimate.budget else None
    quantum = None if estimate.quantum is None else np.abs(estimate.quantum)
    curve = Curve(np.abs(estimate.value), estimate.error, total, quantum)
    _against_time(estimate, curve, f"|{estimate.kind}|", ax, units)


def draw_correlation(estimate: Estimate, ax: Axes, units: Units) -> None:
    draw_modulus(estimate, ax, units)
    ax.set(ylabel=f"{estimate.kind} |C(t)|")


def expectation_name(mean: ExpectationEstimate) -> str:
    """Such as ⟨energy⟩, or P(x > 0)."""
    if mean.operator.strip().lower() == "norm":
        return "⟨ψ|ψ⟩"
    return f"P({mean.operator})" if mean.quantity == "probability" else f"⟨{mean.operator}⟩"


def draw_expectation(mean: ExpectationEstimate, ax: Axes, units: Units) -> None:
    unit = error_unit(mean, units)
    total = mean.budget.total if mean.budget else None
    curve = Curve(mean.value, mean.error, total, mean.quantum).map(lambda x: x / unit.size)
    label = expectation_name(mean)
    if mean.quantity != "probability":
        label += f" ({unit.label})"
    _against_time(mean, curve, label, ax, units)


def draw_ensemble(ensemble: EnsembleEstimate, ax: Axes, units: Units) -> None:
    """The first coordinate's phase space at the last time, coloured by |coefficient|."""
    last = ensemble.steps.argmax()
    name = ensemble.display.axes(ensemble.q.shape[2])[0]
    q = ensemble.q[last, :, 0] / units.length.size
    p = ensemble.p[last, :, 0]
    dots = ax.scatter(q, p, 2, np.abs(ensemble.value[last]) * len(q), vmin=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label="|weight · prefactor|")
    ax.set(xlabel=f"{name} ({units.length.label})", ylabel=f"p_{name} (a.u.)")
    ax.set_title(f"t = {units.time(ensemble.times[last], 5)}", fontsize="medium")


def curve_picture(job: Job, trajectories: int) -> Drawing | None:
    """For a table: its points, the curve through them, and where the packet goes."""
    curve = job.problem.potential
    pilot = pilot_on_table(job.problem, job.engine, job.last_step, trajectories)
    if not (pilot and isinstance(curve, Tabulated)):
        return None
    return lambda: curve_figure(curve, pilot.reach, job.problem.units)


def curve_figure(curve: Tabulated, reach: tuple[float, float], units: Units) -> Figure:
    """The whole table with its uncertainty, and beside it the range `reach` with V″."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplot_mosaic([["whole", "close"], ["whole", "close"], ["open", "curvature"]])
    close = _around(curve, reach)
    whole = _positions(curve, min(curve.x[0], reach[0]), max(curve.x[-1], reach[1]))
    _draw_curve(axes["whole"], curve, whole, units)
    _draw_curve(axes["close"], curve, close, units)
    length = units.length
    energy = units.energy

    doubt = np.hypot.reduce(curve.doubts(whole))
    axes["open"].plot(whole / length.size, doubt / energy.size, color=BLUE)
    axes["open"].set_ylabel(f"uncertainty\n({energy.label})")
    curvature = curve.curvature(close) * length.size**2 / energy.size
    axes["curvature"].plot(close / length.size, curvature, color=BLUE)
    axes["curvature"].set_ylabel(f"V″ ({energy.label}\nper {length.power(2).label})")
    for upper, lower in ("whole", "open"), ("close", "curvature"):
        axes[lower].sharex(axes[upper])
        axes[lower].set_xlabel(f"position ({length.label})")
        axes[upper].tick_params(labelbottom=False)
    for ax in axes.values():
        ends = np.divide(reach, length.size)
        ax.axvspan(*ends, color=ORANGE, alpha=0.2, linewidth=0, label="where the packet goes")
    handles, labels = axes["whole"].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False)
    return figure


def _around(curve: Tabulated, reach: tuple[float, float]) -> Array:
    """The positions of the close view, which goes only a little way up a wall."""
    margin = _MARGIN * (reach[1] - reach[0])
    q = _positions(curve, reach[0] - margin, reach[1] + margin)
    v = curve(q)
    reached = v[(reach[0] <= q) & (q <= reach[1])]
    first, *_, last = np.flatnonzero(v <= reached.max() + _MARGIN * np.ptp(reached))
    return q[first : last + 1]


def _positions(curve: Tabulated, first: float, last: float) -> Array:
    """Rising, and fine enough for the shortest interval."""
    indices = np.arange(len(curve.x))
    graded = np.interp(
        np.linspace(0, indices[-1], _IN_AN_INTERVAL * len(indices)), indices, curve.x
    )
    even = np.linspace(first, last, _EVEN_POSITIONS)
    return np.union1d(even, graded[(first < graded) & (graded < last)])


def _draw_curve(ax: Axes, curve: Tabulated, q: Array, units: Units) -> None:
    x = q / units.length.size
    v = curve(q) / units.energy.size
    inside = (curve.x[0] <= q) & (q <= curve.x[-1])
    ax.plot(x, np.where(inside, v, np.nan), color=BLUE, label="curve")
    if not inside.all():
        ax.plot(x, np.where(inside, np.nan, v), ":", color=BLUE, label="guess beyond the table")
    points = np.array([curve.x / units.length.size, curve.v / units.energy.size])
    shown = (q[0] <= curve.x) & (curve.x <= q[-1])
    ax.plot(*points[:, shown], "k.", markersize=4, label="points")
    if jumps := [jump.point for jump in curve.jumps if shown[jump.point]]:
        ax.plot(*points[:, jumps], "o", color=VERMILION, fillstyle="none", label="jump")
    ax.set_ylabel(f"energy ({units.energy.label})")
