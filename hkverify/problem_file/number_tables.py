"""Read a table of numbers as programs and spreadsheets save it."""

import cmath
from collections import Counter
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from hkverify.arrays import Array
from hkverify.problem_file.decoding import plain_text
from hkverify.problem_file.npy_files import load_whole
from hkverify.problem_file.table_lines import TableLine, complaint, cut_lines

#: How a `.npy` file begins, and a zip archive such as a `.npz` file or a workbook.
_NPY_MAGIC = b"\x93NUMPY"
_ZIP_MAGIC = b"PK\x03\x04"
#: A row of a force field has at least three modes and a value.
_SHORTEST_RAGGED_ROW = 4
#: The labels that a spreadsheet gives a last row that is no data.
_SUMMARIES = {"total", "sum", "mean", "average"}


class Leeway(NamedTuple):
    """What a table may hold besides rows of finite, real numbers."""

    #: Complex numbers, infinity and NaN.
    any_number: bool = False
    #: Words beside the numbers, which are dropped.
    labels: bool = False
    #: Blocks of rows with their own lengths and headers.
    blocks: bool = False


class NumberTable(NamedTuple):
    """`rows` of numbers, and the number of the line on which each stands.

    `header` is the last line of text above them, comments included, cut into its fields.
    `text` has all lines without numbers, by their number. An array's rows count as its lines.
    """

    path: Path
    rows: list[list[complex]]
    lines: list[int]
    header: list[str]
    text: dict[int, str]
    #: The first row's columns that hold labels, counted from 1. `rows` lacks them.
    label_columns: tuple[int, ...] = ()

    def fail(self, row: int, message: str) -> NoReturn:
        """Refuse the table, naming the line of the row with that index."""
        raise ValueError(f"{self.path}, line {self.lines[row]}: {message}")

    def array(self) -> Array:
        """(rows, columns). Raises if the rows differ in length."""
        ((width, _),) = Counter(map(len, self.rows)).most_common(1)
        for row, numbers in enumerate(self.rows):
            if len(numbers) != width:
                lack = "a column is missing" if len(numbers) < width else "a column too many"
                self.fail(row, f"{lack}: the other lines have {width}")
        return np.array(self.rows)


def read_table(
    path: Path, *, any_number: bool = False, labels: bool = False, blocks: bool = False
) -> NumberTable:
    """Fields may be parted by semicolons, commas, bars, tabs or spaces, and stand in quotes.

    A comma is a decimal one where something else parts the fields. Lines of text above the numbers
    are a title or a header, and those below them close the table. Anything else that is no finite
    number is refused by its line, except what the keywords allow: see `Leeway`. NumPy's `.npy`
    files are read too.
    """
    data = path.read_bytes()
    if data.startswith(_NPY_MAGIC):
        return _read_array(data, path, any_number)
    if data.startswith(_ZIP_MAGIC):
        raise ValueError(f"{path} is an archive or a workbook; save one table as CSV or .npy")
    return table_in(plain_text(data, path), path, Leeway(any_number, labels, blocks))


def text_of(path: Path) -> str:
    """The file's text; empty if it is an array or an archive."""
    data = path.read_bytes()
    return "" if data.startswith((_NPY_MAGIC, _ZIP_MAGIC)) else plain_text(data, path)


def table_in(text: str, path: Path, leeway: Leeway) -> NumberTable:
    """As `read_table`, for the `text` of the file at `path`."""
    lines = cut_lines(text, leeway.any_number)
    filled = [line for line in lines if not line.is_rule]
    rows = _rows(filled, leeway)
    if not rows:
        _refuse_without_rows(path, filled)
    numbers = [_numbers(path, line, leeway.any_number) for line in rows]
    above = lines[: rows[0].number - 1]
    _check_other_lines(path, filled, rows, leeway)
    _check_decimal_marks(path, rows)
    row_numbers = {line.number for line in rows}
    if _begins_with_count(numbers):
        del rows[0], numbers[0]
    header = next((line.names for line in reversed(above) if line.names), [])
    others = {x.number: x.whole for x in lines if x.whole.strip() and x.number not in row_numbers}
    labels = tuple(k for k, value in enumerate(rows[0].values, 1) if value is None)
    return NumberTable(path, numbers, [line.number for line in rows], header, others, labels)


def _rows(lines: list[TableLine], leeway: Leeway) -> list[TableLine]:
    """The lines of numbers alone; and with `leeway.labels`, those laid out as most lines are."""
    layouts = Counter(line.layout for line in lines if len(line.numbers) > 1)
    if not (leeway.labels and layouts):
        return [line for line in lines if line.is_row]
    ((usual, _),) = layouts.most_common(1)
    alike = [line for line in lines if line.layout == usual]
    # A single such line may be a title.
    most_have_labels = len(alike) > 1 and 2 * sum(line.is_row for line in alike) < len(alike)

    def has_labels(line: TableLine) -> bool:
        if most_have_labels and line.layout == usual:
            return not (leeway.blocks and _are_whole(line.numbers))  # modes, and a mistyped value
        is_ragged = leeway.blocks and len(line.layout) >= _SHORTEST_RAGGED_ROW
        fits = "w" not in line.layout and (line.layout == usual or is_ragged)
        # A remark after a row. Whole numbers and then words are more likely a title.
        return fits and not line.has_typo and not _are_whole(line.numbers)

    return [line for line in lines if line.is_row or has_labels(line)]


def _are_whole(numbers: list[complex]) -> bool:
    return all(number.real.is_integer() for number in numbers)


def _numbers(path: Path, line: TableLine, any_number: bool) -> list[complex]:
    """The values in a row."""
    for field, value in zip(line.fields, line.values, strict=True):
        if value is not None and not (any_number or cmath.isfinite(value)):
            line.fail(path, complaint(field, value))
    return line.numbers


def _refuse_without_rows(path: Path, lines: list[TableLine]) -> NoReturn:
    mixed = [line for line in lines if line.numbers or line.has_typo]
    if len(mixed) > 1:  # one line of words and numbers may be a title
        word = complaint(mixed[1].words[0], None)
        mixed[1].fail(path, f"{word}; keep bare numbers, and labels in a column of their own")
    raise ValueError(f"{path} holds no line of numbers")


def _check_other_lines(
    path: Path, lines: list[TableLine], rows: list[TableLine], leeway: Leeway
) -> None:
    """Refuse a line of text that may be a mistyped row, or that parts two tables."""
    row_numbers = {line.number for line in rows}
    first = rows[0]
    width = len(first.fields)
    labels = len(first.words)
    above = [line for line in lines if line.number < first.number]
    for line in (line for line in lines if line.number not in row_numbers):
        is_like_a_row = 2 * (len(line.words) - labels) <= len(line.fields) - labels
        is_like_a_row &= bool(line.numbers)
        if line.number < first.number:
            # A keyword with a whole number, such as "state 1", may stand higher up in a header.
            is_keyword = line.fields[0].isalpha() and _are_whole(line.numbers)
            is_keyword &= line is not above[-1]
            is_faulty = len(line.fields) == width and is_like_a_row and not is_keyword
        elif line.number < rows[-1].number and not leeway.blocks:
            is_faulty = True
        else:
            is_faulty = is_like_a_row or (len(line.fields) <= width and line.has_typo)
        if is_faulty:
            odd = [word for word in line.words if word not in first.words] or line.words
            parts_tables = not (line.numbers or line.has_typo)
            advice = ", and more rows follow. Keep one table" if parts_tables else ""
            line.fail(path, complaint(odd[-1 if labels else 0], None) + advice)
    if {word.lower().rstrip(":") for word in rows[-1].words} & _SUMMARIES:
        rows[-1].fail(path, "it seems to sum up the other rows; delete it")


def _check_decimal_marks(path: Path, rows: list[TableLine]) -> None:
    """With both a point and a comma in the numbers, one of them may part the thousands."""

    def first_with(mark: str) -> int | None:
        return next((row.number for row in rows if mark in _digits(row)), None)

    point = first_with(".")
    comma = first_with(",")
    if point and comma:
        raise ValueError(
            f"{path} has a decimal point in line {point} and a comma in line {comma}. "
            "Write one kind, and no thousands separators"
        )


def _digits(row: TableLine) -> str:
    """The text of its numbers."""
    return "".join(x for x, value in zip(row.fields, row.values, strict=True) if value is not None)


def _begins_with_count(rows: list[list[complex]]) -> bool:
    """Whether the first row only counts the others, or their pairs, as Fortran programs want."""
    pairs = sum(map(len, rows[1:])) / 2
    return len(rows) > 2 and rows[0] in ([len(rows) - 1], [pairs]) and len(rows[1]) > 1


def _read_array(data: bytes, path: Path, any_number: bool) -> NumberTable:
    """The table in a `.npy` file. The fields of a structured array give the header."""
    array = load_whole(data, path)
    names = list(array.dtype.names or ())
    columns = [array[name] for name in names] or [array]
    kinds = "iufc" if any_number else "iuf"
    if not array.size or any(x.dtype.kind not in kinds or x.ndim not in (1, 2) for x in columns):
        numbers = "numbers" if any_number else "real numbers"
        raise ValueError(f"{path} is no table of {numbers}: it has the shape {array.shape}")
    array = np.column_stack(columns) * 1.0
    text = {0: ",".join(names)} if names else {}
    table = NumberTable(path, array.tolist(), [*range(1, len(array) + 1)], names, text)
    if not (any_number or np.isfinite(array).all()):
        table.fail(int(np.isfinite(array).all(axis=1).argmin()), "a value is not finite")
    return table
