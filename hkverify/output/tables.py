"""Estimates as data frames. The columns' names and order are released, and stay."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.observables.ensemble import Ensemble, EnsembleEstimate
from hkverify.observables.estimate import Budget, Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output.drawing import Drawing
from hkverify.output.wording import error_unit
from hkverify.runs.job import Job
from hkverify.units import Unit, Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd

#: An audited table with a row for each grid point or trajectory has about this many columns
#: besides the coordinates. A number takes 8 bytes in its column, and 8 more in the data frame.
_OTHER_COLUMNS = 10
_BYTES_PER_NUMBER = 16


class Exhibit(NamedTuple):
    """A table and its picture. Their files take the observable's name, and then `suffix`."""

    suffix: str
    table: pd.DataFrame
    drawing: Drawing | None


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


def write_csv(table: pd.DataFrame, file: BinaryIO) -> None:
    """Write it a few rows at a time, in UTF-8.

    A header beyond ASCII gets a byte-order mark, without which Excel would show Å as Ã….
    """
    is_ascii = all(name.isascii() for name in table.columns)
    table.to_csv(file, index=False, encoding="utf-8" if is_ascii else "utf-8-sig")


def check_sizes(job: Job, trajectories: int) -> None:
    """Raise if an observable's table would not fit in memory. It is far larger than its sums."""
    for (name, what), steps in zip(job.observe.items(), job.steps, strict=True):
        if isinstance(what, Ensemble):
            rows = len(steps) * trajectories
            columns = _OTHER_COLUMNS + 2 * job.problem.dimension
        else:
            rows = len(steps) * math.prod(map(len, what.grid))
            columns = _OTHER_COLUMNS + len(what.grid)
        size = _BYTES_PER_NUMBER * rows * columns
        validate.fits_in_memory(f"the table of {name!r}, with {rows:.3g} rows,", size)


def budget_columns(budget: Budget | None) -> dict[str, Array]:
    """What an audit adds to a table, beside its column `error`."""
    if budget is None:
        return {}
    columns = {
        "time_step_error": budget.time_step,
        "method_error": budget.method,
        "discarded_error": budget.discarded,
        "total_error": budget.total,
    }
    return columns if budget.potential is None else columns | {"potential_error": budget.potential}


class _Coordinate(NamedTuple):
    """A column that says where each entry of an estimate's `value` lies."""

    name: str
    values: Array
    unit: Unit


def _complex_table(
    estimate: Estimate,
    coordinates: Sequence[_Coordinate],
    extras: Mapping[str, Array],
    units: Mapping[str, Unit],
) -> pd.DataFrame:
    """A row for each entry of `value`. `extras` follow its error, and `units` are by column."""
    each_time = estimate.value[0].size
    when = {"step": estimate.steps.repeat(each_time), "time": estimate.times.repeat(each_time)}
    what = {}
    for prefix, values in ("", estimate.value), ("quantum_", estimate.quantum):
        if values is not None:
            what[f"{prefix}real"] = values.real.ravel()
            what[f"{prefix}imag"] = values.imag.ravel()
    what["error"] = estimate.error.repeat(each_time)
    what |= extras
    for name, error in budget_columns(estimate.budget).items():
        what[name] = error.repeat(each_time)

    where = {}
    column_units = dict(units)
    names = _unique([x.name for x in coordinates], [*when, *what])
    for name, coordinate in zip(names, coordinates, strict=True):
        where[name] = np.broadcast_to(coordinate.values, estimate.value.shape).ravel()
        column_units[name] = coordinate.unit
    return data_frame(when | where | what, column_units)


def _unique(names: Sequence[str], ours: Iterable[str]) -> list[str]:
    """The `names`, with "_" added to each that is one of `ours` or has stood before."""
    taken = set(ours)
    unique = []
    for name in names:
        if name in taken:
            while name in taken or name in names:
                name += "_"
        taken.add(name)
        unique.append(name)
    return unique


def complex_table(estimate: Estimate, units: Units) -> pd.DataFrame:
    """The real and imaginary parts against time."""
    return _complex_table(estimate, [], {}, {"time": units.time})


def wavefunction_table(psi: WavefunctionEstimate, units: Units) -> pd.DataFrame:
    dimension = len(psi.grid)
    names = psi.display.axes(dimension)
    mesh = np.meshgrid(*psi.grid, indexing="ij")
    positions = [_Coordinate(name, x, units.length) for name, x in zip(names, mesh, strict=True)]
    densities = {"density": np.abs(psi.value.ravel()) ** 2}
    if psi.quantum is not None:
        densities["quantum_density"] = np.abs(psi.quantum.ravel()) ** 2
    amplitudes = "real", "imag", "quantum_real", "quantum_imag"
    column_units = {"time": units.time}
    column_units |= dict.fromkeys(amplitudes, units.length.power(-dimension / 2))
    column_units |= dict.fromkeys(densities, units.length.power(-dimension))
    return _complex_table(psi, positions, densities, column_units)


def ensemble_table(ensemble: EnsembleEstimate, units: Units) -> pd.DataFrame:
    names = ensemble.display.axes(ensemble.q.shape[2])
    positions = [_Coordinate(x, ensemble.q[..., k], units.length) for k, x in enumerate(names)]
    momenta = [_Coordinate(f"p_{x}", ensemble.p[..., k], Unit()) for k, x in enumerate(names)]
    return _complex_table(ensemble, positions + momenta, {}, {"time": units.time})


def expectation_table(mean: ExpectationEstimate, units: Units) -> pd.DataFrame:
    values = {"value": mean.value, "error": mean.error}
    if mean.quantum is not None:
        values["quantum"] = mean.quantum
    values |= budget_columns(mean.budget)
    columns = {"step": mean.steps, "time": mean.times} | values
    columns |= {"norm": mean.norm, "norm_error": mean.norm_error}
    column_units = {"time": units.time} | dict.fromkeys(values, error_unit(mean, units))
    return data_frame(columns, column_units)
