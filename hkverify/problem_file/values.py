"""The parts of which `schema.py` is built: kinds of value, and the `Section` that holds them.

Each value is read into atomic units. Lists are read to any depth, even where one number is meant:
whoever takes the value checks its shape, and words the complaint.
"""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Annotated, ClassVar, NamedTuple, Self, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from hkverify import units, validate
from hkverify.problem_file.decoding import standard_key
from hkverify.texts import did_you_mean
from hkverify.units import KINDS

#: The memory for one point of a grid, a spectrum or a series, with its row in a table and its
#: part of a picture. It is a generous round figure, to refuse absurd sizes before they are built.
BYTES_PER_POINT = 1000

#: A number, one for each coordinate, or a matrix.
Numbers = float | list[float] | list[list[float]]
#: A step number, as an int; or a time, as a float.
Moment = int | float
Moments = Moment | list[Moment]


class Span(NamedTuple):
    """Evenly spaced points, as `numpy.linspace` takes them."""

    first: float
    last: float
    points: int


class InverseArea(float):
    """A width that was given as the γ/ħ of exp(−γx²/2ħ). `times_hbar` makes γ of it."""


def times_hbar(width: Numbers, hbar: float) -> Numbers:
    """γ, from a width whose entries may each be an `InverseArea`."""
    return cast(Numbers, nested(lambda x: hbar * x if isinstance(x, InverseArea) else x, width))


def nested(convert: Callable[[object], object], value: object) -> object:
    """`value` converted; or if it is a list, the same lists with each entry converted."""
    return [nested(convert, x) for x in value] if isinstance(value, list) else convert(value)


def of(kind: str | None) -> PlainValidator:
    """Reads a quantity of that kind, or lists of them. None takes any unit.

    A coordinate may be an angle. `unit_usage.py` sees that all keys agree on that.
    """
    return PlainValidator(partial(nested, partial(units.quantity, kind=kind, angles=True)))


def one(kind: str) -> BeforeValidator:
    """Reads a quantity of that kind into a `float` field, which refuses a list."""
    return BeforeValidator(partial(nested, partial(units.quantity, kind=kind)))


def whole(value: object) -> int:
    """A count, which may be written 1e6 or stand in quotes."""
    if isinstance(value, str) and value.isascii() and value.isdigit():
        return int(value)  # a long seed would lose digits as a float
    if isinstance(value, bool) or not isinstance(value, int):
        value = units.quantity(value, "pure number")
    return validate.count("it", value, minimum=0)


def moment(value: object) -> Moment:
    """A bare number counts steps, and a quantity with a unit is a time."""
    if isinstance(value, str) and units.unit_of(value):
        time = units.quantity(value, "time")
        if time < 0:
            raise ValueError(f"{value!r} is negative")
        return time
    if isinstance(value, float) and not value.is_integer():
        raise ValueError(f'steps must be a whole number. For a time, write "{value} a.u."')
    return validate.within_limit("it", whole(value), "steps")


def word(value: object) -> object:
    """A choice in its standard spelling. What is no text is left for the field to refuse."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def suggest(text: str, known: Collection[str]) -> str:
    """The end of a complaint about an unknown word: the likely one, or else all."""
    return did_you_mean(text, known) or f"; the choices are {', '.join(known)}"


def span(kind: str, value: object) -> Span:
    """[first, last, number of points], where the first two are quantities of that kind."""
    if not isinstance(value, list) or len(value) != len(Span._fields):
        raise ValueError("expected [first, last, number of points]")
    first = units.quantity(value[0], kind, angles=True)
    last = units.quantity(value[1], kind, angles=True)
    points = whole(value[2])
    if not first < last or points < 2:
        raise ValueError("expected [first, last, number of points], rising, with 2 or more points")
    if kind == "energy":
        validate.within_limit("it", points, "energies")
    validate.fits_in_memory(f"{points} points", BYTES_PER_POINT * points)
    return Span(first, last, points)


def grid(value: object) -> list[Span]:
    """A span for each axis. A single axis needs no outer brackets."""
    axes = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
    return [span("length", axis) for axis in axes]


def _width(values: object, info: ValidationInfo) -> object:
    """γ = mω, or an inverse area. With a mass of 1 it may be given as a frequency too."""

    def convert(value: object) -> float:
        if isinstance(value, str):  # here alone 1/cm² is no square of an energy
            value = re.sub(r"cm(?=[\^*]*-?2|⁻?²)", "centimetre", value)
        dimension = units.parse(value)[1] if isinstance(value, str) else None
        if dimension and units.fits(dimension, "inverse area", angles=True):
            return InverseArea(units.quantity(value, None))
        if dimension == KINDS["inverse length"]:
            raise ValueError(f"{value!r} is an inverse length, but a width is an inverse area")
        if dimension not in units.FREQUENCIES:
            return units.quantity(value, "width (mass times frequency)", angles=True)
        if not info.context or not info.context["unit_mass"]:
            raise ValueError(
                f"{value!r} is a frequency, but a width is mass times frequency. "
                f'For γ = mω in [initial], write omega = "{value}" in place of gamma'
            )
        return units.quantity(value, "frequency")

    return nested(convert, values)


def in_own_unit(values: object, info: ValidationInfo) -> object:
    """Energies or frequencies. Bare numbers have the unit of the table's `units`, if any."""
    names = info.data.get("units", [])

    def convert(value: object) -> float:
        is_bare_text = isinstance(value, str) and not units.unit_of(value)
        if names and (is_bare_text or isinstance(value, int | float)):
            value = f"{value} {names[-1]}"
        return units.quantity(value, "frequency")

    return nested(convert, values)


def constants(rows: object, info: ValidationInfo) -> list[list[object]]:
    """A force field's rows, each with its mode numbers and then an energy."""
    if not isinstance(rows, list) or not all(map(_ends_in_a_value, rows)):
        raise ValueError("expected rows of mode numbers and a value, like [[1, 1, 2, -46.4]]")
    return [[*map(whole, row[:-1]), in_own_unit(row[-1], info)] for row in rows]


def _ends_in_a_value(row: object) -> bool:
    return isinstance(row, list) and bool(row) and not isinstance(row[-1], list)


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


AS_WORD = BeforeValidator(word)
AS_WIDTH = PlainValidator(_width)

Count = Annotated[int, BeforeValidator(whole)]
Length = Annotated[Numbers, of("length")]
Energy = Annotated[Numbers, of("energy")]
#: One name needs no brackets.
Names = Annotated[list[str], BeforeValidator(_as_list)]


class KeySet(NamedTuple):
    """One way to fill a table: the keys that it needs and those that it may add, with spaces."""

    needed: str
    optional: str = ""

    def missing(self, given: set[str]) -> set[str]:
        return set(self.needed.split()) - given

    def foreign(self, given: set[str]) -> set[str]:
        return given - set(self.needed.split()) - set(self.optional.split())


class Section(BaseModel):
    """A table. Keys may be in any letter case. An unknown one is an error with a suggestion."""

    model_config = ConfigDict(defer_build=True)  # most are only ever read as part of a file

    #: If there are any, the table's keys must be those of one of them.
    forms: ClassVar[dict[str, KeySet]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> dict[str, object]:
        if not isinstance(table, dict):
            raise ValueError("expected a table")
        clean: dict[str, object] = {}
        for key, value in table.items():
            name = standard_key(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}{suggest(name, cls.model_fields)}")
            if name in clean:
                raise ValueError(f"the key {name!r} stands twice")
            clean[name] = value
        return clean

    @property
    def form(self) -> str:
        """The name of the form that the keys have. Raises if they have none."""
        given = self.model_fields_set - {"kind"}
        for name, keys in self.forms.items():
            if not keys.missing(given) and not keys.foreign(given):
                return name
        nearest = min(self.forms.values(), key=lambda keys: len(keys.foreign(given)))
        if missing := nearest.missing(given):
            choices = (" and ".join(keys.needed.split()) for keys in self.forms.values())
            raise ValueError(f"{min(missing)!r} is missing. Give {'; or '.join(choices)}")
        foreign = min(nearest.foreign(given))
        raise ValueError(f"{foreign!r} does not go with {min(nearest.needed.split())!r}")

    @model_validator(mode="after")
    def _has_a_form(self) -> Self:
        """A form's name begins with the `kind` that may be given with it."""
        if self.forms:
            own_kind = self.form.split()[0]
            kind = getattr(self, "kind", None)
            if kind and kind != own_kind:
                raise ValueError(f"kind is {kind!r}, but the keys are those of {own_kind!r}")
        return self


def complaints(error: ValidationError) -> str:
    """A line for each mistake that pydantic found."""
    return "\n".join(map(_complaint, error.errors()))


def _complaint(mistake: ErrorDetails) -> str:
    """One of pydantic's errors, as the keys that lead to it and what is wrong there."""
    match mistake["type"]:
        case "value_error":
            text = str(mistake["ctx"]["error"])
        case "missing":
            text = "missing"
        case _:
            text = mistake["msg"]
    place = ".".join(map(str, mistake["loc"]))
    return f"{place}: {text}" if place else text
