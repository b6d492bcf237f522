"""What a run asks of an observable."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import SUBSETS, Engine, Frame, Poll
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.estimate import Estimate
from hkverify.observables.tally import Sums, Tally
from hkverify.texts import Description, short_repr


class Snapshot(NamedTuple):
    """A batch at one step, and the means to work on it."""

    problem: Problem
    #: One for each group that has points in this batch.
    frames: Sequence[Frame]
    #: How many independent groups the run has: 1 for random points, else the Sobol scrambles.
    groups: int
    engine: Engine
    poll: Poll


class Observable(ABC):
    """What a batch adds at each of some steps, and how the sums become a value and an error.

    A subclass writes `sums`, `errors`, `estimate` and `memory`. The rest has defaults.
    """

    #: Whether the value is the state itself, and whether it is a sum over pairs of trajectories.
    is_state = True
    paired = False
    #: Whether its error bar shows what Sobol points gain, or is always that of random ones.
    sees_scrambles = True
    #: The axes on which the value is given, if any, and whether it chose them itself.
    grid: tuple[Array, ...] = ()
    own_grid = False

    def __init__(self, at: ArrayLike | None = None) -> None:
        self.at: Array | None = None
        if at is not None:
            steps = np.atleast_1d(validate.vector("at", at))
            # They arrive as floats, which count exactly up to 2⁵³.
            if (steps != np.rint(steps)).any() or steps.min() < 0 or steps.max() >= 2**53:
                raise ValueError("at must list step numbers: whole numbers from 0")
            self.at = steps.astype(np.int64)

    # Before the run.

    def steps(self, problem: Problem) -> Array:
        """The steps (T,) at which it is observed, in the order of the result's first axis."""
        return np.array([problem.steps]) if self.at is None else self.at

    def fitted(self, problem: Problem) -> Self:
        """Itself, ready for that problem. Raises if it does not suit it."""
        if self.at is not None and self.at.max() > problem.steps:
            raise ValueError(
                f"at asks for step {self.at.max()}, but the run has {problem.steps} steps"
            )
        return self

    def check_points(self, trajectories: int, scrambles: int | None) -> None:  # noqa: B027
        """Raise if so few cannot give a value. Random points have no scrambles."""

    @abstractmethod
    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        """Bytes needed, if `copies` tallies are alive at once."""

    @property
    def needs_even_weights(self) -> bool:
        """Whether its variance is finite only if the weights' is, which with Husimi's it is not."""
        return self.is_state or self.paired

    # For each batch.

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        """What one of the snapshot's frames adds. Each sum gains a first axis, of the steps."""
        raise NotImplementedError

    @classmethod
    def shared_sums(cls, observables: Sequence[Self], snapshot: Snapshot) -> list[list[Sums]]:
        """`sums` by observable and by frame, for a class whose members can share work."""
        return [[each.sums(frame, snapshot) for frame in snapshot.frames] for each in observables]

    def bra(self, problem: Problem) -> State | None:
        """If the value is ⟨bra|ψ(t)⟩, that state. The engine then takes the place of `sums`."""
        return None

    # After the run. `groups` has one tally for each independent group of points.

    @abstractmethod
    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """The sampling error (T,)."""

    @abstractmethod
    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        """The value, with that `error`."""

    def replicas(self, problem: Problem, groups: Sequence[Tally]) -> list[Estimate]:
        """Independent estimates, one for each group. Their errors mean nothing."""
        error = np.zeros(len(self.steps(problem)))
        return [self.estimate(problem, [group], error) for group in groups]

    def describe(self) -> Description:
        """What defines it, as results and checkpoints store it."""
        at = None if self.at is None else self.at.tolist()
        return {"kind": type(self).__name__.lower(), "at": at}

    def __repr__(self) -> str:
        return short_repr(self, at=self.at)


def check_observables(observe: object, problem: Problem) -> dict[str, Observable]:
    """The argument `observe`, checked, with each observable fitted to the problem."""
    if not isinstance(observe, Mapping) or not all(
        isinstance(name, str) and isinstance(each, Observable) for name, each in observe.items()
    ):
        raise TypeError('observe must map names to observables, like {"c": Autocorrelation()}')
    if not observe:
        raise ValueError("observe is empty: there is nothing to compute")
    fitted = {}
    for name, observable in observe.items():
        try:
            fitted[name] = observable.fitted(problem)
        except ValueError as error:
            raise ValueError(f"observe[{name!r}]: {error}") from None
    check_memory(fitted, problem, 1, 1)
    return fitted


def check_memory(
    observe: Mapping[str, Observable],
    problem: Problem,
    trajectories: int,
    copies: int,
    groups: int = 1,
) -> None:
    """Raise, naming the largest observable, unless `copies` of all the `groups`' tallies fit."""
    sizes = {}
    for name, each in observe.items():
        # A correlation's scrambles take the place of its subsets.
        tallies = -(-groups // SUBSETS) if each.bra(problem) else groups
        sizes[name] = each.memory(problem, trajectories, copies * tallies)
    largest = max(sizes, key=sizes.__getitem__)
    at = observe[largest].at
    times = f"steps = {problem.steps:g}" if at is None else f"{len(at)} times"
    validate.fits_in_memory(f"observe (above all {largest!r}, with {times})", sum(sizes.values()))
