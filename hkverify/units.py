"""Quantities as chemists type them, converted to atomic units and back."""

import math
import re
import unicodedata
from typing import NamedTuple, Self

from hkverify import validate
from hkverify.texts import NUMBER, to_float
from hkverify.unit_names import KINDS, Dimension, factors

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
