"""Read a table of numbers as programs and spreadsheets save it."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from hkverify.checks import Array
from hkverify.files.text import plain_text

_COMMENT = re.compile(r"[#!%@]|//")
#: Fortran drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?", re.ASCII)
#: A line that begins with a number and holds no word.
_ROW = re.compile(r"\s*[-+.,]*\d(?!.*[^\W\d]{2}).*")
#: What programs write for a value that is none.
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|na|n/a|null|none|\*+)", re.IGNORECASE)


class Table(NamedTuple):
    """`rows` of numbers, and the number of the line on which each stands.

    `header` is the last line of text above them, comments included, cut into its fields.
    """

    path: Path
    rows: list[list[float]]
    lines: list[int]
    header: list[str]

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


def read_table(path: Path) -> Table:
    """Fields may be parted by semicolons, commas, bars, tabs or spaces.

    A comma is a decimal one where something else parts the fields. Lines of text above the numbers
    are a title or a header. Anything else that is no finite number is refused by its line.
    """
    raw = plain_text(path.read_bytes(), path).split("\n")
    lines = [_COMMENT.split(line, maxsplit=1)[0].replace('"', "").strip(" ") for line in raw]
    separator = _separator([line for line in lines if _ROW.fullmatch(line)][-200:])
    table = Table(path, [], [], [])
    above: list[tuple[int, list[str]]] = []
    marks: dict[str, int] = {}
    for number, (line, whole) in enumerate(zip(lines, raw, strict=True), 1):
        fields = _fields(line, separator)
        values = [_value(field) for field in fields]
        if not table.rows and (not fields or None in values):
            above += [(number, fields)] * bool(fields)
            if names := _fields(_COMMENT.sub("", whole).replace('"', ""), separator):
                table.header[:] = names
        elif fields:
            table.lines.append(number)
            for field, value in zip(fields, values, strict=True):
                if value is None or not math.isfinite(value):
                    table.fail(-1, _complaint(field, value))
                marks |= {mark: number for mark in ".," if mark in field and mark not in marks}
            table.rows.append([value or 0.0 for value in values])
    if not table.rows:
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


def _value(field: str) -> float | None:
    """NaN for what stands in the place of a number; None for text."""
    if found := _NUMBER.fullmatch(field.replace(",", ".")):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return math.nan if _NO_VALUE.fullmatch(field) else None


def _complaint(field: str, value: float | None) -> str:
    if not field:
        return "a column is empty"
    return f"{field[:40]!r} is {'no number' if value is None else 'not finite'}"
