"""Read a table of numbers as programs and spreadsheets save it."""

import cmath
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from hkverify.arrays import Array
from hkverify.problem_file.decoding import plain_text
from hkverify.problem_file.npy_files import load_whole
from hkverify.texts import DIGITS, NUMBER, UNSIGNED_NUMBER, to_float

_COMMENT = re.compile(r"[#!%@]|//")
_NUMBER = re.compile(NUMBER)
#: Fortran's other exponents: with Q in quadruple precision, and with no letter before 3 digits.
_FORTRAN_NUMBER = re.compile(rf"([-+]?{DIGITS})(?:[qQ]([-+]?[0-9]+)|([-+][0-9]{{3}}))")
#: A line that begins with a number and holds no word.
_ROW = re.compile(r"\s*[-+.,]*\d(?!.*[^\W\d]{2}).*")
#: What programs write for a value that is none.
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|na|n/a|null|none|\*+)", re.IGNORECASE)
#: What spreadsheets write for one. It would pass for a comment.
_FAILED_CELL = re.compile(r"#(DIV/0!|N/A\b|VALUE!|REF!|NUM!|NULL!|NAME\?)")
#: A complex number's real or imaginary part, without its sign.
_PART = rf"(?:{DIGITS}[qQ][-+]?[0-9]+|{UNSIGNED_NUMBER}|(?i:nan|inf(?:inity)?))"
#: Complex numbers as Fortran and C++ write them; and as NumPy, Python, MATLAB and Julia do.
_PAIR = re.compile(r"\(\s*([-+.\w]+)\s*,\s*([-+.\w]+)\s*\)")
_SUM = re.compile(
    rf"(?:\(\s*)?(?<![\w.+-])(?:([-+]?{_PART})(?: (?=[-+] ))?(?=[-+]))?"
    rf"\+?([-+]?)(?:(?<=[-+]) )?({_PART})(?:j|im?)\b(?:\s*\))?"
)
#: Joins the two parts while a line is cut into its fields.
_JOINT = "\x1b"
#: The separator is told from this many rows, the last, where no title can be; a convention.
_SAMPLED_ROWS = 200
#: A faulty field is quoted up to this many characters; a convention.
_QUOTED = 40
#: How a `.npy` file begins, and a zip archive such as a `.npz` file or a workbook.
_NPY_MAGIC = b"\x93NUMPY"
_ZIP_MAGIC = b"PK\x03\x04"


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


def read_table(path: Path, *, any_number: bool = False) -> NumberTable:
    """Fields may be parted by semicolons, commas, bars, tabs or spaces.

    A comma is a decimal one where something else parts the fields. Lines of text above the numbers
    are a title or a header. Anything else that is no finite number is refused by its line,
    except that `any_number` lets complex numbers, infinity and NaN pass. NumPy's `.npy` files are
    read too.
    """
    data = path.read_bytes()
    if data.startswith(_NPY_MAGIC):
        return _read_array(data, path, any_number)
    if data.startswith(_ZIP_MAGIC):
        raise ValueError(f"{path} is an archive or a workbook; save one table as CSV or .npy")
    lines = _cut_lines(plain_text(data, path), any_number)
    start = next((k for k, line in enumerate(lines) if line.is_row), len(lines))
    above = lines[:start]
    rows = [line for line in lines[start:] if line.fields]
    if not rows:
        _refuse_without_rows(path, above)
    numbers = [_numbers(path, line, any_number) for line in rows]
    _check_decimal_marks(path, rows)
    _check_header(path, above, len(numbers[0]))
    if _begins_with_count(numbers):
        del rows[0], numbers[0]
    header = next((line.names for line in reversed(above) if line.names), [])
    text = {line.number: line.whole for line in lines if line.whole.strip() and not line.is_row}
    return NumberTable(path, numbers, [line.number for line in rows], header, text)


class _Line(NamedTuple):
    """A line of a text file, whose `number` counts from 1."""

    number: int
    whole: str
    separator: str | None
    #: What stands before any comment, and the `_value` of each.
    fields: list[str]
    values: list[complex | None]

    @property
    def is_row(self) -> bool:
        return bool(self.fields) and None not in self.values

    @property
    def words(self) -> list[str]:
        """The fields that are no numbers."""
        return [x for x, value in zip(self.fields, self.values, strict=True) if value is None]

    @property
    def names(self) -> list[str]:
        """Its fields if it is read as a header, which may stand in a comment."""
        return _fields(_COMMENT.sub("", self.whole).replace('"', ""), self.separator)

    def fail(self, path: Path, message: str) -> NoReturn:
        raise ValueError(f"{path}, line {self.number}: {message}")


def _cut_lines(text: str, any_number: bool) -> list[_Line]:
    wholes = _FAILED_CELL.sub("NaN", text).split("\n")
    contents = [_COMMENT.split(x, maxsplit=1)[0].replace('"', "").strip(" ") for x in wholes]
    if any_number:
        contents = [_join_parts(content) for content in contents]
    separator = _separator([x for x in contents if _ROW.fullmatch(x)][-_SAMPLED_ROWS:])
    lines = []
    for number, (whole, content) in enumerate(zip(wholes, contents, strict=True), 1):
        fields = _fields(content, separator)
        lines.append(_Line(number, whole, separator, fields, [_value(x) for x in fields]))
    return lines


def _numbers(path: Path, line: _Line, any_number: bool) -> list[complex]:
    """The values in a line that must be a row."""
    for field, value in zip(line.fields, line.values, strict=True):
        if value is None or not (any_number or cmath.isfinite(value)):
            line.fail(path, _complaint(field, value))
    return [value or 0.0 for value in line.values]


def _refuse_without_rows(path: Path, lines: list[_Line]) -> NoReturn:
    mixed = [line for line in lines if len(line.words) < len(line.fields)]
    if len(mixed) > 1:  # one line of words and numbers may be a title
        mixed[1].fail(path, f"{_complaint(mixed[1].words[0], None)}; delete its column")
    raise ValueError(f"{path} holds no line of numbers")


def _check_decimal_marks(path: Path, rows: list[_Line]) -> None:
    """With both a point and a comma in the numbers, one of them may part the thousands."""

    def first_with(mark: str) -> int | None:
        return next((row.number for row in rows if mark in "".join(row.fields)), None)

    point = first_with(".")
    comma = first_with(",")
    if point and comma:
        raise ValueError(
            f"{path} has a decimal point in line {point} and a comma in line {comma}. "
            "Write one kind, and no thousands separators"
        )


def _check_header(path: Path, above: list[_Line], width: int) -> None:
    """A line as wide as the rows, and at least half numbers, is a mistyped row and no header."""
    for line in above:
        if len(line.fields) == width and 2 * len(line.words) <= width:
            line.fail(path, _complaint(line.words[0], None))


def _begins_with_count(rows: list[list[complex]]) -> bool:
    """Whether the first row only counts the others, as Fortran programs like to read it."""
    return len(rows) > 2 and rows[0] == [len(rows) - 1] and len(rows[1]) > 1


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


def _join_parts(line: str) -> str:
    """The line with each complex number as one field: its two parts with `_JOINT` between."""
    line = _PAIR.sub(rf" \1{_JOINT}\2", line)
    if "j" not in line and "i" not in line:
        return line
    return _SUM.sub(lambda found: f"{found[1] or 0}{_JOINT}{found[2]}{found[3]}", line)


def _separator(lines: list[str]) -> str | None:
    """What parts the fields in these rows of numbers. None stands for white space."""
    for separator in ";|":
        if any(separator in line for line in lines):
            return separator
    if not any("," in line for line in lines):
        return None
    # In "1,5 2,25" and "1<tab>2,25" the commas are decimal; in "1.5, 2.25" and "1,2" they are not.
    decimal = all(
        len(line.split()) > 1 and not re.search(r",\s|\s,|,$|\.|,\S*,", line) for line in lines
    )
    return None if decimal else ","


def _fields(line: str, separator: str | None) -> list[str]:
    """The fields of a line, without empty ones at its end."""
    fields = [field.strip() for field in line.split(separator)]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _value(field: str) -> complex | None:
    """NaN for what stands in the place of a number; None for text."""
    if field.count(_JOINT) == 1:
        real, imaginary = map(_value, field.split(_JOINT))
        return None if real is None or imaginary is None else complex(real.real, imaginary.real)
    number = field.replace(",", ".")
    if _NUMBER.fullmatch(number):
        return to_float(number)
    if found := _FORTRAN_NUMBER.fullmatch(number):
        return float(f"{found[1]}e{found[2] or found[3]}")
    return math.nan if _NO_VALUE.fullmatch(field) else None


def _complaint(field: str, value: complex | None) -> str:
    if not field:
        return "a column is empty"
    quoted = field[:_QUOTED].replace(_JOINT, ",")
    return f"{quoted!r} is no number" if value is None else f"{quoted!r} is not finite"
