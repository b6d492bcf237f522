"""The keywords that say how to run, as opposed to what to compute."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

from hkverify import machine, validate
from hkverify.runs.archive import PathLike

#: Called with the number of trajectories done, and the number asked for.
ProgressFunction = Callable[[int, int], object]


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How far and by what means to run. `propagate` describes each field."""

    trajectories: int
    seed: int | None = None
    tolerance: float | None = None
    engine: str = "auto"
    workers: int | None = None
    executor: Executor | None = None
    checkpoint: PathLike | None = None
    checkpoint_every: float | None = None
    progress: ProgressFunction | None = None

    def checked(self) -> Self:
        """A copy with clean values: 1e6 becomes a count. Raises for a bad one, by its name.

        The engine is checked later, against the potential.
        """
        validate.instance("executor", self.executor, Executor)
        validate.instance("checkpoint", self.checkpoint, str, os.PathLike)
        if self.progress is not None and not callable(self.progress):
            raise TypeError("progress must be a function of (done, total)")
        return replace(
            self,
            trajectories=_count("trajectories", self.trajectories),
            workers=None if self.workers is None else _count("workers", self.workers),
            seed=None if self.seed is None else validate.count("seed", self.seed, minimum=0),
            tolerance=_positive_or_none("tolerance", self.tolerance),
            checkpoint_every=_positive_or_none("checkpoint_every", self.checkpoint_every),
        )

    def worker_count(self) -> int:
        """`workers`, or else the executor's own number, or else the usable cores."""
        of_executor = getattr(self.executor, "_max_workers", None)
        return self.workers or of_executor or machine.usable_cores()


def _count(name: str, value: int) -> int:
    return validate.within_limit(name, validate.count(name, value), name)


def _positive_or_none(name: str, value: float | None) -> float | None:
    return None if value is None else validate.positive(name, value)
