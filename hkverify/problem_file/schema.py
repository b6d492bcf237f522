"""The shape of a problem file. Values leave here in atomic units."""

# ruff: noqa: RUF012 (pydantic copies a default list for each instance)

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, TypeGuard

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from hkverify import units, validate
from hkverify.observables.autocorrelation import Autocorrelation, Correlation
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable
from hkverify.observables.operators import NAMED
from hkverify.observables.wavefunction import Wavefunction
from hkverify.problem_file import values
from hkverify.problem_file.decoding import TomlTable, standard_key
from hkverify.problem_file.table_reader import TableFile, read_file
from hkverify.problem_file.values import (
    AS_WIDTH,
    AS_WORD,
    Count,
    Energy,
    KeySet,
    Length,
    Moment,
    Moments,
    Names,
    Numbers,
    Section,
    Span,
    complaints,
)
from hkverify.sampling.densities import density_of
from hkverify.texts import AUTO


class ObservableKind(NamedTuple):
    """An observable as a file asks for it, and its keys besides `kind`, `at` and `every`."""

    build: Callable[..., Observable]
    keys: set[str]


OBSERVABLES = {
    "wavefunction": ObservableKind(Wavefunction, {"grid"}),
    "autocorrelation": ObservableKind(Autocorrelation, {"energies", "damping_time", "zero"}),
    "spectrum": ObservableKind(Autocorrelation, {"energies", "damping_time", "zero"}),
    "correlation": ObservableKind(Correlation, {"state", "energies", "damping_time", "zero"}),
    "expectation": ObservableKind(Expectation, {"operator", "normalise"}),
    "ensemble": ObservableKind(Ensemble, set()),
}
#: The kind of each key that only one kind has.
_KIND_OF_KEY = {"grid": "wavefunction", "operator": "expectation", "state": "correlation"}
#: The keys of `[propagation]` that levels read. They choose the rest themselves.
READ_BY_LEVELS = {
    "mass",
    "hbar",
    "trajectories",
    "tolerance",
    "seed",
    "engine",
    "workers",
    "checkpoint_every",
}


def _hyphenated(value: object) -> object:
    return values.word(value.strip().replace(" ", "-")) if isinstance(value, str) else value


def _constants(rows: object, info: ValidationInfo) -> object:
    """Bare constants in mass-weighted coordinates are in hartree, whatever `units` says."""
    if isinstance(rows, list) and info.data.get("coordinates", "").startswith("mass-weighted"):
        rows = [[*row[:-1], f"{row[-1]} a.u."] if _ends_bare(row) else row for row in rows]
    return values.constants(rows, info)


def _ends_bare(row: object) -> bool:
    is_row = isinstance(row, list) and bool(row) and isinstance(row[-1], int | float | str)
    return is_row and not units.unit_of(str(row[-1]))  # type: ignore[index]


#: The keys that every form of a force field may add.
_FIELD_KEYS = "units convention coordinates first_mode check_size"


class PotentialSection(Section):
    """`[potential]`. A key that its form does not have stays empty."""

    forms: ClassVar = {
        "expression": KeySet("expression variables", "parameters"),
        "harmonic": KeySet("hessian", "q_eq v_eq"),
        "harmonic by frequency": KeySet("omega", "q_eq v_eq"),
        "morse": KeySet("depth decay", "q_eq v_eq"),
        "morse by anharmonicity": KeySet("omega chi", "q_eq v_eq"),
        "tabulated": KeySet("table", "units columns noise"),
        "force-field": KeySet("omega constants", _FIELD_KEYS),
        "force-field by table": KeySet("omega table", f"{_FIELD_KEYS} value_column"),
        "force-field by log": KeySet("table convention", _FIELD_KEYS),
        "molecule": KeySet("molecule", "masses forces"),
    }
    kind: Annotated[
        Literal["expression", "harmonic", "morse", "tabulated", "force-field", "molecule"] | None,
        BeforeValidator(_hyphenated),
    ] = None
    table: Annotated[str | list[str], Field(min_length=1)] = ""
    molecule: Annotated[str, Field(min_length=1)] = ""
    masses: Annotated[Numbers | None, values.of("mass")] = None
    forces: Count | None = None
    #: These two stand before `noise`, `constants` and `omega`, whose units they decide.
    units: Names = []
    coordinates: Annotated[
        Literal["dimensionless", "mass-weighted", "mass-weighted-amu"], BeforeValidator(_hyphenated)
    ] = "dimensionless"
    noise: Annotated[float | None, BeforeValidator(values.in_own_unit), Field(ge=0)] = None
    first_mode: Count | None = None
    check_size: bool = True
    value_column: Annotated[Count, Field(ge=1)] = 1
    columns: list[Count] = []
    constants: Annotated[list[list[float]], PlainValidator(_constants)] = []
    convention: Annotated[Literal["derivatives", "monomials"] | None, AS_WORD] = None
    expression: str = ""
    variables: Names = []
    parameters: dict[str, Annotated[float, values.of(None)]] = {}
    hessian: Annotated[Numbers, values.of("force constant")] = []
    omega: Annotated[Numbers, PlainValidator(values.in_own_unit)] = []
    chi: Annotated[Numbers, values.of("pure number")] = []
    depth: Energy = []
    decay: Annotated[Numbers, values.of("inverse length")] = []
    q_eq: Length = 0.0
    v_eq: Energy = 0.0
    _files: dict[str, TableFile] = PrivateAttr(default_factory=dict)

    @property
    def is_force_field(self) -> bool:
        return self.form.startswith("force-field")

    @property
    def has_own_masses(self) -> bool:
        return self.is_force_field or bool(self.molecule)

    @property
    def tables(self) -> list[str]:
        """The paths in `table`, as they are written."""
        if isinstance(self.table, list):
            return self.table
        return [self.table] if self.table else []

    def file(self, folder: Path, name: str) -> TableFile:
        """A data file, whose path starts at `folder`. Each is read only once."""
        if name not in self._files:
            self._files[name] = read_file(folder / name)
        return self._files[name]

    def files(self, folder: Path) -> list[TableFile]:
        """Those of its `tables`."""
        return [self.file(folder, name) for name in self.tables]

    def unit_sizes(self, *kinds: str) -> list[float]:
        """Its `units`, which must be of these kinds, in atomic units."""
        if len(self.units) not in (0, len(kinds)):
            example = '["Å", "eV"]' if len(kinds) == 2 else '"cm^-1"'
            raise ValueError(
                f"units must name the unit of {' and of '.join(kinds)}, like {example}"
            )
        named = units.Units().but(**dict(zip(kinds, self.units, strict=False)))
        return [getattr(named, kind).size for kind in kinds]

    @model_validator(mode="after")
    def _says_its_convention(self) -> Self:
        if self.is_force_field and not self.convention:
            raise ValueError(
                'say what the constants are: convention = "derivatives" for the φ of '
                "V = Σ φ_ijk q_i q_j q_k/3! + …, summed over all indices, or convention = "
                '"monomials" if each is the coefficient of its q_i q_j q_k. They differ by '
                "factors up to 24"
            )
        return self


class PacketSection(Section):
    """A Gaussian's centre, and its width in one of three ways."""

    q: Length = []
    p: Annotated[Numbers, values.of("momentum")] = 0.0
    gamma: Annotated[Numbers, AS_WIDTH] = []
    omega: Annotated[Numbers, values.of("frequency")] = []
    sigma: Length = []


class ComponentSection(PacketSection):
    """One of a superposition's `[[initial.gaussians]]`."""

    forms: ClassVar = {
        "width": KeySet("q gamma", "p coefficient"),
        "frequency": KeySet("q omega", "p coefficient"),
        "spread": KeySet("q sigma", "p coefficient"),
    }
    coefficient: Annotated[Numbers, values.of("pure number")] = 1.0


class InitialSection(PacketSection):
    """`[initial]`, or a correlation's `state`."""

    forms: ClassVar = {
        "width": KeySet("q gamma", "p quanta"),
        "frequency": KeySet("q omega", "p quanta"),
        "spread": KeySet("q sigma", "p quanta"),
        "superposition": KeySet("gaussians"),
        "molecule": KeySet("molecule"),
    }
    molecule: Annotated[str, Field(min_length=1)] = ""
    quanta: Annotated[
        int | list[int] | None, PlainValidator(partial(values.nested, values.whole))
    ] = None
    gaussians: list[ComponentSection] = []


def _is_word(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and not value.strip()[:1].isdigit()


def _sampling(value: object) -> float | None:
    """The density's number a, from its name or as it stands; None if it is to be chosen."""
    if _is_word(value):
        density = density_of(value)
        return density.a if density else None
    return units.quantity(value, "pure number")


def _limit(value: object) -> float | str | None:
    """`discard_above`, as `propagate` takes it. TOML has no None, so a file says "never"."""
    if _is_word(value):
        return AUTO if validate.choice("it", values.word(value), (AUTO, "never")) == AUTO else None
    return units.quantity(value, "pure number")


_Steps = Annotated[Count, AfterValidator(partial(validate.within_limit, "it", what="steps"))]
_Duration = Annotated[float, values.one("time"), Field(gt=0)]
_OptionalNumber = Annotated[float | None, values.of("pure number")]


class PropagationSection(Section):
    """`[propagation]`: the keywords of `propagate`, and `time` and `scrambles`."""

    dt: Annotated[float | None, values.of("time")] = None
    steps: _Steps | None = None
    time: _Duration | None = None
    trajectories: Count
    seed: Count | None = None
    sampling: Annotated[float | None, BeforeValidator(_sampling)] = None
    points: Annotated[Literal["auto", "random", "sobol"], AS_WORD] = "auto"
    scrambles: Count | None = None
    mass: Annotated[Numbers | None, values.of("mass")] = None
    hbar: Annotated[float, values.of("action")] = 1.0
    frozen_gamma: Annotated[Numbers | None, AS_WIDTH] = None
    integrator: Annotated[str, AS_WORD] = "verlet"
    tolerance: _OptionalNumber = None
    discard_above: Annotated[float | str | None, BeforeValidator(_limit)] = AUTO
    engine: Annotated[str, AS_WORD] = "auto"
    workers: Count | None = None
    checkpoint_every: _OptionalNumber = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.steps is None and self.time is None:
            raise ValueError("'steps' or 'time' is missing")
        if self.steps is not None and self.time is not None:
            raise ValueError("give 'steps' or 'time', not both")
        if self.dt is None and self.time is None:
            raise ValueError("'dt' is missing; to have it chosen, give 'time' in place of 'steps'")
        if self.scrambles is not None and self.points == "random":
            raise ValueError('scrambles needs points = "sobol"')
        return self


def _observable_kind(value: object) -> str:
    return validate.choice("it", values.word(value), OBSERVABLES)


class ObserveSection(Section):
    """One `[observe.NAME]`. `OBSERVABLES` says which keys go with which kind."""

    kind: Annotated[str, BeforeValidator(_observable_kind)]
    at: Annotated[Moments | None, PlainValidator(partial(values.nested, values.moment))] = None
    every: Annotated[Moment | None, PlainValidator(values.moment), Field(gt=0)] = None
    grid: Annotated[list[Span], PlainValidator(values.grid)] = []
    energies: Annotated[Span | None, PlainValidator(partial(values.span, "energy"))] = None
    damping_time: _Duration | None = None
    zero: Annotated[float, values.one("energy")] = 0.0
    operator: str | None = None
    normalise: bool | None = None
    state: InitialSection | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        own = OBSERVABLES[self.kind].keys
        if extra := self.model_fields_set - {"kind", "at", "every"} - own:
            raise ValueError(f"{min(extra)!r} does not go with the kind {self.kind!r}")
        if missing := own & {"operator", "state"} - self.model_fields_set:
            raise ValueError(f"{min(missing)!r} is missing")
        if self.state and self.state.molecule:
            raise ValueError("only [initial] may be a molecule's ground state")
        if self.at is not None and self.every:
            raise ValueError("give 'at' or 'every', not both")
        return self


def _with_kinds(tables: object) -> dict[str, object]:
    """The tables under `observe`, each with its `kind`, by the names of their files."""
    if not isinstance(tables, dict) or not tables:
        raise ValueError("expected one or more tables, such as [observe.autocorrelation]")
    named: dict[str, object] = {}
    for name, table in tables.items():
        if name.lower() in OBSERVABLES:
            name = name.lower()
        if not name.replace("-", "_").isidentifier():
            raise ValueError(f"{name!r} cannot name a file; use letters, digits, - and _")
        if name in named:
            raise ValueError(f"the name {name!r} stands twice")
        if isinstance(table, dict) and "kind" not in map(str.lower, table):
            table = table | _implied_keys(name.lower(), set(map(str.lower, table)))
        named[name] = table
    return named


def _implied_keys(name: str, keys: set[str]) -> dict[str, str]:
    """The kind that a table's name is, or that its `keys` have; or the operator of that name."""
    if name in OBSERVABLES:
        return {"kind": name}
    for key, kind in _KIND_OF_KEY.items():
        if key in keys:
            return {"kind": kind}
    if name in NAMED:
        return {"kind": "expectation", "operator": name}
    hint = values.suggest(name, [*OBSERVABLES, *NAMED])
    raise ValueError(f"{name!r} is no kind, and its table has no key 'kind'{hint}")


class OutputSection(Section):
    """`[output]`: the names of units."""

    energy: str | None = None
    time: str | None = None
    length: str | None = None

    def over(self, others: units.Units) -> units.Units:
        """These units, and the `others` where it names none."""
        return others.but(energy=self.energy, time=self.time, length=self.length)

    @model_validator(mode="after")
    def _are_units(self) -> Self:
        self.over(units.Units())
        return self


class ProblemFile(Section):
    """The whole file."""

    potential: PotentialSection
    initial: InitialSection
    propagation: PropagationSection
    observe: Annotated[dict[str, ObserveSection], BeforeValidator(_with_kinds)]
    output: OutputSection = OutputSection()

    @property
    def data_paths(self) -> list[str]:
        """Those of all the files that it names, as they are written."""
        molecules = self.potential.molecule, self.initial.molecule
        return [*self.potential.tables, *filter(None, molecules)]


class LevelsPropagation(PropagationSection):
    """`[propagation]`, in which nothing is needed and the tolerance is an energy."""

    trajectories: values.Count | None = None  # type: ignore[assignment]
    tolerance: Annotated[float | None, values.one("energy")] = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        return self


class LevelsInitial(InitialSection):
    """`[initial]`, of which only the position counts."""

    forms: ClassVar = {}


class LevelsFile(ProblemFile):
    """A file for `hkverify levels`, which needs nothing but its potential."""

    initial: LevelsInitial = LevelsInitial()
    propagation: LevelsPropagation = LevelsPropagation()
    observe: dict[str, ObserveSection] = {}


def parse(content: TomlTable, levels: bool = False) -> ProblemFile:
    """The checked tables, for a run or for `levels`. A ValueError has a line for each mistake."""
    try:
        if levels and "observe" not in map(standard_key, content):
            return LevelsFile.model_validate(content, context={"unit_mass": True})
        # What a width may be depends on the mass, so a first reading finds that.
        file = ProblemFile.model_validate(content, context={"unit_mass": True})
        file = ProblemFile.model_validate(content, context={"unit_mass": _has_unit_mass(file)})
    except ValidationError as error:
        raise ValueError(complaints(error)) from None
    if not levels:
        return file
    # Its count and its tolerance were meant for its own observables.
    own = file.propagation.model_dump(include=READ_BY_LEVELS - {"trajectories", "tolerance"})
    propagation = LevelsPropagation.model_construct(**own)
    return file.model_copy(update={"propagation": propagation})


def _has_unit_mass(file: ProblemFile) -> bool:
    if file.potential.has_own_masses:
        return False
    mass = file.propagation.mass
    masses = mass if isinstance(mass, list) else [mass]
    return all(each in (1, None) for each in masses)
