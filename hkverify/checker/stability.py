"""The stability matrix M of Eq. (14), moved by Eq. (15) or by a wrong form of it.

The engine keeps only what the prefactor needs. Here M is kept whole where it is to be compared, or
where a mistake takes R from the wrong parts of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.model.potentials.potential import Terms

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


class Variation(NamedTuple):
    """A program's dM_q/dt = M_p/m and dM_p/dt = −∇²V M_q, and its R. The default is right."""

    #: From the right Hessian and the trajectories, the Hessian that it takes.
    hessian: Callable[[Hessian, VerletDynamics], Hessian] | None = None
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


class VariedTangent:
    """Takes the place of the tangent in `dynamics`, and feeds it by the `variation`.

    `matrix` is M, (N, 2D, 2D). It moves only if it is `wanted`, or if R needs it.
    """

    def __init__(self, dynamics: VerletDynamics, variation: Variation, wanted: bool) -> None:
        self.dynamics = dynamics
        self.variation = variation
        self.tangent = dynamics.tangent
        self.size, count = dynamics.q.shape
        self.moves = wanted or variation.needs_matrix
        self.matrix = np.tile(np.eye(2 * self.size), (count if self.moves else 1, 1, 1))
        self.root = np.ones(count, complex)
        self.hessian = np.zeros((1, self.size, self.size))

    def kick(self, tau: float, terms: Terms) -> None:
        if self.variation.hessian:
            terms = terms._replace(hessian=self.variation.hessian(terms.hessian, self.dynamics))
        if not self.variation.needs_matrix:
            self.tangent.kick(tau, terms)
        if self.moves:
            self.hessian = np.moveaxis(terms.hessian_matrix(), -1, 0)
            if not self.variation.euler:
                self.matrix[:, self.size :] -= tau * self.hessian @ self.matrix[:, : self.size]

    def drift(self, rates: Array) -> None:
        """Drift each coordinate by its rate τ/m."""
        rates = rates * self.variation.inverse_mass
        if not self.variation.needs_matrix:
            self.tangent.drift(rates)
        if self.moves:
            of_q, of_p = self.matrix[:, : self.size], self.matrix[:, self.size :]
            change = rates[:, None] * of_p
            if self.variation.euler:  # both halves of M move at once, from their old values
                of_p -= self.dynamics.problem.dt * self.hessian @ of_q
            of_q += change

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        return self.root if self.variation.needs_matrix else self.tangent.prefactor()

    def follow_root(self) -> None:
        """If R must come from M, call this after each step: the nearer root is taken."""
        if not self.variation.needs_matrix:
            return
        m = blocks_of(self.matrix)
        if self.variation.in_prefactor:
            m = self.variation.in_prefactor(m)
        gamma = self.dynamics.problem.gamma
        inverse = np.linalg.inv(gamma)
        total = m.qq + inverse @ m.pp @ gamma - 1j * m.qp @ gamma + 1j * inverse @ m.pq
        root = np.sqrt(np.linalg.det(total / 2))
        self.root = np.where((root * self.root.conj()).real < 0, -root, root)
