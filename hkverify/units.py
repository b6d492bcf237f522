"""Quantities as chemists type them, converted to atomic units and back."""

import math
import re
import unicodedata
from typing import NamedTuple, Self

from hkverify import validate
from hkverify.texts import NUMBER, did_you_mean, to_float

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
_HARTREE = 4.359744722206e-18
_BOHR = 5.29177210544e-11
_TIME = 2.4188843265864e-17
_ELECTRON_MASS = 9.1093837139e-31
_DALTON = 1.66053906892e-27
_ELECTRONVOLT = 1.602176634e-19
_PLANCK = 6.62607015e-34
_LIGHT = 299792458.0
_AVOGADRO = 6.02214076e23
_BOLTZMANN = 1.380649e-23
_CALORIE = 4.184  # the thermochemical one

#: Each unit's size in atomic units, and its dimension. Below, spaces part a unit's names.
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
#: A number, and all that follows it.
_QUANTITY = re.compile(rf"\s*({NUMBER})(.*)", re.ASCII | re.DOTALL)
#: One factor of a unit, such as "/Å^2": its operator, its name and its power.
_FACTOR = re.compile(r"\s*([*/·]?)\s*(a0|[^\W\d]+)(?:(?:\^|\*\*)?([-+]?[0-9])(?![0-9]))?")
#: Patterns that are rewritten before a unit is cut into factors.
_SPELLINGS = (
    (r"cm(\^|\*\*)?[({]?-1[)}]?|^1?\s*/\s*cm\b", "wavenumber"),
    (r"\b(kJ|kcal|k?g)(\s*/\s*mol|\s+mol\^?-1)", r"\1_mol"),
    (r"^1\s*/", "/"),
)


def _named_unit(name: str) -> tuple[float, Dimension]:
    """The size and dimension of one unit; ValueError if it is unknown."""
    folded = {known.casefold(): known for known in _UNITS}
    # Letter case is free, except where it would turn mega into milli.
    if name.casefold() in folded and not name.startswith(("MeV", "MEV", "Mev")):
        return _UNITS[folded[name.casefold()]]
    spelt = [known.replace("_", "/") for known in _UNITS if known.casefold() != name.casefold()]
    raise ValueError(f"unknown unit {name!r}{did_you_mean(name, spelt, strict=True)}")


def _plain(text: str) -> str:
    """With typeset characters, such as those of cm⁻¹, as on a keyboard."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def parse(text: str) -> tuple[float, Dimension | None]:
    """The value in atomic units, and its dimension; None if it has no unit, or "a.u."."""
    match = _QUANTITY.fullmatch(_plain(text))
    if not match:
        raise ValueError(f'{text!r} is no quantity; write one like 0.5 or "900 cm^-1"')
    if match[2].startswith(","):
        raise ValueError(f"{text!r} has a comma; write a decimal point, and no thousands separator")
    value = to_float(match[1])
    unit = match[2].strip()
    if unit.lower() in ("", "au", "a.u.", "a.u"):
        return value, None
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit, flags=re.IGNORECASE)
    mass = length = time = 0
    while unit:
        factor = _FACTOR.match(unit)
        if not factor:
            raise ValueError(f"cannot read the unit of {text!r}")
        operator, name, exponent = factor.groups()
        size, dimension = _named_unit(name)
        power = int(exponent or 1)
        if operator == "/":
            power = -power
        value *= size**power
        mass += power * dimension[0]
        length += power * dimension[1]
        time += power * dimension[2]
        unit = unit[factor.end() :]
    return value, (mass, length, time)


def quantity(value: object, kind: str | None) -> float:
    """A number, or text with a unit of that kind, in atomic units. `kind=None` takes any unit."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number, got {value!r:.60}")
    number, found = parse(value) if isinstance(value, str) else (float(value), None)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    if not kind or found is None:
        return number
    # A frequency may be given as the energy ħω, which is the same number in atomic units.
    as_energy = kind == "frequency" and found == KINDS["energy"]
    if found != KINDS[kind] and not as_energy:
        name = next((name for name in KINDS if KINDS[name] == found), "another kind")
        raise ValueError(f"{value!r} has a unit of {name}, but {kind} is needed")
    return number


def atomic(text: str) -> float:
    """A quantity in atomic units, such as "0.2 fs" or "30 eV/Å^2". A unit alone stands for one.

    Parameters
    ----------
    text : str
        A number, a unit, or both. Units combine with `*`, `/` and whole powers;
        docs/problem-files.md lists them.

    Returns
    -------
    float
        To convert a result back, divide it by its unit, as in the example.

    Raises
    ------
    TypeError
        If `text` is no string.
    ValueError
        If it cannot be read, names an unknown unit, or is not finite.

    Examples
    --------
    >>> import hkverify as hk
    >>> energy = hk.atomic("1 eV")
    >>> round(energy, 6)
    0.036749
    >>> round(energy / hk.atomic("cm^-1"), 2)
    8065.54
    """
    if not isinstance(text, str):
        raise TypeError(f'text must be a quantity in quotes, like "0.2 fs"; got {text!r:.60}')
    has_number = _QUANTITY.match(_plain(text)) and not text.lstrip().startswith("1/")
    if text.strip() and not has_number:
        text = f"1 {text}"
    return quantity(text, None)


class Unit(NamedTuple):
    """A unit as the user spells it, and its size in atomic units. Without a name it is atomic."""

    name: str = ""
    size: float = 1.0

    def __call__(self, value: float, digits: int = 4) -> str:
        """A value in atomic units, as text in this unit, rounded to that many digits."""
        number = float(f"{value / self.size:.{digits}g}")
        # With room for six digits, 12340 is not written as 1.234e+04.
        return f"{number:.{max(digits, 6)}g} {self.name}".rstrip()

    @property
    def label(self) -> str:
        """Its name for an axis or a column."""
        return self.name or "a.u."

    def power(self, exponent: float) -> "Unit":
        """This unit to that power, with a name such as "1/fs" or "Å^2"."""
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
    # Only the number's characters are made plain. Each stays one character, so places carry over.
    text = text.strip()
    plain = "".join(_plain(x) if x.isdecimal() or x == "−" else x for x in text)
    match = _QUANTITY.fullmatch(plain)
    return text[match.start(2) :].strip() if match else ""
