"""What all tables of a problem file share: how their keys are spelt, and which go together."""

from typing import ClassVar, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from hkverify.problem_file import values
from hkverify.problem_file.decoding import standard_key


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
                raise ValueError(f"unknown key {key!r}{values.suggest(name, cls.model_fields)}")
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
