"""Another program's table as a `Series` in atomic units, with notes on how it was read.

A header names the columns; without one they stand in a documented order. A column is in atomic
units unless the header names another.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from hkverify import units
from hkverify.arrays import Array
from hkverify.checker.series import (
    AUTOCORRELATION,
    TRAJECTORY,
    WAVEFUNCTION,
    Series,
    action_column,
    trajectory_names,
)
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian, normalisation
from hkverify.problem_file.table_reader import Table, read_file, read_table, split
from hkverify.runs.job import Job
from hkverify.texts import UNSIGNED_NUMBER
from hkverify.units import Unit

_LAYOUTS = (
    "Name the columns in a first line: 't re im error' for an autocorrelation, "
    "'t x re im' for a wavefunction, or 't q p S re im Mqq Mqp Mpq Mpp' for a trajectory"
)

#: The names for each role, in lower case and without punctuation. The groups make a column's key.
_OF = r"(?:c|r|psi|ψ|prefactor|acf|corr|autocorr|autocorrelation|wavefunction|value|part)?"
_NAMES = {
    "t": r"t|times?",
    "q": r"(?:q|x|r|pos|position|theta|phi|angle|θ|φ)(\d*)",
    "p": r"(?:p|mom|momentum)(\d*)",
    "S": r"s|action",
    "M": r"m([qp]\d*[qp]\d*)",
    "re": rf"{_OF}(?:re|real){_OF}",
    "im": rf"{_OF}(?:im|imag|imaginary){_OF}",
    "error": rf"{_OF}(?:re|im)?(?:(?:std|standard)?err(?:or)?|sigma|sem?)(?:re|im)?{_OF}",
}
_UNIT_KINDS = {"t": "time", "q": "length", "p": "momentum", "S": "action"}
#: Names of what a program may print beside a trajectory, and we do not test.
_BYSTANDERS = re.compile(r"energ|kin|pot|drift|det|norm|force|vel|^d?[ehktv]\b", re.IGNORECASE)
#: A comment's mark, the numbers in "1:t 2:Re", and the arguments in C(t) or psi(x, t).
_DECORATION = re.compile(r"^[\s#!%@/]+|(?<!\S)\d+:|\((?:t|x|x, ?t)\)")
#: A name among others that spaces part. Those in "Re C", "t / fs" and in brackets part none.
_SPACED_NAME = re.compile(r"(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)| ?/ ?| (?=[(\[])|\S)+")
#: A comment such as "t = 2.5 fs" above a wavefunction.
_STATED_TIME = re.compile(rf"\b(?:t|[Tt]ime)\s*[=:]\s*({UNSIGNED_NUMBER}(?: *[afp]s\b)?)")

# The numbers here are conventions, which leave room for few printed digits.

#: A number stands for a known one, as the state's centre or a requested time, within this share.
_SAME = 2e-3
#: The fewest points that make an axis. It was even before printing if it is so to this share of
#: its spacing.
_FEWEST_POINTS = 8
_EVEN = 0.2


class _Column(NamedTuple):
    #: One of `_NAMES`; "value" for complex numbers; or empty, for a column that is not used.
    role: str
    #: What tells the columns of one role apart, as the 2 of q2.
    key: str = ""
    unit: Unit | None = None
    name: str = ""


def read_series(path: Path, job: Job) -> tuple[Series, list[str]]:
    """What the file holds, and notes on how it was read. Raises ValueError if that is unclear."""
    reader = _Reader(read_table(read_file(path), _LAYOUTS, any_number=True), job)
    return reader.series(), [f"read the columns as {reader.describe()}", *reader.notes]


class _Reader:
    def __init__(self, table: Table, job: Job) -> None:
        self.table = table
        self.job = job
        self.problem = job.problem
        self.array = table.array()
        self.notes: list[str] = []
        is_complex = [bool(column.imag.any()) for column in self.array.T]
        try:
            named = _header(table, is_complex, job.problem)
            self.columns = named or self._documented_order(is_complex)
        except ValueError as error:
            self.fail(str(error))
        if not named:
            self.notes.append("it has no header, so its columns are taken in the manual's order")

    def fail(self, message: str) -> NoReturn:
        raise ValueError(f"{self.table.path}: {message}")

    def find(self, *roles: str) -> list[int]:
        """The places of the columns with those roles, by their keys: q2 comes before q10."""
        places = [k for k, column in enumerate(self.columns) if column.role in roles]
        return sorted(places, key=lambda k: (len(self.columns[k].key), self.columns[k].key))

    def size(self, place: int) -> float:
        """That of the column's unit."""
        return (self.columns[place].unit or Unit()).size

    def real(self, place: int) -> Array:
        return self.array[:, place].real * self.size(place)

    def describe(self) -> str:
        """What each column was taken for, and in which unit. Neighbours that are alike count up."""
        names = {"re": "Re", "im": "Im", "value": "complex", "q": "x"}
        if self.find("p"):
            names = {"re": "Re R", "im": "Im R", "value": "R"}
        labels = []
        for role, _, unit, name in self.columns:
            label = names.get(role, role) or f"{name!r} (not tested)"
            has_unit = role and (unit or role in _UNIT_KINDS)
            labels.append(f"{label} ({(unit or Unit()).label})" if has_unit else label)
        counted = [(label, len(list(alike))) for label, alike in groupby(labels)]
        return ", ".join(label if count == 1 else f"{count} × {label}" for label, count in counted)

    def _documented_order(self, is_complex: list[bool]) -> list[_Column]:
        """The columns of a table without a header. Its first row and column tell its kind."""
        first = self.array[0]
        axis = self.array[:, 0].real
        size = self.problem.dimension
        point = first[1 : 1 + 2 * size].real
        if axis[0] == 0 and len(point) == 2 * size and self._is_centre(point.reshape(2, size)):
            if len(first) <= len(["t", "re", "im", "error"]) and np.allclose(point, [1, 0]):
                raise ValueError(f"it could be an autocorrelation or a trajectory. {_LAYOUTS}")
            entries = [name[2:] for name in trajectory_names(size) if name.startswith("M")]
            needed = [_Column("t"), *(_Column(role, str(k)) for role in "qp" for k in range(size))]
            optional = [[_Column("S")], _value_columns(is_complex, len(needed) + 1)]
            optional.append([_Column("M", entry) for entry in entries])
        else:
            asks_for_psi = self._requested(WAVEFUNCTION) and not self._requested(AUTOCORRELATION)
            axes = "q" if axis.min() < 0 or asks_for_psi else "t"
            if len(axis) > 1 and axis[1] == axis[0]:
                axes = "tq"
            needed = [*map(_Column, axes), *_value_columns(is_complex, len(axes))]
            optional = [[_Column("error")]]
        for count in range(len(optional) + 1):
            columns = needed + [column for part in optional[:count] for column in part]
            if [column.role == "value" for column in columns] == is_complex:
                self.columns = columns
                if self._begins_as_it_must():
                    return columns
        raise ValueError(f"without a header, its {len(first)} columns are unclear. {_LAYOUTS}")

    def _begins_as_it_must(self) -> bool:
        """Whether at t = 0, S is 0 and C and R are real; and errors are smaller than the values."""
        values = self._values()
        if values is None:
            return not any(self.array[0, k] for k in self.find("S"))
        peak = np.abs(values).max()
        for error in map(self.real, self.find("error")):
            if error.min() < 0 or error.max() > peak / 2:
                return False
        is_wave = self.find("q") and not self.find("p")
        if is_wave or self.array[0, 0] != 0:
            return True
        return not abs(values[0].imag) > abs(values[0].real) / 10  # which leaves room for noise

    def _requested(self, kind: str) -> list[Array]:
        """The times of each of the problem's observables of that kind."""
        observed = [each for each in self.job.observe.values() if each.describe()["kind"] == kind]
        return [each.steps(self.problem) * self.problem.dt for each in observed]

    def _values(self) -> Array | None:
        """The complex result as it was written, whether it takes one column or two."""
        roles = sorted(self.columns[k].role for k in self.find("re", "im", "value"))
        if roles == ["value"]:
            return self.array[:, self.find("value")[0]] + 0  # a copy, in which −0 is 0
        if roles == ["im", "re"]:
            real, imaginary = (self.array[:, self.find(part)[0]].real for part in ("re", "im"))
            return real + 1j * imaginary
        if roles:
            self.fail(f"it needs one real and one imaginary part, but has {self.describe()}")
        return None

    def series(self) -> Series:
        used = [k for k, column in enumerate(self.columns) if column.role not in ("", "error")]
        for row in np.flatnonzero(~np.isfinite(self.array)[:, used].all(axis=1))[:1]:
            message = "a value is not finite; leave out the rows from there"
            self.table.fail(self.table.lines[row], message)
        values = self._values()
        times = self._times()
        is_trajectory = bool(self.find("p", "S", "M"))
        if values is not None and self.find("q") and not is_trajectory:
            return self._wavefunction(times, values)
        if times is None or (values is None and not is_trajectory):
            lack = "time" if times is None else "real and imaginary part"
            self.fail(f"its header names no {lack}. {_LAYOUTS}")
        for row in np.flatnonzero(np.diff(times) <= 0)[:1]:
            self.table.fail(self.table.lines[row + 1], "each time must be later than the last")
        if len(times) < 3:
            self.fail("three or more times are needed")
        if is_trajectory or values is None:
            return self._trajectory(_evened_times(times), values)
        error = self._error()
        error = None if error is None else error[:, None]
        return Series(AUTOCORRELATION, _evened_times(times), values[:, None], error=error)

    def _times(self) -> Array | None:
        """The time of each row."""
        columns = [self.real(place) for place in self.find("t")]
        if not columns:
            return None
        if not np.allclose(columns, columns[0], rtol=_SAME, atol=0):
            self.fail("two columns are named as the time, and differ")
        if (columns[0] < 0).any():
            self.fail("it has negative times; leave those rows out")
        return columns[0]

    def _error(self) -> Array | None:
        """Their error in each row, if they give one that is of use."""
        error = np.linalg.norm(self.array[:, self.find("error")], axis=1)
        return error if np.isfinite(error).all() and error.any() else None

    def _wavefunction(self, row_times: Array | None, values: Array) -> Series:
        """Its times stand in blocks, one below the other."""
        place, *further = self.find("q")
        if further or self.problem.dimension > 1:
            self.fail("a wavefunction is checked in one dimension only; give C(t)")
        x = self.real(place)
        axis = np.unique(x)
        blocks = len(x) // len(axis)
        order = np.argsort(x, kind="stable") if row_times is None else np.lexsort((row_times, x))
        if len(axis) < _FEWEST_POINTS or not np.array_equal(x[order], np.repeat(axis, blocks)):
            self.fail(f"a wavefunction needs the same 8 or more positions at each time. {_LAYOUTS}")

        def by_block(column: Array) -> Array:
            return column[order].reshape(-1, blocks).T

        times = self._stated_times(blocks) if row_times is None else by_block(row_times)[:, 0]
        complete = row_times is None or (by_block(row_times) == times[:, None]).all()
        if not complete or len(np.unique(times)) != blocks:
            self.fail("a wavefunction needs one value for each time and position")
        # Unless its header says otherwise, ψ is normalised in the unit of x.
        named = self.columns[self.find("value", "re")[0]].unit
        amplitude = named.size if named else self.size(place) ** -0.5
        if (error := self._error()) is not None:
            error = by_block(error)
            is_l2 = not np.ptp(error, axis=1).any()  # one number for each time
            error *= normalisation(self.problem.gamma, self.problem.hbar) if is_l2 else amplitude
        positions = _evened(axis, np.linspace(axis[0], axis[-1], len(axis)))
        values = by_block(values) * amplitude
        series = Series(WAVEFUNCTION, times, values, positions, error, printed_in=amplitude)
        series = series.take(np.argsort(times))
        return replace(series, times=_evened_times(series.times))

    def _stated_times(self, count: int) -> Array:
        """The times of `count` wavefunctions: from comments, or else from the problem."""
        stated = _STATED_TIME.findall(" ".join(self.table.text.values()))
        asked = self._requested(WAVEFUNCTION) or [np.array([self.problem.dt * self.problem.steps])]
        as_many = {tuple(times) for times in asked if len(times) == count}
        if len(stated) == count:
            times = np.array([units.atomic(text) for text in stated])
            for known in np.concatenate(asked):  # a comment has few digits
                times[np.isclose(times, known, rtol=_SAME, atol=0)] = known
        elif len(as_many) == 1:
            times = np.array(as_many.pop())
        else:
            self.fail(
                f"it holds ψ at {count} of the problem's times, but not which. Put a line such "
                f"as # t = 2.5 above each. {_LAYOUTS}"
            )
        shown = ", ".join(self.problem.units.time(time) for time in times)
        self.notes.append(f"taken to be at t = {shown:.200}")
        return times

    def _trajectory(self, times: Array, prefactor: Array | None) -> Series:
        size = self.problem.dimension
        names = trajectory_names(size)
        q, p, action, entries = map(self.find, "qpSM")
        keys = [f"M_{self.columns[place].key}" for place in entries]
        if len(q) != size or len(p) != size or len(action) > 1:
            self.fail(
                f"a trajectory of this problem needs {size} columns each of q and p, and at most "
                f"one of S, but it has {self.describe()}. {_LAYOUTS}"
            )
        if len(set(keys) & set(names)) < len(keys):
            self.fail(f"name each entry of the stability matrix once, as {names[-1]}")
        # Each quantity's values and the size of its unit, by its index in `names`.
        found = {k: (self.real(place), self.size(place)) for k, place in enumerate(q + p + action)}
        z_units = np.array([self.size(place) for place in q + p])
        ratios = np.outer(z_units, 1 / z_units).ravel()  # M has the units of its row and column
        for key, place in zip(keys, entries, strict=True):
            index = names.index(key)
            unit = self.size(place) if self.columns[place].unit else ratios[index - len(names)]
            found[index] = self.array[:, place].real * unit, unit
        if prefactor is not None:
            found[action_column(size) + 1] = prefactor, 1.0
        columns = np.array(list(found))
        values = np.column_stack([numbers for numbers, _ in found.values()]).astype(complex)
        z = self._widths().ravel()
        natural_sizes = np.concatenate([z, [self.problem.hbar, 1], np.outer(z, 1 / z).ravel()])
        return Series(
            TRAJECTORY,
            times,
            values,
            columns,
            start=self._start(times[0], values[0, : 2 * size].real.reshape(2, size)),
            floor=natural_sizes[columns],
            printed_in=np.array([unit for _, unit in found.values()]),
            untested=tuple(self._untested(times[0])) if len(columns) < len(names) else (),
        )

    def _widths(self) -> Array:
        """The initial state's, (2, D): in q and in p."""
        return np.array([self.problem.lengths, self.problem.hbar / self.problem.lengths])

    def _is_centre(self, point: Array) -> bool:
        """Whether q and p (2, D) are the state's. A reversed p is a fault, and no other start."""
        state = self.problem.state
        if not isinstance(state, Gaussian):
            return False
        slack = _SAME / 2 * (np.abs([state.q, state.p]) + self._widths())
        return any((np.abs(point - [state.q, p]) <= slack).all() for p in (state.p, -state.p))

    def _start(self, first_time: float, first_point: Array) -> Array:
        """Where our trajectory starts, (2, D): at the state's centre, unless theirs does not."""
        state = self.problem.state
        if isinstance(state, Gaussian) and (first_time or self._is_centre(first_point)):
            return np.array([state.q, state.p])
        if first_time:
            self.fail("a trajectory needs its row for t = 0, unless the state is a Gaussian")
        self.notes.append("it does not start at the state's centre, so ours starts where it does")
        return first_point

    def _untested(self, first_time: float) -> Iterator[str]:
        """The unused columns that begin at 0 or 1, and so may be S, or a part of R or M."""
        for place in self.find(""):
            name = self.columns[place].name
            numbers = self.array[:, place].real
            may_be = first_time or np.isclose(numbers[0], [0, 1], atol=1e-6).any()
            counts_rows = (numbers == np.round(numbers)).all()
            if may_be and not counts_rows and not _BYSTANDERS.search(name):
                yield name


def _value_columns(is_complex: list[bool], place: int) -> list[_Column]:
    """The one or two of a complex number that begins at that place."""
    return [_Column("value")] if any(is_complex[place:][:1]) else [_Column("re"), _Column("im")]


def _evened_times(times: Array) -> Array:
    """Times that are multiples of one spacing but for their printing, with their digits back."""
    if len(times) < _FEWEST_POINTS:
        return times
    counts = np.arange(len(times)) + round(times[0] / np.diff(times).mean())
    return _evened(times, counts * (counts @ times) / (counts @ counts))


def _evened(axis: Array, even: Array) -> Array:
    return even if np.abs(axis - even).max() < _EVEN * np.diff(axis).mean() else axis


# The header


def _header(table: Table, is_complex: list[bool], problem: Problem) -> list[_Column] | None:
    """The columns that the nearest header above the rows names; None if there are only titles."""
    width = len(is_complex) + len(table.labels)
    unit_row: list[str] = []
    misfit = None
    for line in table.above():
        if "=" in line:  # a remark such as "t = 2.5"
            continue
        for names in _ways_to_split(line, table.separator):
            is_unit_row = all(name in ("", "-") or _unit(name, problem) for name in names)
            if len(names) > 1 and is_unit_row and not unit_row:
                unit_row = names
            known = sum(bool(_role(re.split(r"[(\[/_]", name)[0], problem)) for name in names)
            if table.remarks and not any(_role(name, problem) for name in names[width:]):
                del names[width:]  # those of the remarks
            if len(names) == width + is_complex.count(True) > width and known > 1:
                names = [name for name in names if _role(name, problem) != ("im", "")]
            if len(names) == width and known and names is not unit_row:
                for k, unit in enumerate(unit_row[:width]):
                    names[k] += f" [{unit}]"
                names = [name for k, name in enumerate(names, 1) if k not in table.labels]
                return [_column(*pair, problem) for pair in zip(names, is_complex, strict=True)]
            if known > 1 and not is_unit_row:
                misfit = misfit or line
    if misfit:
        raise ValueError(f"the header {misfit!r:.80} does not fit its {width} columns. {_LAYOUTS}")
    return None


def _ways_to_split(line: str, separator: str | None) -> Iterator[list[str]]:
    """A header in a comment need not have the rows' separator."""
    line = _DECORATION.sub("", line)
    for each in dict.fromkeys([separator or "\t", ",", "\t"]):
        if each in line:
            yield split(line, each)
    line = " ".join(line.replace('"', "").split())
    yield _SPACED_NAME.findall(line)
    yield _SPACED_NAME.findall(re.sub(r"(?i)\b(re|im|real|imag) (?=\S)", r"\1_", line))
    yield re.findall(r"[(\[].*?[)\]](?= |$)|\S+", line)  # a row of units in brackets


def _role(stem: str, problem: Problem) -> tuple[str, str] | None:
    """The role and the key of a column of that name, if it is known."""
    variables = problem.potential.variables
    for k, variable in enumerate(variables, 1):
        if stem.strip() in (variable, f"p{variable}", f"p_{variable}"):
            return "q" if stem.strip() == variable else "p", str(k)
    word = re.sub(r"[\s_()\[\]]", "", stem.lower())
    for role, pattern in _NAMES.items():
        if found := re.fullmatch(pattern, word):
            return role, "".join(found.groups())
    return None


def _column(name: str, is_complex: bool, problem: Problem) -> _Column:
    """Raises if a known name has no unit of its kind, since to pass it over could hide a fault."""
    bare = re.sub(r" ?[(\[]-?[)\]]$", "", name)
    if known := _role(bare, problem):
        return _Column("value") if is_complex else _Column(*known)
    for cut in reversed(list(re.finditer(r"[(\[/_ ]", bare))):
        stem, rest = bare[: cut.start()], bare[cut.start() :].lstrip("/_ ")
        known = ("value", "") if is_complex else _role(stem, problem)
        is_kinetic_energy = stem.strip() == "T" and _unit(rest, problem, "energy")
        if not known or is_kinetic_energy:
            continue
        role, key = known
        if unit := _unit(rest, problem, _UNIT_KINDS.get(role)):
            return _Column(role, key, unit, name)
        if cut[0] in "([/" and role in _UNIT_KINDS:
            raise ValueError(
                f"the column {name!r} has no known unit of {_UNIT_KINDS[role]}. Correct the unit, "
                "or rename the column if it holds something else"
            )
    return _Column("value" if is_complex else "", name=name)


def _unit(text: str, problem: Problem, kind: str | None = None) -> Unit | None:
    """The unit of that name, perhaps in brackets, if it is of that kind along the coordinates."""
    length = problem.units.length
    inside = re.sub(r"^\[?[(\[](.*?)[)\]]\]?$", r"\1", text)
    for name in inside, text.strip("[]"):  # the first is none in "(kJ/mol)*(ps)"
        with suppress(ValueError):
            size, dimension = units.parse(f"1 {name}", problem.hbar)
            if kind is None or dimension is None:
                suits = True
            elif length.is_angle and kind in units.ALONG_AN_ANGLE:
                suits = dimension in units.ALONG_AN_ANGLE[kind]
            else:
                suits = units.fits(dimension, kind, angles=length in (units.MIXED, Unit()))
            if suits and name and 0 < size < math.inf:
                return Unit(name, size)
    return None
