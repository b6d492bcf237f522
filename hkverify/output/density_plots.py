"""Pictures of |ψ|²: curves or maps for a few times, and a map over space and time for many."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output.drawing import OURS, quantum_pen
from hkverify.output.wording import worst
from hkverify.units import Units

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# All these numbers were chosen by eye.
#: More times than this become one map.
_PANELS = 4
#: An axis is cropped to all but this share of the probability on either side, and then widened by
#: `_MARGIN` of its length. What is below `_NOISE` of the highest density does not count.
_TAIL = 5e-4
_MARGIN = 0.12
_NOISE = 2e-3
#: The state reaches as far as its density is above this share of the highest. The potential is
#: drawn up to `_ABOVE_REACH` times its height there, with the share `_PADDING` free at either end.
_REACHED = 0.02
_ABOVE_REACH = 1.5
_PADDING = 0.05


def draw_density(psi: WavefunctionEstimate, ax: Axes, units: Units) -> None:
    """All on one panel: beyond one dimension, the last time or the first coordinate."""
    densities = _Densities(psi, units)
    rows = list(range(len(densities.times)))
    if densities.many_times:
        densities.draw_history(ax, method=0, axis=0)
    elif len(psi.grid) == 1:
        densities.draw_curves(ax, rows)
    else:
        densities.draw_map(ax, method=0, row=rows[-1])


def panels(psi: WavefunctionEstimate) -> Figure:
    """A row for each time, or else for each axis. Maps have a column for each method."""
    from matplotlib.figure import Figure

    densities = _Densities(psi, psi.display.units)
    curves = len(psi.grid) == 1 and not densities.many_times
    rows = len(psi.grid) if densities.many_times else len(densities.times)
    columns = 1 if curves else len(densities.pens)
    inches = (7, 0.8 + 2.1 * rows) if curves else (1.5 + 4.2 * columns, 3.5 * rows)
    figure = Figure(figsize=inches, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey="row")
    for (row, column), ax in np.ndenumerate(axes):
        if curves:
            densities.draw_curves(ax, [row])
            ax.label_outer()
        elif densities.many_times:
            densities.draw_history(ax, method=column, axis=row)
        else:
            densities.draw_map(ax, method=column, row=row)
    return figure


class _Densities:
    """An estimate's densities in the user's units, with its times rising and each once.

    Method 0 is Herman–Kluk, and method 1 is quantum dynamics if the estimate has that.
    """

    def __init__(self, psi: WavefunctionEstimate, units: Units) -> None:
        self.psi = psi
        self.units = units
        self.rows = np.unique(psi.steps, return_index=True)[1]
        self.times = psi.times[self.rows] / units.time.size
        self.many_times = len(self.times) > _PANELS
        self.grid = [axis / units.length.size for axis in psi.grid]
        self.names = psi.display.axes(len(self.grid))
        self.pens = [OURS]
        values = [psi.value[self.rows]]
        if psi.quantum is not None:
            self.pens.append(quantum_pen(bool(np.isfinite(psi.quantum_error))))
            values.append(psi.quantum[self.rows])
        #: (method, time, *grid)
        self.values = np.abs(values) ** 2 * units.length.size ** len(self.grid)

    def draw_curves(self, ax: Axes, rows: list[int]) -> None:
        """In one dimension, the density at those times, before the potential."""
        several = len(rows) > 1
        for row in rows:
            for method, pen in enumerate(self.pens):
                if several and method:
                    pen = pen | {"label": None}
                elif several:
                    pen = pen | {"label": self._time(row), "color": None}
                ax.plot(self.grid[0], self.values[method, row], **pen)
        title = self._error(rows) if several else f"{self._time(rows[0])}, {self._error(rows)}"
        ax.set(xlim=self._ends(0), xlabel=self._label(0), ylabel=self._density_label(1))
        ax.set_title(title, fontsize="medium")
        ax.legend(frameon=False, fontsize="small")
        self._draw_potential(ax)

    def _draw_potential(self, ax: Axes) -> None:
        """Up to a little above where the state reaches, or to the highest barrier."""
        if self.psi.potential is None:
            return
        (x,) = self.grid
        unit = self.units.energy
        v = self.psi.potential / unit.size
        low, high = self._ends(0)
        shown = np.isfinite(v) & (low <= x) & (x <= high)
        if not shown.any() or not np.ptp(v[shown]):
            return
        density = self.values[0].max(axis=0)
        bottom = v[shown].min()
        reached = v[shown & (density > _REACHED * density.max())].max(initial=bottom)
        top = min(
            max(bottom + _ABOVE_REACH * (reached - bottom), _summit(v[shown])), v[shown].max()
        )
        if top <= bottom:
            top = v[shown].max()

        twin = ax.twinx()
        twin.plot(x, v, color="0.6", linewidth=1)
        twin.set_ylim(bottom - _PADDING * (top - bottom), top + _PADDING * (top - bottom))
        twin.set_ylabel(f"potential ({unit.name or 'hartree'})", color="0.4")
        ax.set_zorder(twin.get_zorder() + 1)
        ax.patch.set_visible(False)

    def draw_history(self, ax: Axes, method: int, axis: int) -> None:
        """The marginal density along one axis, against time."""
        from matplotlib.colors import PowerNorm

        values = self._marginal(axis)
        norm = PowerNorm(0.5, 0, values.max())  # keeps a packet visible after it has spread
        x = self.grid[axis]
        mesh = ax.pcolormesh(self.times, x, values[method].T, norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=self._density_label(1))
        time = f"time ({self.units.time.label})"
        ax.set(ylim=self._ends(axis), xlabel=time, ylabel=self._label(axis))
        error = "" if method else f", {self._error(slice(None))}"
        ax.set_title(f"{self.pens[method]['label']}{error}", fontsize="medium")

    def draw_map(self, ax: Axes, method: int, row: int) -> None:
        """The marginal density in the first two axes, at one time."""
        values = self._marginal(0, 1)[:, row]
        mesh = ax.pcolormesh(
            *self.grid[:2], values[method].T, vmin=0, vmax=values.max(), shading="gouraud"
        )
        ax.figure.colorbar(mesh, ax=ax, label=self._density_label(2))
        ax.set(xlim=self._ends(0), ylim=self._ends(1), xlabel=self._label(0), ylabel=self._label(1))
        error = "" if method else f"\n{self._error([row])}"
        ax.set_title(f"{self.pens[method]['label']}, {self._time(row)}{error}", fontsize="medium")

    def _marginal(self, *kept: int) -> Array:
        """The densities (method, time, *kept axes), integrated over the other axes."""
        values = self.values
        for k in sorted(set(range(len(self.grid))) - set(kept), reverse=True):
            values = np.moveaxis(values, 2 + k, -1) @ np.gradient(self.grid[k])
        return values

    def _ends(self, axis: int) -> tuple[float, float]:
        """The range along that axis which holds the state at every time."""
        x = self.grid[axis]
        mass = self._marginal(axis) * np.gradient(x)
        # Sampling noise is spread thinly over all that stray trajectories reach.
        mass = np.where(mass > _NOISE * mass.max(axis=-1, keepdims=True), mass, 0)
        whole = np.maximum(mass.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        shares = mass.cumsum(axis=-1) / whole
        inside = x[((shares > _TAIL) & (shares < 1 - _TAIL)).any(axis=(0, 1))]
        if len(inside) < 2:
            return x[0], x[-1]
        margin = _MARGIN * np.ptp(inside)
        return max(inside[0] - margin, x[0]), min(inside[-1] + margin, x[-1])

    def _label(self, axis: int) -> str:
        return f"{self.names[axis]} ({self.units.length.label})"

    def _density_label(self, kept: int) -> str:
        name = "density |ψ|²" if kept == len(self.grid) else "marginal density"
        return f"{name} ({self.units.length.power(-kept).label})"

    def _time(self, row: int) -> str:
        return f"t = {self.times[row]:.5g} {self.units.time.label}"

    def _error(self, rows: list[int] | slice) -> str:
        if self.psi.budget:
            return f"total L² error {worst(self.psi.budget.total[self.rows[rows]])}"
        return f"sampling L² error {worst(self.psi.error[self.rows[rows]])}"


def _summit(v: Array) -> float:
    """The highest barrier within the curve, if it has one."""
    inner = v[1:-1]
    return float(inner[(inner >= v[:-2]) & (inner > v[2:])].max(initial=-np.inf))
