"""The linearised flow in any number of coupled dimensions.

With Q, P and W as in `hkverify.engines.plain.tangent`, a drift for the time σ is simplest in

    Z = −iσ m^(−½) W m^(−½),    for then    Z ← Z (1 + Z)⁻¹    and    det Q ← det Q · det(1 + Z).

So Z is what is kept, with the σ of the latest drift. It is rescaled only when σ changes.
"""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled.lanes import (
    Lanes,
    Memory,
    Rows,
    Variable,
    indices,
    loop,
    when,
)
from hkverify.engines.compiled.tangent import (
    Complex,
    Drift,
    Index,
    Kick,
    Tangent,
    counted,
    direction_of,
    root_near,
)
from hkverify.formula.arithmetic import multiply

#: The most coordinates that drift together. More would not fit the registers.
_RANK = 4
#: Loops over at most this many other coordinates are spelt out.
_OTHERS = 4


def _rank(dimension: int) -> int:
    """How many coordinates drift together.

    More of them spare loads and stores, but make a longer chain of divisions, which counts while
    Z is small. It is best if none are left over.
    """
    if dimension <= 2 + _OTHERS:
        return 2
    return 3 if dimension % 3 == 0 and dimension <= 18 else _RANK


def _less_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total − ab, in an order that gives four fused operations."""
    return total[0] - a[0] * b[0] + a[1] * b[1], total[1] - a[0] * b[1] - a[1] * b[0]


def _inverse(z: Complex) -> Complex:
    scale = 1.0 / (z[0] * z[0] + z[1] * z[1])
    return scale * z[0], -(scale * z[1])


def _pairs(size: int) -> list[tuple[int, int]]:
    """The places of a lower triangle."""
    return [(a, b) for a in range(size) for b in range(a + 1)]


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


class CompiledCoupledTangent(Tangent):
    """Rows: det Q, its half turns, σ, and Z's lower triangle.

    Constants: the lower triangles of 1/√(m_i m_j) and of γ times that; then the pivots of the
    latter's own elimination, doubled and inverted.
    Long loops over coordinates run at run time, so the code does not grow as D³.
    """

    @staticmethod
    def start(gamma: Array, mass: Array) -> tuple[Array, Array]:
        weights = np.outer(mass**-0.5, mass**-0.5)
        gamma = gamma * weights
        lower = np.tril_indices(len(gamma))
        rows = np.concatenate([[1.0, 0.0, 0.0, 1.0], (-1j * gamma[lower]).view(float)])
        pivots = np.diagonal(np.linalg.cholesky(gamma[::-1, ::-1]))[::-1] ** 2
        return rows, np.concatenate([weights[lower], gamma[lower], 0.5 / pivots])

    @staticmethod
    def room(dimension: int) -> int:
        """For a copy of Z, or of its last few rows."""
        return max(dimension * (dimension + 1), 2 * _RANK * dimension)

    def __init__(self, dimension: int, rows: Rows, constants: Memory) -> None:
        self.size = dimension
        self.entries = dimension * (dimension + 1) // 2
        self.builder = constants.builder
        self.weights = constants
        self.gamma = constants.shifted(self.entries)
        self.units = constants.shifted(2 * self.entries)
        self.det = rows
        self.sigma = rows.shifted(3)
        self.Z = _Complexes(rows.shifted(4))
        self.spare = self.Z.shifted(self.entries)

    @staticmethod
    def place(i: int, j: int) -> int:
        return j * (j + 1) // 2 + i

    def move(self, kick: Kick, drift: Drift | None) -> None:
        """Of the drift, this only takes on its time as σ."""
        scaled_tau = kick.tau * self.sigma[0]
        for place, curvature in kick.hessian:
            self.Z.rows[2 * place] -= scaled_tau * curvature * self.weights[place]
        if drift:
            with when((abs(self.sigma[0] - drift.tau) > 0.0).any()):
                ratio = drift.tau / self.sigma[0]
                self.sigma[0] = drift.tau
                with loop(self.builder, self.entries) as at:
                    self.Z[at] = ratio * self.Z[at][0], ratio * self.Z[at][1]

    @classmethod
    def finish_drift(
        cls, dimension: int, each: Callable[[int], Iterator[Self]], drift: Drift
    ) -> None:
        """A few coordinates K at a time, so that Z is read and written seldom.

        They are the last ones, and are moved in front of the others, J. After D such moves the
        order is what it was.
        """
        rank = _rank(dimension)
        whole, rest = divmod(dimension, rank)

        def drift_last(count: int) -> None:
            for tangent in each(2):
                tangent._drift_corner(count, drift.direction)
            # Spelt out, there are enough independent sums to keep the CPU busy.
            for tangent in each(1 if dimension - count <= _OTHERS else 2):
                tangent._follow_corner(count)

        for _ in indices(drift.tau.builder, whole, 1):
            drift_last(rank)
        if rest:
            drift_last(rest)

    def _drift_corner(self, rank: int, direction: Lanes) -> None:
        """Find Z'_KK, by one coordinate after another as in the NumPy engine. This turns det Q.

        The result is left in the spare rows.
        """
        others = self.size - rank
        corner = {(a, b): self.Z.row(others + a)[others + b] for a, b in _pairs(rank)}
        for k in range(rank):
            column = [corner[max(a, k), min(a, k)] for a in range(rank)]
            real, imaginary = column[k]
            pivot = 1.0 + real, imaginary
            before = self.det[1]
            self.det[0], self.det[1] = multiply((self.det[0], before), pivot)
            self.det[2] = counted(self.det[2], before, self.det[1], direction)
            inverse = _inverse(pivot)
            divided = [multiply(entry, inverse) for entry in column]
            divided[k] = divided[k][0], -inverse[1]  # as z/(1 + z) = 1 − 1/(1 + z)
            corner = {
                (a, b): divided[a + b - k]
                if k in (a, b)
                else _less_product(entry, divided[a], column[b])
                for (a, b), entry in corner.items()
            }
        for a, b in _pairs(rank):
            self.spare.row(a)[b] = corner[a, b]

    def _follow_corner(self, rank: int) -> None:
        """Z'_JK = Z_JK − Z_JK Z'_KK and Z'_JJ = Z_JJ − Z'_JK Z_KJ, all in their new places."""
        others = self.size - rank
        corner = self.spare
        # The old Z_JK, row by row: in registers if the loops are spelt out.
        side: dict[Index, Complex] | _Complexes
        side = {} if others <= _OTHERS else corner.shifted(len(_pairs(rank)))
        for j in indices(self.builder, others, _OTHERS):
            for a in range(rank):
                side[j * rank + a] = self.Z.row(others + a)[j]
        # From the last row up, so that no row is overwritten before it is read.
        for done in indices(self.builder, others, _OTHERS):
            i = others - 1 - done
            old, new = self.Z.row(i), self.Z.row(i + rank)
            own = [side[i * rank + a] for a in range(rank)]
            factors = own.copy()
            for a in range(rank):
                for b in range(rank):
                    factors[b] = _less_product(factors[b], own[a], corner.row(max(a, b))[min(a, b)])
            for b, factor in enumerate(factors):
                new[b] = factor
            for j in indices(self.builder, i + 1, _OTHERS):
                entry = old[j]
                for b, factor in enumerate(factors):
                    entry = _less_product(entry, factor, side[j * rank + b])
                new[j + rank] = entry
        for a, b in _pairs(rank):
            self.Z.row(a)[b] = corner.row(a)[b]

    def prefactor(self) -> tuple[Complex, Lanes]:
        """det Q, times one pivot of γ + W after another, becomes R².

        Each pivot has a positive real part. So it turns the product by less than π/2, in a known
        direction, and the count of half turns can follow.
        """
        matrix, inverse_sigma = self.spare, 1.0 / self.sigma[0]
        with loop(self.builder, self.entries) as at:
            real, imaginary = self.Z[at]
            matrix[at] = self.gamma[at] - imaginary * inverse_sigma, real * inverse_sigma
        det = [Variable(self.det[k]) for k in range(3)]
        # Eliminating from the last row up leaves the rest of a packed triangle in place.
        with loop(self.builder, self.size) as done:
            k = self.size - 1 - done
            last = matrix.row(k)
            pivot, unit = last[k], self.units[k]
            real, imaginary, half_turns = (x.get() for x in det)
            product = multiply((real, imaginary), (pivot[0] * unit, pivot[1] * unit))
            det[0].set(product[0])
            det[1].set(product[1])
            det[2].set(counted(half_turns, imaginary, product[1], direction_of(pivot[1])))
            inverse = _inverse(pivot)
            with loop(self.builder, k) as i:
                row, factor = matrix.row(i), multiply(last[i], inverse)
                with loop(self.builder, i + 1) as j:
                    row[j] = _less_product(row[j], factor, last[j])
        return root_near((det[0].get(), det[1].get()), det[2].get())
