"""Tell from a header what each column of another program's table holds."""

import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from hkverify import units

#: Each role's names, in lower case and without punctuation, and the kind of its unit.
_ROLES = {
    "t": (r"t|times?|tau", "time"),
    "step": (r"i?t?steps?|n|i|k|it", None),
    "q": (r"(?:q|x|r|pos|position|grid|coord(?:inate)?)t?(\d*)|([yz])", "length"),
    "p": (r"(?:p|mom|momentum)t?(\d*)|p([xyz])", "momentum"),
    "S": (r"st?|scl|action", "action"),
    "M": (r"(?:m|mono(?:dromy)?|stab(?:ility)?)((?:[qpx]\d*){2}|\d+)|d([qpx])t?d([qpx])0?", None),
}
_ERROR = re.compile(r"err|std|sigma|uncert|^sem?$")
#: Errors that are no sampling errors, and results that are not Herman–Kluk's.
_OTHER = re.compile(r"timestep|method|discarded|total|quantum|exact|ref|analytic|qm")
_PARTS = (
    ("real", "imaginary"),
    ("real", "imag"),
    ("real", "im"),
    ("re", "imag"),
    ("re", "im"),
    ("r", "i"),
)


class Column(NamedTuple):
    """A role of `_ROLES`, or "value", "re", "im", "error", or "" for a column that is not used."""

    role: str
    #: What sorts the columns of one role, such as the 2 of q2.
    key: str = ""
    #: The size of its unit in atomic units, if the header names one.
    unit: float | None = None


def read_header(line: str, is_complex: list[bool], variables: list[str]) -> list[Column] | None:
    """None if the line does not name these columns."""
    line = unicodedata.normalize("NFKC", line).replace('"', "").strip(" #!%@/")
    line = re.sub(r"^\s*col(umn)?s?\s*:|\(\s*(t|x|x\s*,\s*t)\s*\)", "", line, flags=re.IGNORECASE)
    line = re.sub(r"(?<!\S)(\d+[:.)]|[(\[]\d+[)\]])\s*", "", line)  # numbered: 1:t 2:Re
    # Among spaces, a unit belongs to the name before it, and Re or Im may to the one after it.
    glued = re.sub(r"\s+(?=[(\[/]|part\b)|(?<=/)\s+", "", line)
    glued_more = re.sub(r"(?i)\b(re|im|real|imag|abs|err|error)\s+(?=\S)", r"\1_", glued)
    parted = [re.split(mark, line.rstrip(" ,;\t")) for mark in (",", ";", "\t", r"\s{2,}", r"\|")]
    for names in (*parted, glued.split(), glued_more.split()):
        if any(re.fullmatch(r"\w*\s*=.*|[\d.]+", name.strip()) for name in names):
            continue  # a remark such as t = 2.5
        if len(names) == len(is_complex) + sum(is_complex):  # a complex column with two names
            rest = iter(names)
            names = [next(rest) + (next(rest) if two else "") for two in is_complex]
        if len(names) == len(is_complex):
            columns = _columns([name.strip() for name in names], is_complex, variables)
            if any(column.role in ("t", "step", "q", "re") for column in columns):
                return columns
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _columns(names: list[str], is_complex: list[bool], variables: list[str]) -> list[Column]:
    plain = [_plain(name) for name in names]
    columns = [
        Column("")
        if _OTHER.search(word) and "pref" not in word
        else Column("value", word)
        if two
        else Column("error")
        if _ERROR.search(word)
        else _real(name, variables)
        for name, word, two in zip(names, plain, is_complex, strict=True)
    ]
    free = {word: k for k, word in enumerate(plain) if not columns[k].role}
    for word, k in free.items():
        for real, imaginary in _PARTS * (
            "pref" in word or not _OTHER.search(word.replace("re", "", 1))
        ):
            for found in re.finditer(real, word):
                partner = free.get(word[: found.start()] + imaginary + word[found.end() :])
                if partner is not None:
                    columns[k], columns[partner] = Column("re", word), Column("im", word)
    return columns


def _real(name: str, variables: list[str]) -> Column:
    """Tries a name with a unit, as in t (fs), t/fs, t_fs or t in fs; and then the whole name."""
    cuts = [
        (name[: x.start()], name[x.end() :].strip(" ()[]"))
        for x in re.finditer(r" in |[(\[/_ ]", name)
    ]
    for stem, unit in (*cuts, (name, "")):
        for role, (pattern, kind) in _ROLES.items():
            found = re.fullmatch(pattern, _plain(stem))
            if not found and not (role == "q" and stem in variables):
                continue
            key = "".join(filter(None, found.groups())) if found else ""
            if role == "q" and stem in variables and len(variables) > 1:
                key = str(variables.index(stem) + 1)
            if not unit:
                return Column(role, key)
            with suppress(ValueError):
                return Column(role, key, units.quantity(f"1 {unit}", kind or "pure number"))
            if role == "t" and stem.strip() in ("t", "time") and name.endswith((")", "]")):
                raise ValueError(f"the column {name!r} has no known unit of time")
    return Column("")
