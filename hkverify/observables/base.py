"""What the driver asks of an observable."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import checks
from hkverify.checks import Array
from hkverify.engines.base import Engine, Frame, Poll
from hkverify.model.problem import Problem
from hkverify.observables.tally import Sums, Tally


@dataclass(frozen=True, eq=False)
class Estimate:
    """An observable's values. Time is the first axis of every array.

    Attributes
    ----------
    steps, times : (T,)
    value : (T, ...) complex
    error : (T,)
        The estimated root-mean-square sampling error; infinite where the variance is.
    """

    steps: Array
    times: Array
    value: Array
    error: Array


class Observable(ABC):
    """Says at which steps it looks, and how sums become a value and an error."""

    #: Whether the value is a state, whose variance is finite only if that of the weights is.
    is_state = True

    def __init__(self, at: ArrayLike | None = None) -> None:
        self.at: Array | None = None
        if at is not None:
            steps = np.atleast_1d(checks.vector("at", at))
            if (steps != np.rint(steps)).any() or not 0 <= steps.min() <= steps.max() < 2**53:
                raise ValueError("at must list step numbers: whole numbers from 0")
            self.at = steps.astype(np.int64)

    def steps(self, problem: Problem) -> Array:
        """The steps at which to look, in the order of the result's first axis."""
        return np.array([problem.steps]) if self.at is None else self.at

    def check(self, problem: Problem) -> None:
        if self.at is not None and self.at.max() > problem.steps:
            raise ValueError(
                f"at asks for step {self.at.max()}, but the run has {problem.steps} steps"
            )

    @abstractmethod
    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        """Bytes needed, if `copies` tallies are alive at once."""

    @abstractmethod
    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """The sampling error (T,), from one tally for each independent group of points."""

    @abstractmethod
    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate: ...

    def doubts(self, problem: Problem, total: Tally) -> list[str]:
        """Reasons not to trust the estimate."""
        return []

    def describe(self) -> dict[str, Any]:
        at = None if self.at is None else self.at.tolist()
        return {"kind": type(self).__name__.lower(), "at": at}


class Snapshot(Observable):
    """An observable that is handed the whole ensemble at each of its steps."""

    @abstractmethod
    def look(self, problem: Problem, frame: Frame, engine: Engine, poll: Poll) -> Sums:
        """What this batch adds at one time."""


def check_observables(observe: Any, problem: Problem) -> dict[str, Observable]:
    if not isinstance(observe, Mapping) or not all(
        isinstance(name, str) and isinstance(what, Observable) for name, what in observe.items()
    ):
        raise TypeError('observe must map names to observables, like {"c": Autocorrelation()}')
    if not observe:
        raise ValueError("observe is empty: there is nothing to compute")
    for name, what in observe.items():
        try:
            what.check(problem)
        except ValueError as error:
            raise ValueError(f"observe[{name!r}]: {error}") from None
    check_memory(observe, problem, 1, 1)
    return dict(observe)


def check_memory(
    observe: Mapping[str, Observable], problem: Problem, trajectories: int, copies: int
) -> None:
    sizes = [what.memory(problem, trajectories, copies) for what in observe.values()]
    checks.fits_in_memory(
        f"observe (the grids, times and ensembles of {list(observe)})", sum(sizes)
    )
