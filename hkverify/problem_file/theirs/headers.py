"""Tell from a header what each column of another program's table holds."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hkverify import units
from hkverify.problem_file.theirs.columns import AXES, UNUSED, Column
from hkverify.texts import DIGITS


class _Spelling(NamedTuple):
    #: The names, in lower case and without punctuation. The groups make the column's key.
    pattern: str
    #: The kind of unit that may follow the name.
    unit_kind: str = "pure number"


#: The roles of real columns.
_ROLES = {
    "t": _Spelling(r"t|times?|tau", "time"),
    "step": _Spelling(r"i?t?steps?|n|i|k|it"),
    "q": _Spelling(r"(?:q|x|r|pos|position|grid|coord(?:inate)?)t?(\d*)|([yz])", "length"),
    "p": _Spelling(r"(?:p|mom|momentum)t?(\d*)|p([xyz])", "momentum"),
    "S": _Spelling(r"st?|scl|action", "action"),
    "M": _Spelling(
        r"(?:m|mono(?:dromy)?|stab(?:ility)?)((?:[qpx]\d*){2}|\d+)|d([qpx])t?d([qpx])0?"
    ),
}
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
_INNER_SPACE = re.compile(r"\s+(?=[(\[/]|part\b)|(?<=/)\s+")
#: A word that may belong to the name after it, as in "Re C".
_PREFIX = re.compile(r"\b(re|im|real|imag|abs|err|error)\s+(?=\S)", re.IGNORECASE)
#: A field of a remark such as "t = 2.5", which is no header.
_REMARK = re.compile(rf"\w*\s*=.*|{DIGITS}")
#: What stands between a name and its unit, in "t in fs", "t (fs)", "t/fs" or "t_fs".
_BEFORE_UNIT = re.compile(r" in |[(\[/_ ]")


def read_header(line: str, is_complex: list[bool], variables: list[str]) -> list[Column] | None:
    """The columns that `line` names; None if it is no header of this table.

    `is_complex` tells of each column whether it holds complex numbers. `variables` are the
    potential's, which may name positions.
    """
    for names in _ways_to_split(line):
        if any(_REMARK.fullmatch(name.strip()) for name in names):
            continue
        if len(names) == len(is_complex) + is_complex.count(True):
            names = _joined_for_complex_columns(names, is_complex)
        if len(names) == len(is_complex):
            columns = _columns([name.strip() for name in names], is_complex, variables)
            if any(column.role in (*AXES, "re") for column in columns):
                return columns
    return None


def _ways_to_split(line: str) -> Iterator[list[str]]:
    line = unicodedata.normalize("NFKC", line).replace('"', "").strip(" #!%@/")
    line = _NUMBERING.sub("", _DECORATION.sub("", line))
    for separator in _SEPARATORS:
        yield re.split(separator, line.rstrip(" ,;\t"))
    line = _INNER_SPACE.sub("", line)
    yield line.split()
    yield _PREFIX.sub(r"\1_", line).split()


def _joined_for_complex_columns(names: list[str], is_complex: list[bool]) -> list[str]:
    """One name for each column, where a complex column has two, such as Re and Im."""
    rest = iter(names)
    return [next(rest) + next(rest) if has_two else next(rest) for has_two in is_complex]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _columns(names: list[str], is_complex: list[bool], variables: list[str]) -> list[Column]:
    columns = []
    for name, holds_complex in zip(names, is_complex, strict=True):
        word = _plain(name)
        if _FOREIGN.search(word) and "pref" not in word:  # the "ref" in "prefactor" is none
            columns.append(UNUSED)
        elif holds_complex:
            columns.append(Column("value", word))
        elif _ERROR.search(word):
            columns.append(Column("error"))
        else:
            columns.append(_real_column(name, variables))

    unused = {_plain(name): k for k, name in enumerate(names) if not columns[k].role}
    for word, place in unused.items():
        for partner in _imaginary_names(word):
            if partner in unused:
                columns[place] = Column("re", word)
                columns[unused[partner]] = Column("im", word)
    return columns


def _imaginary_names(word: str) -> Iterator[str]:
    """What the imaginary part might be called, if `word` names a real part of their own result."""
    if _FOREIGN.search(word.replace("re", "", 1)) and "pref" not in word:
        return
    for real, imaginary in _PARTS:
        for found in re.finditer(real, word):
            yield word[: found.start()] + imaginary + word[found.end() :]


def _real_column(name: str, variables: list[str]) -> Column:
    """Tries each way to read `name` as a stem and a unit, and then the whole name."""
    readings = [
        (name[: cut.start()], name[cut.end() :].strip(" ()[]"))
        for cut in _BEFORE_UNIT.finditer(name)
    ]
    for stem, unit in (*readings, (name, "")):
        for role, spelling in _ROLES.items():
            key = _key(stem, role, variables)
            if key is None:
                continue
            if not unit:
                return Column(role, key)
            with suppress(ValueError):
                return Column(role, key, units.quantity(f"1 {unit}", spelling.unit_kind))
            if role == "t" and stem.strip() in ("t", "time") and name.endswith((")", "]")):
                raise ValueError(f"the column {name!r} has no known unit of time")
    return UNUSED


def _key(stem: str, role: str, variables: list[str]) -> str | None:
    """The key of a column of that name in that role; None if the name does not suit the role."""
    is_variable = role == "q" and stem in variables
    if is_variable and len(variables) > 1:
        return str(variables.index(stem) + 1)
    found = re.fullmatch(_ROLES[role].pattern, _plain(stem))
    if found:
        return "".join(found.groups(default=""))
    return "" if is_variable else None
