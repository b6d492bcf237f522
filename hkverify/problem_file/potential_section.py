"""The potential of a problem file, with the table of numbers that it may name."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import units, validate
from hkverify.arrays import Array
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.force_field import MAX_ORDER, ForceField, repeats
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import DEGREE, Tabulated
from hkverify.problem_file.number_tables import NumberTable, read_table
from hkverify.problem_file.schema import PotentialSection

#: A force field's constants begin with the cubic ones: `omega` gives the quadratic part.
_MIN_ORDER = 3
#: Columns look swapped if the curve has more than this many times the maxima and minima of the
#: swapped one, and this many besides. Both are conventions; the second spares a well and a barrier.
_ZIGZAG_FACTOR = 3
_ZIGZAG_ALLOWANCE = 2


def build_potential(
    section: PotentialSection, folder: Path, mass: Array, hbar: float, note: Callable[[str], None]
) -> Potential:
    """`folder` is the problem file's, `mass` is () or (D,), and `note` takes likely mistakes."""
    match section.form:
        case "expression":
            return Expression(section.expression, section.variables, section.parameters)
        case "harmonic":
            return _harmonic(section.hessian, section)
        case "harmonic by frequency":
            return _harmonic(times_mass(section.omega, 2, mass), section)
        case "morse":
            return Morse(section.depth, section.decay, section.q_eq, section.v_eq)
        case "morse by anharmonicity":
            return Morse.from_anharmonicity(
                section.omega, section.chi, section.q_eq, section.v_eq, mass=mass, hbar=hbar
            )
        case "force-field":
            entries = enumerate(section.constants, 1)
            rows = [_Constant("constants", f"entry {k}", row[:-1], row[-1]) for k, row in entries]
            return _force_field(section, rows)
    path = folder / section.table
    if not path.is_file():
        raise ValueError(f"there is no file {path}; a table's path starts at the problem file")
    if not section.units:
        note(f"potential: no units are given, so {path.name} is taken to be in atomic units")
    if section.form == "tabulated":
        return _curve(section, path)
    return _force_field(section, _read_constants(section, path, note))


def times_mass(omega: ArrayLike, power: int, mass: Array) -> Array:
    """m ω^power: the width γ for the power 1, and the force constant for 2."""
    omega = validate.vector("omega", omega, above_zero=True)
    validate.common_dimension(omega=omega, mass=mass)
    return mass * omega**power


def _harmonic(hessian: ArrayLike, section: PotentialSection) -> Harmonic:
    return Harmonic(hessian, section.q_eq, validate.number("v_eq", section.v_eq))


def _unit_sizes(section: PotentialSection, *kinds: str) -> list[float]:
    """The section's `units`, which must be of these kinds, in atomic units."""
    if len(section.units) not in (0, len(kinds)):
        example = '["Å", "eV"]' if len(kinds) == 2 else '"cm^-1"'
        raise ValueError(f"units must name the unit of {' and of '.join(kinds)}, like {example}")
    named = units.Units().but(**dict(zip(kinds, section.units, strict=False)))
    return [getattr(named, kind).size for kind in kinds]


def _curve(section: PotentialSection, path: Path) -> Tabulated:
    sizes = _unit_sizes(section, "length", "energy")
    table = read_table(path)
    x, v = (_position_and_energy(section, table) * sizes).T
    first_row: dict[float, int] = {}
    for row, position in enumerate(x.tolist()):
        if first_row.setdefault(position, row) != row:
            table.fail(row, f"it repeats the position of line {table.lines[first_row[position]]}")
    if len(x) <= DEGREE:
        raise ValueError(f"{path} has {len(x)} points, and a curve needs at least {DEGREE + 1}")
    if not section.columns and _turns(x, v) > _ZIGZAG_ALLOWANCE + _ZIGZAG_FACTOR * _turns(v, x):
        raise ValueError(
            f"the curve in {path} zigzags, and would be smooth with its columns swapped. Say which "
            "hold position and energy: columns = [2, 1]"
        )
    return Tabulated(x, v)


def _position_and_energy(section: PotentialSection, table: NumberTable) -> Array:
    """Those two columns, (rows, 2), in the table's own units."""
    numbers = table.array()
    width = numbers.shape[1]
    columns = section.columns or [1, 2]
    if len(columns) != 2 or min(columns) < 1 or columns[0] == columns[1]:
        raise ValueError("columns must be those of position and energy, from 1, like [1, 3]")
    if width < max(columns):
        table.fail(0, f"column {max(columns)} is missing")
    if width > 2 and not section.columns:
        raise ValueError(
            f"{table.path} has {width} columns. "
            "Say which hold position and energy: columns = [1, 2]"
        )
    return numbers[:, np.subtract(columns, 1)]


def _turns(x: Array, y: Array) -> int:
    """How many maxima and minima y has as a function of x."""
    slopes = np.diff(y[np.argsort(x)])
    return int((slopes[1:] * slopes[:-1] < 0).sum())


class _Constant(NamedTuple):
    """A force constant as the user wrote it."""

    #: For messages: the key or the file, and the entry or the line in it.
    source: str
    place: str
    #: Counted from 1, and not yet checked.
    modes: list[float]
    #: In atomic units.
    value: float

    @property
    def where(self) -> str:
        return f"{self.source}, {self.place}"


def _read_constants(
    section: PotentialSection, path: Path, note: Callable[[str], None]
) -> list[_Constant]:
    table = read_table(path)
    (size,) = _unit_sizes(section, "energy")
    mode_numbers = range(1, np.size(section.omega) + 1)
    longest = max(map(len, table.rows))
    constants = []
    for line, row in zip(table.lines, table.rows, strict=True):
        *modes, last = (x.real for x in row)
        constant = _Constant(str(path), f"line {line}", modes, last * size)
        # A quartic row whose value was left out reads as a cubic one.
        if _MIN_ORDER < len(row) < longest and last in mode_numbers:
            note(
                f"{constant.where}: the last number, {last:g}, is taken as the constant, "
                "not as a mode"
            )
        constants.append(constant)
    return constants


def _force_field(section: PotentialSection, constants: Iterable[_Constant]) -> ForceField:
    _unit_sizes(section, "energy")  # only to check them
    derivatives: dict[tuple[int, ...], float] = {}
    places: dict[tuple[int, ...], str] = {}
    for constant in constants:
        indices = _indices(constant, np.size(section.omega))
        if indices in places:
            raise ValueError(
                f"{constant.where}: {places[indices]} has the same modes. "
                "Give each set of them once"
            )
        places[indices] = constant.place
        factor = repeats(indices) if section.convention == "monomials" else 1
        derivatives[indices] = constant.value * factor
    return ForceField(section.omega, derivatives)


def _indices(constant: _Constant, size: int) -> tuple[int, ...]:
    """Its modes, sorted and counted from 0, in a force field of `size` modes."""
    if not _MIN_ORDER <= len(constant.modes) <= MAX_ORDER:
        raise ValueError(
            f"{constant.where}: expected {_MIN_ORDER} to {MAX_ORDER} mode numbers, and then a value"
        )
    for mode in constant.modes:
        if mode not in range(1, size + 1):
            raise ValueError(f"{constant.where}: {mode:g} is no mode; they count from 1 to {size}")
    return tuple(sorted(int(mode) - 1 for mode in constant.modes))
