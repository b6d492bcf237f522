"""A spectrum and its lines: their tables, the picture, and the lines of a summary."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.estimate import Budget
from hkverify.observables.spectrum import Lines, Spectrum
from hkverify.output.drawing import Curve, axes_or_new, label_peaks, picture, with_band
from hkverify.output.tables import Exhibit, budget_columns, complex_table, data_frame
from hkverify.output.wording import error_text, rounded, with_error
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: At most this many lines are labelled in a picture, or listed in a summary: the strongest.
_SHOWN = 12
#: The spaces between a summary's columns.
_GUTTER = 4
#: A label has the digits to place its line within this share of the line's width.
_LABEL_PRECISION = 1 / 20


def spectrum_text(spectrum: Spectrum) -> str:
    energies = spectrum.energies
    return (
        f"<Spectrum at {len(energies)} energies from {energies.min():.6g} to {energies.max():.6g}>"
    )


def lines_table(lines: Lines, units: Units) -> pd.DataFrame:
    columns = {name: column for name, column in lines._asdict().items() if column is not None}
    energies = [name for name in columns if not name.startswith("intensity")]
    return data_frame(columns, dict.fromkeys(energies, units.energy))


def spectrum_table(spectrum: Spectrum, units: Units) -> pd.DataFrame:
    densities = {"intensity": spectrum.value, "error": spectrum.error}
    if spectrum.quantum is not None:
        densities["quantum_intensity"] = spectrum.quantum
    densities |= budget_columns(spectrum.budget)
    column_units = {"energy": units.energy} | dict.fromkeys(densities, units.energy.power(-1))
    return data_frame({"energy": spectrum.energies} | densities, column_units)


def draw_spectrum(spectrum: Spectrum, ax: Axes | None, units: Units) -> Axes:
    ax = axes_or_new(ax)
    unit = units.energy if units.energy.name else Unit("hartree")
    transform = spectrum.transform
    total = spectrum.budget.total if spectrum.budget else None
    # A solution that has reached the edge of its grid has false lines.
    quantum = spectrum.quantum if np.isfinite(spectrum.signal.quantum_error) else None
    curve = Curve(spectrum.value, spectrum.error, total, quantum).map(lambda x: x * unit.size)
    with_band(ax, spectrum.energies / unit.size, curve, reliable=True)

    energies = spectrum.lines.energy[_strongest(spectrum.lines)]
    energies = energies[
        (spectrum.energies.min() <= energies) & (energies <= spectrum.energies.max())
    ]
    heights = transform(spectrum.signal.value[:, None], energies).real[:, 0]
    precision = _LABEL_PRECISION * transform.width / unit.size
    texts = [rounded(energy / unit.size, precision) for energy in energies]
    label_peaks(ax, energies / unit.size, np.maximum(heights, 0) * unit.size, texts)

    counted = f" above {transform.zero / unit.size:.8g}" if transform.zero else ""
    name = "energy"
    if photon := spectrum.signal.photon:
        name = f"energy of the {'emitted' if photon.is_emitted else 'absorbed'} photon"
    ax.set(xlabel=f"{name}{counted} ({unit.name})", ylabel=f"spectrum (per {unit.name})")
    if spectrum.budget:
        ax.set_title(_level_shift(spectrum.budget, units), fontsize="medium")
    return ax


def describe_lines(spectrum: Spectrum) -> list[str]:
    """The strongest lines, as rows of text."""
    lines = spectrum.lines
    unit = spectrum.units.energy
    count = len(lines.energy)
    if not count:
        return ["the spectrum has no line: it is a smooth band at this resolution, or noise"]
    which = f"the {_SHOWN} strongest of {count} lines" if count > _SHOWN else "lines"
    audited = lines.energy_total_error is not None
    errors = "total errors (and their sampling errors)" if audited else "sampling errors"
    cells = {
        "energy": _cells(lines.energy, lines.energy_error, lines.energy_total_error, unit.size),
        "spacing": _cells(lines.spacing, lines.spacing_error, lines.spacing_total_error, unit.size),
        "intensity": _cells(lines.intensity, lines.intensity_error, lines.intensity_total_error, 1),
    }
    columns = [[name, *np.take(column, _strongest(lines))] for name, column in cells.items()]
    widths = [max(map(len, column)) + _GUTTER for column in columns]
    rows = ["".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    rows = [f"{which}, in {unit.name or 'hartree'}, ± their {errors}:", *rows]
    if spectrum.budget:
        rows.append(_level_shift(spectrum.budget, spectrum.units))
    return rows


def _cells(values: Array, sampling: Array, total: Array | None, unit: float) -> list[str]:
    """Each value with its errors, in a unit of that size."""
    if total is None:
        return list(map(with_error, values / unit, sampling / unit))
    cells = []
    for value, error, whole in zip(values / unit, sampling / unit, total / unit, strict=True):
        text = with_error(value, whole)
        cells.append(f"{text} ({error_text(error)})" if text else "")
    return cells


def _strongest(lines: Lines) -> Array:
    """The indices, rising, of those to show."""
    return np.sort(np.argsort(np.abs(lines.intensity))[-_SHOWN:])


def _level_shift(budget: Budget, units: Units) -> str:
    shift = budget.level_shift
    if not math.isfinite(shift):
        return "the shift of the levels is unknown"
    if not shift:
        return "no shift of the levels is expected"
    side = "high" if shift > 0 else "low"
    return f"on average, levels expected {units.energy(abs(shift), 3)} too {side}"


# In an output folder, a correlation comes with its spectrum, if that has no false lines.


def folder_caveats(estimate: AutocorrelationEstimate) -> list[Caveat]:
    """Why the folder's spectrum is not the one that was asked for."""
    if estimate.display.damping_time is None:
        return []
    spectrum = _folder_spectrum(estimate)
    return [] if isinstance(spectrum, str) else on_values.ringing(spectrum)


#: The summary and the files share one spectrum, because fitting its lines can take seconds.
_FOLDER_SPECTRA: WeakKeyDictionary[AutocorrelationEstimate, Spectrum | str] = WeakKeyDictionary()


def _folder_spectrum(estimate: AutocorrelationEstimate) -> Spectrum | str:
    """The spectrum to write, or else the reason why there is none."""
    if estimate not in _FOLDER_SPECTRA:
        _FOLDER_SPECTRA[estimate] = _spectrum_or_reason(estimate)
    return _FOLDER_SPECTRA[estimate]


def _spectrum_or_reason(estimate: AutocorrelationEstimate) -> Spectrum | str:
    display = estimate.display
    try:
        transform = estimate.transform(display.damping_time, display.zero)
        return Spectrum.of(estimate.signal, transform, display.energies, display.units)
    except ValueError as refusal:
        return str(refusal)


def folder_remarks(estimate: AutocorrelationEstimate) -> list[str]:
    spectrum = _folder_spectrum(estimate)
    if isinstance(spectrum, str):
        return [f"no spectrum is written: {spectrum}"]
    return describe_lines(spectrum)


def folder_exhibits(estimate: AutocorrelationEstimate, table_units: Units) -> list[Exhibit]:
    """C(t), and its spectrum and lines. What was asked for takes the observable's own name."""
    spectrum_first = estimate.display.spectrum_first
    suffix = "_autocorrelation" if spectrum_first else ""
    exhibits = [Exhibit(suffix, complex_table(estimate, table_units), picture(estimate.plot))]
    spectrum = _folder_spectrum(estimate)
    if not isinstance(spectrum, str):
        suffix = "" if spectrum_first else "_spectrum"
        exhibits.append(
            Exhibit(suffix, spectrum_table(spectrum, table_units), picture(spectrum.plot))
        )
        exhibits.append(Exhibit("_peaks", lines_table(spectrum.lines, table_units), None))
    return exhibits
