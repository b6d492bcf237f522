"""Values that a caller gives in place of a problem file's own."""

from concurrent.futures import Executor
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

from numpy.typing import ArrayLike

from hkverify.model.problem import PotentialLike
from hkverify.model.states.state import State
from hkverify.runs.run import ProgressFunction
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol

T = TypeVar("T")


class FromFile(Enum):
    """Marks a keyword that was not given. None cannot: `tolerance=None` removes the file's."""

    VALUE = "the file's"

    def __repr__(self) -> str:
        return f"<{self.value}>"


FROM_FILE = FromFile.VALUE


def either(override: T | FromFile, own: T) -> T:
    """The caller's value if there is one, and else the file's `own`."""
    return own if isinstance(override, FromFile) else override


@dataclass(frozen=True, kw_only=True, eq=False)
class Overrides:
    """The arguments of `propagate` that a caller may replace. A file has none of the last two."""

    potential: PotentialLike | FromFile = FROM_FILE
    state: State | FromFile = FROM_FILE
    dt: float | FromFile | None = FROM_FILE
    steps: int | FromFile | None = FROM_FILE
    trajectories: int | FromFile = FROM_FILE
    seed: int | FromFile | None = FROM_FILE
    sampling: GaussianDensity | str | float | FromFile | None = FROM_FILE
    points: str | Sobol | FromFile = FROM_FILE
    mass: ArrayLike | FromFile | None = FROM_FILE
    hbar: float | FromFile = FROM_FILE
    frozen_gamma: ArrayLike | FromFile | None = FROM_FILE
    integrator: str | FromFile = FROM_FILE
    tolerance: float | FromFile | None = FROM_FILE
    discard_above: float | str | FromFile | None = FROM_FILE
    engine: str | FromFile = FROM_FILE
    workers: int | FromFile | None = FROM_FILE
    checkpoint_every: float | FromFile | None = FROM_FILE
    executor: Executor | None = None
    progress: ProgressFunction | None = None
