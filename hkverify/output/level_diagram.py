"""A molecule's levels as a table, as text and as a picture."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from hkverify.arrays import Array
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.observables.estimate import PARTS, LevelsEstimate, state_name
from hkverify.observables.transform import bell
from hkverify.output.drawing import BLUE, ORANGE, Drawing, curve_figure, label_peaks, picture
from hkverify.output.tables import Exhibit, data_frame
from hkverify.output.wording import brief, rounded, with_error
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Text shows no decimals below this share of the zero-point energy.
_FINEST = 1e-6
#: And none below this share if no error is known.
_COARSEST = 1e-4
#: The standard deviation of a line in the infrared spectrum, as a share of the largest transition.
_LINE_WIDTH = 2e-3
#: So many labels fit above each other in the picture.
_LABELS = 40
#: And so many beside each other in the spectrum.
_LINE_LABELS = 12


def levels_table(levels: LevelsEstimate, units: Units) -> pd.DataFrame:
    parts = zip(PARTS[1:], levels.energy_parts[1:], strict=True)
    partners = [tuple(x) if x[0] >= 0 else None for x in levels.partners.tolist()]
    columns = {
        "state": _objects(list(map(tuple, levels.states.tolist()))),
        "harmonic": levels.harmonic,
        "energy": levels.value,
        "energy_error": levels.error,
        "energy_total_error": levels.total_error,
        "transition": levels.transition,
        "transition_error": levels.transition_error,
        "transition_total_error": levels.transition_total_error,
        "weight": levels.weight,
        "partner": _objects(partners),
        "other_transition": levels.other_energy - levels.value[0],
        "other_weight": levels.other_weight,
        "phase_estimate": levels.phase_estimate,
        **{f"{name}_part": part for name, part in parts},
        "vpt2": np.full(len(partners), np.nan) if levels.vpt2 is None else levels.vpt2,
    }
    energies = columns.keys() - {"state", "weight", "partner", "other_weight"}
    columns["solver"] = levels.solver
    if levels.intensity is not None and levels.intensity_total_error is not None:
        columns["intensity"] = levels.intensity
        columns["intensity_total_error"] = levels.intensity_total_error
    return data_frame(columns, dict.fromkeys(energies, units.energy))


def _objects(entries: list[tuple[int, ...]] | list[tuple[int, ...] | None]) -> Array:
    """A column in which each tuple is one entry."""
    return np.fromiter(entries, object, len(entries))


def _shown_errors(levels: LevelsEstimate) -> tuple[Array, Array]:
    """The total and sampling errors (K,) of the ground level, and then of the transitions."""
    total = np.append(levels.total_error[0], levels.transition_total_error[1:])
    return total, np.append(levels.error[0], levels.transition_error[1:])


def _precision(levels: LevelsEstimate) -> float:
    """The energy whose first digit is the last one shown."""
    total, _ = _shown_errors(levels)
    known = total[np.isfinite(total)]
    zero_point = levels.value[0] - levels.bottom
    if not len(known):
        return float(_COARSEST * zero_point)
    return float(max(known.min() / 2, np.median(known) / 5, _FINEST * zero_point))


def levels_text(levels: LevelsEstimate) -> Iterator[str]:
    """The lines of the table that the command prints."""
    unit = levels.display.units.energy
    step = _precision(levels) / unit.size

    def number(energy: float) -> str:
        return rounded(energy / unit.size, step)

    def error(energy: float) -> str:
        """One that would round to zero gets a digit of its own."""
        if not 0 < energy < np.inf:
            return brief(energy)
        return number(energy) if float(number(energy)) else f"{energy / unit.size:.1g}"

    # The ground state's row has its energy, and the others have their transitions.
    harmonic = np.append(levels.harmonic[0], levels.harmonic[1:] - levels.harmonic[0])
    values = np.append(levels.value[0], levels.transition[1:])
    total, sampling = _shown_errors(levels)
    columns: dict[str, Iterable[str]] = {
        "harmonic": map(number, harmonic),
        "level": map(number, values),
        "total error": map(error, total),
    }
    if len(levels.steps):
        columns["sampling"] = map(error, sampling)
    if levels.vpt2 is not None:
        columns["VPT2"] = ["", *(number(x) if np.isfinite(x) else "" for x in levels.vpt2[1:])]
    columns["weight"] = (f"{weight:.2f}" for weight in levels.weight)
    if levels.intensity is not None and levels.intensity_total_error is not None:
        intensities = map(_intensity, levels.intensity[1:], levels.intensity_total_error[1:])
        columns["km/mol"] = ["", *intensities]
    remarks = levels.solver.tolist()
    for k in 1 + np.flatnonzero((levels.states[1:] == levels.states[:-1]).all(axis=1)):
        remarks[k] += "; a tunnelling partner"
    for k in np.flatnonzero(levels.resonant):
        remarks[k] += (
            f"; resonance with {state_name(levels.partners[k])}: {levels.other_weight[k]:.2f} is "
            f"at {number(levels.other_energy[k] - levels.value[0])}"
        )

    yield f"the ground level, and the others above it, in {unit.name or 'atomic units'}:"
    names = _padded(["state", *map(state_name, levels.states)], str.ljust)
    cells = [_padded([title, *column], str.rjust) for title, column in columns.items()]
    yield from map("  ".join, zip(names, *cells, ["solver", *remarks], strict=True))


def _intensity(value: float, error: float) -> str:
    return with_error(value, error) if np.isfinite(error) else f"{value:.1f}"


def _padded(cells: list[str], pad: Callable[[str, int], str]) -> list[str]:
    return [pad(cell, max(map(len, cells))) for cell in cells]


def draw_levels(levels: LevelsEstimate, ax: Axes, units: Units) -> None:
    """Harmonic levels on the left, joined to ours on the right, each above its own ground state."""
    unit = units.energy
    harmonic = (levels.harmonic - levels.harmonic[0]) / unit.size
    ours = levels.transition / unit.size
    errors = levels.transition_total_error / unit.size
    others = (levels.other_energy - levels.value[0])[levels.resonant] / unit.size

    ax.use_sticky_edges = False  # or a bar's foot would end the axis
    ax.hlines(harmonic, 0, 1, color="0.45", linewidth=1.2)
    ax.plot([1, 2], [harmonic, ours], color="0.7", linewidth=0.6)
    ax.hlines(ours, 2, 3, color=BLUE, linewidth=1.2)
    known = np.isfinite(errors)
    lowest = (ours - errors)[known]
    ax.bar(2.5, 2 * errors[known], 1, lowest, color=BLUE, alpha=0.25, label="total error")
    if len(others):
        label = "the other level of a resonance"
        ax.hlines(others, 2.5, 3, color=ORANGE, linewidth=1.2, linestyle=":", label=label)
    _label(levels, ax, unit)
    ax.set_xticks(
        [0.5, 2.5], ["harmonic", "Herman–Kluk" if len(levels.steps) else levels.solver[0]]
    )
    ax.set(xlim=(-0.2, 4.7), ylabel=f"energy above the ground state ({unit.label})")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _label(levels: LevelsEstimate, ax: Axes, unit: Unit) -> None:
    """Name the levels, as far from each other as text needs. Of many, name the fundamentals."""
    from scipy import optimize  # slow to import

    heights = levels.transition / unit.size
    named = np.argsort(heights, kind="stable")
    if len(named) > _LABELS:
        named = named[levels.states[named].sum(axis=1) <= 1][:_LABELS]
    spacing = np.ptp(heights) / _LABELS
    # The nearest places that keep the order and the spacing are an isotonic regression.
    offsets = spacing * np.arange(len(named))
    places = optimize.isotonic_regression(heights[named] - offsets).x + offsets
    for k, place in zip(named, places, strict=True):
        energy = heights[k] if k else levels.value[0] / unit.size
        remark = "" if k else "at "
        ax.plot([3.03, 3.27], [heights[k], place], color="0.7", linewidth=0.5)
        number = rounded(energy, _precision(levels) / unit.size)
        text = f"{state_name(levels.states[k])}  {remark}{number}"
        if np.isinf(levels.total_error[k]):
            text += " ± unknown"
        ax.text(3.3, place, text, fontsize=8, verticalalignment="center")


def _figure(levels: LevelsEstimate) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 6.5), layout="constrained")
    draw_levels(levels, figure.subplots(), levels.display.units)
    return figure


def levels_exhibits(levels: LevelsEstimate, table_units: Units) -> list[Exhibit]:
    exhibits = [Exhibit("", levels_table(levels, table_units), lambda: _figure(levels))]
    if levels.intensity is None or len(levels.states) == 1:
        return exhibits
    energies, density = _infrared_spectrum(levels)
    unit = table_units.energy
    columns = {"energy": energies, "intensity": density}
    table = data_frame(columns, {"energy": unit, "intensity": unit.power(-1)})
    return [*exhibits, Exhibit("_spectrum", table, picture(lambda ax: _draw_infrared(levels, ax)))]


def _infrared_lines(levels: LevelsEstimate) -> tuple[Array, Array]:
    """The rows' energies and intensities; then those of the resonances' levels that have no row."""
    assert levels.intensity is not None
    if levels.other_intensity is None:
        return levels.transition, levels.intensity
    has_row = (levels.partners[:, None] == levels.states).all(axis=2).any(axis=1)
    others = levels.resonant & ~has_row & np.isfinite(levels.other_intensity)
    energies = np.append(levels.transition, levels.other_energy[others] - levels.value[0])
    return energies, np.append(levels.intensity, levels.other_intensity[others])


def _infrared_spectrum(levels: LevelsEstimate) -> tuple[Array, Array]:
    """Even energies, and the intensity for each unit of energy there."""
    lines, intensities = _infrared_lines(levels)
    width = _LINE_WIDTH * lines.max()
    energies = np.arange(0, lines.max() + 25 * width, width / 4)
    return energies, bell(energies[:, None] - lines, width) @ intensities / (
        width * np.sqrt(2 * np.pi)
    )


def _draw_infrared(levels: LevelsEstimate, ax: Axes) -> None:
    """Lines as high as their intensities, with their errors, under the broadened spectrum."""
    assert levels.intensity is not None and levels.intensity_total_error is not None
    unit = levels.display.units.energy
    energies, density = _infrared_spectrum(levels)
    lines, intensities = _infrared_lines(levels)
    heights = density * _LINE_WIDTH * lines.max() * np.sqrt(2 * np.pi)
    ax.fill_between(energies / unit.size, heights, color=BLUE, alpha=0.25, linewidth=0)
    ax.vlines(lines / unit.size, 0, intensities, color=BLUE, linewidth=1)
    errors = np.array([levels.intensity_total_error, levels.transition_total_error / unit.size])
    shown = np.flatnonzero(levels.intensity > levels.intensity.max() / 50)
    shown = np.sort(shown[np.argsort(levels.intensity[shown])[-_LINE_LABELS:]])
    x, y = levels.transition[shown] / unit.size, levels.intensity[shown]
    y_errors, x_errors = np.where(np.isinf(errors), np.nan, errors)[:, shown]
    ax.errorbar(x, y, y_errors, x_errors, fmt="none", ecolor=ORANGE)
    rising = np.argsort(x)
    label_peaks(ax, x[rising], y[rising], [state_name(n) for n in levels.states[shown][rising]])
    title = "harmonic, with unknown errors" if levels.solver[0] == "harmonic" else None
    ax.set(xlabel=f"energy ({unit.label})", ylabel="infrared intensity (km/mol)", title=title)


def curve_under_levels(potential: Potential, levels: LevelsEstimate) -> Drawing | None:
    """For a table: its points, the curve through them, and the range that the levels reach."""
    if not isinstance(potential, Tabulated):
        return None
    x = np.linspace(potential.x[0], potential.x[-1], 1000)
    reached = x[potential(x) <= levels.value.max()]
    reach = (reached.min(), reached.max()) if len(reached) else (x[0], x[-1])
    return lambda: curve_figure(potential, reach, levels.display.units)
