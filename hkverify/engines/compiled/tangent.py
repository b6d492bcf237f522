"""The linearised flow on `Lanes`. `hkverify.engines.plain.tangent` explains the method."""

import math
from functools import reduce

import numpy as np

from hkverify.checks import Array
from hkverify.engines.compiled.elementary import ROUND, complex_sqrt, negate_if_odd
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, loop
from hkverify.model.formula import multiply

Complex = tuple[Lanes, Lanes]


def _root_near(z: Complex, half_turns: Lanes) -> tuple[Complex, Lanes]:
    """The root of z on the counted branch, as a complex number and a phase to go with it."""
    k = (half_turns + ROUND).bits()
    root = complex_sqrt(negate_if_odd(z[1], k), negate_if_odd(-z[0], k))
    eighths = (((k & 3) << 1) + 1 + _ROUND_BITS).bits() - ROUND
    return root, eighths * (math.pi / 4)


_ROUND_BITS = int(np.array(ROUND).view(np.int64))


def _count(half_turns: Lanes, before: Lanes, after: Lanes, direction: Lanes) -> Lanes:
    """The count after an imaginary part went from `before` to `after`."""
    return half_turns - ((before.bits() ^ after.bits()) < 0).select(direction, 0.0)


class ModeTangent:
    """Five rows a coordinate: Re Q, Im Q, Re P, Im P and the half turns. Constants: 1/γ."""

    @staticmethod
    def start(gamma: Array) -> tuple[Array, Array]:
        """The first value of each row, and the constants."""
        rows = np.zeros((len(gamma), 5))
        rows[:, 0], rows[:, 3] = 1.0, -np.diagonal(gamma)
        return rows.ravel(), 1 / np.diagonal(gamma)

    def __init__(self, dimension: int, work: Memory, first: int, constants: Memory) -> None:
        self.modes = [Rows(work, first + 5 * k) for k in range(dimension)]
        self.inverse_gamma = constants

    def kick(self, i: int, j: int, impulse: Lanes) -> None:
        """Apply τ times the Hessian's entry (i ≤ j)."""
        mode = self.modes[i]
        mode[2] -= impulse * mode[0]
        mode[3] -= impulse * mode[1]

    def drift(self, tau: Lanes, direction: Lanes, inverse_mass: Memory) -> None:
        for k, mode in enumerate(self.modes):
            rate, before = tau * inverse_mass[k], mode[1]
            mode[0] += rate * mode[2]
            mode[1] += rate * mode[3]
            mode[4] = _count(mode[4], before, mode[1], direction)

    def prefactor(self) -> tuple[Complex, Lanes]:
        roots, phases = [], []
        for k, mode in enumerate(self.modes):
            real = mode[0] - mode[3] * self.inverse_gamma[k]
            imaginary = mode[1] + mode[2] * self.inverse_gamma[k]
            root, phase = _root_near((0.5 * real, 0.5 * imaginary), mode[4])
            roots.append(root)
            phases.append(phase)
        return reduce(multiply, roots), sum(phases[1:], phases[0])


class CoupledTangent:
    """Rows: det Q, its half turns, W's lower triangle, and room for a column and for a copy of W.

    Constants: γ's lower triangle, then the pivots of its own elimination, doubled and inverted.
    Loops over coordinates run at run time, so the code does not grow as D³.
    """

    @staticmethod
    def start(gamma: Array) -> tuple[Array, Array]:
        triangle = gamma[np.tril_indices(len(gamma))]
        room = np.zeros(2 * len(triangle) + 2 * len(gamma))
        rows = np.concatenate([[1.0, 0.0, 0.0], triangle.astype(complex).view(float), room])
        pivots = np.diagonal(np.linalg.cholesky(gamma[::-1, ::-1]))[::-1] ** 2
        return rows, np.concatenate([triangle, 0.5 / pivots])

    def __init__(self, dimension: int, work: Memory, first: int, constants: Memory) -> None:
        self.size, self.entries = dimension, dimension * (dimension + 1) // 2
        self.builder, self.constants = work.builder, constants
        self.det = Rows(work, first)
        self.W = Rows(work, first + 3)
        self.column = Rows(work, first + 3 + 2 * self.entries)
        self.copy = Rows(work, first + 3 + 2 * self.entries + 2 * dimension)

    def kick(self, i: int, j: int, impulse: Lanes) -> None:
        self.W[j * (j + 1) + 2 * i + 1] -= impulse

    def drift(self, tau: Lanes, direction: Lanes, inverse_mass: Memory) -> None:
        with loop(self.builder, self.size) as k:
            with loop(self.builder, self.size) as j:
                at = (j < k).select(k * (k + 1) + 2 * j, j * (j + 1) + 2 * k)
                self.column[2 * j], self.column[2 * j + 1] = self.W[at], self.W[at + 1]
            rate = tau * inverse_mass[k]
            pivot = 1.0 + rate * self.column[2 * k + 1], -rate * self.column[2 * k]
            before = self.det[1]
            self.det[0], self.det[1] = multiply((self.det[0], before), pivot)
            self.det[2] = _count(self.det[2], before, self.det[1], direction)
            scale = rate / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
            self._add_outer(self.W, self.column, self.size, (scale * pivot[1], scale * pivot[0]))

    def _add_outer(self, matrix: Rows, column: Rows, size: int | Lanes, factor: Complex) -> None:
        """matrix += factor · column · columnᵀ, on the first `size` rows of a packed triangle."""
        with loop(self.builder, size) as i:
            real, imaginary = multiply((column[2 * i], column[2 * i + 1]), factor)
            with loop(self.builder, 2 * i + 1, step=2) as j:
                at, x, y = i * (i + 1) + j, column[j], column[j + 1]
                new = (
                    matrix[at] + real * x - imaginary * y,
                    matrix[at + 1] + real * y + imaginary * x,
                )
                matrix[at], matrix[at + 1] = new

    def prefactor(self) -> tuple[Complex, Lanes]:
        with loop(self.builder, self.entries) as at:
            self.copy[2 * at] = self.W[2 * at] + self.constants[at]
            self.copy[2 * at + 1] = self.W[2 * at + 1]
        root, phase = _root_near((self.det[0], self.det[1]), self.det[2])
        real, imaginary = Variable(root[0]), Variable(root[1])
        # Eliminating from the last row up leaves the rest of a packed triangle in place.
        with loop(self.builder, self.size) as done:
            k = self.size - 1 - done
            row = Rows(self.copy.memory, k * (k + 1) + self.copy.first)
            pivot, unit = (row[2 * k], row[2 * k + 1]), self.constants[k + self.entries]
            factor = complex_sqrt(pivot[0] * unit, pivot[1] * unit)
            product = multiply((real.get(), imaginary.get()), factor)
            real.set(product[0])
            imaginary.set(product[1])
            scale = 1.0 / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
            self._add_outer(self.copy, row, k, (-scale * pivot[0], scale * pivot[1]))
        return (real.get(), imaginary.get()), phase
