"""The linearised flow on `Lanes`. `hkverify.engines.plain.tangent` explains the method."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled.elementary import ROUND, complex_sqrt, negate_if_odd
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, indices, loop
from hkverify.formula.arithmetic import multiply

Complex = tuple[Lanes, Lanes]
Index = int | Lanes

#: Loops over at most this many coordinates are spelt out.
SPELT_OUT = 6
#: Coordinates that drift together. More would not fit the registers.
_RANK = 4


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


class CompiledModeTangent:
    """Five rows a coordinate: Re Q, Im Q, Re P, Im P and the half turns. Constants: 1/γ."""

    @staticmethod
    def start(gamma: Array) -> tuple[Array, Array]:
        """The first value of each row, and the constants."""
        rows = np.zeros((len(gamma), 5))
        rows[:, 0], rows[:, 3] = 1.0, -np.diagonal(gamma)
        return rows.ravel(), 1 / np.diagonal(gamma)

    @staticmethod
    def room(dimension: int) -> int:
        return 0

    def __init__(self, dimension: int, work: Memory, first: int, constants: Memory) -> None:
        self.size, self.rows, self.inverse_gamma = dimension, Rows(work, first), constants

    @staticmethod
    def place(i: int, j: int) -> int:
        """Where the Hessian's entry (i ≤ j) acts."""
        return 5 * i

    def _modes(self) -> Iterator[tuple[Index, Rows]]:
        for k in indices(self.inverse_gamma.builder, self.size, SPELT_OUT):
            yield k, self.rows.shifted(5 * k)

    def kick(self, place: Index, impulse: Lanes) -> None:
        """Apply τ times an entry of the Hessian."""
        mode = self.rows.shifted(place)
        mode[2] -= impulse * mode[0]
        mode[3] -= impulse * mode[1]

    def drift(self, tau: Lanes, direction: Lanes, inverse_mass: Memory) -> None:
        for k, mode in self._modes():
            rate, before = tau * inverse_mass[k], mode[1]
            mode[0] += rate * mode[2]
            mode[1] += rate * mode[3]
            mode[4] = _count(mode[4], before, mode[1], direction)

    def prefactor(self) -> tuple[Complex, Lanes]:
        def factor(k: Index) -> tuple[Complex, Lanes]:
            mode = self.rows.shifted(5 * k)
            real = mode[0] - mode[3] * self.inverse_gamma[k]
            imaginary = mode[1] + mode[2] * self.inverse_gamma[k]
            return _root_near((0.5 * real, 0.5 * imaginary), mode[4])

        first, angle = factor(0)
        real, imaginary, phase = map(Variable, (*first, angle))
        for k in indices(angle.builder, self.size - 1, SPELT_OUT):
            root, angle = factor(k + 1)
            product = multiply((real.get(), imaginary.get()), root)
            real.set(product[0])
            imaginary.set(product[1])
            phase.set(phase.get() + angle)
        return (real.get(), imaginary.get()), phase.get()


def _add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """In an order that gives four fused operations."""
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


class _Complexes:
    """Complex vectors, two rows each."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def shifted(self, count: Index) -> "_Complexes":
        return _Complexes(self.rows.shifted(2 * count))

    def row(self, i: Index) -> "_Complexes":
        """Of a packed lower triangle."""
        return _Complexes(self.rows.shifted(i * (i + 1)))

    def __getitem__(self, k: Index) -> Complex:
        return self.rows[2 * k], self.rows[2 * k + 1]

    def __setitem__(self, k: Index, value: Complex) -> None:
        self.rows[2 * k], self.rows[2 * k + 1] = value


class CompiledCoupledTangent:
    """Rows: det Q, its half turns, and W's lower triangle.

    Constants: γ's lower triangle, then the pivots of its own elimination, doubled and inverted.
    Loops over coordinates run at run time, so the code does not grow as D³.
    """

    @staticmethod
    def start(gamma: Array) -> tuple[Array, Array]:
        triangle = gamma[np.tril_indices(len(gamma))]
        rows = np.concatenate([[1.0, 0.0, 0.0], triangle.astype(complex).view(float)])
        pivots = np.diagonal(np.linalg.cholesky(gamma[::-1, ::-1]))[::-1] ** 2
        return rows, np.concatenate([triangle, 0.5 / pivots])

    @staticmethod
    def room(dimension: int) -> int:
        """Rows of work space: for a copy of W, or for a few of its columns."""
        return max(dimension * (dimension + 1), 2 * _RANK * (dimension + _RANK))

    def __init__(self, dimension: int, work: Memory, first: int, constants: Memory) -> None:
        self.size, self.entries = dimension, dimension * (dimension + 1) // 2
        self.builder, self.constants = work.builder, constants
        self.det = Rows(work, first)
        self.W = _Complexes(Rows(work, first + 3))
        self.spare = self.W.shifted(self.entries)

    @staticmethod
    def place(i: int, j: int) -> int:
        return j * (j + 1) + 2 * i + 1

    def kick(self, place: Index, impulse: Lanes) -> None:
        self.W.rows[place] -= impulse

    def drift(self, tau: Lanes, direction: Lanes, inverse_mass: Memory) -> None:
        """A few coordinates at a time, from the last, so that W is read and written seldom."""
        rank = 3 if self.size % 3 == 0 and self.size <= 18 else min(_RANK, self.size)
        whole, rest = divmod(self.size, rank)
        for k in indices(self.builder, whole, 1):
            first = self.size - rank - k * rank
            self._drift_last([tau * inverse_mass[first + a] for a in range(rank)], direction)
        if rest:
            self._drift_last([tau * inverse_mass[a] for a in range(rest)], direction)

    def _drift_last(self, rates: list[Lanes], direction: Lanes) -> None:
        """Drift the last coordinates K, and move them in front of the others J.

        After D such moves the order is what it was. With B = i·diag(rates), the drift gives
        W'_JK = W_JK (1 + B W'_KK) and W'_JJ = W_JJ + W'_JK B W_KJ.
        """
        rank, builder = len(rates), self.builder
        others, pairs = self.size - rank, [(a, b) for a in range(rank) for b in range(a + 1)]
        corner = self._drift_corner(
            {(a, b): self.W.row(others + a)[others + b] for a, b in pairs}, rates, direction
        )
        if others:
            mixing, columns = self.spare, self.spare.shifted(rank * rank)
            with loop(builder, others) as j:
                for a in range(rank):
                    columns[j * rank + a] = self.W.row(others + a)[j]
            for a, b in itertools.product(range(rank), repeat=2):
                real, imaginary = corner[max(a, b), min(a, b)]
                mixing[a * rank + b] = float(a == b) - rates[a] * imaginary, rates[a] * real
            # From the last row up, so that no row is overwritten before it is read.
            with loop(builder, others) as done:
                i = others - 1 - done
                old, new, own = self.W.row(i), self.W.row(i + rank), columns.shifted(i * rank)
                factors = []
                for b in range(rank):
                    entry = multiply(own[0], mixing[b])
                    for a in range(1, rank):
                        entry = _add_product(entry, own[a], mixing[a * rank + b])
                    new[b] = entry
                    factors.append((-rates[b] * entry[1], rates[b] * entry[0]))
                with loop(builder, i + 1) as j:
                    entry = old[j]
                    for b, factor in enumerate(factors):
                        entry = _add_product(entry, factor, columns[j * rank + b])
                    new[j + rank] = entry
        for a, b in pairs:
            self.W.row(a)[b] = corner[a, b]

    def _drift_corner(
        self, corner: dict[tuple[int, int], Complex], rates: list[Lanes], direction: Lanes
    ) -> dict[tuple[int, int], Complex]:
        """W'_KK, by one coordinate after another as in the NumPy engine. This turns det Q."""
        for k, rate in enumerate(rates):
            column = [corner[max(a, k), min(a, k)] for a in range(len(rates))]
            pivot = 1.0 + rate * column[k][1], -rate * column[k][0]
            before = self.det[1]
            self.det[0], self.det[1] = multiply((self.det[0], before), pivot)
            self.det[2] = _count(self.det[2], before, self.det[1], direction)
            scale = 1.0 / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
            inverse = scale * pivot[0], -scale * pivot[1]
            divided = [multiply(entry, inverse) for entry in column]
            factors = [(-rate * imaginary, rate * real) for real, imaginary in divided]
            corner = {
                (a, b): divided[a + b - k]
                if k in (a, b)
                else _add_product(entry, factors[a], column[b])
                for (a, b), entry in corner.items()
            }
        return corner

    def prefactor(self) -> tuple[Complex, Lanes]:
        copy = self.spare
        with loop(self.builder, self.entries) as at:
            copy[at] = self.W[at][0] + self.constants[at], self.W[at][1]
        root, phase = _root_near((self.det[0], self.det[1]), self.det[2])
        real, imaginary = Variable(root[0]), Variable(root[1])
        # Eliminating from the last row up leaves the rest of a packed triangle in place.
        with loop(self.builder, self.size) as done:
            k = self.size - 1 - done
            last = copy.row(k)
            pivot, unit = last[k], self.constants[k + self.entries]
            factor = complex_sqrt(pivot[0] * unit, pivot[1] * unit)
            product = multiply((real.get(), imaginary.get()), factor)
            real.set(product[0])
            imaginary.set(product[1])
            scale = 1.0 / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
            with loop(self.builder, k) as i:
                row, factor = copy.row(i), multiply(last[i], (-scale * pivot[0], scale * pivot[1]))
                with loop(self.builder, i + 1) as j:
                    row[j] = _add_product(row[j], factor, last[j])
        return (real.get(), imaginary.get()), phase
