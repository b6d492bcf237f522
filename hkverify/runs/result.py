"""The outcome of a run, in memory and on disk."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hkverify import _version
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import Diagnostics
from hkverify.observables.estimate import Estimate
from hkverify.observables.tally import Tally
from hkverify.runs import archive, migration, stored_estimates
from hkverify.runs.archive import PathLike
from hkverify.texts import Description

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
            for name, array in stored_estimates.to_arrays(estimate).items()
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
    from hkverify.observables import correlation, ensemble, expectation, wavefunction  # noqa: F401
    from hkverify.vibrations import molecule  # noqa: F401

    with archive.read(path, "result", FORMAT) as (header, arrays):
        estimates = {}
        for number, (name, kind) in enumerate(header["estimates"]):
            entries = Tally(0, arrays).part(str(number)).sums
            entries = migration.completed(entries, header)
            estimates[name] = stored_estimates.from_arrays(kind, entries)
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
