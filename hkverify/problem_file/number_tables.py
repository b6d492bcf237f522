"""Read a table of numbers as programs and spreadsheets save it."""

import cmath
import io
import math
import re
from collections import Counter
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hkverify.arrays import Array
from hkverify.problem_file.decoding import plain_text

_COMMENT = re.compile(r"[#!%@]|//")
#: Fortran drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?", re.ASCII)
#: A line that begins with a number and holds no word.
_ROW = re.compile(r"\s*[-+.,]*\d(?!.*[^\W\d]{2}).*")
#: What programs write for a value that is none.
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|na|n/a|null|none|\*+)", re.IGNORECASE)
#: What spreadsheets write for one. It would pass for a comment.
_FAILED_CELL = re.compile(r"#(DIV/0!|N/A\b|VALUE!|REF!|NUM!|NULL!|NAME\?)")
_PART = r"(?:(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
#: Complex numbers as Fortran and C++ write them; and as NumPy, Python, MATLAB and Julia do.
_PAIR = re.compile(r"\(\s*([-+.\w]+)\s*,\s*([-+.\w]+)\s*\)")
_SUM = re.compile(
    rf"(?:\(\s*)?(?<![\w.+-])(?:([-+]?{_PART})(?: (?=[-+] ))?(?=[-+]))?"
    rf"\+?([-+]?)(?:(?<=[-+]) )?({_PART})(?:j|im?)\b(?:\s*\))?"
)
#: Joins the two parts while a line is cut into its fields.
_JOINT = "\x1b"


class Table(NamedTuple):
    """`rows` of numbers, and the number of the line on which each stands.

    `header` is the last line of text above them, comments included, cut into its fields.
    `text` has all lines without numbers, by their number. An array's rows count as its lines.
    """

    path: Path
    rows: list[list[Any]]
    lines: list[int]
    header: list[str]
    text: dict[int, str]

    def fail(self, row: int, message: str) -> NoReturn:
        raise ValueError(f"{self.path}, line {self.lines[row]}: {message}")

    def array(self) -> Array:
        """(rows, columns). Raises if the rows differ in length."""
        ((width, _),) = Counter(map(len, self.rows)).most_common(1)
        for row, numbers in enumerate(self.rows):
            if len(numbers) != width:
                lack = "a column is missing" if len(numbers) < width else "a column too many"
                self.fail(row, f"{lack}: the other lines have {width}")
        return np.array(self.rows)


def read_table(path: Path, *, any_number: bool = False) -> Table:
    """Fields may be parted by semicolons, commas, bars, tabs or spaces.

    A comma is a decimal one where something else parts the fields. Lines of text above the numbers
    are a title or a header. Anything else that is no finite number is refused by its line,
    except that `any_number` lets complex numbers, infinity and NaN pass. NumPy's `.npy` files are
    read too.
    """
    if (data := path.read_bytes()).startswith(b"\x93NUMPY"):
        return _read_array(data, path, any_number)
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path} is an archive or a workbook; save one table as CSV or .npy")
    raw = _FAILED_CELL.sub("NaN", plain_text(data, path)).split("\n")
    lines = [_COMMENT.split(line, maxsplit=1)[0].replace('"', "").strip(" ") for line in raw]
    if any_number:
        lines = [_join_parts(line) for line in lines]
    separator = _separator([line for line in lines if _ROW.fullmatch(line)][-200:])
    table = Table(path, [], [], [], {})
    above: list[tuple[int, list[str]]] = []
    marks: dict[str, int] = {}
    for number, (line, whole) in enumerate(zip(lines, raw, strict=True), 1):
        fields = _fields(line, separator)
        values = [_value(field) for field in fields]
        if whole.strip() and (not fields or None in values):
            table.text[number] = whole
        if not table.rows and (not fields or None in values):
            above += [(number, fields)] * bool(fields)
            if names := _fields(_COMMENT.sub("", whole).replace('"', ""), separator):
                table.header[:] = names
        elif fields:
            table.lines.append(number)
            for field, value in zip(fields, values, strict=True):
                if value is None or not (any_number or cmath.isfinite(value)):
                    table.fail(-1, _complaint(field, value))
                marks |= {mark: number for mark in ".," if mark in field and mark not in marks}
            table.rows.append([value or 0.0 for value in values])
    if not table.rows:
        mixed = [x for x in above if any(_value(field) is not None for field in x[1])]
        for number, fields in mixed[1:2]:  # one such line may be a title
            word = next(field for field in fields if _value(field) is None)
            raise ValueError(f"{path}, line {number}: {_complaint(word, None)}; delete its column")
        raise ValueError(f"{path} holds no line of numbers")
    if len(marks) == 2:
        raise ValueError(
            f"{path} has a decimal point in line {marks['.']} and a comma in line {marks[',']}. "
            "Write one kind, and no thousands separators"
        )
    for number, fields in above:  # a first row with a slip in it is no header
        wrong = [field for field in fields if _value(field) is None]
        if len(fields) == len(table.rows[0]) and 2 * len(wrong) <= len(fields):
            raise ValueError(f"{path}, line {number}: {_complaint(wrong[0], None)}")
    if len(table.rows) > 2 and table.rows[0] == [len(table.rows) - 1] and len(table.rows[1]) > 1:
        del table.rows[0], table.lines[0]  # a count of the rows, as Fortran programs read first
    return table


def _read_array(data: bytes, path: Path, any_number: bool) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError):
        raise ValueError(f"{path} is damaged, or holds objects and not numbers") from None
    names = list(array.dtype.names or ())
    columns = [array[name] for name in names] or [array]
    kinds = "iufc" if any_number else "iuf"
    if not array.size or any(x.dtype.kind not in kinds or x.ndim not in (1, 2) for x in columns):
        numbers = "numbers" if any_number else "real numbers"
        raise ValueError(f"{path} is no table of {numbers}: it has the shape {array.shape}")
    array = np.column_stack(columns) * 1.0
    text = {0: ",".join(names)} if names else {}
    table = Table(path, array.tolist(), [*range(1, len(array) + 1)], names, text)
    if not (any_number or np.isfinite(array).all()):
        table.fail(int(np.isfinite(array).all(axis=1).argmin()), "a value is not finite")
    return table


def _join_parts(line: str) -> str:
    line = _PAIR.sub(rf" \1{_JOINT}\2", line)
    if "j" not in line and "i" not in line:
        return line
    return _SUM.sub(lambda found: f"{found[1] or 0}{_JOINT}{found[2]}{found[3]}", line)


def _separator(lines: list[str]) -> str | None:
    """None stands for white space."""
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
    fields = [field.strip() for field in line.split(separator)]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _value(field: str) -> complex | None:
    """NaN for what stands in the place of a number; None for text."""
    if field.count(_JOINT) == 1:
        real, imaginary = map(_value, field.split(_JOINT))
        return None if real is None or imaginary is None else complex(real.real, imaginary.real)
    if found := _NUMBER.fullmatch(field.replace(",", ".")):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return math.nan if _NO_VALUE.fullmatch(field) else None


def _complaint(field: str, value: complex | None) -> str:
    if not field:
        return "a column is empty"
    return (
        f"{field[:40].replace(_JOINT, ',')!r} is {'no number' if value is None else 'not finite'}"
    )
