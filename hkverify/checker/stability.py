"""The stability matrix M of Eq. (14), moved by Eq. (15) or by a wrong form of it.

The engine keeps only what the prefactor needs. Here M is kept whole where it is to be compared, or
where a mistake takes R from the wrong parts of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Sample
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.model.potentials.potential import Terms
from hkverify.model.problem import Problem

#: Hessian entries by their row and column, as in `Terms`.
Hessian = dict[tuple[int, int], Array | float]

#: Up to this dimension, a determinant's D! terms cost less than an elimination.
_EXPANDED = 3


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


class VariedTangent:
    """Takes the place of the tangent in `dynamics`, and feeds it by the `variation`.

    `matrix` is M, (2D, 2D, N). It moves only if it is `wanted`, or if R needs it.
    """

    def __init__(self, dynamics: VerletDynamics, variation: Variation, wanted: bool) -> None:
        self.dynamics = dynamics
        self.variation = variation
        self.tangent = dynamics.tangent
        self.size, count = dynamics.q.shape
        self.moves = wanted or variation.needs_matrix
        self.matrix = np.tile(np.eye(2 * self.size)[..., None], count if self.moves else 1)
        self.root = np.ones(count, complex)
        self.hessian = np.zeros((self.size, self.size, 1))

    def kick(self, tau: float, terms: Terms) -> None:
        if self.variation.hessian:
            terms = terms._replace(hessian=self.variation.hessian(terms.hessian, self.dynamics))
        if not self.variation.needs_matrix:
            self.tangent.kick(tau, terms)
        if self.moves:
            self.hessian = terms.hessian_matrix()
            if not self.variation.euler:
                self.matrix[self.size :] -= _product(tau * self.hessian, self.matrix[: self.size])

    def drift(self, rates: Array) -> None:
        """Drift each coordinate by its rate τ/m."""
        rates = rates * self.variation.inverse_mass
        if not self.variation.needs_matrix:
            self.tangent.drift(rates)
        if self.moves:
            of_q, of_p = self.matrix[: self.size], self.matrix[self.size :]
            change = rates[:, None, None] * of_p
            if self.variation.euler:  # both halves of M move at once, from their old values
                of_p -= _product(self.dynamics.problem.dt * self.hessian, of_q)
            of_q += change

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        return self.root if self.variation.needs_matrix else self.tangent.prefactor()

    def follow_root(self) -> None:
        """If R must come from M, call this after each step: the nearer root is taken."""
        if not self.variation.needs_matrix:
            return
        gamma = self.dynamics.problem.gamma
        root = np.sqrt(squared_prefactor(self.matrix.transpose(2, 0, 1), gamma, self.variation))
        self.root = np.where((root * self.root.conj()).real < 0, -root, root)


def squared_prefactor(matrices: Array, gamma: Array, variation: Variation) -> Array:
    """R² (N,) of Eq. (13), as the `variation` takes it from the matrices M (N, 2D, 2D)."""
    m = blocks_of(matrices)
    if variation.in_prefactor:
        m = variation.in_prefactor(m)
    qq, qp, pq, pp = (block.transpose(1, 2, 0) for block in m)
    width, inverse = gamma[..., None], np.linalg.inv(gamma)[..., None]
    real = qq + _product(inverse, _product(pp, width))
    imaginary = _product(inverse, pq) - _product(qp, width)
    return _determinant((real + 1j * imaginary) / 2)


def _product(a: Array, b: Array) -> Array:
    """Of matrices (I, J, N) and (J, K, N); either N may be 1."""
    return np.asarray(np.einsum("ijn,jkn->ikn", a, b))


def _determinant(m: Array) -> Array:
    """(N,), of matrices (D, D, N). Small ones are expanded, which spares a call for each."""
    if len(m) == 1:
        return np.asarray(m[0, 0])
    if len(m) > _EXPANDED:
        return np.asarray(np.linalg.det(m.transpose(2, 0, 1)))
    minors = (_determinant(np.delete(m[1:], k, axis=1)) for k in range(len(m)))
    return np.asarray(sum((-1) ** k * m[0, k] * minor for k, minor in enumerate(minors)))
