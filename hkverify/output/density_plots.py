"""Pictures of |ψ|²: curves or maps for a few times, and a map over space and time for many."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hkverify.arrays import Array
from hkverify.observables.budget import worst
from hkverify.output.drawing import OURS, quantum_style
from hkverify.units import Units

if TYPE_CHECKING:
    from hkverify.observables.wavefunction import WavefunctionEstimate

#: More times than this become one map.
_PANELS = 4


class Densities:
    """An estimate's densities in the user's units, with its times rising and each once."""

    def __init__(self, estimate: WavefunctionEstimate, units: Units) -> None:
        self.estimate, self.units = estimate, units
        self.rows = np.unique(estimate.steps, return_index=True)[1]
        self.times = estimate.times[self.rows] / units.time.size
        self.grid = [axis / units.length.size for axis in estimate.grid]
        self.names = estimate.view.axes(len(self.grid))
        self.styles, values = [OURS], [estimate.value]
        if estimate.quantum is not None:
            self.styles.append(quantum_style(bool(np.isfinite(estimate.quantum_error))))
            values.append(estimate.quantum)
        #: (method, time, *grid)
        self.values = np.abs([x[self.rows] for x in values]) ** 2 * units.length.size ** len(
            self.grid
        )

    @property
    def many(self) -> bool:
        return len(self.times) > _PANELS

    def figure(self) -> Figure:
        size, methods = len(self.grid), len(self.styles)
        curves = size == 1 and not self.many
        shape = (size if self.many else len(self.times), 1 if curves else methods)
        inches = (7, 0.8 + 2.1 * shape[0]) if curves else (1.5 + 4.2 * shape[1], 3.5 * shape[0])
        figure = Figure(figsize=inches, layout="constrained")
        panels = figure.subplots(*shape, squeeze=False, sharex=True, sharey="row")
        for (row, column), ax in np.ndenumerate(panels):
            if curves:
                self._curves(ax, [row])
                ax.label_outer()
            elif self.many:
                self._history(ax, column, row)
            else:
                self._map(ax, column, row)
        return figure

    def draw(self, ax: Axes) -> None:
        """All on one panel: beyond one dimension, the last time or the first coordinate."""
        if self.many:
            self._history(ax, 0, 0)
        elif len(self.grid) == 1:
            self._curves(ax, list(range(len(self.times))))
        else:
            self._map(ax, 0, len(self.times) - 1)

    def _marginal(self, *kept: int) -> Array:
        values = self.values
        for k in sorted(set(range(len(self.grid))) - set(kept), reverse=True):
            values = np.moveaxis(values, 2 + k, -1) @ np.gradient(self.grid[k])
        return values

    def _ends(self, k: int) -> tuple[float, float]:
        """Along axis k, what holds all but a thousandth of the probability at every time."""
        x = self.grid[k]
        # Sampling noise is spread thinly over all that stray trajectories reach.
        mass = self._marginal(k) * np.gradient(x)
        mass = np.where(mass > 2e-3 * mass.max(axis=-1, keepdims=True), mass, 0)
        shares = mass.cumsum(axis=-1) / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)
        inside = x[((shares > 5e-4) & (shares < 1 - 5e-4)).any(axis=(0, 1))]
        if len(inside) < 2:
            return x[0], x[-1]
        margin = 0.12 * np.ptp(inside)
        return max(inside[0] - margin, x[0]), min(inside[-1] + margin, x[-1])

    def _label(self, k: int) -> str:
        return f"{self.names[k]} ({self.units.length.label})"

    def _density_label(self, kept: int) -> str:
        whole = "density |ψ|²" if kept == len(self.grid) else "marginal density"
        return f"{whole} ({self.units.length.power(-kept).label})"

    def _time(self, row: int) -> str:
        return f"t = {self.times[row]:.5g} {self.units.time.label}"

    def _error(self, rows: Any) -> str:
        budget = self.estimate.budget
        name, errors = ("total", budget.total) if budget else ("sampling", self.estimate.error)
        return f"{name} L² error {worst(errors[self.rows[rows]])}"

    def _curves(self, ax: Axes, rows: list[int]) -> None:
        for row in rows:
            for method, style in enumerate(self.styles):
                if len(rows) > 1:
                    label = None if method else self._time(row)
                    style = style | {"label": label} | ({} if method else {"color": None})
                ax.plot(self.grid[0], self.values[method, row], **style)
        title = f"{self._time(rows[0])}, " * (len(rows) == 1) + self._error(rows)
        ax.set(xlim=self._ends(0), xlabel=self._label(0), ylabel=self._density_label(1))
        ax.set_title(title, fontsize="medium")
        ax.legend(frameon=False, fontsize="small")
        self._potential(ax)

    def _potential(self, ax: Axes) -> None:
        """Behind the density, up to a little above where the state reaches."""
        if self.estimate.potential is None:
            return
        (x,), unit, (low, high) = self.grid, self.units.energy, self._ends(0)
        v, density = self.estimate.potential / unit.size, self.values[0].max(axis=0)
        seen = np.isfinite(v) & (low <= x) & (x <= high)
        if not seen.any() or not np.ptp(v[seen]):
            return
        bottom, twin = v[seen].min(), ax.twinx()
        reached = v[seen & (density > 0.02 * density.max())].max(initial=bottom)
        top = min(max(bottom + 1.5 * (reached - bottom), _summit(v[seen])), v[seen].max())
        top = top if top > bottom else v[seen].max()
        twin.plot(x, v, color="0.6", linewidth=1)
        twin.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))
        twin.set_ylabel(f"potential ({unit.name or 'hartree'})", color="0.4")
        ax.set_zorder(twin.get_zorder() + 1)
        ax.patch.set_visible(False)

    def _history(self, ax: Axes, method: int, k: int) -> None:
        values = self._marginal(k)
        # The root lets a packet stay visible after it has spread.
        norm = PowerNorm(0.5, 0, values.max())
        mesh = ax.pcolormesh(self.times, self.grid[k], values[method].T, norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=self._density_label(1))
        ax.set(ylim=self._ends(k), xlabel=f"time ({self.units.time.label})", ylabel=self._label(k))
        error = "" if method else f", {self._error(slice(None))}"
        ax.set_title(self.styles[method]["label"] + error, fontsize="medium")

    def _map(self, ax: Axes, method: int, row: int) -> None:
        values = self._marginal(0, 1)[:, row]
        mesh = ax.pcolormesh(
            *self.grid[:2], values[method].T, vmin=0, vmax=values.max(), shading="gouraud"
        )
        ax.figure.colorbar(mesh, ax=ax, label=self._density_label(2))
        ax.set(xlim=self._ends(0), ylim=self._ends(1), xlabel=self._label(0), ylabel=self._label(1))
        error = "" if method else f"\n{self._error([row])}"
        ax.set_title(f"{self.styles[method]['label']}, {self._time(row)}{error}", fontsize="medium")


def _summit(v: Array) -> float:
    """The highest barrier within the curve, if it has one."""
    inner = v[1:-1]
    return float(inner[(inner >= v[:-2]) & (inner > v[2:])].max(initial=-np.inf))
