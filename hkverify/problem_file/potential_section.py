"""The potential of a problem file, with the table of numbers that it may name."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hkverify import units, validate
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.force_field import MAX_ORDER, ForceField, repeats
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import DEGREE, Tabulated
from hkverify.problem_file import schema
from hkverify.problem_file.number_tables import read_table


def times_mass(omega: Any, power: int, mass: Any) -> Any:
    omega = validate.vector("omega", omega, above_zero=True)
    validate.common_dimension(omega=omega, mass=mass)
    return mass * omega**power


def build(
    table: schema.PotentialSection,
    folder: Path,
    mass: Any,
    hbar: float,
    note: Callable[[str], None],
) -> Potential:
    """`folder` is the problem file's."""
    keys, path = table.given(), folder / table.table
    if "table" in keys and not path.is_file():
        raise ValueError(f"there is no file {path}; a table's path starts at the problem file")
    match table.form:
        case "expression":
            return Expression(keys.pop("expression"), **keys)
        case "harmonic":
            return Harmonic(**keys)
        case "harmonic by frequency":
            return Harmonic(times_mass(keys.pop("omega"), 2, mass), **keys)
        case "morse":
            return Morse(**keys)
        case "morse by anharmonicity":
            return Morse.from_anharmonicity(**keys, mass=mass, hbar=hbar)
    if "table" in keys and not table.units:
        note(f"potential: no units are given, so {path.name} is taken to be in atomic units")
    if table.form == "tabulated":
        return _curve(table, path)
    if table.form == "force-field":
        return _field(
            table, ((f"constants, entry {k}", x) for k, x in enumerate(table.constants, 1))
        )
    read, (size,) = read_table(path), _sizes(table, "energy")
    rows = [(f"{path}, line {k}", x) for k, x in zip(read.lines, read.rows, strict=True)]
    modes, longest = range(1, np.size(table.omega) + 1), max(map(len, read.rows))
    for place, row in rows:
        if 3 < len(row) < longest and row[-1] in modes:
            note(f"{place}: the last number, {row[-1]:g}, is taken as the constant, not as a mode")
    return _field(table, ((place, [*row[:-1], row[-1] * size]) for place, row in rows))


def _sizes(table: schema.PotentialSection, *kinds: str) -> list[float]:
    """The table's units in atomic ones."""
    if len(table.units) not in (0, len(kinds)):
        example = '["Å", "eV"]' if len(kinds) == 2 else '"cm^-1"'
        raise ValueError(f"units must name the unit of {' and of '.join(kinds)}, like {example}")
    named = units.Units().but(**dict(zip(kinds, table.units, strict=False)))
    return [getattr(named, kind).size for kind in kinds]


def _curve(table: schema.PotentialSection, path: Path) -> Tabulated:
    sizes, read = _sizes(table, "length", "energy"), read_table(path)
    numbers = read.array()
    width, columns = numbers.shape[1], table.columns or [1, 2]
    if len(columns) != 2 or min(columns) < 1 or columns[0] == columns[1]:
        raise ValueError("columns must be those of position and energy, from 1, like [1, 3]")
    if width < max(columns):
        read.fail(0, f"column {max(columns)} is missing")
    if width > 2 and not table.columns:
        raise ValueError(
            f"{path} has {width} columns. Say which hold position and energy: columns = [1, 2]"
        )
    x, v = (numbers[:, np.subtract(columns, 1)] * sizes).T
    first: dict[float, int] = {}
    for row, position in enumerate(x.tolist()):
        if first.setdefault(position, row) != row:
            read.fail(row, f"it repeats the position of line {read.lines[first[position]]}")
    if len(x) <= DEGREE:
        raise ValueError(f"{path} has {len(x)} points, and a curve needs at least {DEGREE + 1}")
    if not table.columns and _turns(x, v) > 2 + 3 * _turns(v, x):
        raise ValueError(
            f"the curve in {path} zigzags, and would be smooth with its columns swapped. Say which "
            "hold position and energy: columns = [2, 1]"
        )
    return Tabulated(x, v)


def _turns(x: validate.Array, y: validate.Array) -> int:
    """How many maxima and minima y has as a function of x."""
    slopes = np.diff(y[np.argsort(x)])
    return int((slopes[1:] * slopes[:-1] < 0).sum())


def _field(table: schema.PotentialSection, rows: Iterable[tuple[str, list[float]]]) -> ForceField:
    """Each row has its place for messages, the modes counted from 1, and a value."""
    _sizes(table, "energy")
    size, constants, places = np.size(table.omega), {}, dict[tuple[int, ...], str]()
    for place, (*modes, value) in rows:
        if not 3 <= len(modes) <= MAX_ORDER:
            raise ValueError(f"{place}: expected 3 to {MAX_ORDER} mode numbers, and then a value")
        if wrong := [mode for mode in modes if mode not in range(1, size + 1)]:
            raise ValueError(f"{place}: {wrong[0]:g} is no mode; they count from 1 to {size}")
        indices = tuple(sorted(int(mode) - 1 for mode in modes))
        if places.setdefault(indices, place) != place:
            earlier = places[indices].rpartition(", ")[2]
            raise ValueError(f"{place}: {earlier} has the same modes. Give each set of them once")
        constants[indices] = value * (repeats(indices) if table.convention == "monomials" else 1)
    return ForceField(table.omega, constants)
