"""Make a series in atomic units of another program's table, with notes on what was assumed."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hkverify import units
from hkverify.arrays import Array
from hkverify.checker.series import AUTOCORRELATION, WAVEFUNCTION, Series
from hkverify.model.states.gaussian import normalisation
from hkverify.problem_file.number_tables import NumberTable, read_table
from hkverify.problem_file.theirs.columns import AXES, Column, LabelledArray
from hkverify.problem_file.theirs.headers import read_header
from hkverify.problem_file.theirs.layouts import (
    ASK_FOR_HEADER,
    infer_columns,
    requested,
    with_requested_axes,
)
from hkverify.problem_file.theirs.trajectory import TrajectoryReader
from hkverify.runs.job import Job
from hkverify.texts import UNSIGNED_NUMBER

#: In comments: "t = 2.5 fs" above a wavefunction, and "time in fs" in a title.
_STATED_TIME = re.compile(rf"\b(?:t|[Tt]ime)\s*[=:]\s*({UNSIGNED_NUMBER}(?: *[afp]s\b)?)")
_STATED_TIME_UNIT = re.compile(r"\b(?:t|time)\W+(?:in )?([fp]s)\b")

# The numbers here are conventions.

#: A table with no more rows than this, and over twice as many columns, is read by rows.
_MOST_QUANTITIES = 10
#: The notes list so many times.
_TIMES_SHOWN = 8
#: Bare times are in the problem's unit if they then end within this logarithm of its end.
_NEAR_END = 0.8
#: Bare positions are, if their ends then lie within the length of its grid over this.
_NEAR_GRID = 50
#: A time in a comment has few digits. It is one of the problem's if it agrees to this share.
_SAME_TIME = 2e-3
#: The fewest points that make an axis.
_FEWEST_POINTS = 8
#: Times and positions were even before printing if they are so to their spacing over these.
_EVEN_TIMES = 5
_EVEN_POSITIONS = 10


def read_series(path: Path, job: Job) -> tuple[Series, list[str]]:
    """What the file holds, and notes on how it was read. Raises ValueError if that is unclear."""
    table = read_table(path, any_number=True)
    array = table.array()
    try:
        reader = _Reader(table, array, job)
        series = reader.series()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    data = reader.data
    how = "" if any(column.name for column in data.columns) else ", from their numbers alone,"
    return series, [f"read the columns{how} as {data.describe()}", *reader.notes]


class _Reader:
    def __init__(self, table: NumberTable, array: Array, job: Job) -> None:
        self.table = table
        self.job = job
        self.problem = job.problem
        self.notes: list[str] = []
        above = [line for number, line in table.text.items() if number < table.lines[0]]
        self.data = self._labelled(array, above)
        if stated := _STATED_TIME_UNIT.search(" ".join(above)):
            self.data = self.data.with_unit("t", units.Units().but(time=stated[1]).time)

    def series(self) -> Series:
        times = self._times()
        values = self.data.complex_values()
        error = self._error()
        has_q = bool(self.data.find("q"))
        has_p = bool(self.data.find("p"))
        if not has_p:
            further = self.data.find("S") + self.data.find("M")
            if further and has_q:
                raise ValueError(f"a trajectory needs p, but it has {self.data.describe()}")
            self.data = self.data.without(further)
        if values and has_q and not has_p:
            return self._wavefunction(times, values, error)
        if times is None:
            raise ValueError(f"its header names no time. {ASK_FOR_HEADER}")
        if len(values) > 1:
            raise ValueError(f"its header names several complex results. {ASK_FOR_HEADER}")
        if not values and not (has_q and has_p):
            raise ValueError(f"its header names no real and imaginary part. {ASK_FOR_HEADER}")
        if len(times) < 3 or (np.diff(times) <= 0).any():
            row = int(np.argmax(np.diff(times, append=-1) <= 0)) + 1
            where = f"line {self.table.lines[row]}: " if row < len(self.table.lines) else ""
            raise ValueError(f"{where}three or more times are needed, each later than the last")
        if has_p:
            return self._trajectory(_evened_times(times))
        error = None if error is None else error[:, None]
        return Series(AUTOCORRELATION, _evened_times(times), values[0][:, None], error=error)

    def _labelled(self, array: Array, above: list[str]) -> LabelledArray:
        """By the header; failing that, by the problem's axes; failing that, by the numbers."""
        is_complex = (np.nan_to_num(array.imag) != 0).any(axis=0).tolist()
        header = read_header(above, is_complex, self.problem)
        self._need_finite(array, header)
        if header:
            labelled = LabelledArray(array, header)
            if any(column.role in AXES for column in header):
                return labelled
            array = np.column_stack(labelled.complex_values())
        completed = with_requested_axes(array, self.job)
        if completed is not None:
            self.notes.append("it has no times or positions, so they are the problem file's")
            return completed
        if len(array) <= _MOST_QUANTITIES < array.shape[1] / 2:
            array = array.T
        return LabelledArray(array, infer_columns(array, self.job))

    def _need_finite(self, array: Array, header: list[Column] | None) -> None:
        allowed = np.isfinite(array)
        for place, column in enumerate(header or []):
            if not column.role:
                allowed[:, place] = True
            elif column.role == "error":  # infinite for a wavefunction from the Husimi density
                allowed[:, place] |= np.isinf(array[:, place])
        if not allowed.all():
            line = self.table.lines[allowed.all(axis=1).argmin()]
            raise ValueError(
                f"line {line} has a value that is not finite; leave out the rows from there"
            )

    def _error(self) -> Array | None:
        """Their error in each row, if they give one that is of use."""
        parts = [self.data.real(place) for place in self.data.find("error")]
        if not parts:
            return None
        error = np.linalg.norm(parts, axis=0)
        return error if np.isfinite(error).all() and error.any() else None

    def _times(self) -> Array | None:
        """The time of each row, from a column of times or of steps."""
        places = self.data.find("t")
        if not places:
            steps = self.data.find("step")
            return self.data.real(steps[0]) * self.problem.dt if steps else None
        named_units = [self.data.columns[place].unit for place in places]
        if len(places) > 1 and all(unit is None for unit in named_units):
            raise ValueError("two columns are named as the time")
        places.sort(key=lambda place: self.data.columns[place].unit is None)
        self.data = self.data.without(places[1:])
        times = self.data.real(places[0])
        if (times < 0).any():
            raise ValueError("it has negative times; leave those rows out")
        if self.data.lacks_unit("t"):
            self.data = self.data.with_unit("t", self._guess_time_unit(times.max()))
        return self.data.real(places[0])

    def _guess_time_unit(self, last: float) -> units.Unit:
        """The problem's if the times then end near where the problem's do; else atomic."""
        own = self.problem.units.time
        if own.size == 1:
            return units.Unit()
        kind = WAVEFUNCTION if self.data.find("q") else AUTOCORRELATION
        ends = [each.times.max() for each in requested(self.job, kind) if each.times.any()]
        ratios = last / np.array([*ends, self.problem.dt * self.problem.steps])

        def distance(size: float) -> float:
            return np.abs(np.log(ratios * size + 1e-300)).min()

        unit = own if distance(own.size) < min(distance(1), _NEAR_END) else units.Unit()
        self.notes.append(f"its times have no unit, and are taken in {unit.label}")
        return unit

    def _guess_length_unit(self, x: Array) -> units.Unit:
        """The problem's if `x` then spans one of the problem's grids; else atomic."""
        own = self.problem.units.length
        if own.size == 1:
            return units.Unit()
        ends = np.array([x.min(), x.max()]) * own.size
        on_grid = any(
            np.allclose(ends, each.x[[0, -1]], rtol=0, atol=np.ptp(each.x) / _NEAR_GRID)
            for each in requested(self.job, WAVEFUNCTION)
        )
        self.notes.append(f"its x has no unit, and is taken in {own.name if on_grid else 'a.u.'}")
        return own if on_grid else units.Unit()

    def _wavefunction(
        self, row_times: Array | None, columns: list[Array], error: Array | None
    ) -> Series:
        """Its times may stand side by side in `columns`, or in blocks one below the other."""
        place, *further = self.data.find("q")
        if further or self.problem.dimension > 1:
            raise ValueError("a wavefunction is checked in one dimension only; give C(t)")
        x = self.data.array[:, place].real
        length = self.data.columns[place].unit or self._guess_length_unit(x)
        # Unless its header says otherwise, ψ is normalised in the unit of x.
        parts = self.data.find("value") + self.data.find("re") + self.data.find("im")
        amplitude = self.data.columns[parts[0]].unit or length.power(-0.5)
        self.data = self.data.with_units({place: length} | dict.fromkeys(parts, amplitude))
        axis = np.unique(x)
        blocks = len(x) // len(axis)
        order = np.argsort(x, kind="stable") if row_times is None else np.lexsort((row_times, x))
        if len(axis) < _FEWEST_POINTS or not np.array_equal(x[order], np.repeat(axis, blocks)):
            raise ValueError("a wavefunction needs the same 8 or more positions at every time")

        def by_block(column: Array) -> Array:
            return column[order].reshape(-1, blocks).T

        values = np.concatenate([by_block(column) for column in columns])
        if row_times is None:
            times = self._times_without_a_column(len(values))
        else:
            times = by_block(row_times)[:, 0]
        complete = row_times is None or (by_block(row_times) == times[:, None]).all()
        if not complete or len(np.unique(times)) != len(values):
            raise ValueError("a wavefunction needs one value for each time and position")
        if error is not None:
            error = np.tile(by_block(error), (len(columns), 1))
            is_l2 = not np.ptp(error, axis=1).any()  # one number for each time
            height = normalisation(self.problem.gamma, self.problem.hbar)
            error *= height if is_l2 else amplitude.size
        positions = length.size * _evened_positions(axis)
        values = values * amplitude.size
        series = Series(WAVEFUNCTION, times, values, positions, error, printed_in=amplitude.size)
        series = series.take(np.argsort(times))
        return replace(series, times=_evened_times(series.times))

    def _times_without_a_column(self, count: int) -> Array:
        """The times of `count` wavefunctions: from comments, or else from the problem."""
        own = self.problem.units.time
        stated = _STATED_TIME.findall(" ".join(self.table.text.values()))
        asked = [each.times for each in requested(self.job, WAVEFUNCTION)]
        asked = asked or [np.array([self.problem.dt * self.problem.steps])]
        as_many = {tuple(times) for times in asked if len(times) == count}
        if len(stated) == count:
            times = np.array([units.atomic(text) for text in stated])
            known = np.concatenate(asked)
            # A comment's time may be atomic, or in the problem's unit.
            for k, size in itertools.product(range(count), {1.0, own.size}):
                same = np.isclose(known, times[k] * size, rtol=_SAME_TIME, atol=0)
                if same.any():
                    times[k] = known[same.argmax()]
        elif len(as_many) == 1:
            times = np.array(as_many.pop())
        else:
            raise ValueError(
                f"it holds ψ at {count} of the problem's times, but not which. Add a column t, "
                "or a line such as # t = 2.5 above each"
            )
        shown = ", ".join(own(time) for time in times[:_TIMES_SHOWN])
        self.notes.append(f"taken to be at t = {shown}")
        return times

    def _trajectory(self, times: Array) -> Series:
        reader = TrajectoryReader(times, self.job)
        named = self.data
        time = next(map(named.unit, named.find("t")), units.Unit())
        self.data = reader.with_units(named, time)
        for role in "qpSM":
            bare = [place for place in named.find(role) if named.columns[place].unit is None]
            unit = self.data.unit(bare[0]) if bare else None
            if unit and unit.name:
                taken = "the units of q and p" if role == "M" else unit.name
                self.notes.append(f"its {role} has no unit, and is taken in {taken}")
        if not reader.at_centre(self.data).all():
            self.notes.append(
                "it does not start at the state's centre, so ours starts where it does"
            )
        return reader.series(self.data)


def _evened_times(times: Array) -> Array:
    """Times that are multiples of one spacing but for their printing, with their digits back."""
    if len(times) < _FEWEST_POINTS:
        return times
    spacing = np.ptp(times) / (len(times) - 1)
    counts = np.arange(len(times)) + round(times[0] / spacing)
    even = counts * (counts @ times) / (counts @ counts)
    return even if np.abs(even - times).max() < spacing / _EVEN_TIMES else times


def _evened_positions(x: Array) -> Array:
    """Positions that are evenly spaced but for their printing, with their digits back."""
    even = np.linspace(x[0], x[-1], len(x))
    return even if np.abs(x - even).max() < np.ptp(x) / len(x) / _EVEN_POSITIONS else x
