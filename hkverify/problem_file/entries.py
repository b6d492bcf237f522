"""Each number and text of a problem file as it was typed, before any unit is converted."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hkverify import units
from hkverify.problem_file.decoding import TomlTable, standard_key
from hkverify.unit_names import Dimension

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
