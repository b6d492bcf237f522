"""Matrix elements c̄_j ⟨g_j|A|g_k⟩ c_k between weighted Gaussians, as forms for the engines.

⟨g_j|A|g_k⟩/⟨g_j|g_k⟩ is the mean of A's Weyl symbol over a normal distribution in phase space.
Its covariance is that of a frozen Gaussian, and its complex centre is w̄_j + w_k, where
w = (q + iγ⁻¹p, p − iγq)/2. So each element is made of a few numbers for j and a few for k.
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array, is_diagonal
from hkverify.engines.interface import Form, Sample
from hkverify.formula.symbols import ONE, Symbol, Term, table
from hkverify.model.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Stands for the logarithm of a weight of zero: its exponential is 0, and it makes no NaN.
_NOTHING = -1e4


def noise_of(sample: Sample) -> Array:
    """Standard normal numbers (D, N) that follow from the sample, but are independent of it."""
    rounded = sample.q[:, :4].astype(np.float32)  # the same on every CPU
    seed = zlib.crc32(rounded.tobytes())
    return np.random.default_rng(seed).standard_normal(sample.q.shape)


def _times(matrix: Array, z: Array) -> Array:
    """matrix (D, D) times z (D, N)."""
    if is_diagonal(matrix):
        return np.diagonal(matrix)[:, None] * z
    return np.einsum("ij,jn->in", matrix, z)


def _dots(a: Array, b: Array) -> Array:
    """The scalar products (N,) of the columns of two arrays (D, N)."""
    return np.einsum("in,in->n", a, b)


def _logarithm(modulus: Array) -> Array:
    return np.log(modulus, out=np.full(len(modulus), _NOTHING), where=modulus != 0)


def _from_middle(z: Array) -> Array:
    """z (D, N) less the median of a few dozen entries of each row."""
    stride = max(z.shape[1] // 32, 1)
    few = np.sort(z[:, ::stride])
    return z - few[:, [few.shape[1] // 2]]


class _Scaled(NamedTuple):
    """Gaussians in coordinates where γ and ħ are 1: x for q and y for p, each (D, N); ln c (N,).

    They are counted from the middle of the ensemble, which keeps the exponents' rounding small.
    """

    x: Array
    y: Array
    log_c: Array


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Centres q, p (D, N), and coefficients c = `amplitude` · e^(i·phase), each (N,).

    `noise` (D, N) is needed only for `sampled_potential`.
    """

    problem: Problem
    q: Array
    p: Array
    amplitude: Array
    phase: Array
    noise: Array | None

    @cached_property
    def _q_to_x(self) -> Array:
        return np.linalg.cholesky(self.problem.gamma).T / math.sqrt(self.problem.hbar)

    @cached_property
    def _p_to_y(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.problem.gamma)) / math.sqrt(self.problem.hbar)

    @cached_property
    def _scaled(self) -> _Scaled:
        q = _from_middle(self.q)
        p = _from_middle(self.p)
        # A common momentum is a plane wave, which cancels between bra and ket but for this phase.
        common_momentum = self.p[:, 0] - p[:, 0]
        phase = self.phase - np.einsum("i,in->n", common_momentum, q) / self.problem.hbar
        whole_turns = np.rint(phase / (2 * np.pi))
        phase += np.angle(self.amplitude) - 2 * np.pi * whole_turns
        log_c = _logarithm(np.abs(self.amplitude)) + 1j * phase
        return _Scaled(_times(self._q_to_x, q), _times(self._p_to_y, p), log_c)

    def overlap(self) -> Form:
        """ln(c̄_j ⟨g_j|g_k⟩ c_k), which is ᾱ_j·α_k and a term for each, with α = (x + iy)/√2.

        This is the formula of `model/states/gaussian.py`, Eq. (27), specialised to one width and
        left as a form, so that an engine can sum over pairs without storing them.
        """
        x, y, log_c = self._scaled
        ket = np.empty((1 + len(x), len(log_c)), complex)
        ket[0] = log_c - (_dots(x, x) + _dots(y, y)) / 4 - 0.5j * _dots(x, y)
        ket[1:].real = math.sqrt(0.5) * x
        ket[1:].imag = math.sqrt(0.5) * y
        return Form("exponent", ket.conj(), ket)

    def centre(self, origin: Array) -> Array:
        """w (2D, N), with phase space counted from `origin` (2D,)."""
        gamma = self.problem.gamma
        z = np.concatenate([self.q, self.p]) - origin[:, None]
        q, p = np.split(z, 2)
        w = np.empty(z.shape, complex)
        w.real = z / 2
        w.imag[: len(q)] = _times(np.linalg.inv(gamma) / 2, p)
        w.imag[len(q) :] = _times(-gamma / 2, q)
        return w

    def sampled_potential(self, floor: float) -> Form:
        """The logarithm of an unbiased estimate of c̄_j ⟨g_j|V − floor|g_k⟩ c_k.

        The integral over positions is taken at one point, drawn from the density ∝ |g_k|.
        """
        x, y, log_c = self._scaled
        xi = self.noise
        assert xi is not None
        points = self.q + _times(np.linalg.inv(self._q_to_x), xi)  # which is x + ξ
        v = np.where(self.amplitude == 0, 0, self.problem.potential.survey(points) - floor)
        if np.isnan(v).any() and np.isfinite(points).all():
            raise ValueError(
                f"the potential energy needs V wherever the Gaussians reach, but it has no value "
                f"at {points[:, np.isnan(v).argmax()].tolist()}"
            )
        log_v = _logarithm(np.abs(v)) + 1j * np.where(v < 0, np.pi, 0.0)
        log_norm = len(x) * math.log(2) / 2  # the two Gaussians' heights over the density's
        ket = log_c + (log_v + log_norm) + (1j * y * xi - (x + xi) ** 2 / 2).sum(axis=0)
        bra = log_c.conj() + (1j * x * y - x**2 / 2).sum(axis=0)
        return Form("exponent", np.vstack([bra, x - 1j * y]), np.vstack([ket, x + xi]))


def _covariance(problem: Problem) -> Array:
    """(2D, 2D): that of a frozen Gaussian's Wigner function."""
    gamma = problem.gamma
    zero = np.zeros(gamma.shape)
    return problem.hbar / 2 * np.block([[np.linalg.inv(gamma), zero], [zero, gamma]])


#: One row of a form's bra or ket: a sum of terms, with their coefficients.
_Row = dict[Term, complex]


class _Side(NamedTuple):
    """The rows of a form's bra or ket are a sparse `matrix` times the values of `terms`."""

    terms: list[Term]
    matrix: "csr_array"

    @classmethod
    def of(cls, rows: list[_Row]) -> "_Side":
        from scipy import sparse  # slow to import

        column_of: dict[Term, int] = {}
        values, row_numbers, column_numbers = [], [], []
        for number, row in enumerate(rows):
            for term, coefficient in row.items():
                values.append(coefficient)
                row_numbers.append(number)
                column_numbers.append(column_of.setdefault(term, len(column_of)))
        matrix = sparse.csr_array((values, (row_numbers, column_numbers)), dtype=complex)
        return cls(list(column_of), matrix)

    def __call__(self, w: Array) -> Array:
        """The rows' values (rows, N) at w (2D, N)."""
        return np.asarray(self.matrix @ table(self.terms, w))


@lru_cache(maxsize=64)
def sides(symbol: Symbol, problem: Problem) -> tuple[_Side, _Side]:
    """The bra and the ket of a form for the averaged symbol at w̄_j + w_k.

    That is a sum of products left(w̄_j) · right(w_k). To need few rows, the products that share
    their factor of lower degree are collected in one, which is known by that side and factor.
    """
    alone = ("neither", ONE)  # row 0, in which bra and ket are added, not multiplied
    bras: dict[tuple[str, Term], _Row] = {alone: {ONE: 0}}
    kets: dict[tuple[str, Term], _Row] = {alone: {ONE: 0}}
    for left, right, coefficient in symbol.averaged(_covariance(problem)).parted():
        if left == ONE:
            kets[alone][right] = coefficient
        elif right == ONE:
            bras[alone][left] = coefficient
        elif len(left.factors) <= len(right.factors):
            row = ("bra", left)
            bras[row] = {left: 1}
            kets.setdefault(row, {})[right] = coefficient
        else:
            row = ("ket", right)
            kets[row] = {right: 1}
            bras.setdefault(row, {})[left] = coefficient
    return _Side.of(list(bras.values())), _Side.of(list(kets.values()))


def factor(symbol: Symbol, problem: Problem, w: Array) -> Form:
    """⟨g_j|A|g_k⟩/⟨g_j|g_k⟩ for the operator with that Weyl symbol; w is `Gaussians.centre`."""
    bra, ket = sides(symbol, problem)
    return Form("factor", bra(w.conj()), ket(w))


def half_space(side: Symbol, problem: Problem, w: Array) -> Form:
    """The normal distribution has the share erfc(ζ)/2 where the linear `side` is positive."""
    slopes = np.array([side.terms.get(Term((i,)), 0).real for i in range(len(w))])
    spread = math.sqrt(2 * slopes @ _covariance(problem) @ slopes)
    offset = side.terms.get(ONE, 0).real / 2  # half for the bra, and half for the ket
    ket = -(offset + np.einsum("i,in->n", slopes, w))[None] / spread
    return Form("half space", ket.conj(), ket)
