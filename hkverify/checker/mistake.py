"""One form of a fault, as a change to the stages of a Herman–Kluk run.

problem --Setup--> trajectories --edit--> their sum, Eq. (22) --edit_result--> result
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.stability import Variation
from hkverify.engines.interface import Sample
from hkverify.model.problem import Problem


class Setup(NamedTuple):
    """How the problem that a program solves differs from the one posed."""

    #: Factors on the mass, on γ everywhere, on γ in the prefactor alone, and on the initial p.
    mass: float | tuple[float, ...] = 1.0
    width: float = 1.0
    prefactor_width: float | tuple[float, ...] = 1.0
    momentum: float = 1.0
    #: The row for the time t holds the state at pace·t + delay.
    pace: float = 1.0
    delay: float = 0.0
    #: The length of its Verlet steps; 0 for an integrator without error.
    step: float = 0.0
    #: How it moves the stability matrix, and takes R from it.
    variation: Variation = Variation()


class Paths(NamedTuple):
    """N trajectories of `problem` at T `times`, which began at `start`."""

    problem: Problem
    start: Sample
    times: Array
    #: Each (D, T, N).
    q: Array
    p: Array
    #: R of Eq. (13) and S of Eq. (11), each (T, N).
    prefactor: Array
    action: Array
    #: M of Eq. (14), (T, 2D, 2D). It is followed only if their trajectory has it.
    stability: Array
    #: ⟨g_z|ψ₀⟩/ρ of Eq. (21), (N,).
    weight: Array
    #: Whether the Gaussians at time t are complex conjugates.
    mirrored: bool = False

    @property
    def overlap_modulus(self) -> Array:
        """|⟨g_z|ψ₀⟩|, (N,)."""
        return self.start.probability / np.abs(self.start.weight)


class Mistake(NamedTuple):
    """`fault` is a name in `faults.FAULTS`, and `text` tells the user of this form of it."""

    fault: str
    text: str
    edit: Callable[[Paths], Paths] = lambda paths: paths
    setup: Setup = Setup()
    edit_result: Callable[[Array], Array] = lambda values: values
    #: Its factor or offset, if it has a size.
    value: float | complex | None = None
    #: How many real numbers in it were fitted to their values.
    fitted: int = 0


#: In the place of a fault's name, for what a right program may do as well.
NO_FAULT = ""


def joint_setup(mistakes: Iterable[Mistake]) -> Setup:
    """All their changes to the problem. Of two changes to one field, the later holds."""
    joint = Setup()
    for mistake in mistakes:
        for name, value in mistake.setup._asdict().items():
            if value != Setup._field_defaults[name]:
                joint = joint._replace(**{name: value})
    return joint
