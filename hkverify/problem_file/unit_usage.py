"""What the way a file was typed tells: the units that its author thinks in, and likely mistakes.

All this looks at the entries as they were typed, before any unit is converted. It also tells
whether each coordinate is a length or an angle. The dynamics is the same for both, with radians for
bohrs and a moment of inertia for the mass, so the numbers alone would never show a mixture.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hkverify import units
from hkverify.problem_file.decoding import TomlTable, standard_key
from hkverify.units import KINDS, Dimension, Units

#: The kind of quantity under each key that has a dimension.
_KINDS = {
    key: kind
    for kind, keys in {
        "length": "q q_eq sigma grid",
        "energy": "depth v_eq energies zero",
        "frequency": "omega",
        "time": "dt time damping_time",
        "mass": "mass",
        "inverse length": "decay",
        "force constant": "hessian",
        "momentum": "p",
        "width (mass times frequency)": "gamma frozen_gamma",
    }.items()
    for key in keys.split()
}
#: The key that names the units of a potential's table of numbers.
UNITS_KEY = "potential", "units"
#: The keys that hold a unit without a number.
_UNIT_NAMES = UNITS_KEY, ("output", "length")

_ADVICE = (
    'An angle needs a moment of inertia for its mass, such as "0.6 amu Å^2", and deg or rad in '
    "place of every length. A length needs a plain mass"
)

#: Where to look for the unit of an answer, in order.
_TABLES = "observe", "initial", "propagation", "potential"


class Entry(NamedTuple):
    """One number or text, the keys that lead to it, and its place in the last key's lists.

    A unit that stands alone has a 1 put before it.
    """

    path: tuple[str, ...]
    value: object
    place: tuple[int, ...] = ()

    @property
    def key(self) -> str:
        return ".".join(self.path)

    @property
    def kind(self) -> str | None:
        """The kind of quantity that its key takes, if that has a dimension."""
        return "parameter" if self.path[-2:-1] == ("parameters",) else _KINDS.get(self.path[-1])

    @property
    def dimension(self) -> Dimension | None:
        """That of the unit that it was typed with, if any."""
        with suppress(ValueError):
            if isinstance(self.value, str):
                return units.parse(self.value)[1]
        return None

    def __str__(self) -> str:
        if not isinstance(self.value, str):
            return f"{self.key} = {self.value}"
        typed = self.value.removeprefix("1 ") if self.path in _UNIT_NAMES else self.value
        return f'{self.key} = "{typed}"'


def entries_of(content: TomlTable) -> list[Entry]:
    """All entries, in the file's order."""
    return list(_walk(content, (), ()))


def _walk(value: object, path: tuple[str, ...], place: tuple[int, ...]) -> Iterator[Entry]:
    if isinstance(value, dict):
        for key, inner in value.items():
            name = key if path[-1:] == ("parameters",) else standard_key(key)
            yield from _walk(inner, (*path, name), ())
    elif not isinstance(value, list):
        yield Entry(path, f"1 {value}" if path in _UNIT_NAMES else value, place)
    elif path[-1] in ("grid", "energies") and not any(isinstance(x, list) for x in value):
        # A span's ends belong to one axis, and its third number is a count.
        yield from (Entry(path, end, place) for end in value[:2])
    else:
        for index, inner in enumerate(value):
            yield from _walk(inner, path, (*place, index))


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


def _entries(content: TomlTable) -> list[Entry]:
    """All those of the `_TABLES`, in the file's order."""
    return [entry for entry in entries_of(content) if entry.path[0] in _TABLES]


def units_used(content: TomlTable) -> Units:
    """The file's first unit of energy, of time and of position. What is observed counts first.

    Raises ValueError if the file's units contradict each other.
    """
    _check_hbar(content)
    coordinates = coordinate_kinds(content)
    wanted = {kind: KINDS[kind] for kind in Units._fields}
    if "angle" in coordinates:
        wanted["length"] = KINDS["angle"]
    names: dict[str, str] = {}
    for entry in sorted(_entries(content), key=lambda entry: _TABLES.index(entry.path[0])):
        for kind, dimension in wanted.items():
            if entry.dimension == dimension:
                names.setdefault(kind, units.unit_of(str(entry.value)))
    if "angle" in coordinates:
        names.setdefault("length", "rad")
    used = Units().but(**names)
    return used._replace(length=units.MIXED) if len(coordinates) > 1 else used


def _check_hbar(content: TomlTable) -> None:
    """The unit hbar is the constant of nature, which would mislead where ħ has another value."""
    entries = _entries(content)
    own = [entry for entry in entries if entry.key == "propagation.hbar"]
    if not own or own[0].dimension or units.quantity(own[0].value, None) == 1:
        return
    for entry in entries:
        text = str(entry.value)
        if entry.dimension and units.parse(text, hbar=2) != units.parse(text):
            raise ValueError(
                f"{entry}: the unit hbar is 1 a.u., but {own[0]}. Write the number that is meant"
            )


def refuse_units_without_mass(content: TomlTable) -> None:
    """For a file that leaves the mass open. Units mean a real system, which is no electron."""
    for entry in entries_of(content):
        if entry.path[0] == "output":
            typed = entry._replace(value=f"1 {str(entry.value).removeprefix('1 ')}")
        elif entry.path[-1] == "operator":  # whose bound may have a unit, as in "x > 2 Å"
            typed = entry._replace(value="".join(re.split(r"[<>]=?|[≤≥]", str(entry.value))[1:]))
        elif entry.key in ("potential.expression", "potential.table"):
            continue
        else:
            typed = entry
        # An angle's unit alone sets no scale.
        if typed.dimension and any(typed.dimension._replace(angle=0)):
            raise ValueError(
                f"propagation.mass is missing, though the file has units, as in {entry}. Give it, "
                'like mass = "0.98 amu"; or write mass = 1 for an electron or for mass-weighted '
                "coordinates"
            )


def bare_numbers(content: TomlTable) -> list[str]:
    """A note for each key with a number that has no unit, where its neighbours have one."""
    entries = _entries(content)
    if any(entry.path == UNITS_KEY for entry in entries):  # it gives the frequencies their unit
        entries = [entry for entry in entries if entry.path != ("potential", "omega")]
    kinds_with_unit = {entry.kind for entry in entries if entry.dimension}
    # A position with a unit means a real molecule, for which no atomic unit is the obvious one.
    is_molecule = any(entry.dimension in (KINDS["length"], KINDS["angle"]) for entry in entries)
    notes: dict[tuple[str, ...], str] = {}
    for entry in entries:
        is_bare = isinstance(entry.value, int | float) and entry.value != 0
        if entry.kind and is_bare and (is_molecule or entry.kind in kinds_with_unit):
            notes.setdefault(entry.path, _note(entry))
    return list(notes.values())


def _note(entry: Entry) -> str:
    taken = "in atomic units"
    if entry.kind == "parameter":
        taken = f"as a pure number, or {taken}"
    return f"{entry} has no unit, though others have: it is taken {taken}"
