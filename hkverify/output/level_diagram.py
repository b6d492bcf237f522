"""A molecule's levels as a table, as text and as a picture."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import PARTS, LevelsEstimate, state_name
from hkverify.output.drawing import BLUE, ORANGE
from hkverify.output.tables import Exhibit, data_frame
from hkverify.output.wording import brief, rounded
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Text shows no decimals below this share of the zero-point energy.
_FINEST = 1e-7
#: So many labels fit above each other in the picture.
_LABELS = 40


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
    }
    energies = columns.keys() - {"state", "weight", "partner", "other_weight"}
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
    finest = _FINEST * (levels.harmonic[0] - levels.bottom)
    return float(max(known.min() / 3, np.median(known) / 100, finest)) if len(known) else finest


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
    rows = [["state", "harmonic", "level", "total error", "sampling", "weight"]]
    remarks = [""]
    for k, state in enumerate(levels.states):
        numbers = number(harmonic[k]), number(values[k]), error(total[k]), error(sampling[k])
        rows.append([state_name(state), *numbers, f"{levels.weight[k]:.2f}"])
        remarks.append("")
        if levels.resonant[k]:
            other = number(levels.other_energy[k] - levels.value[0])
            remarks[-1] = (
                f"resonance with {state_name(levels.partners[k])}: "
                f"{levels.other_weight[k]:.2f} is at {other}"
            )

    yield f"the ground level, and the others above it, in {unit.name or 'atomic units'}:"
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for (name, *cells), remark in zip(rows, remarks, strict=True):
        padded = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        yield "  ".join([name.ljust(widths[0]), *padded, remark]).rstrip()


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
    ax.set_xticks([0.5, 2.5], ["harmonic", "Herman–Kluk"])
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
    return [Exhibit("", levels_table(levels, table_units), lambda: _figure(levels))]
