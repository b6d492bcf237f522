"""The shape of a problem file. Values leave here in atomic units."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    model_validator,
)

from hkverify import units, validate
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.correlation import Correlation
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable
from hkverify.observables.operators import NAMED
from hkverify.observables.wavefunction import Wavefunction
from hkverify.problem_file import values
from hkverify.problem_file.values import (
    Count,
    Counts,
    Energy,
    Frequency,
    Length,
    Names,
    Number,
    Time,
    Width,
    Word,
)
from hkverify.sampling.densities import density_of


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


class Section(BaseModel):
    """Keys may be in any letter case. An unknown one is an error with a suggestion."""

    #: If given, the table must hold the first keys of one pair, and may add only its second keys.
    forms: ClassVar[dict[str, tuple[str, str]]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError("expected a table")
        clean: dict[str, Any] = {}
        for key, value in table.items():
            name = key.strip().lower().replace("-", "_")
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}{values.suggest(name, cls.model_fields)}")
            if name in clean:
                raise ValueError(f"the key {name!r} stands twice")
            clean[name] = value
        return clean

    @property
    def form(self) -> str:
        given = self.model_fields_set - {"kind"}
        forms = {name: (set(a.split()), set(b.split())) for name, (a, b) in self.forms.items()}
        for name, (needed, optional) in forms.items():
            if needed <= given <= needed | optional:
                return name
        options = "; or ".join(" and ".join(needed.split()) for needed, _ in self.forms.values())
        needed, optional = max(forms.values(), key=lambda form: len(given & (form[0] | form[1])))
        if missing := needed - given:
            raise ValueError(f"{min(missing)!r} is missing. Give {options}")
        raise ValueError(f"{min(given - needed - optional)!r} does not go with {min(needed)!r}")

    @model_validator(mode="after")
    def _has_a_form(self) -> Self:
        if self.forms:
            form, kind = self.form, getattr(self, "kind", None)
            if kind and not form.startswith(kind):
                raise ValueError(f"kind is {kind!r}, but the keys are those of {form.split()[0]!r}")
        return self

    def given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set - {"kind"}}


class PotentialSection(Section):
    forms: ClassVar = {
        "expression": ("expression variables", "parameters"),
        "harmonic": ("hessian", "q_eq v_eq"),
        "harmonic by frequency": ("omega", "q_eq v_eq"),
        "morse": ("depth decay", "q_eq v_eq"),
        "morse by anharmonicity": ("omega chi", "q_eq v_eq"),
        "tabulated": ("table", "units columns"),
        "force-field": ("omega constants", "units convention"),
        "force-field by table": ("omega table", "units convention"),
    }
    kind: Annotated[
        Literal["expression", "harmonic", "morse", "tabulated", "force-field"] | None,
        BeforeValidator(
            lambda x: values.word(x.strip().replace(" ", "-")) if isinstance(x, str) else x
        ),
    ] = None
    table: str = ""
    units: Names = []
    columns: list[Count] = []
    constants: Annotated[Any, BeforeValidator(values.constants)] = None
    convention: Annotated[Literal["derivatives", "monomials"] | None, Word] = None
    expression: str = ""
    variables: Names = []
    parameters: dict[str, Annotated[Any, values.of(None)]] = {}
    hessian: Annotated[Any, values.of("force constant")] = None
    omega: Annotated[Any, BeforeValidator(values.in_own_unit)] = None
    chi: Number = None
    depth: Energy = None
    decay: Annotated[Any, values.of("inverse length")] = None
    q_eq: Length = None
    v_eq: Energy = None

    @model_validator(mode="after")
    def _says_its_convention(self) -> Self:
        if self.form.startswith("force-field") and not self.convention:
            raise ValueError(
                'say what the constants are: convention = "derivatives" for the φ of '
                "V = Σ φ_ijk q_i q_j q_k/3! + …, summed over all indices, or convention = "
                '"monomials" if each is the coefficient of its q_i q_j q_k. They differ by '
                "factors up to 24"
            )
        return self


class PacketSection(Section):
    q: Length = None
    p: Annotated[Any, values.of("momentum")] = 0.0
    gamma: Width = None
    omega: Frequency = None
    sigma: Length = None


class ComponentSection(PacketSection):
    forms: ClassVar = {
        "width": ("q gamma", "p coefficient"),
        "frequency": ("q omega", "p coefficient"),
        "spread": ("q sigma", "p coefficient"),
    }
    coefficient: Number = 1.0


class InitialSection(PacketSection):
    forms: ClassVar = {
        "width": ("q gamma", "p quanta"),
        "frequency": ("q omega", "p quanta"),
        "spread": ("q sigma", "p quanta"),
        "superposition": ("gaussians", ""),
    }
    quanta: Counts = None
    gaussians: list[ComponentSection] = []


def _sampling(value: Any) -> float:
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return density_of(value).a
    return units.quantity(value, "pure number")


class PropagationSection(Section):
    dt: Time = None
    steps: (
        Annotated[Count, AfterValidator(partial(validate.within_limit, "it", what="steps"))] | None
    ) = None
    time: Annotated[float, values.of("time"), Field(gt=0)] | None = None
    trajectories: Count
    seed: Count | None = None
    sampling: Annotated[float, BeforeValidator(_sampling)] = 4.0
    points: Annotated[Literal["random", "sobol"], Word] = "random"
    scrambles: Count = 8
    mass: Annotated[Any, values.of("mass")] = None
    hbar: Annotated[Any, values.of("action")] = 1.0
    frozen_gamma: Width = None
    integrator: Annotated[str, Word] = "verlet"
    tolerance: Number = None
    discard_above: Number = None
    engine: Annotated[str, Word] = "auto"
    workers: Count | None = None
    checkpoint_every: Number = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if (self.steps is None) == (self.time is None):
            raise ValueError(
                "'steps' or 'time' is missing"
                if self.time is None
                else "give 'steps' or 'time', not both"
            )
        if self.dt is None and self.time is None:
            raise ValueError("'dt' is missing; to have it chosen, give 'time' in place of 'steps'")
        if "scrambles" in self.model_fields_set and self.points != "sobol":
            raise ValueError('scrambles needs points = "sobol"')
        return self


def _kind(value: Any) -> str:
    return validate.choice("it", values.word(value), OBSERVABLES)


class ObserveSection(Section):
    kind: Annotated[str, BeforeValidator(_kind)]
    at: Annotated[Any, BeforeValidator(partial(values.nested, values.moment))] = None
    every: Annotated[Any, BeforeValidator(values.moment), Field(gt=0)] = None
    grid: Annotated[Any, BeforeValidator(values.grid)] = None
    energies: Annotated[Any, BeforeValidator(partial(values.span, "energy"))] = None
    damping_time: Annotated[float, values.of("time"), Field(gt=0)] | None = None
    zero: Annotated[float, values.of("energy")] = 0.0
    operator: str | None = None
    normalise: bool = False
    state: InitialSection | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        own = OBSERVABLES[self.kind].keys
        if extra := self.model_fields_set - {"kind", "at", "every"} - own:
            raise ValueError(f"{min(extra)!r} does not go with the kind {self.kind!r}")
        if missing := own & {"operator", "state"} - self.model_fields_set:
            raise ValueError(f"{min(missing)!r} is missing")
        if self.at is not None and self.every:
            raise ValueError("give 'at' or 'every', not both")
        return self


#: A key that only one kind has.
_TELLING = {"grid": "wavefunction", "operator": "expectation", "state": "correlation"}


def _name_the_kinds(tables: Any) -> Any:
    """A table's kind is given by its `kind`, or else by its name, or else by a telling key."""
    if not isinstance(tables, dict) or not tables:
        raise ValueError("expected one or more tables, such as [observe.autocorrelation]")
    named: dict[str, Any] = {}
    for name, table in tables.items():
        keys = set(map(str.lower, table)) if isinstance(table, dict) else set()
        # These three names give the kind only where nothing else does.
        names_kind = name.lower() in OBSERVABLES and not (
            name.lower() in ("spectrum", "correlation", "expectation")
            and keys & {"kind", *_TELLING}
        )
        name = name.lower() if names_kind else name
        if isinstance(table, dict) and name.lower() in NAMED and not keys & {"kind", *_TELLING}:
            table, keys = table | {"operator": name.lower()}, keys | {"operator"}
        if not name.replace("-", "_").isidentifier() or len(name) > 100:
            raise ValueError(f"{name!r} cannot name a file; use letters, digits, - and _")
        if {name.lower(), name.lower().removesuffix("_spectrum"), f"{name.lower()}_spectrum"} & {
            other.lower() for other in named
        }:
            raise ValueError(f"the files of {name!r} would have the names of another table's")
        if isinstance(table, dict) and "kind" not in keys:
            told = [name] if names_kind else [_TELLING[key] for key in _TELLING if key in keys]
            if not told:
                hint = values.suggest(name.lower(), [*OBSERVABLES, *NAMED])
                raise ValueError(f"{name!r} is no kind, and its table has no key 'kind'{hint}")
            table = table | {"kind": told[0]}
        named[name] = table
    return named


class OutputSection(Section):
    energy: str | None = None
    time: str | None = None
    length: str | None = None

    @model_validator(mode="after")
    def _are_units(self) -> Self:
        units.Units().but(**self.given())
        return self


class ProblemFile(Section):
    potential: PotentialSection
    initial: InitialSection
    propagation: PropagationSection
    observe: Annotated[dict[str, ObserveSection], BeforeValidator(_name_the_kinds)]
    output: OutputSection = OutputSection()


def parse(content: dict[str, Any]) -> ProblemFile:
    """Raises a ValueError with a line for each mistake."""
    try:
        # Widths are read twice: first to get at the mass, then knowing it.
        file = ProblemFile.model_validate(content, context={"unit_mass": True})
        mass = file.propagation.mass
        unit_mass = all(m in (1, None) for m in (mass if isinstance(mass, list) else [mass]))
        unit_mass &= not file.potential.form.startswith("force-field")
        return ProblemFile.model_validate(content, context={"unit_mass": unit_mass})
    except ValidationError as error:
        lines = []
        for mistake in error.errors():
            text = mistake["msg"].removeprefix("Value error, ").replace("Field required", "missing")
            place = ".".join(map(str, mistake["loc"]))
            lines.append(f"{place}: {text}" if place else text)
        raise ValueError("\n".join(lines)) from None
