"""An estimate as the named arrays of a result file, and back.

A field that is an array, a number or a text is stored under its own name. Only the budget, the
grid, the side signals and the display need more.
"""

import json
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.estimate import Display, Estimate
from hkverify.observables.side_signals import SideSignals
from hkverify.units import Unit, Units

#: The name under which format 1 keeps the display, as JSON.
_DISPLAY = "view"


def to_arrays(estimate: Estimate) -> dict[str, ArrayLike]:
    """The entries for all its fields but `kind`, which the file's header has."""
    entries = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    del entries["kind"]
    entries[_DISPLAY] = json.dumps(entries.pop("display")._asdict())
    if budget := entries.pop("budget"):
        parts = budget._asdict() | {"advice": budget.advice}
        entries |= {f"budget/{name}": part for name, part in parts.items()}
    for k, axis in enumerate(entries.pop("grid", ())):
        entries[f"grid/{k}"] = axis
    for k, side in enumerate(entries.pop("side_signals", ())):
        entries |= {f"side_signals/{k}/{name}": part for name, part in side._asdict().items()}
    return {name: value for name, value in entries.items() if value is not None}


def from_arrays(kind: str, arrays: dict[str, Array]) -> Estimate:
    """The estimate of that kind. One that has no class of its own is a plain `Estimate`."""
    entries: dict[str, Any] = {name: x if x.ndim else x.item() for name, x in arrays.items()}
    if _DISPLAY in entries:
        entries["display"] = _display(entries[_DISPLAY])
    if "budget/total" in entries:
        entries["budget/sentences"] = tuple(np.ravel(entries["budget/sentences"]).tolist())
        stored = [name for name in Budget._fields if f"budget/{name}" in entries]
        entries["budget"] = Budget(**{name: entries[f"budget/{name}"] for name in stored})
    entries["grid"] = tuple(entries[place] for place in _numbered(arrays, "grid/{}"))
    entries["side_signals"] = tuple(
        SideSignals(*(entries[place.replace("part", name)] for name in SideSignals._fields))
        for place in _numbered(arrays, "side_signals/{}/part")
    )
    entries["kind"] = kind
    build = next((each for each in _classes(Estimate) if each.kind == kind), Estimate)
    return build(**{x.name: entries[x.name] for x in fields(build) if x.name in entries})


def _numbered(arrays: dict[str, Array], pattern: str) -> Iterator[str]:
    """The names that fit the pattern with 0, 1, 2, …"""
    number = 0
    while pattern.format(number) in arrays:
        yield pattern.format(number)
        number += 1


def _classes(parent: type[Estimate]) -> Iterator[type[Estimate]]:
    yield parent
    for child in parent.__subclasses__():
        yield from _classes(child)


def _display(text: str) -> Display:
    stored = json.loads(text)
    stored["variables"] = tuple(stored["variables"])
    stored["units"] = Units(*(Unit(*unit) for unit in stored["units"]))
    stored["span"] = stored["span"] and tuple(stored["span"])
    return Display(**stored)
