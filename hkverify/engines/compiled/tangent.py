"""The linearised flow on `Lanes`. `hkverify.engines.plain.tangent` explains the method.

Here are what every form of it offers, and the form for uncoupled coordinates. The coupled ones are
in `minors.py` and `coupled.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled.branch import Complex, counted, root_near
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, indices
from hkverify.formula.arithmetic import multiply

Index = int | Lanes

#: Loops over at most this many coordinates are spelt out.
SPELT_OUT = 6


class Kick(NamedTuple):
    """Motion under V alone for the time τ. `hessian` has each entry's `place` and value."""

    tau: Lanes
    hessian: Iterable[tuple[Index, Lanes]]


class Drift(NamedTuple):
    """Free motion for the time τ, which is not zero and has the sign `direction`."""

    tau: Lanes
    direction: Lanes
    inverse_mass: Memory

    def rate(self, k: Index) -> Lanes:
        return self.tau * self.inverse_mass[k]


class Tangent(ABC):
    """The linearised flow of one vector of trajectories, which is kept in `rows`."""

    @abstractmethod
    def __init__(self, dimension: int, rows: Rows, constants: Memory) -> None: ...

    @staticmethod
    @abstractmethod
    def start(gamma: Array, mass: Array) -> tuple[Array, Array]:
        """The first value of each row, and the constants."""

    @staticmethod
    def room(dimension: int) -> int:
        """Rows of work space that it needs behind its own."""
        return 0

    @staticmethod
    @abstractmethod
    def place(i: int, j: int) -> int:
        """Where the Hessian's entry (i ≤ j) acts."""

    @abstractmethod
    def move(self, kick: Kick, drift: Drift | None) -> None:
        """The kick, and then the drift if there is one."""

    @classmethod  # noqa: B027 (most forms leave nothing)
    def finish_drift(
        cls, dimension: int, each: Callable[[int], Iterator[Self]], drift: Drift
    ) -> None:
        """What `move` has left of the drift, for passes of its own.

        `for tangent in each(n)` is a pass over the block, in vectors of n registers.
        """

    @abstractmethod
    def prefactor(self) -> tuple[Complex, Lanes]:
        """R, as a complex number and a phase to go with it."""


class CompiledModeTangent(Tangent):
    """Five rows a coordinate: Re Q, Im Q, Re P, Im P and the half turns. Constants: 1/γ."""

    @staticmethod
    def start(gamma: Array, mass: Array) -> tuple[Array, Array]:
        rows = np.zeros((len(gamma), 5))
        rows[:, 0], rows[:, 3] = 1.0, -np.diagonal(gamma)
        return rows.ravel(), 1 / np.diagonal(gamma)

    def __init__(self, dimension: int, rows: Rows, constants: Memory) -> None:
        self.size, self.rows, self.inverse_gamma = dimension, rows, constants

    @staticmethod
    def place(i: int, j: int) -> int:
        return 5 * i

    def _modes(self) -> Iterator[tuple[Index, Rows]]:
        for k in indices(self.inverse_gamma.builder, self.size, SPELT_OUT):
            yield k, self.rows.shifted(5 * k)

    def move(self, kick: Kick, drift: Drift | None) -> None:
        for place, curvature in kick.hessian:
            mode, impulse = self.rows.shifted(place), kick.tau * curvature
            mode[2] -= impulse * mode[0]
            mode[3] -= impulse * mode[1]
        if drift:
            for k, mode in self._modes():
                rate, before = drift.rate(k), mode[1]
                mode[0] += rate * mode[2]
                mode[1] += rate * mode[3]
                mode[4] = counted(mode[4], before, mode[1], drift.direction)

    def prefactor(self) -> tuple[Complex, Lanes]:
        def factor(k: Index) -> tuple[Complex, Lanes]:
            mode = self.rows.shifted(5 * k)
            real = mode[0] - mode[3] * self.inverse_gamma[k]
            imaginary = mode[1] + mode[2] * self.inverse_gamma[k]
            return root_near((0.5 * real, 0.5 * imaginary), mode[4])

        first, angle = factor(0)
        real, imaginary, phase = map(Variable, (*first, angle))
        for k in indices(angle.builder, self.size - 1, SPELT_OUT):
            root, angle = factor(k + 1)
            product = multiply((real.get(), imaginary.get()), root)
            real.set(product[0])
            imaginary.set(product[1])
            phase.set(phase.get() + angle)
        return (real.get(), imaginary.get()), phase.get()
