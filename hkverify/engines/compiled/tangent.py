"""The linearised flow on `Lanes`. `hkverify.engines.plain.tangent` explains the method.

Here are what every form of it offers, and the form for uncoupled coordinates. The coupled ones are
below and in `coupled.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled.elementary import ROUND, complex_sqrt, negate_if_odd
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, indices
from hkverify.formula.arithmetic import multiply, total

# Following the prefactor's branch on `Lanes`, by counting half turns as the NumPy engine does.
#
# A complex number z goes with a count n, for which nπ ≤ arg z ≤ (n + 1)π on the continuous branch.

Complex = tuple[Lanes, Lanes]

_ROUND_BITS = int(np.array(ROUND).view(np.int64))


def counted(half_turns: Lanes, before: Lanes, after: Lanes, direction: Lanes) -> Lanes:
    """The count after a turn by less than π, in which Im z went from `before` to `after`.

    `direction` is 1 for a clockwise turn, and −1 for the other.
    """
    return half_turns - ((before.bits() ^ after.bits()) < 0).select(direction, 0.0)


def direction_of(sine: Lanes) -> Lanes:
    """For `counted`, from any positive multiple of the sine of the turn. −0 is negative."""
    return (sine.bits() < 0).select(1.0, -1.0)


def root_near(z: Complex, half_turns: Lanes) -> tuple[Complex, Lanes]:
    """The root of z on the counted branch, as a complex number and a phase to go with it."""
    k = (half_turns + ROUND).bits()
    root = complex_sqrt(negate_if_odd(z[1], k), negate_if_odd(-z[0], k))
    eighths = (((k & 3) << 1) + 1 + _ROUND_BITS).bits() - ROUND
    return root, eighths * (math.pi / 4)


# What a kernel asks of the linearised flow, and that of uncoupled modes.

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


# The linearised flow in two or three coupled dimensions, without a division.
#
# With Q and P as in `hkverify.engines.plain.tangent`, let Y = P Q⁻¹ = −iW. For equally many rows I
# and columns J, a *minor* is
#
#     m[I, J] = det Q · det Y[I, J].
#
# The empty minor is det Q. Kicks and drifts change the minors linearly, with real coefficients, and
# R² is a linear combination of them. Like W, and unlike Q and P, they keep their digits when one
# direction grows much faster than the others. As Y is symmetric, 5 of them differ in two
# dimensions, and 14 in three. In four there would be 43, and W is cheaper.

#: The rows I and the columns J of a minor, each in rising order.
Label = tuple[tuple[int, ...], tuple[int, ...]]
#: The real parts of all minors, or their imaginary parts.
Minors = dict[Label, Lanes]

#: The most dimensions for which minors are cheaper than W.
MOST_DIMENSIONS = 3
_DET_Q: Label = (), ()


def _labels(dimension: int) -> list[Label]:
    """Those with I ≤ J, from the empty one up."""
    return [
        label
        for order in range(dimension + 1)
        for label in combinations_with_replacement(combinations(range(dimension), order), 2)
    ]


def _struck(label: Label, i: int, j: int) -> tuple[Label, bool]:
    """The label without row i and column j, and whether that cofactor has a minus sign."""
    rows, columns = label
    rest = tuple(k for k in rows if k != i), tuple(k for k in columns if k != j)
    return rest, (rows.index(i) + columns.index(j)) % 2 == 1


def _with_transposes(minors: Minors) -> Minors:
    return {label[::-1]: minor for label, minor in minors.items()} | minors


def _lowered(minors: Minors, i: int, j: int, amount: Lanes) -> Minors:
    """The minors after Y_ij alone has fallen by `amount`, by Laplace's expansion."""
    result = dict(minors)
    for label in minors:
        if i in label[0] and j in label[1]:
            cofactor, odd = _struck(label, i, j)
            change = amount * minors[cofactor]
            result[label] = minors[label] + change if odd else minors[label] - change
    return result


def _drifted(minors: Minors, k: int, rate: Lanes) -> Minors:
    """The minors after row k of Q has gained `rate` times row k of P."""
    result = dict(minors)
    for label in minors:
        if k in label[0] and k in label[1]:
            smaller, odd = _struck(label, k, k)
            change = rate * minors[label]
            result[smaller] = minors[smaller] - change if odd else minors[smaller] + change
    return result


class MinorTangent(Tangent):
    """Rows: the half turns of det Q, the minors' real parts, and their imaginary parts.

    Constants: for k = 1, …, D, the weight of each minor in
    z_k = det Q · det((γ + W)/2)/det γ, taken over the first k coordinates only. So z_D is R².
    """

    @staticmethod
    def start(gamma: Array, mass: Array) -> tuple[Array, Array]:
        first = np.array(
            [np.linalg.det(-1j * gamma[np.ix_(*label)]) for label in _labels(len(gamma))]
        )
        weights = []
        for k in range(1, len(gamma) + 1):
            # det(γ + W)/det γ = det(1 + γ⁻¹W), which is Σ det γ⁻¹[I, J] · det W[I, J].
            inverse = np.linalg.inv(gamma[:k, :k])
            for rows, columns in _labels(k):
                copies = 1 if rows == columns else 2
                weights.append(copies * np.linalg.det(inverse[np.ix_(rows, columns)]) / 2**k)
        # Adding zero clears the sign of −0, which would count as below the real axis.
        return np.concatenate([[0.0], first.real, first.imag]) + 0.0, np.array(weights)

    def __init__(self, dimension: int, rows: Rows, constants: Memory) -> None:
        self.size = dimension
        self.weights = constants
        self.labels = _labels(dimension)
        self.half_turns = rows
        self.real = rows.shifted(1)
        self.imaginary = rows.shifted(1 + len(self.labels))

    @staticmethod
    def place(i: int, j: int) -> int:
        return MOST_DIMENSIONS * i + j

    def _load(self, part: Rows) -> Minors:
        return {label: part[row] for row, label in enumerate(self.labels)}

    def move(self, kick: Kick, drift: Drift | None) -> None:
        impulses = [(place, kick.tau * curvature) for place, curvature in kick.hessian]
        # One part after the other, so that it stays in the registers.
        for part in self.real, self.imaginary:
            minors = self._load(part)
            for place, impulse in impulses:
                assert isinstance(place, int)
                i, j = divmod(place, MOST_DIMENSIONS)
                if i == j:
                    minors = _lowered(minors, i, i, impulse)
                else:
                    halfway = _lowered(_with_transposes(minors), i, j, impulse)
                    both = _lowered(halfway, j, i, impulse)
                    minors = {label: both[label] for label in self.labels}
            if drift:
                for k in range(self.size):
                    before = minors[_DET_Q]
                    minors = _drifted(minors, k, drift.rate(k))
                    if part is self.imaginary:
                        self.half_turns[0] = counted(
                            self.half_turns[0], before, minors[_DET_Q], drift.direction
                        )
            for row, label in enumerate(self.labels):
                part[row] = minors[label]

    def prefactor(self) -> tuple[Complex, Lanes]:
        """From z_0 = det Q to z_D = R², each z_k turns by less than π/2, which the count follows.

        That is because z_k/z_(k−1) is a pivot of γ + W, whose real part is positive definite.
        """
        real, imaginary = self._load(self.real), self._load(self.imaginary)
        # W = iY, so a minor of W is i^|I| times that of Y.
        of_w = {}
        for label in self.labels:
            x, y = real[label], imaginary[label]
            for _ in label[0]:
                x, y = -y, x
            of_w[label] = x, y

        z, half_turns, weights = of_w[_DET_Q], self.half_turns[0], self.weights
        for k in range(1, self.size + 1):
            labels = _labels(k)
            x, y = (
                total(weights[n] * of_w[label][part] for n, label in enumerate(labels))
                for part in (0, 1)
            )
            half_turns = counted(half_turns, z[1], y, direction_of(z[0] * y - z[1] * x))
            z = x, y
            weights = weights.shifted(len(labels))
        return root_near(z, half_turns)
