"""What the way a file was typed tells: the units that its author thinks in, and likely mistakes."""

import re

from hkverify import units
from hkverify.problem_file.coordinates import coordinate_kinds
from hkverify.problem_file.decoding import TomlTable
from hkverify.problem_file.entries import UNITS_KEY, Entry, entries_of
from hkverify.unit_names import KINDS
from hkverify.units import Units

#: Where to look for the unit of an answer, in order.
_TABLES = "observe", "initial", "propagation", "potential"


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
