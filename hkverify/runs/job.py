"""All that decides a run's sums: the problem, the observables and the points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import SUBSETS
from hkverify.model.problem import Problem
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Random, Sobol
from hkverify.texts import Description

# As powers of two: the entries of a batch's D × D matrices, which then take a few tens of
# megabytes, and the limits on its trajectories. They are part of the checkpoint format.
_ENTRIES = 20
_SMALLEST = 6
_LARGEST = 14


def batch_size(dimension: int) -> int:
    """The trajectories in a batch, which is a power of two."""
    fitting = _ENTRIES - (dimension**2 - 1).bit_length()
    return 2 ** min(max(fitting, _SMALLEST), _LARGEST)


@dataclass(frozen=True, eq=False)
class Job:
    """All that decides a batch's sums. The fields are those of `propagate`, checked."""

    problem: Problem
    observe: Mapping[str, Observable]
    sampling: GaussianDensity
    points: Random | Sobol
    seed: int
    #: "auto" only until the number of trajectories is known.
    engine: str
    #: Enlarges small batches. Only a job without a checkpoint may do so.
    batch_factor: int = 1

    @property
    def batch_size(self) -> int:
        return min(self.batch_factor * batch_size(self.problem.dimension), 2**_LARGEST)

    def describe(self) -> Description:
        """What defines it, as results and checkpoints store it. The engine is no part of that."""
        return self.problem.describe() | {
            "observe": [{"name": name} | each.describe() for name, each in self.observe.items()],
            "sampling": self.sampling.describe(),
            "points": self.points.describe(),
            "seed": self.seed,
        }

    def differences(self, stored: Description) -> str:
        """The entries, listed with commas, in which a stored description is not this job's."""
        own = self.describe().items()
        keys = [key for key, value in own if not same(stored.get(key), value)]
        if "potential" in keys and (why := self.problem.potential.why_changed(stored["potential"])):
            keys[keys.index("potential")] = f"potential ({why})"
        return ", ".join(keys)

    @cached_property
    def steps(self) -> list[Array]:
        """Each observable's steps."""
        return [each.steps(self.problem) for each in self.observe.values()]

    @property
    def last_step(self) -> int:
        return max(int(steps.max()) for steps in self.steps)

    @property
    def operations(self) -> int:
        """The work for one trajectory, as the cost model counts it."""
        operations = self.last_step * cost.step_operations(self.problem)
        for each, steps in zip(self.observe.values(), self.steps, strict=True):
            operations += len(steps) * cost.observing_operations(len(each.grid), each.paired)
        return operations

    def plain_seconds(self, trajectories: int) -> float:
        """About how long the NumPy engine would take for that many trajectories.

        An overlap counts as a stage for each Gaussian of its bra, since a kernel takes it too.
        """
        gaussians = sum(len(getattr(bra, "gaussians", [bra])) for bra in self.bras)
        overlaps = len(self.correlated) * gaussians * cost.stage_operations(self.problem)
        batches = math.ceil(trajectories / self.batch_size)
        passes = batches * math.ceil(self.points.groups / SUBSETS)
        return cost.plain_seconds(self.operations + overlaps, trajectories, passes)

    @cached_property
    def bras(self) -> tuple[State, ...]:
        """The states whose overlaps with ψ(t) the engine sums as it goes, each once."""
        bras = (each.bra(self.problem) for each in self.observe.values())
        return tuple(dict.fromkeys(bra for bra in bras if bra is not None))

    @cached_property
    def correlated(self) -> Array:
        """The steps, sorted, at which it does so."""
        with_bra = [x for x in self.observe.values() if x.bra(self.problem) is not None]
        steps = [np.empty(0, int), *(each.steps(self.problem) for each in with_bra)]
        return np.unique(np.concatenate(steps))

    @cached_property
    def stops(self) -> dict[int, dict[int, Observable]]:
        """The steps, sorted, at which trajectories stop for the other observables, by number."""
        stops: dict[int, dict[int, Observable]] = {self.last_step: {}}
        for number, observable in enumerate(self.observe.values()):
            if observable.bra(self.problem) is None:
                for step in self.steps[number].tolist():
                    stops.setdefault(step, {})[number] = observable
        return dict(sorted(stops.items()))


# Whether two descriptions are of one problem. Another CPU may round its numbers differently.

#: Relative to an array's largest entry, as the errors of an eigensolver are.
_ROUNDING = 1e-12
#: A Python potential is known by values that are stored as text with eleven digits.
_DIGITS = 2e-10
#: Lists under these keys are steps and names, which must be equal exactly.
_EXACT_KEYS = ("at", "variables")


def same(stored: object, own: object, key: str = "") -> bool:
    """Whether two values in JSON's types agree but for rounding. `key` is where they stand."""
    if stored == own:
        return True
    if isinstance(stored, dict) and isinstance(own, dict):
        return stored.keys() == own.keys() and all(same(stored[k], own[k], k) for k in own)
    if isinstance(stored, float) and isinstance(own, float):
        return _close(np.array(stored), np.array(own), _ROUNDING)
    if isinstance(stored, list) and isinstance(own, list):
        return key not in _EXACT_KEYS and _same_lists(stored, own, key)
    return False


def _same_lists(stored: list[object], own: list[object], key: str) -> bool:
    if len(stored) != len(own):
        return False
    try:
        stored_array = np.array(stored, float)
        own_array = np.array(own, float)
    except (ValueError, TypeError):  # a list of tables, or of axes with different lengths
        return all(map(same, stored, own))
    return _close(stored_array, own_array, _DIGITS if key == "values" else _ROUNDING)


def _close(stored: Array, own: Array, share: float) -> bool:
    """Whether they differ by at most that share of the largest finite entry."""
    if stored.shape != own.shape:
        return False
    allowed = share * np.abs(own[np.isfinite(own)]).max(initial=0)
    return np.allclose(stored, own, rtol=0, atol=allowed, equal_nan=True)
