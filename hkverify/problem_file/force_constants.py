"""A force field from the rows of a problem file, or from its tables."""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.networks import Indices, repeats
from hkverify.model.potentials import force_field
from hkverify.model.potentials.force_field import MAX_ORDER, ForceField
from hkverify.molecules import gaussian_log
from hkverify.problem_file.schema import PotentialSection
from hkverify.problem_file.table_reader import Table, TableFile, read_table, split
from hkverify.units import atomic

_LAYOUT = "A force field has rows of three or more modes and a value: 1 1 2 -92.8"
#: A force field's constants begin with the cubic ones: `omega` gives the quadratic part.
_MIN_ORDER = 3
#: Programs count modes from 1 or from 0, or skip the five or six translations and rotations.
_FIRST_MODES = (1, 0, 7, 6)
#: Finite differences give a constant twice, to this share of itself and of the largest.
_REPEAT_SHARE = 1e-2
_REPEAT_FLOOR = 1e-3
#: Frequencies are the same to this share, as those implied by values of three digits.
_SAME_FREQUENCY = 5e-3

Note = Callable[[str], None]


class _Constant(NamedTuple):
    """A force constant as the user wrote it."""

    #: For messages: the key or the file, and the entry or the line in it.
    source: str
    place: str
    #: In the user's count, and not yet checked.
    modes: list[float]
    #: With its energy in hartree.
    value: float
    #: FI, k and K, if the row is Gaussian's.
    printed: list[float] | None = None

    @property
    def where(self) -> str:
        return f"{self.source}, {self.place}"


def build_force_field(section: PotentialSection, files: list[TableFile], note: Note) -> ForceField:
    """That of the section's `constants`, or of the tables in `files`."""
    section.unit_sizes("energy")  # only to check them
    entries = enumerate(section.constants, 1)
    rows = [_Constant("constants", f"entry {k}", row[:-1], row[-1]) for k, row in entries]
    texts = {file.path: file.text for file in files}
    logs = {
        path: gaussian_log.read_rows(text, path)
        for path, text in texts.items()
        if gaussian_log.is_log(text)
    }
    gaussian_log.check_all_blocks(texts.values())
    numbers = gaussian_log.mode_numbers(
        label for log in logs.values() for row in log for label in row.labels
    )
    for file in files:
        if file.path in logs:
            rows += _log_constants(section, file.path, logs[file.path], numbers, note)
        else:
            rows += _table_constants(section, read_table(file, _LAYOUT), note)
    quadratic = [row for row in rows if row.printed and len(row.modes) == 2]
    constants = [row for row in rows if not (row.printed and len(row.modes) == 2)]
    omega = _frequencies(section, quadratic)
    if not all(label.isdigit() for label in numbers):
        _check_renumbering(numbers, len(omega), len(logs) == len(texts), note)
    first = _first_mode(section, constants, len(omega), note)
    indices = [_indices(constant, first, len(omega)) for constant in constants]
    _check_order(omega, indices, constants, note)

    derivatives = _each_once(section, indices, constants, note)
    for key in derivatives:
        if section.convention == "monomials":
            derivatives[key] *= repeats(key)
        derivatives[key] /= force_field.weight(omega[list(key)], section.coordinates)
    # Gaussian's three values vouch for each other.
    if section.check_size and not all(constant.printed for constant in constants):
        force_field.check(omega, derivatives, section.coordinates, _unit_as_typed(section))
    field = ForceField(omega, derivatives, check_size=False)
    field.first_mode = first
    return field


def _unit_as_typed(section: PotentialSection) -> float | None:
    """The size of the constants' unit of energy; None if each may have had its own."""
    if section.coordinates != "dimensionless":
        return 1.0
    return section.unit_sizes("energy")[0] if section.units else None


def _check_renumbering(numbers: dict[str, int], size: int, only_logs: bool, note: Note) -> None:
    """Labels with letters were counted in their order, which needs all `size` of them."""
    if len(numbers) != size or not only_logs:
        raise ValueError(
            f"the modes {', '.join(numbers)} cannot be matched with {size} frequencies. Give the "
            "log's three blocks of constants, with their banners"
        )
    note(f"potential: the log's modes {', '.join(numbers)} are counted as 1 to {size}")


def _log_constants(
    section: PotentialSection,
    path: Path,
    log: list[gaussian_log.Row],
    numbers: dict[str, int],
    note: Note,
) -> list[_Constant]:
    """Those of a log's rows, with the `numbers` of the modes in place of their labels."""
    if not log:
        raise ValueError(f"{path} has no force constants")
    count = max(len(row.values) for row in log)
    rows = {}
    for row in log:
        if len(row.values) < count:
            raise ValueError(f"{path}, line {row.line}: a value is missing")
        rows[row.line] = [*(float(numbers[label]) for label in row.labels), *row.values]
    return _constants(section, path, [*rows.items()], count, note)


def _table_constants(section: PotentialSection, table: Table, note: Note) -> list[_Constant]:
    rows = table.rows()
    count = _values_in_a_row(rows)
    _refuse_row_numbers(table, [row[:-count] for row in rows])
    lines = table.lines.tolist()
    constants = _constants(section, table.path, [*zip(lines, rows, strict=True)], count, note)
    if count == 1:
        _check_lost_values(table, np.size(section.omega), note)
    return constants


def _refuse_row_numbers(table: Table, modes: list[list[float]]) -> None:
    """R and pandas number the rows, in a first column that would read as one more mode."""
    if table.labels or min(map(len, modes)) <= _MIN_ORDER:
        return
    header = split(next(iter(table.above()), ""), table.separator)
    has_no_name = header[:1] == [""]
    counts_up = len(modes) > 1 and (np.diff([row[0] for row in modes]) == 1).all()
    is_diagonal = all(len(set(row)) == 1 for row in modes)  # as 1 1 1 1 and 2 2 2 2
    if has_no_name or (counts_up and not is_diagonal):
        raise ValueError(
            f"{table.path}: its first column may number the rows. If it does, delete it. "
            "If it holds modes, put the rows in another order, and name every column or none"
        )


def _constants(
    section: PotentialSection,
    path: Path,
    rows: list[tuple[int, list[float]]],
    count: int,
    note: Note,
) -> list[_Constant]:
    """From a file's `rows`, each with the number of its line, which end in `count` values."""
    if section.value_column > count:
        raise ValueError(f"value_column is {section.value_column}, but {path} has only {count}")
    is_gaussians = section.value_column == 1 and all(
        gaussian_log.are_its_values(len(row) - count, row[-count:]) for _, row in rows
    )
    size = _size_of_gaussians(section, path) if is_gaussians else _size(section, path, note)
    if count > 1 and not is_gaussians and "value_column" not in section.model_fields_set:
        note(f"{path.name} has {count} values in a row. The first is taken; see value_column")
    constants = []
    for line, row in rows:
        if len(row) < count:
            raise ValueError(
                f"{path}, line {line}: a value is missing: the other lines have {count}"
            )
        values = row[-count:]
        value = values[section.value_column - 1] * size
        printed = values if is_gaussians else None
        constants.append(_Constant(str(path), f"line {line}", row[:-count], value, printed))
    return constants


def _check_lost_values(table: Table, size: int, note: Note) -> None:
    """A quartic row without its value reads as a cubic one, in a field of `size` modes."""
    modes = range(1, size + 1)
    rows = dict(zip(table.lines.tolist(), table.rows(), strict=True))
    for line in sorted(table.remarks):
        if rows[line][-1] in modes:
            message = "may be the constant or a mode; put # before the remark"
            table.fail(line, f"the last number, {rows[line][-1]:g}, {message}")
    if any(row[-1].is_integer() and row[-1] not in modes for row in rows.values()):
        return  # whole values are usual here
    longest = table.widths.max()
    for line, row in rows.items():
        if _MIN_ORDER < len(row) < longest and row[-1] in modes:
            note(
                f"{table.path}, line {line}: the last number, {row[-1]:g}, is taken as the "
                "constant, not as a mode"
            )


def _values_in_a_row(rows: list[list[float]]) -> int:
    """How many numbers follow the modes, which are whole and not negative, in most rows."""

    def count(row: list[float]) -> int:
        return len(row) - len([*takewhile(lambda x: x.is_integer() and x >= 0, row[:-1])])

    return Counter(map(count, rows)).most_common(1)[0][0]


def _size(section: PotentialSection, path: Path, note: Note) -> float:
    """The unit of a table's values, in hartree."""
    if section.coordinates != "dimensionless":
        return 1.0
    if not section.units:
        note(f"potential: no units are given, so {path.name} is taken to be in atomic units")
    return section.unit_sizes("energy")[0]


def _size_of_gaussians(section: PotentialSection, path: Path) -> float:
    if section.convention != "derivatives" or section.coordinates != "dimensionless":
        raise ValueError(
            f"{path} has Gaussian's rows, whose first values are read. They need "
            'convention = "derivatives" and coordinates = "dimensionless"'
        )
    return atomic("cm^-1")


def _frequencies(section: PotentialSection, quadratic: list[_Constant]) -> Array:
    """(D,): the section's, or else those of Gaussian's `quadratic` rows."""
    if "omega" in section.model_fields_set:
        return np.atleast_1d(validate.vector("omega", section.omega, above_zero=True))
    own = {row.modes[0]: row for row in quadratic if row.modes[0] == row.modes[1]}
    if not own:
        raise ValueError("'omega' is missing, and the table has no block of quadratic constants")
    for row in own.values():
        if row.value <= 0:
            raise ValueError(f"{row.where}: the frequency is imaginary, so this is no minimum")
    return np.array([own[mode].value for mode in sorted(own)])


def _first_mode(
    section: PotentialSection, constants: list[_Constant], size: int, note: Note
) -> int:
    """The number that the rows give the first of `size` modes."""
    used = {mode for constant in constants for mode in constant.modes}
    if section.first_mode is not None or not used:
        return 1 if section.first_mode is None else section.first_mode
    fitting = [first for first in _FIRST_MODES if used <= set(range(first, first + size))]
    if not fitting:  # the count that fits the most modes, so that the right row is refused
        return max(_FIRST_MODES, key=lambda first: len(used & set(range(first, first + size))))
    first, *others = fitting
    if others and first != 1:
        raise ValueError(
            f"the modes may count from {first} or from {others[0]}: "
            f"say which, as first_mode = {first}"
        )
    if others:
        note(
            "potential: the modes are taken to count from 1, though some then have no constants. "
            f"If they count from {others[0]}, set first_mode = {others[0]}"
        )
    elif first != 1:
        note(f"potential: the modes count from {first}, so the first omega is that of mode {first}")
    return first


def _indices(constant: _Constant, first: int, size: int) -> Indices:
    """Its modes, sorted and counted from 0, in a force field of `size` modes."""
    if not _MIN_ORDER <= len(constant.modes) <= MAX_ORDER:
        raise ValueError(
            f"{constant.where}: expected {_MIN_ORDER} to {MAX_ORDER} mode numbers, and then a value"
        )
    for mode in constant.modes:
        if mode not in range(first, first + size):
            raise ValueError(
                f"{constant.where}: {mode:g} is no mode; they count from {first} to "
                f"{first + size - 1}, one for each omega. For another count, set first_mode"
            )
    return tuple(sorted(int(mode) - first for mode in constant.modes))


def _check_order(
    omega: Array, indices: list[Indices], constants: list[_Constant], note: Note
) -> None:
    """Gaussian's rows tell which frequency each mode has. Refuse another order of the same."""
    modes = [key for key, constant in zip(indices, constants, strict=True) if constant.printed]
    values = [constant.printed for constant in constants if constant.printed]
    implied = gaussian_log.implied_frequencies(omega, modes, values)
    if np.allclose(omega, implied, rtol=_SAME_FREQUENCY, atol=0):
        return
    reordered = np.sort(omega)[implied.argsort().argsort()]

    def listed(frequencies: Array) -> str:
        return f"[{', '.join(f'{x:.8g}' for x in frequencies / atomic('cm^-1'))}] cm^-1"

    if np.allclose(reordered, implied, rtol=_SAME_FREQUENCY, atol=0):
        raise ValueError(f"omega is not in the order of the table's modes: {listed(reordered)}")
    rounded = np.round(implied / atomic("cm^-1")) * atomic("cm^-1")
    note(f"potential: omega differs from the table's own frequencies, about {listed(rounded)}")


def _each_once(
    section: PotentialSection, indices: list[Indices], constants: list[_Constant], note: Note
) -> dict[Indices, float]:
    """The value for each set of modes.

    Some programs list a derivative under several orders of its modes. That is told from a mistake
    by happening more than once, with values that agree.
    """
    groups: dict[Indices, list[_Constant]] = defaultdict(list)
    for key, constant in zip(indices, constants, strict=True):
        groups[key].append(constant)
    repeated = [group for group in groups.values() if len(group) > 1]
    floor = _REPEAT_FLOOR * max((abs(constant.value) for constant in constants), default=0)
    is_systematic = len(repeated) > 1 and section.convention == "derivatives"
    for first, *others in repeated:
        for other in others:
            agrees = abs(other.value - first.value) <= _REPEAT_SHARE * abs(first.value) + floor
            if not (is_systematic and agrees and other.modes != first.modes):
                earlier = first.place if first.source == other.source else first.where
                raise ValueError(
                    f"{other.where}: {earlier} has the same modes. Give each set of them once"
                )
    if repeated:
        note(f"potential: {len(repeated)} derivatives stand in several orders; each counts once")
    return {key: sum(x.value for x in group) / len(group) for key, group in groups.items()}
