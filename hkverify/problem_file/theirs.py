"""Read what another program wrote. Where a table could mean two things, say so."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hkverify import units
from hkverify.arrays import Array
from hkverify.checker.output import (
    AUTOCORRELATION,
    TRAJECTORY,
    WAVEFUNCTION,
    Output,
    trajectory_names,
)
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian, normalisation
from hkverify.problem_file.headers import Column, read_header
from hkverify.problem_file.layouts import HEADERS, bare, infer, observed
from hkverify.problem_file.number_tables import Table, read_table
from hkverify.runs.batch import Job

_STATED_TIME = re.compile(r"\b(?:t|[Tt]ime)\s*[=:]\s*([\d.]+(?:[eEdD][-+]?\d+)?(?: *[afp]s\b)?)")


def read_output(path: Path, job: Job) -> tuple[Output, list[str]]:
    """The output, and notes on how it was read."""
    table = read_table(path, any_number=True)
    array = table.array()
    try:
        reader = _Reader(table, array, job)
        return reader.output(), reader.notes
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, table: Table, array: Array, job: Job) -> None:
        self.table, self.job, self.problem, self.notes = table, job, job.problem, list[str]()
        variables = list(job.problem.potential.describe().get("variables", []))
        is_complex = (np.nan_to_num(array.imag) != 0).any(axis=0).tolist()
        above = [line for number, line in table.text.items() if number < table.lines[0]]
        headers = (read_header(line, is_complex, variables) for line in reversed(above))
        columns = next(filter(None, headers), None)
        self._need_finite(array[:, [bool(x.role) for x in columns]] if columns else array, columns)
        if not columns or not any(x.role in ("t", "step", "q") for x in columns):
            if columns:
                array = np.column_stack(self._waves(array, columns))
            if (whole := bare(array, job)) is not None:
                array, columns = whole
                self.notes += ["it has no times or positions, so they are the problem file's"]
            else:
                array = (
                    array.T if len(array) <= 10 < len(array.T) / 2 else array
                )  # rows for columns
                columns = infer(array, job)
                if unit := re.search(r"\b(?:t|time)\W+(?:in )?([fp]s)\b", " ".join(above)):
                    columns = [
                        x._replace(unit=units.atomic(unit[1])) if x.role == "t" else x
                        for x in columns
                    ]
        self.array, self.columns = array, columns
        names = {"re": "Re", "im": "Im", "value": "complex", "": "unused"}
        names["q"] = "q" if self._all("p") else "x"
        shown = [names.get(x.role, x.role) for x in columns]
        self.notes.insert(0, f"read the columns as {', '.join(shown[:20])}")

    def _need_finite(self, used: Array, columns: list[Column] | None) -> None:
        finite = np.isfinite(used)
        if columns:  # the error of a wavefunction from the Husimi density is infinite
            finite |= np.isinf(used) & [x.role == "error" for x in columns if x.role]
        if not finite.all():
            line = self.table.lines[finite.all(axis=1).argmin()]
            raise ValueError(
                f"line {line} has a value that is not finite; leave out the rows from there"
            )

    def _all(self, role: str) -> list[int]:
        found = [k for k, column in enumerate(self.columns) if column.role == role]
        return sorted(found, key=lambda k: (len(self.columns[k].key), self.columns[k].key))

    def _real(self, k: int) -> Array:
        return self.array[:, k].real * (self.columns[k].unit or 1.0)

    @staticmethod
    def _waves(array: Array, columns: list[Column]) -> list[Array]:
        imaginary = {x.key: array[:, k].real for k, x in enumerate(columns) if x.role == "im"}
        return [
            array[:, k] + (1j * imaginary[x.key] if x.role == "re" else 0)
            for k, x in enumerate(columns)
            if x.role in ("re", "value")
        ]

    def _times(self) -> Array | None:
        if len(found := self._all("t")) > 1 and all(self.columns[k].unit is None for k in found):
            raise ValueError("two columns are named as the time")
        if not found:
            return next((self._real(k) * self.problem.dt for k in self._all("step")), None)
        times, own = self._real(found[0]), self.problem.units.time
        if (times < 0).any():
            raise ValueError("it has negative times; leave those rows out")
        if self.columns[found[0]].unit is None and own.size != 1:
            # Only times that end near where the problem's do are surely in its unit.
            kind = WAVEFUNCTION if self._all("q") else AUTOCORRELATION
            ends = [t.max() for t, _ in observed(self.job, kind) if t.any()]
            ratios = times.max() / np.array([*ends, self.problem.dt * self.problem.steps])
            atomic, named = (np.abs(np.log(ratios * x + 1e-300)).min() for x in (1, own.size))
            unit = own if named < min(atomic, 0.8) else units.Unit()
            self.notes += [f"its times have no unit, and are taken in {unit.label}"]
            return times * unit.size
        return times

    def output(self) -> Output:
        times, waves = self._times(), self._waves(self.array, self.columns)
        errors = [self._real(k) for k in self._all("error")]
        error = np.linalg.norm(errors, axis=0) if errors else None
        if error is not None and not (np.isfinite(error).all() and error.any()):
            error = None
        if self._all("q") and waves and not self._all("p"):
            return self._wavefunction(times, waves, error)
        if times is None or len(waves) > 1 or not (waves or (self._all("p") and self._all("q"))):
            lack = (
                "no time"
                if times is None
                else "several complex results"
                if waves
                else "no real and imaginary part"
            )
            raise ValueError(f"its header names {lack}. {HEADERS}")
        if len(times) < 3 or (np.diff(times) <= 0).any():
            row = int(np.argmax(np.diff(times, append=-1) <= 0)) + 1
            where = f"line {self.table.lines[row]}: " if row < len(self.table.lines) else ""
            raise ValueError(f"{where}three or more times are needed, each later than the last")
        if self._all("p"):
            return self._trajectory(_evened(times), waves)
        error = None if error is None else error[:, None]
        return Output(AUTOCORRELATION, _evened(times), waves[0][:, None], error=error)

    def _wavefunction(self, times: Array | None, waves: list[Array], error: Array | None) -> Output:
        problem, (k, *more) = self.problem, self._all("q")
        if more or problem.dimension > 1:
            raise ValueError("a wavefunction is checked in one dimension only; give C(t)")
        x, size, own = self.array[:, k].real, self.columns[k].unit, problem.units.length
        if size is None and own.size != 1:
            ends = np.array([x.min(), x.max()]) * own.size
            grids = [grid for _, grid in observed(self.job, WAVEFUNCTION)]
            on_grid = any(np.allclose(ends, g[[0, -1]], 0, np.ptp(g) / 50) for g in grids)
            size = own.size if on_grid else 1.0
            self.notes += [f"its x has no unit, and is taken in {own.name if on_grid else 'a.u.'}"]
        axis, size = np.unique(x), size or 1.0
        order = np.argsort(x, kind="stable") if times is None else np.lexsort((times, x))
        blocks = len(x) // len(axis)
        if len(axis) < 8 or not np.array_equal(x[order], np.repeat(axis, blocks)):
            raise ValueError("a wavefunction needs the same 8 or more positions at every time")
        values = np.concatenate([wave[order].reshape(-1, blocks).T for wave in waves])
        moments = self._moments(len(values)) if times is None else times[order][:blocks]
        even = times is None or np.array_equal(times[order], np.tile(moments, len(axis)))
        if not even or len(np.unique(moments)) != len(values):
            raise ValueError("a wavefunction needs one value for each time and position")
        if error is not None:
            error = np.tile(error[order].reshape(-1, blocks).T, (len(waves), 1)) / size**0.5
            if not np.ptp(error, axis=1).any():  # one number for each time is an L² error
                error *= size**0.5 * normalisation(problem.gamma, problem.hbar)
        even_axis = np.linspace(axis[0], axis[-1], len(axis))  # with the digits that printing lost
        axis = size * (
            even_axis if np.abs(axis - even_axis).max() < np.ptp(axis) / len(axis) / 10 else axis
        )
        output = Output(WAVEFUNCTION, moments, values / size**0.5, axis, error)
        output = output.take(np.argsort(moments))
        return replace(output, times=_evened(output.times))

    def _moments(self, count: int) -> Array:
        """The times of wavefunctions without such a column: from comments, or from the problem."""
        problem = self.problem
        stated = _STATED_TIME.findall(" ".join(self.table.text.values()))
        asked = [times for times, _ in observed(self.job, WAVEFUNCTION)]
        asked = asked or [np.array([problem.dt * problem.steps])]
        if len(stated) == count:
            times, known = np.array([units.atomic(x) for x in stated]), np.concatenate(asked)
            for k, size in itertools.product(range(count), {1.0, problem.units.time.size}):
                # A comment has few digits, and may be in the problem's unit.
                close = np.isclose(known, times[k] * size, 2e-3, 0)
                times[k] = known[close.argmax()] if close.any() else times[k]
        elif len({tuple(times) for times in asked if len(times) == count}) == 1:
            times = next(times for times in asked if len(times) == count)
        else:
            raise ValueError(
                f"it holds ψ at {count} of the problem's times, but not which. Add a column t, "
                "or a line such as # t = 2.5 above each"
            )
        self.notes += [f"taken to be at t = {', '.join(problem.units.time(t) for t in times[:8])}"]
        return times

    def _trajectory(self, times: Array, waves: list[Array]) -> Output:
        problem, size = self.problem, self.problem.dimension
        q, p, stability = self._all("q"), self._all("p"), self._all("M")
        if len(q) != size or len(p) != size:
            raise ValueError(f"a trajectory of this problem needs {size} columns each of q and p")
        found = dict(enumerate(map(self._real, q + p)))
        if len(actions := self._all("S")) > 1:
            raise ValueError("two columns are named as the action")
        found |= dict(enumerate(map(self._real, actions), 2 * size))
        found |= dict(enumerate(waves, 2 * size + 1))
        names = trajectory_names(size)
        for place, k in enumerate(stability, 2 * size + 2):
            name = f"M_{self.columns[k].key.replace('x', 'q')}"
            if name not in names and (len(stability) != 4 * size**2 or not name[2:].isdigit()):
                raise ValueError(
                    f"name the stability matrix {', '.join(names[2 * size + 2 :][:4])}"
                )
            found[names.index(name) if name in names else place] = self._real(k)
        values = np.column_stack([*found.values()]).astype(complex)
        first, state = values[0, : 2 * size].real.reshape(2, size), problem.state
        start = np.array([state.q, state.p]) if isinstance(state, Gaussian) else None
        if times[0] == 0 and not (start is not None and _near(problem, first, start)):
            start = first
            self.notes += ["it does not start at the state's centre, so ours starts where it does"]
        if start is None:
            raise ValueError("a trajectory needs its row for t = 0, unless the state is a Gaussian")
        z, columns = np.append(problem.lengths, problem.hbar / problem.lengths), np.array([*found])
        floor = np.concatenate([z, [problem.hbar, 1], np.outer(z, 1 / z).ravel()])[columns]
        return Output(TRAJECTORY, times, values, columns, start=start, floor=floor)


def _near(problem: Problem, first: Array, centre: Array) -> bool:
    """Whether the first row is the centre, to rounding, or the centre with a slip in its p."""
    slack = 1e-3 * (np.abs(centre) + np.array([problem.lengths, problem.hbar / problem.lengths]))
    return any((np.abs(first - centre * [[1], [sign]]) <= slack).all() for sign in (1, -1))


def _evened(times: Array) -> Array:
    """Times that are multiples of one spacing but for their printing, with their digits back."""
    if len(times) < 8:
        return times
    spacing = np.ptp(times) / (len(times) - 1)
    counts = np.arange(len(times)) + round(times[0] / spacing)
    even = counts * (counts @ times) / (counts @ counts)
    return even if np.abs(even - times).max() < spacing / 5 else times
