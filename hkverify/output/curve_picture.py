"""The picture of a table: its points, the curve through them, and where the packet goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.health import pilot_on_table
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.output.drawing import BLUE, ORANGE, VERMILION, Drawing
from hkverify.runs.job import Job
from hkverify.units import Units

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The curve is drawn at this many even positions, and at this many in each interval besides.
_EVEN_POSITIONS = 1000
_IN_AN_INTERVAL = 8
#: The close view goes beyond the packet's range by this share of its length or of its height.
_MARGIN = 0.15


def curve_pictures(job: Job, trajectories: int) -> list[tuple[str, Drawing]]:
    """The name of the picture's file and its drawing, if the potential is a table."""
    curve = job.problem.potential
    pilot = pilot_on_table(job.problem, job.engine, job.last_step, trajectories)
    if not (pilot and isinstance(curve, Tabulated)):
        return []
    return [("curve.png", lambda: curve_figure(curve, pilot.reach, job.problem.units))]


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
