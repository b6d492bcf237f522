"""Quantities as chemists type them, converted to atomic units and back."""

import math
import re
import unicodedata
from typing import Any, NamedTuple, Self

from hkverify import validate
from hkverify.texts import did_you_mean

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

# SI values of CODATA 2022, fixed here: a problem file must keep its meaning, and its checkpoint.
_HARTREE, _BOHR, _TIME = 4.359744722206e-18, 5.29177210544e-11, 2.4188843265864e-17
_ELECTRON_MASS, _DALTON, _ELECTRONVOLT = 9.1093837139e-31, 1.66053906892e-27, 1.602176634e-19
_PLANCK, _LIGHT, _AVOGADRO, _CALORIE = 6.62607015e-34, 299792458.0, 6.02214076e23, 4.184
_BOLTZMANN = 1.380649e-23
_UNITS: dict[str, tuple[float, Dimension]] = {
    name: (value, KINDS[kind])
    for kind, sizes in {
        "energy": {
            "hartree Eh Ha": 1.0,
            "eV": _ELECTRONVOLT / _HARTREE,
            "meV": 1e-3 * _ELECTRONVOLT / _HARTREE,
            "wavenumber": _PLANCK * _LIGHT / 1e-2 / _HARTREE,
            "K kelvin": _BOLTZMANN / _HARTREE,
            "kJ_mol": 1e3 / _AVOGADRO / _HARTREE,
            "kcal_mol": 1e3 * _CALORIE / _AVOGADRO / _HARTREE,
        },
        "length": {
            "bohr a0": 1.0,
            "Å A Ang angstrom ångström": 1e-10 / _BOHR,
            "nm": 1e-9 / _BOHR,
            "pm": 1e-12 / _BOHR,
        },
        "time": {
            "as": 1e-18 / _TIME,
            "fs": 1e-15 / _TIME,
            "ps": 1e-12 / _TIME,
        },
        "mass": {
            "me": 1.0,
            "amu u Da": _DALTON / _ELECTRON_MASS,
            "g_mol": 1e-3 / _AVOGADRO / _ELECTRON_MASS,
            "kg_mol": 1 / _AVOGADRO / _ELECTRON_MASS,
        },
        "frequency": {"THz": 2 * math.pi * 1e12 * _TIME},
    }.items()
    for names, value in sizes.items()
    for name in names.split()
}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)(.*)", re.ASCII | re.DOTALL)
_FACTOR = re.compile(r"\s*([*/·]?)\s*(a0|[^\W\d]+)(?:(?:\^|\*\*)?([-+]?[0-9])(?![0-9]))?")
_SPELLINGS = (
    (r"cm(\^|\*\*)?[({]?-1[)}]?|^1?\s*/\s*cm\b", "wavenumber"),
    (r"\b(kJ|kcal|k?g)(\s*/\s*mol|\s+mol\^?-1)", r"\1_mol"),
    (r"^1\s*/", "/"),
)


def _lookup(name: str) -> tuple[float, Dimension]:
    folded = {known.casefold(): known for known in _UNITS}
    # Letter case is free, except where it would turn mega into milli.
    if name.casefold() in folded and not name.startswith(("MeV", "MEV", "Mev")):
        return _UNITS[folded[name.casefold()]]
    spelt = [known.replace("_", "/") for known in _UNITS if known.casefold() != name.casefold()]
    raise ValueError(f"unknown unit {name!r}{did_you_mean(name, spelt, strict=True)}")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def parse(text: str) -> tuple[float, Dimension | None]:
    """The value in atomic units, and its dimension; None if it has no unit, or "a.u."."""
    match = _NUMBER.fullmatch(_plain(text))
    if not match:
        raise ValueError(f'{text!r} is no quantity; write one like 0.5 or "900 cm^-1"')
    if match[2].startswith(","):
        raise ValueError(f"{text!r} has a comma; write a decimal point, and no thousands separator")
    value, unit = float(match[1].lower().replace("d", "e")), match[2].strip()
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


def atomic(text: str) -> float:
    """A quantity in atomic units, such as "0.2 fs" or "30 eV/Å^2". A unit alone stands for one.

    Examples
    --------
    >>> round(atomic("1 eV") / atomic("cm^-1"), 2)
    8065.54
    """
    if not isinstance(text, str):
        raise TypeError(f'text must be a quantity in quotes, like "0.2 fs"; got {text!r:.60}')
    has_number = _NUMBER.match(_plain(text)) and not text.lstrip().startswith("1/")
    return quantity(text if has_number or not text.strip() else f"1 {text}", None)


class Unit(NamedTuple):
    """A unit as the user spells it, and its size in atomic units. Without a name it is atomic."""

    name: str = ""
    size: float = 1.0

    def __call__(self, value: float, digits: int = 4) -> str:
        """A value in atomic units, as text in this unit."""
        number = float(f"{value / self.size:.{digits}g}")
        return f"{number:.{max(digits, 6)}g} {self.name}".rstrip()

    @property
    def label(self) -> str:
        return self.name or "a.u."

    def power(self, exponent: float) -> "Unit":
        if not self.name or exponent == 1:
            return self
        name = f"({self.name})" if re.search(r"[-/^ ⁻]", self.name) else self.name
        name = f"1/{name}" if exponent == -1 else f"{name}^{exponent:g}"
        return Unit(name, self.size**exponent)


class Units(NamedTuple):
    """The units in which a user is answered."""

    energy: Unit = Unit()
    time: Unit = Unit()
    length: Unit = Unit()

    def but(self, **names: str | None) -> Self:
        """With these in their place: `but(time="fs")`."""
        units = {}
        for kind, name in names.items():
            validate.choice("a unit's keyword", kind, self._fields)
            if validate.instance(kind, name, str) and name:
                try:  # an energy may be shown as a frequency
                    size = quantity(f"1 {name}", "frequency" if kind == "energy" else kind)
                except ValueError as error:
                    raise ValueError(f"{name!r} is no unit of {kind}: {error}") from None
                units[kind] = Unit(name.strip(), size)
        return self._replace(**units)


def unit_of(text: str) -> str:
    """The unit in a quantity, as it is spelt there."""
    found = re.fullmatch(r"\s*[-+−]?[\d.]+(?:[eEdD][-+−]?\d+)?\s*(.*?)\s*", text, re.DOTALL)
    return found[1] if found else ""
