"""What the way a file was typed tells: the units that its author thinks in, and likely mistakes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hkverify import units
from hkverify.problem_file.decoding import TomlTable, standard_key
from hkverify.units import KINDS, Units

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
        "width": "gamma frozen_gamma",
    }.items()
    for key in keys.split()
}
#: Where to look for the unit of an answer, in order.
_TABLES = "observe", "initial", "propagation", "potential"
#: The key that names the units of a potential's table of numbers.
_UNITS_KEY = "potential", "units"


class _Entry(NamedTuple):
    """One number or text of the file, and the keys that lead to it."""

    path: tuple[str, ...]
    value: object

    @property
    def kind(self) -> str | None:
        """The kind of quantity that its key takes, if that has a dimension."""
        return "parameter" if self.path[-2:-1] == ("parameters",) else _KINDS.get(self.path[-1])

    @property
    def dimension(self) -> units.Dimension | None:
        """That of the unit that it was typed with, if any."""
        with suppress(ValueError):
            if isinstance(self.value, str):
                return units.parse(self.value)[1]
        return None


def _walk(value: object, path: tuple[str, ...]) -> Iterator[_Entry]:
    if isinstance(value, dict):
        for key, inner in value.items():
            name = key if path[-1:] == ("parameters",) else standard_key(key)
            yield from _walk(inner, (*path, name))
    elif isinstance(value, list):
        is_span = path[-1] in ("grid", "energies") and not any(isinstance(x, list) for x in value)
        for inner in value[:2] if is_span else value:  # a span's third number is a count
            yield from _walk(inner, path)
    else:
        yield _Entry(path, f"1 {value}" if path == _UNITS_KEY else value)


def _entries(content: TomlTable) -> list[_Entry]:
    """All those of the `_TABLES`, in the file's order."""
    return [entry for entry in _walk(content, ()) if entry.path[0] in _TABLES]


def units_used(content: TomlTable) -> Units:
    """The file's first unit of energy, of time and of length. What is observed counts first."""
    names: dict[str, str] = {}
    for entry in sorted(_entries(content), key=lambda entry: _TABLES.index(entry.path[0])):
        for kind in Units._fields:
            if entry.dimension == KINDS[kind]:
                names.setdefault(kind, units.unit_of(str(entry.value)))
    return Units().but(**names)


def bare_numbers(content: TomlTable) -> list[str]:
    """A note for each key with a number that has no unit, where its neighbours have one."""
    entries = _entries(content)
    if any(entry.path == _UNITS_KEY for entry in entries):  # it gives the frequencies their unit
        entries = [entry for entry in entries if entry.path != ("potential", "omega")]
    kinds_with_unit = {entry.kind for entry in entries if entry.dimension}
    # A length with a unit means a real molecule, for which no atomic unit is the obvious one.
    is_molecule = any(entry.dimension == KINDS["length"] for entry in entries)
    notes: dict[tuple[str, ...], str] = {}
    for entry in entries:
        is_bare = isinstance(entry.value, int | float) and entry.value != 0
        if entry.kind and is_bare and (is_molecule or entry.kind in kinds_with_unit):
            notes.setdefault(entry.path, _note(entry))
    return list(notes.values())


def _note(entry: _Entry) -> str:
    taken = "in atomic units"
    if entry.kind == "parameter":
        taken = f"as a pure number, or {taken}"
    key = ".".join(entry.path)
    return f"{key} = {entry.value} has no unit, though others have: it is taken {taken}"
