"""A curve from a table of positions and energies."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.model.potentials.curve_shape import DEGREE
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.problem_file.schema import PotentialSection
from hkverify.problem_file.table_reader import Table, TableFile, read_table

_LAYOUT = "A curve is a file of its own, with rows of a position and an energy: 1.25 -0.731"
#: Columns look swapped if the curve has more than this many times the maxima and minima of the
#: swapped one, and this many besides. Both are conventions; the second spares a well and a barrier.
_ZIGZAG_FACTOR = 3
_ZIGZAG_ALLOWANCE = 2
#: Or if their header names an energy first and then a position, as "V (eV), r (Å)" does.
_UNIT = r"(\s*[(\[][^()\[\]]*[)\]]|\s*[/_]\s*[^\s,;|]+)?"
_SWAPPED_HEADER = re.compile(
    rf"(?i)\W*(v|e|u|energy|potential){_UNIT}[\s,;|\"]+(r|x|q|distance|position|angle){_UNIT}\W*"
)
#: A block of columns continues the one before if the step between them is at most this many times
#: a neighbouring step; a convention.
_SEAM = 3


class _Points(NamedTuple):
    """(K, 2): positions and energies in the table's own units; and (K,) the line of each."""

    numbers: Array
    lines: Array


def read_curve(
    section: PotentialSection, files: list[TableFile], note: Callable[[str], None]
) -> Tabulated:
    """The curve in the one file of `files`. `note` takes what had to be assumed."""
    if len(files) != 1:
        raise ValueError("a curve has one table; only a force field may have several")
    path = files[0].path
    sizes = section.unit_sizes("length", "energy")
    if not section.units:
        note(f"potential: no units are given, so {path.name} is taken to be in atomic units")
    table = read_table(files[0], _LAYOUT)
    points = None if section.columns else _several_pairs(table)
    if points:
        note(f"potential: {path.name} is read as {len(points.lines)} points, several on a line")
    else:
        points = _two_columns(section, table)
    x, v = (points.numbers * sizes).T
    _check_positions(path, x, points.lines)
    if not section.columns and _seems_swapped(table, x, v):
        raise ValueError(
            f"by its header or its zigzags, the curve in {path} has its columns swapped. Say which "
            f"hold position and energy: columns = {_number_columns(table)[1::-1]}"
        )
    curve = Tabulated(x, v, noise=section.noise)
    curve.labels = [f"line {line} of {path.name}" for line in points.lines]
    return curve


def _check_positions(path: Path, x: Array, lines: Array) -> None:
    first: dict[float, int] = {}
    for k, position in enumerate(x.tolist()):
        if first.setdefault(position, k) != k:
            raise ValueError(
                f"{path}, line {lines[k]}: it repeats the position of line {lines[first[position]]}"
            )
    if len(x) <= DEGREE:
        raise ValueError(f"{path} has {len(x)} points, and a curve needs at least {DEGREE + 1}")


def _several_pairs(table: Table) -> _Points | None:
    """The points, if lines hold several whose positions run on along the lines or down the columns.

    Further columns of energies do neither.
    """
    if table.widths.max() == 2 or (table.widths % 2).any():
        return None
    table.need_one_block()
    for line in table.remarks & set(table.lines[table.widths < table.widths.max()]):
        table.fail(line, "a remark stands where the other lines have numbers; put # before it")
    counts = table.widths // 2
    pairs = table.numbers.reshape(-1, 2)
    lines = np.repeat(table.lines, counts)
    if _is_monotonic(pairs[:, 0]):
        return _Points(pairs, lines)
    blocks = np.concatenate([np.arange(count) for count in counts])
    down = np.argsort(blocks, kind="stable")
    steps = np.pad(np.abs(np.diff(pairs[down, 0])), 1)
    seams = 1 + np.flatnonzero(np.diff(blocks[down]))
    joined = steps[seams] <= _SEAM * np.maximum(steps[seams - 1], steps[seams + 1])
    if _is_monotonic(pairs[down, 0]) and joined.all():
        return _Points(pairs[down], lines[down])
    return None


def _is_monotonic(x: Array) -> bool:
    """A repeated position passes, to be refused by its line."""
    return bool((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all())


def _number_columns(table: Table) -> list[int]:
    """The file's columns that hold numbers, counted from 1."""
    columns = range(1, table.widths[0] + len(table.labels) + 1)
    return [column for column in columns if column not in table.labels]


def _two_columns(section: PotentialSection, table: Table) -> _Points:
    numbers = table.array()
    if table.separator == "," and not table.above() and numbers[0].tolist() == [0, 1]:
        message = "0,1 may be a point, or the names that pandas gives columns. Write a header"
        table.fail(table.lines[0], message)
    present = _number_columns(table)
    columns = section.columns or [*present, 2][:2]
    if len(columns) != 2 or min(columns) < 1 or columns[0] == columns[1]:
        raise ValueError("columns must be those of position and energy, from 1, like [1, 3]")
    for column in columns:
        if column not in present:
            fault = "holds a label" if column in table.labels else "is missing"
            table.fail(table.lines[0], f"column {column} {fault}")
    if len(present) > 2 and not section.columns:
        raise ValueError(
            f"{table.path} has {len(present) + len(table.labels)} columns. "
            f"Say which hold position and energy: columns = {present[:2]}"
        )
    return _Points(numbers[:, [present.index(column) for column in columns]], table.lines)


def _seems_swapped(table: Table, x: Array, v: Array) -> bool:
    header = next((line for line in table.above() if re.search(r"\w", line)), "")
    by_header = _SWAPPED_HEADER.fullmatch(header)
    return bool(by_header) or _turns(x, v) > _ZIGZAG_ALLOWANCE + _ZIGZAG_FACTOR * _turns(v, x)


def _turns(x: Array, y: Array) -> int:
    """How many maxima and minima y has as a function of x."""
    slopes = np.diff(y[np.argsort(x)])
    return int((slopes[1:] * slopes[:-1] < 0).sum())
