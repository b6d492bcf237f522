"""The one reader of tables of numbers: for curves, force fields and another program's results.

1. Fields are parted by the separator that yields the most numbers.
2. A row has labels in the columns where most lines have them, then numbers, then perhaps a remark.
3. Any other line is skipped if it is text, and refused by its number if it holds data.
"""

import csv
import io
import math
import re
import warnings
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple, NoReturn

import numpy as np

from hkverify.arrays import Array
from hkverify.text_files import plain_text, read_bytes
from hkverify.texts import DIGITS, NUMBER, UNSIGNED_NUMBER, to_float

#: A table has at most so many lines. docs/molecules.md states it.
_MOST_LINES = 2_000_000
#: So many lines with numbers tell the separator and the columns of labels; a convention.
_SAMPLE = 200
#: Of two that yield as many numbers, the first is taken. None stands for white space.
_SEPARATORS = ";", "|", None, ","

#: A cell in quotes, to be passed over, or a comment. "50%" and "MP2//HF" begin none.
_COMMENT = re.compile(r'("[^"]*")|(?:[#!]|(?<![^\s,;|])(?:[%@]|//)).*')
#: What spreadsheets write for a value that is none. It would pass for a comment.
_FAILED_CELL = re.compile(r"#(DIV/0!|N/A\b|VALUE!|REF!|NUM!|NULL!|NAME\?)")
#: What programs write for one.
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|na|n/a|null|none|\*+)", re.IGNORECASE)
#: A line that needs no more than `split` and `float`, as nearly all lines of a long table.
_BARE = re.compile(r"[-+.0-9eE \t,;|]+")
_NUMBER = re.compile(NUMBER)
#: Fortran's other exponents: with Q in quadruple precision, and with no letter before 3 digits.
_FORTRAN_NUMBER = re.compile(rf"([-+]?{DIGITS})(?:[qQ]([-+]?[0-9]+)|([-+][0-9]{{3}}))")
#: How a decimal number begins even if it is mistyped, as O.5, ~0.5 or 4.S. A date is none.
_DECIMAL = re.compile(r"(?!\d+\.\d+\.\d\d+$)([^\w=]*\w?\d*[.,]\d|[-+]?\d\w*[.,]\w)")
#: A number whose mark may part the thousands; and a cell between tabs in which a space may.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED_BY_SPACE = re.compile(r"\t[-+]?[1-9]\d{0,2} \d{3}\b")
#: Complex numbers as Fortran and C++ write them; and as NumPy, Python, MATLAB and Julia do.
_PAIR = re.compile(r"\(\s*([-+.\w]+)\s*,\s*([-+.\w]+)\s*\)")
_PART = rf"(?:{UNSIGNED_NUMBER}|(?i:nan|inf))"
_SUM = re.compile(
    rf"(?:\(\s*)?(?<![\w.+-])(?:([-+]?{_PART})(?: (?=[-+] ))?(?=[-+]))?"
    rf"\+?([-+]?)(?:(?<=[-+]) )?({_PART})(?:j|im?)\b(?:\s*\))?"
)
#: Joins a complex number's two parts, so that they stay one field.
_JOINT = "\x1b"
#: The labels that a spreadsheet gives a row that is no data.
_SUMMARIES = {"total", "sum", "mean", "average"}


class TableFile(NamedTuple):
    """A file's bytes, and its `text`, which is empty if it is NumPy's `.npy`."""

    path: Path
    data: bytes
    text: str


def read_file(path: Path) -> TableFile:
    """Raises a ValueError if it is too large, or neither text nor `.npy`."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path} is an archive or a workbook; save one table as CSV or .npy")
    is_array = data.startswith(np.lib.format.MAGIC_PREFIX)
    return TableFile(path, data, "" if is_array else plain_text(data, path))


@dataclass(frozen=True)
class Table:
    """The `numbers` of all rows, one after another. Of each row, its width and its line's number.

    An array's rows count as its lines, and the names of its fields as the text of a line 0.
    """

    path: Path
    numbers: Array
    widths: Array
    lines: Array
    #: The lines that are no rows, comments included, by their number.
    text: dict[int, str]
    separator: str | None = ","
    #: The columns that hold labels, counted from 1. `numbers` lacks them.
    labels: tuple[int, ...] = ()
    #: The numbers of the lines whose row ends in a remark.
    remarks: set[int] = field(default_factory=set)

    def fail(self, line: int, message: str) -> NoReturn:
        raise ValueError(f"{self.path}, line {line}: {message}")

    def rows(self) -> list[list[float]]:
        """For a table whose rows may differ in width."""
        return [row.tolist() for row in np.split(self.numbers, np.cumsum(self.widths)[:-1])]

    def above(self) -> list[str]:
        """The lines of text above the first row, the nearest first."""
        return [text for line, text in reversed(self.text.items()) if line < self.lines[0]]

    def need_one_block(self) -> None:
        """Refuse text between two rows, which may part two tables."""
        for line, text in self.text.items():
            if self.lines[0] < line < self.lines[-1] and _has_letters_or_digits(_content(text)):
                self.fail(line, f"{text:.40} is no row, and more rows follow. Keep one table")

    def array(self) -> Array:
        """(rows, columns). Raises unless the rows are one block, and equally wide."""
        self.need_one_block()
        width = np.bincount(self.widths).argmax()
        for row in np.flatnonzero(self.widths != width)[:1]:
            fault = "a column is missing" if self.widths[row] < width else "a column too many"
            self.fail(self.lines[row], f"{fault}: the other lines have {width} numbers")
        return self.numbers.reshape(-1, width)


def read_table(file: TableFile, layout: str, any_number: bool = False) -> Table:
    """Its rows of finite, real numbers; or of `any_number`: complex, infinite or NaN.

    Raises a ValueError that names the faulty line, and ends with the sentence `layout`.
    """
    try:
        is_array = file.data.startswith(np.lib.format.MAGIC_PREFIX)
        table = _read_arrays(file) if is_array else _TextReader(file, any_number).table()
    except ValueError as error:
        raise ValueError(f"{error}. {layout}") from None
    if not any_number:
        for place in np.flatnonzero(~np.isfinite(table.numbers) | np.iscomplex(table.numbers))[:1]:
            row = np.searchsorted(np.cumsum(table.widths), place, side="right")
            table.fail(table.lines[row], f"{table.numbers[place]} is not a finite, real number")
    return table


# Text


class _TextReader:
    """Reads a line at a time, and keeps only its numbers, at 8 bytes each."""

    def __init__(self, file: TableFile, any_number: bool) -> None:
        if file.text.count("\n") > _MOST_LINES:
            raise ValueError(f"{file.path} has over {_MOST_LINES:,} lines, the most for a table")
        self.path = file.path
        self.source = _FAILED_CELL.sub("NaN", file.text)
        self.any_number = any_number
        self.separator, usual = self._layout()
        #: The places of the usual line's numbers, and of the labels before and between them.
        self.columns = [k for k, kind in enumerate(usual) if kind == "n"]
        self.labels = [k for k, kind in enumerate(usual.rstrip("w")) if kind == "w"]
        self.remarks_are_usual = usual.endswith("w")

        self.real, self.widths, self.lines = array("d"), array("q"), array("q")
        self.imaginary, self.complex_places = array("d"), array("q")
        self.text: dict[int, str] = {}
        self.remarks: set[int] = set()
        #: The first line with a decimal point, and with a comma in a number; and that number.
        self.marks: dict[str, tuple[int, str]] = {}
        #: The marks that are surely decimal. Where semicolons part fields, a point need not be.
        self.decimal_marks = set() if self.separator == ";" else {"."}

    def table(self) -> Table:
        for line, text in enumerate(self._all_lines(), 1):
            if text.strip() and not self._take_bare_row(line, text):
                self._take_line(line, text)
        if not self.lines:
            raise ValueError(f"{self.path} holds no row of numbers")
        self._check_decimal_marks()
        numbers, widths, lines = map(np.asarray, (self.real, self.widths, self.lines))
        if self.imaginary:
            numbers = numbers.astype(complex)
            numbers.imag[self.complex_places] = self.imaginary
        # Fortran programs want a first line that counts the rows, or their pairs.
        counts = len(lines) - 1, (len(numbers) - 1) / 2
        if len(lines) > 1 and widths[0] == 1 < widths[1] and numbers[0] in counts:
            numbers, widths, lines = numbers[1:], widths[1:], lines[1:]
        labels = tuple(k + 1 for k in self.labels)
        return Table(
            self.path, numbers, widths, lines, self.text, self.separator, labels, self.remarks
        )

    def _all_lines(self) -> Iterator[str]:
        return (found[0] for found in re.finditer(r"^.*", self.source, re.MULTILINE))

    def _layout(self) -> tuple[str | None, str]:
        """The separator, and the usual line: an "n" for each number, and a "w" for each word."""
        with_digits = (x for x in self._all_lines() if re.search(r"\d", _content(x)))
        sample = list(islice(with_digits, _SAMPLE))

        def kinds(separator: str | None) -> list[str]:
            lines = (map(_value, self._fields(text, separator)) for text in sample)
            return ["".join("w" if x is None else "n" for x in values) for values in lines]

        present = [each for each in _SEPARATORS if each is None or each in "".join(sample)]
        separator = max(present, key=lambda each: "".join(kinds(each)).count("n"))
        # Rows that begin with their numbers may differ in width, and in what follows.
        rows = [line for line in kinds(separator) if line.count("n") > 1] or ["nn"]
        labels = Counter(line.rstrip("w").rstrip("n") for line in rows)
        usual = max(labels, key=lambda each: (labels[each], -len(each)))
        alike = Counter(line for line in rows if line.rstrip("w").rstrip("n") == usual)
        return separator, alike.most_common(1)[0][0]

    def _fields(self, text: str, separator: str | None) -> list[str]:
        content = _content(text)
        if self.any_number:
            content = _PAIR.sub(rf" \1{_JOINT}\2", content)
            if "j" in content or "i" in content:
                content = _SUM.sub(lambda x: f"{x[1] or 0}{_JOINT}{x[2]}{x[3]}", content)
        return split(content, separator)

    def _take_bare_row(self, line: int, text: str) -> bool:
        """A short cut for what `_take_line` would do. False if it does not apply."""
        is_known = "." not in text or ("." in self.marks and "." in self.decimal_marks)
        if self.labels or not is_known or not _BARE.fullmatch(text):
            return False
        if "\t" in text and _GROUPED_BY_SPACE.search(text):
            return False
        try:
            numbers = list(map(float, text.split(self.separator)))
        except ValueError:
            return False
        self._add(line, numbers)
        return True

    def _take_line(self, line: int, text: str) -> None:
        """Add it to the rows or to the text, or refuse it."""
        fields = self._fields(text, self.separator)
        if not _has_letters_or_digits("".join(fields)):  # a comment, or a line of dashes
            self.text[line] = text
            return
        values = [_value(each) for each in fields]
        places = [k for k in range(len(fields)) if k not in self.labels]
        end = next((k for k in places if values[k] is None), len(fields))
        taken = [k for k in places if k < end]
        has_labels = all(k < end and values[k] is None for k in self.labels)
        if len(fields) == 1 and values[0] is not None:  # a count, or a row that is cut short
            taken = [0]
        elif len(taken) < 2 or not has_labels:
            if self._holds_data(fields, values):
                fault = _no_number(fields[end]) if end < len(fields) else "it is unlike the rows"
                self._fail(line, f"{fault}. If the line is no data, put # before it")
            self.text[line] = text
            return
        else:
            self._check_words(line, fields, taken)
        if found := _GROUPED_BY_SPACE.search(_content(text)):
            self._fail(line, f"{found[0].strip()!r} may be one number or two")
        for k in taken:
            self._note_mark(line, fields[k])
        numbers = [x for k in taken if (x := values[k]) is not None]
        for place, number in enumerate(numbers, len(self.real)):
            if number.imag:
                self.complex_places.append(place)
                self.imaginary.append(number.imag)
        self._add(line, [number.real for number in numbers])

    def _add(self, line: int, numbers: list[float]) -> None:
        self.real.extend(numbers)
        self.widths.append(len(numbers))
        self.lines.append(line)

    def _holds_data(self, fields: list[str], values: list[complex | None]) -> bool:
        """Whether it has a decimal number first or beside another, or half of a row's numbers.

        A lone number among words, as in "Table 3" or "steps of 0.05 Å", is no data.
        """
        decimal = [bool(_DECIMAL.match(each)) for each in fields]
        numeric = [
            is_decimal or (value is not None and bool(re.search(r"\d", each)))
            for each, value, is_decimal in zip(fields, values, decimal, strict=True)
        ]
        for left, right in pairwise(range(len(fields))):
            if numeric[left] and numeric[right] and (decimal[left] or decimal[right]):
                return True
        in_place = [k for k in self.columns if k < len(fields) and numeric[k]]
        begins_as_a_row = self.columns[0] in in_place
        if begins_as_a_row and decimal[self.columns[0]]:
            return True
        if len(in_place) == 1:  # then it must also end where a row does
            is_short = len(fields) <= self.columns[-1] + 1
            return is_short and len(self.columns) == 2 and (begins_as_a_row or any(decimal))
        return 2 * len(in_place) >= len(self.columns)

    def _check_words(self, line: int, fields: list[str], taken: list[int]) -> None:
        """Refuse a row whose labels or remark may be something else. Its numbers are `taken`."""
        remark = fields[taken[-1] + 1 :]
        for word in [fields[k] for k in self.labels] + remark[:1]:
            if _DECIMAL.match(word) or _value(word.rstrip(",;")) is not None:
                self._fail(line, _no_number(word))
            if word.lower().rstrip(":") in _SUMMARIES:
                self._fail(line, "it seems to sum up the other rows; delete it")
        if remark:
            self.remarks.add(line)
            if not self.remarks_are_usual and all(fields[k].isdigit() for k in taken):
                advice = "Put # before a title, or before a remark on whole numbers"
                self._fail(line, f"{_no_number(remark[0])}. {advice}")

    def _note_mark(self, line: int, number: str) -> None:
        for mark in ".,":
            if mark in number:
                self.marks.setdefault(mark, (line, number))
                if not _GROUPED.fullmatch(number):
                    self.decimal_marks.add(mark)

    def _check_decimal_marks(self) -> None:
        """A table has one kind of mark, and some number must show that it parts no thousands."""
        if len(self.marks) == 2:
            (line, number), (other, _) = self.marks[","], self.marks["."]
            message = f"{number} has a comma, and line {other} a decimal point"
            self._fail(line, f"{message}. Write one kind, and no thousands separators")
        for mark in self.marks.keys() - self.decimal_marks:
            line, number = self.marks[mark]
            message = f"{number} could be {number.replace(mark, '')} or {number.replace(mark, '.')}"
            self._fail(line, f"{message}. Write no thousands separators, or one more decimal")

    def _fail(self, line: int, message: str) -> NoReturn:
        raise ValueError(f"{self.path}, line {line}: {message}")


def _content(text: str) -> str:
    """A line without its comment, and without the quotes of a whole line in one cell."""
    if '"' in text and (cell := re.fullmatch(r'\s*"([^"]*)"[\s,;]*', text)):
        text = cell[1]
    return _COMMENT.sub(lambda found: found[1] or "", text)


def _has_letters_or_digits(text: str) -> bool:
    return bool(re.search(r"[^\W_]", text))


def split(text: str, separator: str | None) -> list[str]:
    """The fields of a line, without quotes, and without the empty ones at its end."""
    text = text.strip().strip("|")
    if '"' in text and len(text) < csv.field_size_limit():
        line = text.replace("\t", " ")
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = text.split(separator)
    fields = [cell.strip() for cell in cells]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _value(text: str) -> complex | None:
    """A field's number; NaN for what stands in the place of one; None for a word."""
    if text.count(_JOINT) == 1:
        real, imaginary = map(_value, text.split(_JOINT))
        return None if real is None or imaginary is None else complex(real.real, imaginary.real)
    number = text if text.endswith(",") else text.replace(",", ".")
    if _NUMBER.fullmatch(number):
        return to_float(number)
    if found := _FORTRAN_NUMBER.fullmatch(number):
        return float(f"{found[1]}e{found[2] or found[3]}")
    if _NO_VALUE.fullmatch(text):
        return math.inf if "inf" in text.lower() else math.nan
    return None


def _no_number(word: str) -> str:
    return f"{word[:40].replace(_JOINT, ',')!r} is no number" if word else "a column is empty"


# NumPy's .npy

#: What NumPy raises for a header that is garbled or claims an absurd shape, or for missing data.
_DAMAGED = ValueError, TypeError, SyntaxError, TokenError, OverflowError, MemoryError, RuntimeError


def _read_arrays(file: TableFile) -> Table:
    """The file's array, with any that further calls of `numpy.save` appended."""
    stream = io.BytesIO(file.data)
    arrays = []
    while stream.tell() < len(file.data):
        try:
            with warnings.catch_warnings(action="ignore"):  # an absurd shape may overflow
                arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
        except _DAMAGED:
            raise ValueError(
                f"{file.path} is damaged or cut short, or holds objects and not numbers"
            ) from None
    names = arrays[0].dtype.names
    try:
        if names:
            records = np.hstack(arrays)
            table = np.column_stack([records[name] for name in names])
        else:
            table = _joined(arrays)
    except (ValueError, TypeError):  # their shapes or their fields differ
        table = np.empty(0)
    if table.ndim != 2 or not table.size or table.dtype.kind not in "iufc":
        shapes = ", ".join(str(each.shape) for each in arrays)
        raise ValueError(f"{file.path} is no table of numbers: it has the shapes {shapes:.60}")
    count, width = table.shape
    numbers = table.astype(complex) if table.imag.any() else table.real.astype(float)
    text = {0: ",".join(names)} if names else {}
    return Table(file.path, numbers.ravel(), np.full(count, width), np.arange(1, count + 1), text)


def _joined(arrays: list[Array]) -> Array:
    """Blocks go one below the other. Vectors go the way that makes the table taller than wide."""
    first = arrays[0]
    if first.ndim == 1 and len(first) > len(arrays):
        return np.column_stack(arrays)
    return np.vstack(arrays)
