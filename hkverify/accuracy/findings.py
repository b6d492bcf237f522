"""What one measurement of an audit found, and the checkpoint's record of finished ones."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify._version import __version__
from hkverify.arrays import Array
from hkverify.errors import StorageError
from hkverify.observables.estimate import SideSignals
from hkverify.runs import archive, checkpoint
from hkverify.runs.archive import PathLike
from hkverify.runs.job import same
from hkverify.runs.result import Result


class Finding(NamedTuple):
    """By observable's name, distances (rows, T) and signals; and some numbers for the whole run."""

    distances: dict[str, Array]
    signals: dict[str, SideSignals]
    numbers: dict[str, float]

    @classmethod
    def of(
        cls,
        distances: Mapping[str, ArrayLike],
        signals: Mapping[str, SideSignals] | None = None,
        **numbers: float,
    ) -> Self:
        rows = {name: np.array(x, float) for name, x in distances.items()}
        return cls(rows, dict(signals or {}), numbers)

    def joined(self, other: "Finding") -> "Finding":
        """Its own entries and the other's."""
        return Finding(
            self.distances | other.distances,
            self.signals | other.signals,
            self.numbers | other.numbers,
        )


class KeptFindings:
    """The findings for `result`, kept in its checkpoint at `path` if it has one.

    They are further entries of that file, which a run ignores, and drops when it adds trajectories.
    They only save time, so a file that cannot be read or written is no error here.
    """

    def __init__(self, path: PathLike | None, result: Result) -> None:
        self.path = path
        self.problem = result.problem
        self.made_by = [__version__, result.provenance["engine"], result.trajectories]
        self.kept: dict[str, Finding] = {}
        if path is not None:
            with suppress(StorageError, OSError):
                self._read(path)

    def get(self, task: list[str], measure: Callable[[], Finding]) -> Finding:
        """What `measure` finds, or once found for the `task`: its name and its observables'."""
        key = json.dumps(task)
        if key not in self.kept:
            self.kept[key] = measure()
            if self.path is not None:
                with suppress(StorageError, OSError), checkpoint.exclusive(Path(self.path)):
                    self._write(self.path)
        return self.kept[key]

    def _read(self, path: PathLike) -> None:
        with archive.read(path, "checkpoint", checkpoint.FORMAT) as (header, arrays):
            audit = header.get("audit", {})
            if audit.get("made_by") != self.made_by or not same(header["problem"], self.problem):
                return
            for k, (key, (names, parts, numbers)) in enumerate(audit["findings"].items()):
                distances = {x: arrays[f"audit/{k}/distances/{j}"] for j, x in enumerate(names)}
                signals = {
                    name: SideSignals(
                        part, arrays[f"audit/{k}/signals/{j}"], arrays[f"audit/{k}/stencils/{j}"]
                    )
                    for j, (name, part) in enumerate(parts.items())
                }
                self.kept[key] = Finding(distances, signals, numbers)

    def _write(self, path: PathLike) -> None:
        with archive.read(path, "checkpoint", checkpoint.FORMAT) as (header, stored):
            if not same(header["problem"], self.problem):  # another run has taken its place
                return
        arrays = {name: x for name, x in stored.items() if not name.startswith("audit/")}
        index = {}
        for k, (key, found) in enumerate(self.kept.items()):
            parts = {name: side.part for name, side in found.signals.items()}
            index[key] = list(found.distances), parts, found.numbers
            for j, distances in enumerate(found.distances.values()):
                arrays[f"audit/{k}/distances/{j}"] = distances
            for j, side in enumerate(found.signals.values()):
                arrays[f"audit/{k}/signals/{j}"] = side.signals
                arrays[f"audit/{k}/stencils/{j}"] = side.stencils
        header["audit"] = {"made_by": self.made_by, "findings": index}
        archive.write(path, "checkpoint", header["format"], header, arrays)
