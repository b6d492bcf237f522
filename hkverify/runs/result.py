"""The outcome of a run, in memory and on disk."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import scipy

from hkverify import _version
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.base import Estimate
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.runs import archive
from hkverify.runs.archive import PathLike
from hkverify.runs.diagnostics import Diagnostics

FORMAT = 1
_KINDS: dict[str, type[Estimate]] = {
    "wavefunction": WavefunctionEstimate,
    "autocorrelation": AutocorrelationEstimate,
    "ensemble": EnsembleEstimate,
}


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
        errors = ", ".join(f"{name!r} ± {x.error.max():.2g}" for name, x in self.items())
        return f"<Result of {self.trajectories} trajectories: {errors}>"

    def save(self, path: PathLike) -> None:
        """Write an .npz file at exactly `path`. An old one is replaced whole or not at all."""
        kinds = {kind: name for name, kind in _KINDS.items()}
        arrays: dict[str, Any] = {}
        for number, estimate in enumerate(self.values()):
            for name, value in vars(estimate).items():
                if name == "grid":
                    arrays |= {f"{number}/grid/{k}": axis for k, axis in enumerate(value)}
                else:
                    arrays[f"{number}/{name}"] = value
        header = {
            "estimates": [[name, kinds[type(estimate)]] for name, estimate in self.items()],
            "trajectories": self.trajectories,
            "converged": self.converged,
            "diagnostics": asdict(self.diagnostics),
            "warnings": self.warnings,
            "problem": self.problem,
            "provenance": self.provenance,
        }
        archive.write(path, "result", FORMAT, header, arrays)


def load(path: PathLike) -> Result:
    """Read what `Result.save` wrote, in this or any earlier release."""
    with archive.read(path, "result", FORMAT) as (header, arrays):

        def field(number: int, name: str) -> Any:
            if name == "grid":
                axes = range(arrays[f"{number}/value"].ndim - 1)
                return tuple(arrays[f"{number}/grid/{k}"] for k in axes)
            value = arrays[f"{number}/{name}"]
            return value if value.ndim else value.item()

        estimates = {
            name: _KINDS[kind](*(field(number, f.name) for f in fields(_KINDS[kind])))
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
