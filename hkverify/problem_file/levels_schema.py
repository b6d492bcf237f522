"""The shape of a file for `hkverify levels`, which needs less than `schema.py` asks for."""

from typing import Annotated, ClassVar, Self

from pydantic import ValidationError, model_validator

from hkverify.problem_file import schema, values
from hkverify.problem_file.decoding import TomlTable, standard_key
from hkverify.problem_file.values import Section, complaints

#: The keys of `[propagation]` that levels read. They choose the rest themselves.
_READ = {
    "mass",
    "hbar",
    "trajectories",
    "tolerance",
    "seed",
    "engine",
    "workers",
    "checkpoint_every",
}


class LevelsPropagation(schema.PropagationSection):
    """`[propagation]`, in which nothing is needed and the tolerance is an energy."""

    trajectories: values.Count | None = None  # type: ignore[assignment]
    tolerance: Annotated[float | None, values.one("energy")] = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        return self


class LevelsInitial(schema.InitialSection):
    """`[initial]`, of which only the position counts."""

    forms: ClassVar = {}


class LevelsFile(Section):
    """A file that has no `[observe]`."""

    potential: schema.PotentialSection
    initial: LevelsInitial = LevelsInitial()
    propagation: LevelsPropagation = LevelsPropagation()
    output: schema.OutputSection = schema.OutputSection()


LevelsTables = LevelsFile | schema.ProblemFile


def parse(content: TomlTable) -> LevelsTables:
    """The checked tables. Raises a ValueError with a line for each mistake."""
    if "observe" in map(standard_key, content):
        # An ordinary problem file. Its count and its tolerance were meant for its own observables.
        whole = schema.parse(content)
        own = whole.propagation.model_dump(include=_READ - {"trajectories", "tolerance"})
        return whole.model_copy(update={"propagation": LevelsPropagation.model_construct(**own)})
    try:
        return LevelsFile.model_validate(content, context={"unit_mass": True})
    except ValidationError as error:
        raise ValueError(complaints(error)) from None


def unread_keys(tables: LevelsTables) -> list[str]:
    """The keys of `[propagation]` that were given in vain."""
    return sorted(tables.propagation.model_fields_set - _READ)
