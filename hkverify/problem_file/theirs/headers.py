"""Tell from a header what each column of another program's table holds."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

from hkverify import units
from hkverify.model.problem import Problem
from hkverify.problem_file.theirs.columns import AXES, Column
from hkverify.texts import DIGITS
from hkverify.units import Dimension, Unit


class _Spelling(NamedTuple):
    #: The names, in lower case and without punctuation. The groups make the column's key.
    pattern: str
    #: The kind of unit that may follow the name; None for any.
    unit_kind: str | None = "pure number"


#: The roles of real columns.
_ROLES = {
    "t": _Spelling(r"t|times?|tau", "time"),
    "step": _Spelling(r"i?t?steps?|n|i|k|it"),
    "q": _Spelling(r"(?:q|x|r|pos|position|grid|coord(?:inate)?)t?(\d*)|([yz])", "length"),
    "p": _Spelling(r"(?:p|mom|momentum)t?(\d*)|p([xyz])", "momentum"),
    "S": _Spelling(r"st?|scl|action", "action"),
    "M": _Spelling(
        r"(?:m|mono(?:dromy)?|stab(?:ility)?)((?:[qpx]\d*){2}|\d+)|d([qpx])t?d([qpx])0?",
        None,
    ),
}
#: Further names of a position, in a problem whose coordinate is an angle.
_ANGLES = "theta", "phi", "angle", "θ", "φ"
#: Those of ψ in one coordinate.
_AMPLITUDES = Dimension(length=-0.5), Dimension(angle=-0.5), None
_ERROR = re.compile(r"err|std|sigma|uncert|^sem?$")
#: Errors that are no sampling errors, and results that are not Herman–Kluk's.
_FOREIGN = re.compile(r"timestep|method|discarded|total|quantum|exact|ref|analytic|qm")
#: What tells the names of a real and an imaginary part apart.
_PARTS = (
    ("real", "imaginary"),
    ("real", "imag"),
    ("real", "im"),
    ("re", "imag"),
    ("re", "im"),
    ("r", "i"),
)

#: "columns:" before the names, and the arguments in C(t) or psi(x, t).
_DECORATION = re.compile(r"^\s*col(umn)?s?\s*:|\(\s*(t|x|x\s*,\s*t)\s*\)", re.IGNORECASE)
#: The numbers in "1:t 2:Re" or "(1) t (2) Re".
_NUMBERING = re.compile(r"(?<!\S)(\d+[:.)]|[(\[]\d+[)\]])\s*")
_SEPARATORS = ",", ";", "\t", r"\s{2,}", r"\|"
#: The spaces in "t (fs)", "t / fs" and "real part", which part no names.
_INNER_SPACE = re.compile(r"\s+(?=[(\[/*·]|part\b)|(?<=[/*·])\s+")
#: Stands for a space that parts no names, while a line is cut at the others.
_KEPT_SPACE = "\0"
#: What a header has in the place of a unit, where there is none.
_NO_UNIT = "", "-", "1", "none"
#: A word that may belong to the name after it, as in "Re C".
_PREFIX = re.compile(r"\b(re|im|real|imag|abs|err|error)\s+(?=\S)", re.IGNORECASE)
#: A field of a remark such as "t = 2.5", which is no header.
_REMARK = re.compile(rf"\w*\s*=.*|{DIGITS}")
#: What stands between a name and its unit, in "t in fs", "t (fs)", "t/fs" or "t_fs".
_BEFORE_UNIT = re.compile(r" in |[(\[/_ ]")


def read_header(lines: list[str], is_complex: list[bool], problem: Problem) -> list[Column] | None:
    """The columns that the last header among `lines` names; None if none is one of this table.

    `is_complex` tells of each column whether it holds complex numbers. Raises ValueError for a
    unit that is not known, since to pass over its column could hide a fault.
    """
    unit_row: list[str] = []
    for line in reversed(lines):
        for fields in _ways_to_split(line):
            if any(map(_REMARK.fullmatch, fields)):
                continue
            names = [
                name if unit in _NO_UNIT else f"{name} ({unit})"
                for name, unit in zip_longest(fields, unit_row[: len(fields)], fillvalue="")
            ]
            if len(names) == len(is_complex) + is_complex.count(True):
                names = _joined_for_complex_columns(names, is_complex)
            if len(names) == len(is_complex):
                columns = _columns(names, is_complex, problem)
                if any(column.role for column in columns):  # else it may be a title
                    _need_known_units(columns, problem)
                if any(column.role in (*AXES, "re") for column in columns):
                    return columns
        unit_row = _as_row_of_units(line) or unit_row
    return None


def _as_row_of_units(line: str) -> list[str]:
    """The fields of a line such as "fs Å a.u.", which stands below the names; or else nothing."""
    rows = []
    for fields in _ways_to_split(re.sub(r"(?<=[)\]])\s+(?=[(\[])", ";", line)):
        named = [_unbracketed(field) for field in fields]
        known = [name for name in named if _unit(name, 1.0)]
        if known and all(name in known or name in _NO_UNIT for name in named):
            rows.append(named)
    # Where spaces alone part the fields, the whole line reads as one product too.
    return next((row for row in rows if len(row) > 1), rows[0] if rows else [])


def _ways_to_split(line: str) -> Iterator[list[str]]:
    line = unicodedata.normalize("NFKC", line.replace("º", "°")).replace('"', "").strip(" #!%@/")
    line = _keep_spaces_in_brackets(_NUMBERING.sub("", _DECORATION.sub("", line)))
    ways = [re.split(separator, line.rstrip(" ,;\t")) for separator in _SEPARATORS]
    line = _INNER_SPACE.sub("", line).replace(" in ", f"{_KEPT_SPACE}in{_KEPT_SPACE}")
    prefixed = _PREFIX.sub(r"\1_", line).split()
    for fields in *ways, line.split(), prefixed, _with_loose_units(prefixed):
        yield [field.replace(_KEPT_SPACE, " ").strip() for field in fields]


def _keep_spaces_in_brackets(line: str) -> str:
    depth = 0
    characters = []
    for character in line:
        depth += (character in "([") - (character in ")]")
        characters.append(_KEPT_SPACE if depth > 0 and character == " " else character)
    return line if depth else "".join(characters)


def _with_loose_units(fields: list[str]) -> list[str]:
    """With each unit that stands alone joined to the name before it, as in "S/kJ ps/mol"."""
    names = fields[:1]
    for field in fields[1:]:
        is_unit = _unit(field, 1.0) or re.search(r"\bmol\b", field)
        is_name = re.match(r"[A-Za-z](?![\w.])", field)  # S is no second
        if is_unit and not is_name:
            names[-1] += f" {field}"
        else:
            names.append(field)
    return names


def _joined_for_complex_columns(names: list[str], is_complex: list[bool]) -> list[str]:
    """One name for each column, where a complex column has two, such as Re and Im."""
    rest = iter(names)
    return [next(rest) + next(rest) if has_two else next(rest) for has_two in is_complex]


def _plain(name: str) -> str:
    return re.sub(r"[^\w°]|_", "", name.lower())


def _columns(names: list[str], is_complex: list[bool], problem: Problem) -> list[Column]:
    columns = []
    for name, holds_complex in zip(names, is_complex, strict=True):
        word = _plain(name)
        is_foreign = (
            _FOREIGN.search(word) and "pref" not in word
        )  # the "ref" in "prefactor" is none
        if holds_complex:
            column = Column("" if is_foreign else "value", word, _amplitude_unit(name))
        else:
            is_error = _ERROR.search(word) and not is_foreign
            column = _real_column(name, problem) or Column("error" if is_error else "")
        columns.append(column._replace(name=name))

    unused = {_plain(name): k for k, name in enumerate(names) if not columns[k].role}
    for word, place in unused.items():
        for partner in _imaginary_names(word):
            if partner in unused:
                for k, part in (place, "re"), (unused[partner], "im"):
                    columns[k] = Column(part, word, _amplitude_unit(names[k]), names[k])
    return columns


def _imaginary_names(word: str) -> Iterator[str]:
    """What the imaginary part might be called, if `word` names a real part of their own result."""
    if _FOREIGN.search(word.replace("re", "", 1)) and "pref" not in word:
        return
    for real, imaginary in _PARTS:
        for found in re.finditer(real, word):
            yield word[: found.start()] + imaginary + word[found.end() :]


def _unbracketed(text: str) -> str:
    text = text.strip()
    inside = re.fullmatch(r"\((.*)\)|\[(.*)\]", text)
    return (inside[1] or inside[2] or "").strip() if inside else text


def _stems_and_units(name: str) -> Iterator[tuple[str, str]]:
    """Each way to read `name` as a stem and, with any brackets around it, a unit."""
    for cut in _BEFORE_UNIT.finditer(name):
        rest = name[cut.start() if cut[0] in "([" else cut.end() :]
        yield name[: cut.start()].strip(), rest.strip()


def _unit(text: str, hbar: float) -> tuple[Unit, Dimension | None] | None:
    """The unit of that name, and its dimension; None if there is no such unit."""
    for name in _unbracketed(text), text:  # the first is none in "(kJ/mol)*(ps)"
        with suppress(ValueError):
            size, dimension = units.parse(f"1 {name}", hbar)
            if name and 0 < size < math.inf:
                return Unit(name, size), dimension
    return None


def _real_column(name: str, problem: Problem) -> Column | None:
    """Tries each way to read `name` as a stem and a unit, and then the whole name."""
    for stem, rest in *_stems_and_units(name), (name, ""):
        for role, spelling in _ROLES.items():
            key = _key(stem, role, problem)
            if key is None:
                continue
            if _unbracketed(rest) in ("", "-"):
                return Column(role, key)
            found = _unit(rest, problem.hbar)
            if found and _suits(found[1], spelling.unit_kind, problem):
                return Column(role, key, found[0])
    return None


def _suits(dimension: Dimension | None, kind: str | None, problem: Problem) -> bool:
    """Whether a unit is of that kind, along the problem's coordinates."""
    if kind is None or dimension is None:
        return True
    length = problem.units.length
    if length.is_angle and kind in units.ALONG_AN_ANGLE:
        return dimension in units.ALONG_AN_ANGLE[kind]
    may_be_angle = length == units.MIXED or not length.name
    return units.fits(dimension, kind, angles=may_be_angle)


def _amplitude_unit(name: str) -> Unit | None:
    """That of ψ, if the name of a complex column or of its part ends in one."""
    found = filter(None, (_unit(rest, 1.0) for _, rest in _stems_and_units(name)))
    return next((unit for unit, dimension in found if dimension in _AMPLITUDES), None)


def _need_known_units(columns: list[Column], problem: Problem) -> None:
    """Raise if a column is unused only because what follows its name is no unit of its kind."""
    is_trajectory = any(column.role == "p" for column in columns)
    for column in columns:
        if column.role or _FOREIGN.search(_plain(column.name).replace("qm", "")):
            continue
        for stem, rest in _stems_and_units(column.name):
            states_a_unit = re.match(r"\s*([(\[/]|in )", column.name[len(stem) :])
            for role in ("t", "q", "p", "S", "M") if is_trajectory else ("t", "q", "p"):
                is_kinetic_energy = role == "t" and any(each.role == "t" for each in columns)
                if (
                    states_a_unit
                    and _key(stem, role, problem) is not None
                    and not is_kinetic_energy
                ):
                    raise ValueError(_complaint(column.name, rest, role, problem))


def _complaint(name: str, unit: str, role: str, problem: Problem) -> str:
    kind = _ROLES[role].unit_kind
    if problem.units.length.is_angle:
        kind = {"q": "angle", "p": "angular momentum"}.get(role, kind)
    text = f"the column {name!r} has no known unit{f' of {kind}' if kind else ''}"
    try:
        units.parse(f"1 {unit}")
    except ValueError as error:
        text += f": {error}"
    return f"{text}. Correct the unit, or rename the column if it holds something else"


def _key(stem: str, role: str, problem: Problem) -> str | None:
    """The key of a column of that name in that role; None if the name does not suit the role."""
    variables = problem.potential.variables
    coordinate = {"q": stem, "p": re.sub(r"^p_?", "", stem) if stem[:1] == "p" else ""}.get(role)
    if coordinate in variables and len(variables) > 1:
        return str(variables.index(coordinate) + 1)
    found = re.fullmatch(_ROLES[role].pattern, _plain(stem))
    if found:
        return "".join(found.groups(default=""))
    is_angle = problem.units.length.is_angle and coordinate in _ANGLES
    return "" if is_angle or coordinate in variables else None
