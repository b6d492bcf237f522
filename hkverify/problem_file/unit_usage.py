"""What the way a file was typed tells: the units that its author thinks in, and likely slips."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hkverify import units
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


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict):
        for key, entry in value.items():
            name = key if path[-1:] == ("parameters",) else key.strip().lower().replace("-", "_")
            yield from _leaves(entry, (*path, name))
    elif isinstance(value, list):
        ranged = path[-1] in ("grid", "energies") and not any(isinstance(x, list) for x in value)
        for entry in value[:2] if ranged else value:  # the third is a count
            yield from _leaves(entry, path)
    else:
        yield path, f"1 {value}" if path == ("potential", "units") else value


def _dimension(value: Any) -> units.Dimension | None:
    with suppress(ValueError):
        return units.parse(value)[1] if isinstance(value, str) else None
    return None


def units_used(content: dict[str, Any]) -> Units:
    """The file's first unit of energy, of time and of length. What is observed counts first."""
    leaves = [leaf for leaf in _leaves(content) if leaf[0][0] in _TABLES]
    names: dict[str, str] = {}
    for _, value in sorted(leaves, key=lambda leaf: _TABLES.index(leaf[0][0])):
        for kind in Units._fields:
            if _dimension(value) == KINDS[kind]:
                names.setdefault(kind, units.unit_of(value))
    return Units().but(**names)


def bare_numbers(content: dict[str, Any]) -> list[str]:
    """A note for each number without a unit, where its neighbours have one."""
    entries = [
        (path, "parameter" if path[-2:-1] == ("parameters",) else _KINDS.get(path[-1]), value)
        for path, value in _leaves(content)
        if path[0] in _TABLES
    ]
    if any(path == ("potential", "units") for path, *_ in entries):
        entries = [entry for entry in entries if entry[0] != ("potential", "omega")]
    with_unit = {kind for _, kind, value in entries if _dimension(value)}
    # A length with a unit means a real molecule, for which no atomic unit is the obvious one.
    molecule = any(_dimension(value) == KINDS["length"] for *_, value in entries)
    notes = {
        path: f"{'.'.join(path)} = {value} has no unit, though others have: it is taken "
        + ("as a pure number, or " if kind == "parameter" else "")
        + "in atomic units"
        for path, kind, value in reversed(entries)
        if kind and isinstance(value, int | float) and value and (molecule or kind in with_unit)
    }
    return list(reversed(notes.values()))
