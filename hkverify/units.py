"""Quantities as chemists type them, converted to atomic units."""

import difflib
import math
import re
import unicodedata
from typing import Any

from scipy import constants

#: Powers of mass, length and time.
Dimension = tuple[int, int, int]
KINDS: dict[str, Dimension] = {
    "pure number": (0, 0, 0),
    "mass": (1, 0, 0),
    "length": (0, 1, 0),
    "time": (0, 0, 1),
    "energy": (1, 2, -2),
    "frequency": (0, 0, -1),
    "inverse length": (0, -1, 0),
    "momentum": (1, 1, -1),
    "force constant": (1, 0, -2),
    "width (mass times frequency)": (1, 0, -1),
    "action": (1, 2, -1),
}

_HARTREE, _BOHR = constants.value("Hartree energy"), constants.value("Bohr radius")
_TIME = constants.value("atomic unit of time")
_UNITS: dict[str, tuple[float, Dimension]] = {
    name: (value, KINDS[kind])
    for kind, sizes in {
        "energy": {
            "hartree Eh Ha": 1.0,
            "eV": constants.eV / _HARTREE,
            "meV": constants.milli * constants.eV / _HARTREE,
            "wavenumber": constants.h * constants.c / constants.centi / _HARTREE,
            "kJ_mol": constants.kilo / constants.N_A / _HARTREE,
            "kcal_mol": constants.kilo * constants.calorie / constants.N_A / _HARTREE,
        },
        "length": {
            "bohr a0": 1.0,
            "Å A Ang angstrom ångström": constants.angstrom / _BOHR,
            "nm": constants.nano / _BOHR,
            "pm": constants.pico / _BOHR,
        },
        "time": {
            "as": constants.atto / _TIME,
            "fs": constants.femto / _TIME,
            "ps": constants.pico / _TIME,
        },
        "mass": {"me": 1.0, "amu u Da": constants.atomic_mass / constants.m_e},
        "frequency": {"THz": 2 * math.pi * constants.tera * _TIME},
    }.items()
    for names, value in sizes.items()
    for name in names.split()
}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.ASCII | re.DOTALL)
_FACTOR = re.compile(r"\s*([*/·]?)\s*(a0|[^\W\d]+)(?:(?:\^|\*\*)?([-+]?[0-9])(?![0-9]))?")
_SPELLINGS = (
    (r"cm(\^|\*\*)?[({]?-1[)}]?|^1?\s*/\s*cm\b", "wavenumber"),
    (r"(kJ|kcal)(\s*/\s*mol|\s+mol\^?-1)", r"\1_mol"),
    (r"^1\s*/", "/"),
)


def _lookup(name: str) -> tuple[float, Dimension]:
    folded = {known.casefold(): known for known in _UNITS}
    # Letter case is free, except where it would turn mega into milli.
    if name.casefold() in folded and not name.startswith(("MeV", "MEV", "Mev")):
        return _UNITS[folded[name.casefold()]]
    close = difflib.get_close_matches(name.casefold(), folded, 1)
    hint = f" (did you mean {folded[close[0]].replace('_', '/')!r}?)" if close else ""
    raise ValueError(f"unknown unit {name!r}{hint}")


def parse(text: str) -> tuple[float, Dimension | None]:
    """The value in atomic units, and its dimension; None if it has no unit, or "a.u."."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    if not match:
        raise ValueError(f'{text!r} is no quantity; write one like 0.5 or "900 cm^-1"')
    if match[2].startswith(","):
        raise ValueError(f"{text!r} has a comma; write a decimal point, and no thousands separator")
    value, unit = float(match[1]), match[2].strip()
    if unit.lower() in ("", "au", "a.u.", "a.u"):
        return value, None
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit, flags=re.IGNORECASE)
    mass = length = time = 0
    while unit:
        if not (factor := _FACTOR.match(unit)):
            raise ValueError(f"cannot read the unit of {text!r}")
        size, (m, x, t) = _lookup(factor[2])
        power = int(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        value, mass, length, time = (
            value * size**power,
            mass + m * power,
            length + x * power,
            time + t * power,
        )
        unit = unit[factor.end() :]
    return value, (mass, length, time)


def quantity(value: Any, kind: str | None) -> float:
    """A number, or text with a unit of that kind, in atomic units. `kind=None` takes any unit."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number, got {value!r:.60}")
    number, found = parse(value) if isinstance(value, str) else (float(value), None)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    # A frequency may be given as the energy ħω, which is the same number in atomic units.
    allowed = [KINDS[kind], KINDS["energy" if kind == "frequency" else kind]] if kind else [found]
    if found is not None and found not in allowed:
        name = next((name for name in KINDS if KINDS[name] == found), "another kind")
        raise ValueError(f"{value!r} has a unit of {name}, but {kind} is needed")
    return number
