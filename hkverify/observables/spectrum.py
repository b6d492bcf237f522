"""The spectrum of an autocorrelation, with its table, its picture and its lines."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.tally import spread_error
from hkverify.observables.transform import Transform
from hkverify.observables.view import table
from hkverify.units import Unit, Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hkverify.observables.autocorrelation import AutocorrelationEstimate

#: At most this many lines are labelled in a picture, or listed in a summary: the strongest.
_SHOWN = 12


class _Curve(NamedTuple):
    energies: Array
    value: Array
    error: Array


class Spectrum(_Curve):
    """The spectral density `value` and its sampling `error` at `energies`, each (E,).

    Like its autocorrelation, it may have a `budget` and a `quantum` value too.
    """

    budget: Budget | None = None
    quantum: Array | None = None
    _estimate: AutocorrelationEstimate
    _transform: Transform
    #: Between these, lines are looked for.
    _ends: tuple[float, float]

    @classmethod
    def of(
        cls, source: AutocorrelationEstimate, transform: Transform, energies: Array | None
    ) -> Spectrum:
        """Without `energies`, over the range that holds the lines which a picture could show."""
        ends = transform.band if energies is None else (energies.min(), energies.max())
        energies = transform.energies(source.value, source.signed) if energies is None else energies
        value, *totals = transform(
            np.column_stack([source.value, source.subtotals]), energies
        ).real.T
        if len(totals) < 2:  # a single trajectory, or a method that does not sample
            error = np.full(len(value), source.error.max())
        else:
            error = spread_error(totals, source.counts.tolist(), np.square)
        spectrum = cls(energies, value, error)
        spectrum._estimate, spectrum._transform, spectrum._ends = source, transform, ends
        if source.quantum is not None:
            spectrum.quantum = transform(source.quantum[:, None], energies)[:, 0].real
        if budget := source.budget:
            parts = [
                error,
                *map(spectrum._part, (budget.time_step, budget.method, budget.discarded)),
            ]
            spectrum.budget = Budget._make([*parts, np.hypot.reduce(parts), *budget[-2:]])
        return spectrum

    def _part(self, error: Array) -> Array:
        """A part of C's budget, taken as a relative error of its recurrences, and transformed."""
        if not np.isfinite(error).all():
            return np.full(len(self.energies), np.inf)
        correlation = self._estimate.value
        recurrences = np.maximum.accumulate(np.abs(correlation)[::-1])[::-1]
        share = error / np.maximum(recurrences, error / 2 + np.finfo(float).tiny)
        return np.abs(self._transform((share * correlation)[:, None], self.energies))[:, 0]

    def __repr__(self) -> str:
        low, high = (f"{x:.6g}" for x in (self.energies.min(), self.energies.max()))
        return f"<Spectrum at {len(self.energies)} energies from {low} to {high}>"

    def peaks(self, **units: str) -> pd.DataFrame:
        """The lines within the energies asked for, rising. They are interpolated.

        The columns are `energy`, `spacing` (from the line before) and `intensity` (the area, which
        is the level's weight in the state), each followed by its error: that of sampling, and what
        an overlapping neighbour may add. A maximum that could be noise or ripple is left out.
        Energies are in atomic units, unless `energy=` names another.
        """
        return self.peak_table(Units().but(**units))

    def to_dataframe(self, **units: str) -> pd.DataFrame:
        """As in the command's CSV file. It is in atomic units, unless `energy=` names another."""
        return self.table(Units().but(**units))

    def plot(self, ax: Axes | None = None, **units: str) -> Axes:
        """Draw on Matplotlib's axes `ax`, or on new ones, and return them.

        Energies are in the problem file's unit, unless `energy=` names another.
        """
        from hkverify.output.drawing import axes_or_new

        chosen = self._transform.units.but(**units)
        self.draw(ax := axes_or_new(ax), chosen)
        return ax

    def _lines(self) -> dict[str, Array]:
        from hkverify.observables.peaks import find

        source = self._estimate
        sums = source.value, source.subtotals, source.counts
        return find(self._transform, *sums, self._ends, source.signed)

    def peak_table(self, units: Units) -> pd.DataFrame:
        lines = self._lines()
        return table(lines, {name: units.energy for name in lines if "intensity" not in name})

    def table(self, units: Units) -> pd.DataFrame:
        columns = {"intensity": self.value, "error": self.error}
        if self.quantum is not None:
            columns["quantum_intensity"] = self.quantum
        columns |= self.budget.columns() if self.budget else {}
        densities = dict.fromkeys(columns, units.energy.power(-1))
        return table({"energy": self.energies} | columns, {"energy": units.energy} | densities)

    def draw(self, ax: Axes, units: Units) -> None:
        from hkverify.output.drawing import Curve, label_peaks, with_band

        unit = units.energy if units.energy.name else Unit("hartree")
        sound = np.isfinite(self._estimate.quantum_error)  # if not, its lines are false
        parts = (
            self.value,
            self.error,
            self.budget and self.budget.total,
            self.quantum if sound else None,
        )
        curve = Curve._make(None if part is None else part * unit.size for part in parts)
        with_band(ax, self.energies / unit.size, curve, True)
        lines = self._lines()
        energies = lines["energy"][_strongest(lines)]
        energies = energies[(self.energies.min() <= energies) & (energies <= self.energies.max())]
        heights = self._transform(self._estimate.value[:, None], energies).real[:, 0]
        texts = [_rounded(x / unit.size, self._transform.width / 20 / unit.size) for x in energies]
        label_peaks(ax, energies / unit.size, np.maximum(heights, 0) * unit.size, texts)
        counted = f" above {self._transform.zero / unit.size:.8g}" if self._transform.zero else ""
        ax.set(xlabel=f"energy{counted} ({unit.name})", ylabel=f"spectrum (per {unit.name})")
        if self.budget:
            ax.set_title(_shift(self.budget, units), fontsize="medium")

    def describe(self) -> list[str]:
        """The strongest lines, as rows of text."""
        lines, units = self._lines(), self._transform.units
        if not (count := len(lines["energy"])):
            return ["no line of the spectrum stands out from the noise"]
        which = f"the {_SHOWN} strongest of {count} lines" if count > _SHOWN else "lines"
        rows = [f"{which}, in {units.energy.name or 'hartree'}, ± their sampling errors:"]
        rows.append(f"{'energy':>24}{'spacing':>24}{'intensity':>22}")
        sizes = {"energy": units.energy.size, "spacing": units.energy.size, "intensity": 1}
        for k in _strongest(lines):
            cells = [
                _with_error(lines[x][k] / size, lines[f"{x}_error"][k] / size)
                for x, size in sizes.items()
            ]
            rows.append("{:>24}{:>24}{:>22}".format(*cells))
        return rows + ([_shift(self.budget, units)] if self.budget else [])


def _strongest(lines: dict[str, Array]) -> Array:
    return np.sort(np.argsort(np.abs(lines["intensity"]))[-_SHOWN:])


def _rounded(value: float, step: float) -> str:
    """With the decimals that `step` needs."""
    return f"{value:.{min(max(-math.floor(math.log10(step)), 0), 12)}f}"


def _with_error(value: float, error: float) -> str:
    if not 0 < error < math.inf:
        return "" if math.isnan(value) else f"{value:.7g}"
    return " ± ".join(_rounded(x, error / 3) for x in (value, error))


def _shift(budget: Budget, units: Units) -> str:
    shift = budget.level_shift
    if not math.isfinite(shift):
        return "the shift of the levels is unknown"
    if not shift:
        return "no shift of the levels is expected"
    return f"levels expected {units.energy(abs(shift), 3)} too {'high' if shift > 0 else 'low'}"
