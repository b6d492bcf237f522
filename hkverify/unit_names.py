"""The units that are known, and how they combine in a text such as "kJ ps/(mol nm^2)"."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from hkverify.texts import did_you_mean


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
