"""One form of a fault, as a change to the stages of a Herman–Kluk run.

problem --Setup--> trajectories --edit--> their sum, Eq. (22) --edit_result--> result
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Sample
from hkverify.model.problem import Problem

#: Hessian entries by their row and column, as in `Terms`.
Hessian = dict[tuple[int, int], Array | float]


class Blocks(NamedTuple):
    """The four blocks of M, each (..., D, D)."""

    qq: Array
    qp: Array
    pq: Array
    pp: Array

    def transposed(self) -> "Blocks":
        """Each block transposed in its place."""
        return Blocks(*(np.swapaxes(block, -1, -2) for block in self))

    def matrix(self) -> Array:
        """M, (..., 2D, 2D)."""
        return np.block([[self.qq, self.qp], [self.pq, self.pp]])


def blocks_of(matrix: Array) -> Blocks:
    """Those of M, (..., 2D, 2D)."""
    size = matrix.shape[-1] // 2
    q, p = slice(size), slice(size, None)
    return Blocks(matrix[..., q, q], matrix[..., q, p], matrix[..., p, q], matrix[..., p, p])


class Moving(Protocol):
    """Trajectories of `problem` from `sample`, at a kick. `q` and `p` are (D, N)."""

    problem: Problem
    sample: Sample
    q: Array
    p: Array


@dataclass(frozen=True)
class ScaledHessian:
    """Takes each entry of the right Hessian times `factor(row, column)`."""

    factor: Callable[[int, int], float]

    def __call__(self, right: Hessian, now: Moving | None = None) -> Hessian:
        return {place: self.factor(*place) * entry for place, entry in right.items()}


class Variation(NamedTuple):
    """A program's dM_q/dt = M_p/m and dM_p/dt = −∇²V M_q, and its R. The default is right."""

    #: From the right Hessian and the trajectories, the Hessian that it takes.
    hessian: Callable[[Hessian, Moving], Hessian] | None = None
    #: Factors on 1/m.
    inverse_mass: float | tuple[float, ...] = 1.0
    #: Whether it moves M by Euler's method, with one Verlet step for q and p.
    euler: bool = False
    #: The blocks that it puts into R, from the right ones.
    in_prefactor: Callable[[Blocks], Blocks] | None = None

    @property
    def needs_matrix(self) -> bool:
        """Whether R must come from the whole of M."""
        return self.euler or self.in_prefactor is not None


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
