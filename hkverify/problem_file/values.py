"""The kinds of value in a problem file, and how each is read."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    ValidationInfo,
)

from hkverify import units, validate
from hkverify.texts import did_you_mean


def nested(convert: Callable[[Any], Any], value: Any) -> Any:
    return [nested(convert, x) for x in value] if isinstance(value, list) else convert(value)


def of(kind: str | None) -> BeforeValidator:
    """A quantity, or lists of them; the library checks the shape."""
    return BeforeValidator(partial(nested, partial(units.quantity, kind=kind)))


def whole(value: Any) -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        value = units.quantity(value, "pure number")
    return validate.count("it", value, minimum=0)


def moment(value: Any) -> int | float:
    """A step number, as an int; or a time with a unit, as a float."""
    if isinstance(value, str) and units.unit_of(value):
        if (time := units.quantity(value, "time")) < 0:
            raise ValueError(f"{value!r} is negative")
        return time
    if isinstance(value, float) and not value.is_integer():
        raise ValueError(f'steps must be a whole number. For a time, write "{value} a.u."')
    return whole(value)


def word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def suggest(text: str, known: Any) -> str:
    return did_you_mean(text, known) or f"; the choices are {', '.join(known)}"


def span(kind: str, value: Any) -> tuple[float, float, int]:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError("expected [first, last, number of points]")
    first, last, size = (
        units.quantity(value[0], kind),
        units.quantity(value[1], kind),
        whole(value[2]),
    )
    if not first < last or size < 2:
        raise ValueError("expected [first, last, number of points], rising, with 2 or more points")
    if kind == "energy":
        validate.within_limit("it", size, "energies")
    validate.fits_in_memory(f"{size} points", 1000 * size)
    return first, last, size


def grid(value: Any) -> list[tuple[float, float, int]]:
    axes = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
    return [span("length", axis) for axis in axes]


def _width(values: Any, info: ValidationInfo) -> Any:
    """γ = mω. With a mass of 1, as in mass-scaled coordinates, it may be given as a frequency."""

    def convert(value: Any) -> float:
        unit = units.parse(value)[1] if isinstance(value, str) else None
        if unit not in (units.KINDS["energy"], units.KINDS["frequency"]):
            return units.quantity(value, "width (mass times frequency)")
        if not info.context or not info.context["unit_mass"]:
            raise ValueError(
                f"{value!r} is a frequency, but a width is mass times frequency. "
                f'For γ = mω in [initial], write omega = "{value}" in place of gamma'
            )
        return units.quantity(value, "frequency")

    return nested(convert, values)


def in_own_unit(values: Any, info: ValidationInfo) -> Any:
    """Energies or frequencies. Bare numbers have the unit of the table's `units`, if any."""
    names = info.data.get("units", [])

    def convert(value: Any) -> float:
        bare = isinstance(value, int | float) or (
            isinstance(value, str) and not units.unit_of(value)
        )
        return units.quantity(f"{value} {names[-1]}" if names and bare else value, "frequency")

    return nested(convert, values)


def constants(rows: Any, info: ValidationInfo) -> list[list[float]]:
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and row and not isinstance(row[-1], list) for row in rows
    ):
        raise ValueError("expected rows of mode numbers and a value, like [[1, 1, 2, -46.4]]")
    return [[*map(whole, row[:-1]), in_own_unit(row[-1], info)] for row in rows]


Count = Annotated[int, BeforeValidator(whole)]
Counts = Annotated[Any, BeforeValidator(partial(nested, whole))]
Number = Annotated[Any, of("pure number")]
Length = Annotated[Any, of("length")]
Energy = Annotated[Any, of("energy")]
Time = Annotated[Any, of("time")]
Frequency = Annotated[Any, of("frequency")]
Width = Annotated[Any, BeforeValidator(_width)]
Word = BeforeValidator(word)
Names = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
