"""How each kind of estimate is shown. A new observable adds one entry to `STYLES`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from hkverify.diagnostics.caveat import Caveat
from hkverify.model.potentials.potential import Potential
from hkverify.molecules.molecule import Molecule
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.ensemble import Ensemble, EnsembleEstimate
from hkverify.observables.estimate import Display, Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.observables.observable import Observable
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output import density_plots, drawing, level_diagram, spectra, tables
from hkverify.output.tables import Exhibit
from hkverify.output.wording import error_unit, estimate_text, with_error
from hkverify.units import Units
from hkverify.vibrations.signals import Levels

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

Shown = TypeVar("Shown", bound=Estimate)

#: All that may follow an observable's name in the names of its files.
ALL_ENDINGS = (
    ".csv",
    ".png",
    "_peaks.csv",
    "_spectrum.csv",
    "_spectrum.png",
    "_autocorrelation.csv",
    "_autocorrelation.png",
)


def _nothing(estimate: Estimate) -> list[Any]:
    return []


def _table_and_picture(estimate: Estimate, table_units: Units) -> list[Exhibit]:
    return [Exhibit("", table_of(estimate, table_units), drawing.picture(estimate.plot))]


@dataclass(frozen=True)
class Style(Generic[Shown]):
    """The functions that show one kind of estimate. The defaults suit a complex value (T,)."""

    draw: Callable[[Shown, Axes, Units], None] = drawing.draw_modulus
    table: Callable[[Shown, Units], pd.DataFrame] = tables.complex_table
    #: The lines that a summary has besides the errors.
    remarks: Callable[[Shown], list[str]] = _nothing
    #: What goes into an output folder, with its tables in the units given.
    exhibits: Callable[[Shown, Units], list[Exhibit]] = _table_and_picture
    #: Why that is something else than was asked for.
    caveats: Callable[[Shown], list[Caveat]] = _nothing
    #: What a user sees on printing it.
    text: Callable[[Shown], str] = estimate_text


def _final_norm(psi: WavefunctionEstimate) -> list[str]:
    return [f"final norm {psi.norm()[psi.steps.argmax()]:.4f}"]


def _table_and_panels(psi: WavefunctionEstimate, table_units: Units) -> list[Exhibit]:
    return [Exhibit("", table_of(psi, table_units), lambda: density_plots.panels(psi))]


def _table_alone(ensemble: EnsembleEstimate, table_units: Units) -> list[Exhibit]:
    return [Exhibit("", table_of(ensemble, table_units), None)]


def _first_and_last(mean: ExpectationEstimate) -> list[str]:
    unit = error_unit(mean, mean.display.units)
    suffix = f" {unit.name}" if unit.name else ""
    time = mean.display.units.time
    values = [
        f"{with_error(mean.value[k] / unit.size, mean.error[k] / unit.size)}{suffix} "
        f"at t = {time(mean.times[k])}"
        for k in dict.fromkeys([mean.steps.argmin(), mean.steps.argmax()])
    ]
    name = drawing.expectation_name(mean)
    if mean.normalised:
        name += ", normalised,"
    return [f"{name} is {', and '.join(values)}"]


_CORRELATION = Style(
    draw=drawing.draw_correlation,
    remarks=spectra.folder_remarks,
    exhibits=spectra.folder_exhibits,
    caveats=spectra.folder_caveats,
)

#: By the estimate's `kind`.
STYLES: dict[str, Style[Any]] = {
    "autocorrelation": _CORRELATION,
    "correlation": _CORRELATION,
    "ensemble": Style(drawing.draw_ensemble, tables.ensemble_table, exhibits=_table_alone),
    "expectation": Style(drawing.draw_expectation, tables.expectation_table, _first_and_last),
    "levels": Style(
        level_diagram.draw_levels,
        level_diagram.levels_table,
        exhibits=level_diagram.levels_exhibits,
        text=lambda levels: "\n".join(level_diagram.levels_text(levels)),
    ),
    "wavefunction": Style(
        density_plots.draw_density, tables.wavefunction_table, _final_norm, _table_and_panels
    ),
}


def style_of(estimate: Estimate) -> Style[Estimate]:
    return STYLES.get(estimate.kind, Style())


def file_endings(
    observable: Observable | None, display: Display, potential: Potential
) -> list[str]:
    """What follows its name in the names of its exhibits' files. This is known before the run.

    Levels that take no trajectories have no `observable`.
    """
    if isinstance(observable, Levels | None) and isinstance(potential, Molecule):
        return [".csv", ".png", "_spectrum.csv", "_spectrum.png"]
    if isinstance(observable, Ensemble):
        return [".csv"]
    if not isinstance(observable, Autocorrelation):
        return [".csv", ".png"]
    own_name_goes_to = "_spectrum" if display.spectrum_first else "_autocorrelation"
    return [ending for ending in ALL_ENDINGS if not ending.startswith(own_name_goes_to)]


def table_of(estimate: Estimate, units: Units) -> pd.DataFrame:
    return style_of(estimate).table(estimate, units)


def draw(estimate: Estimate, ax: Axes | None, units: Units) -> Axes:
    ax = drawing.axes_or_new(ax)
    style_of(estimate).draw(estimate, ax, units)
    return ax
