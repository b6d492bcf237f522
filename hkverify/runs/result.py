"""The outcome of a run, in memory and on disk."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy

from hkverify import _version
from hkverify.observables.budget import worst
from hkverify.observables.estimate import Estimate
from hkverify.runs import archive, migration
from hkverify.runs.archive import PathLike
from hkverify.runs.diagnostics import Diagnostics

FORMAT = 1


def provenance(engine: str) -> dict[str, str]:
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

    Attributes
    ----------
    trajectories : int
        How many were run.
    converged : bool or None
        Whether every error fell below `tolerance`; None if none was given.
    diagnostics : Diagnostics
    warnings : tuple of str
        The text of each `AccuracyWarning` that the run issued.
    problem, provenance : dict
        What was computed, the seed included, and with which engine and versions.
    """

    _estimates: dict[str, Estimate]
    trajectories: int
    converged: bool | None
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    problem: dict[str, Any]
    provenance: dict[str, str]

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Any:
        if name not in self._estimates:
            raise KeyError(f"{name!r} was not observed; this result has {list(self)}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        errors = ", ".join(
            f"{name!r} ± {x.error.max():.2g}"
            + (f" (in all {worst(x.budget.total)})" if x.budget else "")
            for name, x in self.items()
        )
        return f"<Result of {self.trajectories} trajectories: {errors}>"

    def save(self, path: PathLike) -> None:
        """Write an .npz file at exactly `path`. An old one is replaced whole or not at all."""
        arrays = {
            f"{number}/{name}": array
            for number, estimate in enumerate(self.values())
            for name, array in estimate.to_arrays().items()
        }
        header = {
            "estimates": [[name, estimate.kind] for name, estimate in self.items()],
            "trajectories": self.trajectories,
            "converged": self.converged,
            "diagnostics": {k: x for k, x in asdict(self.diagnostics).items() if x is not None},
            "warnings": self.warnings,
            "problem": self.problem,
            "provenance": self.provenance,
        }
        archive.write(path, "result", FORMAT, header, arrays)


def load(path: PathLike) -> Result:
    """Read what `Result.save` wrote, in this or any earlier release."""
    with archive.read(path, "result", FORMAT) as (header, arrays):
        parts: dict[int, dict[str, Any]] = {}
        for key, array in arrays.items():
            number, _, name = key.partition("/")
            parts.setdefault(int(number), {})[name] = array if array.ndim else array.item()
        if header["provenance"]["hkverify"] == "0.1.0":
            energies = migration.energy_range(header["problem"])
            parts = {number: {"energy_range": energies} | part for number, part in parts.items()}
        estimates = {
            name: Estimate.kinds[kind].from_arrays(parts[number])
            for number, (name, kind) in enumerate(header["estimates"])
        }
        return Result(
            estimates,
            header["trajectories"],
            header["converged"],
            Diagnostics(**header["diagnostics"]),
            tuple(header["warnings"]),
            header["problem"],
            header["provenance"],
        )
