"""The outcome of a run, in memory and on disk."""

import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import _version
from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import Diagnostics
from hkverify.model.descriptions import potential_from, state_from
from hkverify.model.problem import pose
from hkverify.observables.estimate import Budget, Display, Estimate, Photon, SideSignals
from hkverify.observables.tally import Tally
from hkverify.runs import archive
from hkverify.runs.archive import PathLike
from hkverify.texts import Description
from hkverify.units import Unit, Units

FORMAT = 1


def provenance(engine: str) -> dict[str, str]:
    """What computed a result."""
    import scipy  # slow to import

    return {
        "hkverify": _version.__version__,
        "engine": engine,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "machine": platform.machine(),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Any]):
    """A read-only mapping from the names in `observe` to their estimates.

    Every estimate has `steps`, `times`, `value` and `error`, with time as the first axis.

    Attributes
    ----------
    trajectories : int
        How many were run.
    converged : bool or None
        Whether every error fell below `tolerance`; None if none was given.
    diagnostics : Diagnostics
        The trajectories' health.
    warnings : tuple of str
        The text of each `AccuracyWarning` that the run issued.
    caveats : tuple of Caveat
        The same as records, each with a stable `code` and its `text`.
    problem, provenance : dict
        What was computed, the seed included, and with which engine and versions.
    """

    estimates: Mapping[str, Estimate]
    trajectories: int
    converged: bool | None
    diagnostics: Diagnostics
    caveats: tuple[Caveat, ...]
    problem: Description
    provenance: dict[str, str]

    #: A subclass names the kinds of its estimates, by which `load` knows it.
    kinds: ClassVar[tuple[str, ...]] = ()

    # A mapping would compare its arrays.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Any:
        if name not in self.estimates:
            raise KeyError(f"{name!r} was not observed; this result has {list(self)}")
        return self.estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __repr__(self) -> str:
        from hkverify.output.wording import result_text

        return result_text(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(caveat.text for caveat in self.caveats)

    def revised(self, estimates: Mapping[str, Estimate], caveats: Iterable[Caveat] = ()) -> Self:
        """A copy with these estimates in the place of its own, and these caveats after its own."""
        return replace(
            self, estimates={**self.estimates, **estimates}, caveats=(*self.caveats, *caveats)
        )

    def save(self, path: PathLike) -> None:
        """Write an .npz file, which `load` reads. An old one is replaced whole or not at all.

        Parameters
        ----------
        path : str or Path
            Taken exactly: no suffix is added.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        arrays = {
            f"{number}/{name}": array
            for number, estimate in enumerate(self.values())
            for name, array in _to_arrays(estimate).items()
        }
        header = {
            "estimates": [[name, estimate.kind] for name, estimate in self.items()],
            "trajectories": self.trajectories,
            "converged": self.converged,
            "diagnostics": {k: x for k, x in asdict(self.diagnostics).items() if x is not None},
            "warnings": self.warnings,
            "codes": [caveat.code for caveat in self.caveats],
            "problem": self.problem,
            "provenance": self.provenance,
        }
        archive.write(path, "result", FORMAT, header, arrays)


def load(path: PathLike) -> Result:
    """Read what `Result.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Result

    Raises
    ------
    StorageError
        If the file is damaged, is no result, or is of a later format.
    OSError
        If it cannot be opened.
    """
    # A process imports only what it uses, but a file may hold any kind of estimate or result.
    from hkverify.observables import autocorrelation, ensemble, expectation, wavefunction  # noqa: F401
    from hkverify.vibrations import levels_problem  # noqa: F401

    with archive.read(path, "result", FORMAT) as (header, arrays):
        estimates = {}
        for number, (name, kind) in enumerate(header["estimates"]):
            entries = Tally(0, arrays).part(str(number)).sums
            entries = _migrated(entries, header)
            estimates[name] = _from_arrays(kind, entries)
        kinds = tuple(estimate.kind for estimate in estimates.values())
        build = next((each for each in Result.__subclasses__() if each.kinds == kinds), Result)
        return build(
            estimates=estimates,
            trajectories=header["trajectories"],
            converged=header["converged"],
            diagnostics=Diagnostics(**header["diagnostics"]),
            caveats=_stored_caveats(header),
            problem=header["problem"],
            provenance=header["provenance"],
        )


def _stored_caveats(header: Description) -> tuple[Caveat, ...]:
    texts = header["warnings"]
    known = {code.value: code for code in Code}
    codes = header.get("codes", [Code.UNRECORDED] * len(texts))
    return tuple(map(Caveat, (known.get(code, code) for code in codes), texts))


# An estimate as the named arrays of a result file, and back.
#
# A field that is an array, a number or a text is stored under its own name. Only the budget, the
# grid, the side signals and the display need more.

#: The name under which format 1 keeps the display, as JSON.
_DISPLAY = "view"


def _to_arrays(estimate: Estimate) -> dict[str, ArrayLike]:
    """The entries for all its fields but `kind`, which the file's header has."""
    entries = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    del entries["kind"]
    entries[_DISPLAY] = json.dumps(entries.pop("display")._asdict())
    if budget := entries.pop("budget"):
        parts = budget._asdict() | {"advice": budget.advice}
        entries |= {f"budget/{name}": part for name, part in parts.items()}
    for k, axis in enumerate(entries.pop("grid", ())):
        entries[f"grid/{k}"] = axis
    for k, side in enumerate(entries.pop("side_signals", ())):
        entries |= {f"side_signals/{k}/{name}": part for name, part in side._asdict().items()}
    return {name: value for name, value in entries.items() if value is not None}


def _from_arrays(kind: str, arrays: dict[str, Array]) -> Estimate:
    """The estimate of that kind. One that has no class of its own is a plain `Estimate`."""
    entries: dict[str, Any] = {name: x if x.ndim else x.item() for name, x in arrays.items()}
    if _DISPLAY in entries:
        entries["display"] = _display(entries[_DISPLAY])
    if "budget/total" in entries:
        entries["budget/sentences"] = tuple(np.ravel(entries["budget/sentences"]).tolist())
        stored = [name for name in Budget._fields if f"budget/{name}" in entries]
        entries["budget"] = Budget(**{name: entries[f"budget/{name}"] for name in stored})
    entries["grid"] = tuple(entries[place] for place in _numbered(arrays, "grid/{}"))
    entries["side_signals"] = tuple(
        SideSignals(*(entries[place.replace("part", name)] for name in SideSignals._fields))
        for place in _numbered(arrays, "side_signals/{}/part")
    )
    entries["kind"] = kind
    build = next((each for each in _classes(Estimate) if each.kind == kind), Estimate)
    return build(**{x.name: entries[x.name] for x in fields(build) if x.name in entries})


def _numbered(arrays: dict[str, Array], pattern: str) -> Iterator[str]:
    """The names that fit the pattern with 0, 1, 2, …"""
    number = 0
    while pattern.format(number) in arrays:
        yield pattern.format(number)
        number += 1


def _classes(parent: type[Estimate]) -> Iterator[type[Estimate]]:
    yield parent
    for child in parent.__subclasses__():
        yield from _classes(child)


def _display(text: str) -> Display:
    stored = json.loads(text)
    stored["variables"] = tuple(stored["variables"])
    stored["units"] = Units(*(Unit(*unit) for unit in stored["units"]))
    stored["span"] = stored["span"] and tuple(stored["span"])
    stored["photon"] = stored.get("photon") and Photon(*stored["photon"])
    return Display(**stored)


# What the results of earlier releases lack, worked out again from what they record.


def _migrated(entries: dict[str, Array], header: Description) -> dict[str, Array]:
    """An estimate's stored entries, with those that this release would have written too."""
    missing = {}
    if header["provenance"]["hkverify"] == "0.1.0" and "subtotals" in entries:
        energies = _energy_range(header["problem"])
        if energies is not None:
            missing["energy_range"] = energies
    if "budget/advice" in entries:  # 0.2 stored it only as a whole
        missing["budget/sentences"] = np.array([entries["budget/advice"]])
    return missing | entries


def _energy_range(stored: Description) -> Array | None:
    """That of a described problem; None for a Python potential, whose code is not stored."""
    potential = potential_from(stored["potential"])
    if potential is None:
        return None
    problem = pose(
        potential,
        state_from(stored["state"]),
        dt=stored["dt"],
        steps=0,
        mass=stored["mass"],
        hbar=stored["hbar"],
        integrator="verlet",
        frozen_gamma=stored["frozen_gamma"],
    )
    return problem.energy_range
