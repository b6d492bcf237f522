"""Cut the text of a table into lines and fields, and read the numbers among those."""

import math
import re
from pathlib import Path
from typing import NamedTuple, NoReturn

from hkverify.texts import DIGITS, NUMBER, UNSIGNED_NUMBER, to_float

_COMMENT = re.compile(r"[#!%@]|//")
_NUMBER = re.compile(NUMBER)
#: Fortran's other exponents: with Q in quadruple precision, and with no letter before 3 digits.
_FORTRAN_NUMBER = re.compile(rf"([-+]?{DIGITS})(?:[qQ]([-+]?[0-9]+)|([-+][0-9]{{3}}))")
#: A line that begins with a number and holds no word.
_ROW = re.compile(r"\s*[-+.,]*\d(?!.*[^\W\d]{2}).*")
#: A number that is no part of a word.
_NUMBER_AS_FIELD = re.compile(rf"(?<![^\s,;|]){NUMBER}(?![^\s,;|])")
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
#: A cell in quotes. While a line is cut, characters of private use stand in for its separators.
_CELL = re.compile(r'"([^"]*)"')
_SEPARATORS = ",;| \t"
_STAND_INS = "\ue000\ue001\ue002\ue003\ue004"
_HIDE = str.maketrans(_SEPARATORS, _STAND_INS)
_SHOW = str.maketrans(_STAND_INS, _SEPARATORS)
#: How a number begins. A field that does so and is none has been mistyped.
_LIKE_A_NUMBER = re.compile(r"[-+.,]*\d")


class TableLine(NamedTuple):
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
    def numbers(self) -> list[complex]:
        return [value for value in self.values if value is not None]

    @property
    def layout(self) -> str:
        """An "n" for each number, and a "w" for each run of words before one."""
        kinds = "".join("w" if value is None else "n" for value in self.values)
        return re.sub("w+", "w", kinds).rstrip("w")

    @property
    def has_typo(self) -> bool:
        """Whether a field begins like a number, and is none."""
        return any(map(_LIKE_A_NUMBER.match, self.words))

    @property
    def is_rule(self) -> bool:
        """Whether it has neither digits nor letters, as a line of dashes."""
        return not re.search(r"[^\W_]", "".join(self.fields))

    @property
    def names(self) -> list[str]:
        """Its fields if it is read as a header, which may stand in a comment."""
        return _fields(_unquoted(_COMMENT.sub("", self.whole)), self.separator)

    def fail(self, path: Path, message: str) -> NoReturn:
        raise ValueError(f"{path}, line {self.number}: {message}")


def cut_lines(text: str, any_number: bool) -> list[TableLine]:
    """All lines. `any_number` lets a complex number be one field."""
    wholes = _FAILED_CELL.sub("NaN", text).split("\n")
    contents = [_unquoted(_COMMENT.split(x, maxsplit=1)[0]).strip(" ") for x in wholes]
    if any_number:
        contents = [_join_parts(content) for content in contents]
    rows = [x for x in contents if _ROW.fullmatch(x)]
    labelled = [x for x in contents if len(_NUMBER_AS_FIELD.findall(x)) > 1]
    if 2 * len(rows) < len(labelled):
        rows = labelled
    separator = _separator(rows[-_SAMPLED_ROWS:])
    lines = []
    for number, (whole, content) in enumerate(zip(wholes, contents, strict=True), 1):
        fields = _fields(content, separator)
        lines.append(TableLine(number, whole, separator, fields, [_value(x) for x in fields]))
    return lines


def _unquoted(line: str) -> str:
    """The line without quotes, and with the separators within them hidden."""
    if '"' not in line or _CELL.fullmatch(line.strip(" ,;\t")):  # a whole line in one cell
        return line.replace('"', "")

    def hidden(cell: re.Match[str]) -> str:
        text = cell[1].strip()
        is_complex = _PAIR.fullmatch(text) or _SUM.fullmatch(text)
        return text if is_complex else text.translate(_HIDE)

    return _CELL.sub(hidden, line).replace('"', "")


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
    fields = [field.strip().translate(_SHOW) for field in line.split(separator)]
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


def complaint(field: str, value: complex | None) -> str:
    """Why a field cannot stand in a row."""
    if not field:
        return "a column is empty"
    quoted = field[:_QUOTED].replace(_JOINT, ",")
    return f"{quoted!r} is no number" if value is None else f"{quoted!r} is not finite"
