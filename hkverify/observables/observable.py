"""What the driver asks of an observable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import Engine, Frame, Poll
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.estimate import Estimate
from hkverify.observables.tally import Sums, Tally
from hkverify.observables.view import View
from hkverify.texts import short_repr

#: A value that quantum mechanics forbids by less than this is the method's ordinary error.
FORBIDDEN = 0.03
#: What to tell of such a value.
METHOD_FAILS = (
    "Herman–Kluk itself fails here, and more trajectories will not help. Shorten the run; "
    "an audit tells how far"
)


class Seen(NamedTuple):
    """What `size` trajectories showed to one observable, in the order of its steps.

    `looks` has what `look` gave at each of its halts. At each of its `overlap_steps`, `overlaps`
    (T, SUBSETS) and `squares` (T,) have what `Dynamics.correlate` gave.
    """

    size: int
    looks: list[Sums]
    overlaps: Array
    squares: Array


class Halt(NamedTuple):
    """A batch at one step. It has a frame for each of the run's `groups` that has points in it."""

    problem: Problem
    frames: Sequence[Frame]
    groups: int
    engine: Engine
    poll: Poll


class Quantum(NamedTuple):
    """A quantum solution: ψ at an observable's steps if it has a grid, and C at every step."""

    psi: Array
    autocorrelation: Array
    #: The solver's grid, and a state's values on it.
    axes: tuple[Array, ...]
    on_grid: Callable[[State], Array]
    #: From a function of ψ on that grid, and steps, to its values at them.
    measure: Callable[[Callable[[Array], Any], Array], Array]


class Observable(ABC):
    """Says at which steps it looks, what a batch adds, and how sums become a value and an error.

    Most halt the trajectories at each of their steps and `look` at them. One that needs only the
    overlaps with its `bra` names `overlap_steps` instead, which the engine sums without halting.
    """

    #: Whether the value is a state, and whether it is a sum over pairs of trajectories.
    is_state, paired = True, False
    #: The axes on which the value is given, if any.
    grid: tuple[Array, ...] = ()
    #: Whether it chose them itself.
    own_grid = False

    def __init__(self, at: ArrayLike | None = None) -> None:
        self.at: Array | None = None
        if at is not None:
            steps = np.atleast_1d(validate.vector("at", at))
            if (steps != np.rint(steps)).any() or not 0 <= steps.min() <= steps.max() < 2**53:
                raise ValueError("at must list step numbers: whole numbers from 0")
            self.at = steps.astype(np.int64)

    @property
    def needs_even_weights(self) -> bool:
        """Whether its variance is finite only if that of the weights is."""
        return self.is_state or self.paired

    def steps(self, problem: Problem) -> Array:
        """The steps at which to look, in the order of the result's first axis."""
        return np.array([problem.steps]) if self.at is None else self.at

    def check(self, problem: Problem) -> None:
        if self.at is not None and self.at.max() > problem.steps:
            raise ValueError(
                f"at asks for step {self.at.max()}, but the run has {problem.steps} steps"
            )

    def check_points(self, trajectories: int, scrambles: int | None) -> None:  # noqa: B027
        """Raise if so few cannot give a value. Random points have no scrambles."""

    def fitted(self, problem: Problem, engine: str) -> "Observable":
        """Itself, with whatever was left open chosen to suit the problem."""
        return self

    def check_view(self, problem: Problem, view: View) -> list[str]:
        """Before the run: raise if the estimate could not be shown so, or return warnings."""
        return []

    def halts(self, problem: Problem) -> Array:
        return self.steps(problem)

    def overlap_steps(self, problem: Problem) -> Array:
        return np.empty(0, int)

    def bra(self, problem: Problem) -> State:
        return problem.state

    def look(self, problem: Problem, frame: Frame, engine: Engine, poll: Poll) -> Sums:
        """What a batch adds at one halt."""
        return {}

    @classmethod
    def look_together(cls, watchers: Sequence[Self], halt: Halt) -> list[list[Sums]]:
        """What each frame adds for each of this class's watchers, who may share work."""
        return [
            [what.look(halt.problem, frame, halt.engine, halt.poll) for frame in halt.frames]
            for what in watchers
        ]

    def gather(self, seen: Seen) -> Sums:
        """What a batch adds in all."""
        return {key: np.array([at[key] for at in seen.looks]) for key in seen.looks[0]}

    @abstractmethod
    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        """Bytes needed, if `copies` tallies are alive at once."""

    @abstractmethod
    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """The sampling error (T,), from one tally for each independent group of points."""

    @abstractmethod
    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate: ...

    def replicas(self, problem: Problem, groups: Sequence[Tally]) -> list[Estimate]:
        """Independent estimates, one for each group. Their errors mean nothing."""
        return [self.estimate(problem, [g], np.zeros(len(self.steps(problem)))) for g in groups]

    def doubts(self, problem: Problem, total: Tally) -> list[str]:
        """Reasons not to trust the estimate."""
        return []

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array | None:
        """The value that a quantum solution gives, if it gives one."""
        return None

    def __repr__(self) -> str:
        own = {"grid": [f"{len(x)} points from {x[0]:g} to {x[-1]:g}" for x in self.grid]}
        return short_repr(self, **(own if self.grid else {}), at=self.at)

    def describe(self) -> dict[str, Any]:
        at = None if self.at is None else self.at.tolist()
        return {"kind": type(self).__name__.lower(), "at": at}


def check_observables(observe: Any, problem: Problem, engine: str) -> dict[str, Observable]:
    if not isinstance(observe, Mapping) or not all(
        isinstance(name, str) and isinstance(what, Observable) for name, what in observe.items()
    ):
        raise TypeError('observe must map names to observables, like {"c": Autocorrelation()}')
    if not observe:
        raise ValueError("observe is empty: there is nothing to compute")
    observe = dict(observe)
    for name, what in observe.items():
        try:
            what.check(problem)
            observe[name] = what.fitted(problem, engine)
        except ValueError as error:
            raise ValueError(f"observe[{name!r}]: {error}") from None
    check_memory(observe, problem, 1, 1)
    return observe


def check_memory(
    observe: Mapping[str, Observable], problem: Problem, trajectories: int, copies: int
) -> None:
    sizes = [what.memory(problem, trajectories, copies) for what in observe.values()]
    name, what = list(observe.items())[int(np.argmax(sizes))]
    times = f"steps = {problem.steps:g}" if what.at is None else f"{len(what.at)} times"
    validate.fits_in_memory(f"observe (above all {name!r}, with {times})", sum(sizes))
