"""Quantities as chemists type them, converted to atomic units and back.

First come the units that are known, and how they combine in a text such as "kJ ps/(mol nm^2)".
Then come quantities, and last the `Units` in which a user is answered.
"""

import math
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple, Self

from hkverify import validate
from hkverify.texts import NUMBER, did_you_mean, to_float


class Dimension(NamedTuple):
    """The powers in a unit. An angle counts as a dimension, to tell a bend from a stretch."""

    mass: float = 0
    length: float = 0
    time: float = 0
    angle: float = 0


KINDS = {
    "pure number": Dimension(),
    "mass": Dimension(1, 0, 0),
    "length": Dimension(0, 1, 0),
    "time": Dimension(0, 0, 1),
    "energy": Dimension(1, 2, -2),
    "frequency": Dimension(0, 0, -1),
    "inverse length": Dimension(0, -1, 0),
    "inverse area": Dimension(0, -2, 0),
    "momentum": Dimension(1, 1, -1),
    "force": Dimension(1, 1, -2),
    "force constant": Dimension(1, 0, -2),
    "width (mass times frequency)": Dimension(1, 0, -1),
    "action": Dimension(1, 2, -1),
    "angle": Dimension(angle=1),
    "moment of inertia": Dimension(1, 2, 0),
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

#: An infrared band's intensity in km/mol is this, times ħω |⟨v|μ|0⟩|² in atomic units.
KM_PER_MOL = 2 * math.pi / 3 * _AVOGADRO * (_BOHR / _TIME / _LIGHT) ** 2 * _BOHR / 1e3

#: Each unit's size in atomic units, and its dimension. Below, spaces part a unit's names.
_UNITS: dict[str, tuple[float, Dimension]] = {
    name: (value, KINDS[kind])
    for kind, sizes in {
        "energy": {
            "hartree Eh E_h Ha": 1.0,
            "millihartree mEh mHa": 1e-3,
            "eV electronvolt": _ELECTRONVOLT / _HARTREE,
            "meV": 1e-3 * _ELECTRONVOLT / _HARTREE,
            "wavenumber": _PLANCK * _LIGHT / 1e-2 / _HARTREE,
            "K kelvin": _BOLTZMANN / _HARTREE,
            "kJ_mol kilojoule_mol": 1e3 / _AVOGADRO / _HARTREE,
            "kcal_mol kilocalorie_mol": 1e3 * _CALORIE / _AVOGADRO / _HARTREE,
            "J_mol joule_mol": 1 / _AVOGADRO / _HARTREE,
            "J joule": 1 / _HARTREE,
            "aJ attojoule": 1e-18 / _HARTREE,
        },
        "length": {
            "bohr a0 a_0": 1.0,
            "Å A Ang angstrom ångström angstroem": 1e-10 / _BOHR,
            "nm nanometre nanometer": 1e-9 / _BOHR,
            "pm picometre picometer": 1e-12 / _BOHR,
            "cm centimetre centimeter": 1e-2 / _BOHR,
            "m metre meter": 1 / _BOHR,
        },
        "time": {
            "as attosecond": 1e-18 / _TIME,
            "fs fsec femtosecond": 1e-15 / _TIME,
            "ps psec picosecond": 1e-12 / _TIME,
            "s sec second": 1 / _TIME,
        },
        "mass": {
            "me m_e": 1.0,
            "amu u Da dalton": _DALTON / _ELECTRON_MASS,
            "g_mol gram_mol": 1e-3 / _AVOGADRO / _ELECTRON_MASS,
            "kg_mol kilogram_mol": 1 / _AVOGADRO / _ELECTRON_MASS,
            "g gram": 1e-3 / _ELECTRON_MASS,
            "kg kilogram": 1 / _ELECTRON_MASS,
        },
        "frequency": {"THz": 2 * math.pi * 1e12 * _TIME},
        "force": {"N newton": _BOHR / _HARTREE, "mdyn mdyne": 1e-8 * _BOHR / _HARTREE},
        "action": {"hbar ħ": 1.0, "Js": 1 / _HARTREE / _TIME},
        "angle": {"rad radian": 1.0, "deg degree °": math.pi / 180},
    }.items()
    for names, value in sizes.items()
    for name in names.split()
}
_FOLDED = {name.casefold(): name for name in _UNITS}
#: A name of so many letters may stand in the plural. A shorter one may not: "eVs" is also eV·s.
_SHORTEST_WITH_PLURAL = 3

#: Patterns that are rewritten before a unit is cut into factors.
_SPELLINGS = (
    (r"[\[{]", "("),
    (r"[\]}]", ")"),
    (r"(^|[\s_])per[\s_]", "/"),
    (r"(?<![^\W\d])cm(\^|\*\*)?(-1|\(-1\))(?![0-9.])", " wavenumber"),
    (r"\b(kJ|kcal)(?=mol)", r"\1 "),
    (r"(?<=_mol)e\b", ""),
    (r"(^|(?<=\())\s*1\s*/(?![0-9])", "/"),
)
#: An operator, and then a unit's name or the start of a group. A space multiplies too.
_FACTOR = re.compile(
    r"\s*(?P<operator>[-*/·⋅×.]?)\s*(?:(?P<group>sqrt\(|√\(|\()|(?P<name>a_?0|°|[^\W\d]+))"
)
_EXPONENT = r"[-+]?[0-9](?:\.[0-9]+|/[2-9])?"
#: A power, as in Å^2, Å**-0.5, Å^(1/2) and Å-1.
_POWER = re.compile(
    rf"(?:\s*(?:\^|\*\*)\s*(?:\(({_EXPONENT})\)|({_EXPONENT}))|([-+]?[0-9]))(?![0-9])"
)
_END_OF_GROUP = re.compile(r"\s*\)")


class Factor(NamedTuple):
    """A known unit to a power. `size` and `dimension` are those of the unit itself."""

    name: str
    power: float
    size: float
    dimension: Dimension


def factors(unit: str) -> list[Factor]:
    """The factors of a compound unit, in their order. Raises ValueError if it is none.

    A slash divides by the next factor alone, which may be a group in parentheses.
    """
    text = unit
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)
    powers = _powers(text)
    if not powers:
        raise ValueError(f"cannot read the unit {unit!r:.60}")
    return [_known(name, power) for name, power in _per_mole(powers)]


def _powers(text: str) -> list[tuple[str, float]] | None:
    """Each name in `text` with its power; None if it is no product."""
    # The groups that are open, the innermost last: each with its own power and its factors so far.
    groups: list[tuple[float, list[tuple[str, float]]]] = [(1, [])]
    place = 0
    while place < len(text):
        if len(groups) > 1 and (found := _END_OF_GROUP.match(text, place)):
            power, inside = groups.pop()
        elif found := _FACTOR.match(text, place):
            if found["operator"] == "-" and not groups[-1][1]:
                return None
            power = -1 if found["operator"] == "/" else 1
            if found["group"]:
                groups.append((power if found["group"] == "(" else power / 2, []))
                place = found.end()
                continue
            inside = [(found["name"], 1)]
        else:
            return None
        place = found.end()
        if raised := _POWER.match(text, place):
            power *= float(Fraction(raised[1] or raised[2] or raised[3]))
            place = raised.end()
        groups[-1][1].extend((name, own * power) for name, own in inside)
    return groups[0][1] if len(groups) == 1 else None


def _per_mole(powers: list[tuple[str, float]]) -> list[tuple[str, float]]:
    """With each "mol" joined to the unit that it divides, wherever in the product that stands."""
    moles = [power for name, power in powers if name.casefold() in ("mol", "mole", "mols", "moles")]
    joined = []
    for name, power in powers:
        molar = [f"{form}_mol" for form in _forms(name) if f"{form}_mol" in _FOLDED]
        if molar and -power in moles:
            moles.remove(-power)
            joined.append((molar[0], power))
        elif name.casefold() not in ("mol", "mole", "mols", "moles"):
            joined.append((name, power))
    if moles:
        for name, power in joined:
            _known(name, power)  # a mistyped unit is the likelier cause
        raise ValueError("the unit mol must divide one of kJ, kcal, J, g and kg")
    return joined


def _forms(name: str) -> list[str]:
    """A name in lower case; and its singular, if it may be a plural."""
    folded = name.casefold()
    is_plural = folded.endswith("s") and len(folded) > _SHORTEST_WITH_PLURAL
    return [folded, folded[:-1]] if is_plural else [folded]


def _known(name: str, power: float) -> Factor:
    """Raises ValueError if the unit is unknown."""
    if name.casefold() == "cm" and power < 0:  # as in 1/cm, which is an energy
        return _known("wavenumber", -power)
    # Letter case is free, except where it would turn mega into milli.
    if not name.startswith(("MeV", "MEV", "Mev")):
        for form in _forms(name):
            if form in _FOLDED:
                return Factor(_FOLDED[form], power, *_UNITS[_FOLDED[form]])
    others = [known for known in _UNITS if known.casefold() not in _forms(name)]
    spelt = [known.replace("_mol", "/mol") for known in others]
    raise ValueError(f"unknown unit {name!r}{did_you_mean(name, spelt, strict=True)}")


#: Along an angle, what takes the place of each kind: the radian stands for the length. It may be
#: left out of a moment of inertia and of an angular momentum, as is usual.
ALONG_AN_ANGLE = {
    "length": [KINDS["angle"]],
    "inverse length": [Dimension(angle=-1)],
    "inverse area": [Dimension(angle=-2)],
    "mass": [KINDS["moment of inertia"], Dimension(1, 2, 0, -2)],
    "momentum": [KINDS["action"], Dimension(1, 2, -1, -1), Dimension(1, 2, -1, 1)],
    "force constant": [Dimension(1, 2, -2, -2)],
    "width (mass times frequency)": [KINDS["action"], Dimension(1, 2, -1, -2)],
}
#: The same for a matrix's entry that couples a length to an angle.
ACROSS_AN_ANGLE = {
    "inverse area": Dimension(0, -1, 0, -1),
    "force constant": Dimension(1, 1, -2, -1),
    "width (mass times frequency)": Dimension(1, 1, -1, -1),
}
#: A frequency may be given in rad/fs, or as the energy ħω: in atomic units it is the same number.
FREQUENCIES = KINDS["frequency"], KINDS["energy"], Dimension(time=-1, angle=1)

#: A number, and all that follows it.
_QUANTITY = re.compile(rf"\s*({NUMBER})(.*)", re.ASCII | re.DOTALL)
_ATOMIC = re.compile(r"|a\.? ?u\.?|atomic( units?)?", re.IGNORECASE)


def _plain(text: str) -> str:
    """With typeset characters, such as those of cm⁻¹, as on a keyboard."""
    return unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).replace("−", "-")


def parse(text: str, hbar: float = 1.0) -> tuple[float, Dimension | None]:
    """The value in atomic units, and its dimension; None if it has no unit, or "a.u.".

    `hbar` is the size of the unit of that name.
    """
    match = _QUANTITY.fullmatch(_plain(text))
    if not match:
        raise ValueError(f'{text!r} is no quantity; write one like 0.5 or "900 cm^-1"')
    if match[2].startswith(","):
        raise ValueError(f"{text!r} has a comma; write a decimal point, and no thousands separator")
    value = to_float(match[1])
    unit = match[2].strip()
    if _ATOMIC.fullmatch(unit):
        return value, None
    dimension = Dimension()
    for factor in factors(unit):
        size = hbar if factor.name in ("hbar", "ħ") else factor.size
        try:
            value *= size**factor.power
        except OverflowError:
            value = math.inf
        powers = zip(dimension, factor.dimension, strict=True)
        dimension = Dimension(*(so_far + factor.power * own for so_far, own in powers))
    return value, dimension


def fits(dimension: Dimension | None, kind: str, angles: bool = False) -> bool:
    """Whether a unit of that dimension will do for the kind; `quantity` explains `angles`."""
    if dimension is None or dimension == KINDS[kind]:
        return True
    if kind == "frequency":
        return dimension in FREQUENCIES
    return angles and dimension in (*ALONG_AN_ANGLE.get(kind, ()), ACROSS_AN_ANGLE.get(kind))


def quantity(value: object, kind: str | None, angles: bool = False) -> float:
    """A number, or text with a unit of that kind, in atomic units. `kind=None` takes any unit.

    With `angles` the coordinate may be an angle, so that a mass may be a moment of inertia.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number, got {value!r:.60}")
    number, found = parse(value) if isinstance(value, str) else (float(value), None)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    if kind and not fits(found, kind, angles):
        name = next((name for name in KINDS if KINDS[name] == found), "another kind")
        raise ValueError(f"{value!r} has a unit of {name}, but {kind} is needed")
    return number


def atomic(text: str) -> float:
    """A quantity in atomic units, such as "0.2 fs" or "30 eV/Å^2". A unit alone stands for one.

    Parameters
    ----------
    text : str
        A number, a unit, or both. Units combine with `*`, `/`, powers and parentheses;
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

    @property
    def is_angle(self) -> bool:
        return self != MIXED and parse(f"1 {self.name}")[1] == KINDS["angle"]

    def power(self, exponent: float) -> "Unit":
        """This unit to that power, with a name such as "1/fs" or "Å^2"."""
        if not self.name or exponent == 1:
            return self
        name = f"({self.name})" if re.search(r"[-/^ ⁻]", self.name) else self.name
        name = f"1/{name}" if exponent == -1 else f"{name}^{exponent:g}"
        return Unit(name, self.size**exponent)


#: The unit of positions where some coordinates are lengths and others are angles.
MIXED = Unit("bohr or rad")


class Units(NamedTuple):
    """The units in which a user is answered. `length` is that of positions, and may be an angle."""

    energy: Unit = Unit()
    time: Unit = Unit()
    length: Unit = Unit()

    def but(self, **names: str | None) -> Self:
        """With these in their place: `but(time="fs")`."""
        units = {}
        for kind, name in names.items():
            validate.choice("a unit's keyword", kind, self._fields)
            if validate.instance(kind, name, str) and name:
                wanted = "frequency" if kind == "energy" else kind  # which may be an energy too
                try:
                    size = quantity(f"1 {name}", wanted, angles=True)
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
