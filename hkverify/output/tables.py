"""Estimates as data frames. The columns' names and order are released, and stay."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output.wording import error_unit
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.figure import Figure


class Exhibit(NamedTuple):
    """A table and its picture. Their files take the observable's name, and then `suffix`."""

    suffix: str
    table: pd.DataFrame
    figure: Figure | None


def data_frame(columns: Mapping[str, Array], units: Mapping[str, Unit]) -> pd.DataFrame:
    """Columns in atomic units as a data frame. A named unit is applied, and put in the header."""
    import pandas as pd

    converted = {}
    for name, values in columns.items():
        unit = units.get(name, Unit())
        if unit.name:
            converted[f"{name} ({unit.name})"] = values / unit.size
        else:
            converted[name] = values
    return pd.DataFrame(converted)


def budget_columns(budget: Budget | None) -> dict[str, Array]:
    """What an audit adds to a table, beside its column `error`."""
    if budget is None:
        return {}
    return {
        "time_step_error": budget.time_step,
        "method_error": budget.method,
        "discarded_error": budget.discarded,
        "total_error": budget.total,
    }


def _complex_columns(
    estimate: Estimate, places: Mapping[str, Array], extras: Mapping[str, Array]
) -> dict[str, Array]:
    """A row for each entry of `value`. `places` say where it is, and `extras` follow its error."""
    each_time = estimate.value[0].size
    columns = {"step": estimate.steps.repeat(each_time), "time": estimate.times.repeat(each_time)}
    for name, place in places.items():
        columns[name] = np.broadcast_to(place, estimate.value.shape).ravel()
    for prefix, values in ("", estimate.value), ("quantum_", estimate.quantum):
        if values is not None:
            columns[f"{prefix}real"] = values.real.ravel()
            columns[f"{prefix}imag"] = values.imag.ravel()
    columns["error"] = estimate.error.repeat(each_time)
    columns |= extras
    for name, error in budget_columns(estimate.budget).items():
        columns[name] = error.repeat(each_time)
    return columns


def complex_table(estimate: Estimate, units: Units) -> pd.DataFrame:
    """The real and imaginary parts against time."""
    return data_frame(_complex_columns(estimate, {}, {}), {"time": units.time})


def wavefunction_table(psi: WavefunctionEstimate, units: Units) -> pd.DataFrame:
    dimension = len(psi.grid)
    names = psi.display.axes(dimension)
    places = dict(zip(names, np.meshgrid(*psi.grid, indexing="ij"), strict=True))
    densities = {"density": np.abs(psi.value.ravel()) ** 2}
    if psi.quantum is not None:
        densities["quantum_density"] = np.abs(psi.quantum.ravel()) ** 2
    amplitudes = "real", "imag", "quantum_real", "quantum_imag"
    column_units = {"time": units.time} | dict.fromkeys(places, units.length)
    column_units |= dict.fromkeys(amplitudes, units.length.power(-dimension / 2))
    column_units |= dict.fromkeys(densities, units.length.power(-dimension))
    return data_frame(_complex_columns(psi, places, densities), column_units)


def ensemble_table(ensemble: EnsembleEstimate, units: Units) -> pd.DataFrame:
    names = ensemble.display.axes(ensemble.q.shape[2])
    places = {name: ensemble.q[..., k] for k, name in enumerate(names)}
    places |= {f"p_{name}": ensemble.p[..., k] for k, name in enumerate(names)}
    column_units = {"time": units.time} | dict.fromkeys(names, units.length)
    return data_frame(_complex_columns(ensemble, places, {}), column_units)


def expectation_table(mean: ExpectationEstimate, units: Units) -> pd.DataFrame:
    values = {"value": mean.value, "error": mean.error}
    if mean.quantum is not None:
        values["quantum"] = mean.quantum
    values |= budget_columns(mean.budget)
    columns = {"step": mean.steps, "time": mean.times} | values
    columns |= {"norm": mean.norm, "norm_error": mean.norm_error}
    column_units = {"time": units.time} | dict.fromkeys(values, error_unit(mean, units))
    return data_frame(columns, column_units)
