"""Whether each coordinate is a length or an angle, as the units in a problem file tell.

The dynamics is the same for both, with radians for bohrs and a moment of inertia for the mass. So
the numbers alone would never show that a file has mixed the two.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hkverify import units
from hkverify.problem_file.decoding import TomlTable
from hkverify.problem_file.entries import UNITS_KEY, Entry, entries_of
from hkverify.unit_names import KINDS, Dimension

_ADVICE = (
    'An angle needs a moment of inertia for its mass, such as "0.6 amu Å^2", and deg or rad in '
    "place of every length. A length needs a plain mass"
)


class _Evidence(NamedTuple):
    """An entry whose unit is that for a "length", for an "angle", or for "one of each"."""

    entry: Entry
    says: str
    #: The coordinates that it belongs to, from 0. Without any, it belongs to all.
    coordinates: tuple[int, ...]


def coordinate_kinds(content: TomlTable) -> set[str]:
    """Which of "length" and "angle" occur. Raises ValueError if one coordinate would be both."""
    evidence = list(_evidence(entries_of(content)))
    count = 1 + max((k for each in evidence for k in each.coordinates), default=0)
    first: dict[int, _Evidence] = {}
    for each in evidence:
        if each.says == "one of each":
            continue
        for k in each.coordinates or range(count):
            earlier = first.setdefault(k, each)
            if earlier.says != each.says:
                which = f"coordinate {k + 1}" if count > 1 else "the coordinate"
                angle, length = (each, earlier) if each.says == "angle" else (earlier, each)
                raise ValueError(
                    f"{angle.entry} makes {which} an angle, but {length.entry} makes it a "
                    f"length. {_advice(each.entry, first)}"
                )
    for each in evidence:
        kinds = [first[k].says for k in each.coordinates if k in first]
        off_diagonal = len(set(each.coordinates)) == 2
        if each.says == "one of each" and (not off_diagonal or len(set(kinds)) < len(kinds)):
            raise ValueError(f"{each.entry} has a unit that couples a length to an angle")
    return {each.says for each in first.values()}


def _advice(entry: Entry, first: dict[int, _Evidence]) -> str:
    is_mixed = len({each.says for each in first.values()}) > 1
    if is_mixed and entry.key == "output.length":
        return "With coordinates of both kinds leave that key out: positions are in bohr or rad"
    return _ADVICE


def _evidence(entries: list[Entry]) -> Iterator[_Evidence]:
    """That of `[output]` comes last, since it only follows the problem."""
    variables = [str(x.value) for x in entries if x.key == "potential.variables"] or list("xyz")
    for entry in sorted(entries, key=lambda entry: entry.path[0] == "output"):
        kind = entry.kind
        dimension = entry.dimension
        coordinates = entry.place
        if entry.path == UNITS_KEY or entry.key == "output.length":
            kind = "length"
            coordinates = ()
        elif entry.path[-1] == "operator" and kind is None:
            left, *right = re.split(r"[<>]=?|[≤≥]", str(entry.value))
            kind = "length"
            dimension = entry._replace(value="".join(right)).dimension
            coordinates = _named_in(left, variables)
        elif kind == "width (mass times frequency)" and units.fits(dimension, "inverse area", True):
            kind = "inverse area"
        if kind in units.ALONG_AN_ANGLE and (says := _meaning(dimension, kind)):
            yield _Evidence(entry, says, coordinates)


def _meaning(dimension: Dimension | None, kind: str) -> str | None:
    if dimension is None:
        return None
    if dimension == KINDS[kind]:
        return "length"
    if dimension == units.ACROSS_AN_ANGLE.get(kind):
        return "one of each"
    return "angle" if dimension in units.ALONG_AN_ANGLE[kind] else None


def _named_in(formula: str, variables: list[str]) -> tuple[int, ...]:
    """The coordinates that a formula names, by their variables or as q1, q2, …"""
    found = []
    for word in re.findall(r"\w+", formula):
        if word in variables:
            found.append(variables.index(word))
        elif re.fullmatch(r"q[1-9][0-9]{0,3}", word):
            found.append(int(word[1:]) - 1)
    return tuple(found)
