"""Matrix elements c̄_j ⟨g_j|A|g_k⟩ c_k between weighted Gaussians, as forms for the engines.

⟨g_j|A|g_k⟩/⟨g_j|g_k⟩ is the mean of A's Weyl symbol over a normal distribution in phase space.
Its covariance is that of a frozen Gaussian, and its complex centre is w̄_j + w_k, where
w = (q + iγ⁻¹p, p − iγq)/2. So each element is made of a few numbers for j and a few for k.
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from hkverify.arrays import Array, is_diagonal
from hkverify.engines.interface import Form, Sample
from hkverify.formula.symbols import ONE, Symbol, Term, table
from hkverify.model.problem import Problem

#: Stands for the logarithm of a weight of zero.
_NOTHING = -1e4


def noise(sample: Sample) -> Array:
    """Standard normal numbers (D, N) that follow from the sample, but are independent of it."""
    seed = zlib.crc32(sample.q[:, :4].astype(np.float32).tobytes())  # the same on every CPU
    return np.random.default_rng(seed).standard_normal(sample.q.shape)


def _times(matrix: Array, z: Array) -> Array:
    if is_diagonal(matrix):
        return np.diagonal(matrix)[:, None] * z
    return np.einsum("ij,jn->in", matrix, z)


def _logarithm(modulus: Array) -> Array:
    return np.log(modulus, out=np.full(len(modulus), _NOTHING), where=modulus != 0)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Centres q, p (D, N), and coefficients `amplitude` · e^(i·phase), each (N,)."""

    problem: Problem
    q: Array
    p: Array
    amplitude: Array
    phase: Array
    noise: Array | None

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The matrices that take q and p to coordinates in which γ and ħ are 1."""
        root, scale = np.linalg.cholesky(self.problem.gamma), math.sqrt(self.problem.hbar)
        return root.T / scale, np.linalg.inv(root) / scale

    @cached_property
    def _scaled(self) -> tuple[Array, Array, Array]:
        """Those coordinates x and y, and ln c. They start from the middle, against rounding."""
        few = slice(None, None, max(len(self.phase) // 32, 1))
        q, p = (z - np.sort(z[:, few])[:, [z[0, few].size // 2]] for z in (self.q, self.p))
        x, y = (_times(a, z) for a, z in zip(self._roots, (q, p), strict=True))
        # A common momentum is a plane wave, which cancels between bra and ket but for this phase.
        phase = self.phase - np.einsum("i,in->n", self.p[:, 0] - p[:, 0], q) / self.problem.hbar
        phase += np.angle(self.amplitude) - 2 * np.pi * np.rint(phase / (2 * np.pi))
        return x, y, _logarithm(np.abs(self.amplitude)) + 1j * phase

    def overlap(self) -> Form:
        """ln(c̄_j ⟨g_j|g_k⟩ c_k), which is ᾱ_j·α_k and a term for each, with α = (x + iy)/√2."""
        x, y, log_c = self._scaled
        ket = np.empty((1 + len(x), len(log_c)), complex)
        ket[1:].real, ket[1:].imag = math.sqrt(0.5) * x, math.sqrt(0.5) * y
        xx, yy, xy = (np.einsum("in,in->n", a, b) for a, b in ((x, x), (y, y), (x, y)))
        ket[0] = log_c - (xx + yy) / 4 - 0.5j * xy
        return Form("exponent", ket.conj(), ket)

    def centre(self, origin: Array) -> Array:
        """w (2D, N), with phase space counted from `origin` (2D,)."""
        q, p = np.split(np.concatenate([self.q, self.p]) - origin[:, None], 2)
        w, gamma = np.empty((len(origin), q.shape[1]), complex), self.problem.gamma
        w.real = np.concatenate([q, p]) / 2
        w.imag[: len(q)] = _times(np.linalg.inv(gamma) / 2, p)
        w.imag[len(q) :] = _times(-gamma / 2, q)
        return w

    def sampled_potential(self, floor: float) -> Form:
        """The logarithm of an unbiased estimate of c̄_j ⟨g_j|V − floor|g_k⟩ c_k.

        The integral over positions is taken at one point, drawn from the density ∝ |g_k|.
        """
        (x, y, log_c), xi = self._scaled, self.noise
        assert xi is not None
        points = self.q + _times(np.linalg.inv(self._roots[0]), xi)
        v = np.where(self.amplitude == 0, 0, self.problem.potential.survey(points) - floor)
        if np.isnan(v).any() and np.isfinite(points).all():
            raise ValueError(
                f"the potential energy needs V wherever the Gaussians reach, but it has no value "
                f"at {points[:, np.isnan(v).argmax()].tolist()}"
            )
        own = _logarithm(np.abs(v)) + 1j * np.pi * (v < 0) + len(x) * math.log(2) / 2
        ket = log_c + own + (1j * y * xi - (x + xi) ** 2 / 2).sum(axis=0)
        bra = log_c.conj() + (1j * x * y - x**2 / 2).sum(axis=0)
        return Form("exponent", np.vstack([bra, x - 1j * y]), np.vstack([ket, x + xi]))


def _covariance(problem: Problem) -> Array:
    return problem.hbar / 2 * linalg.block_diag(np.linalg.inv(problem.gamma), problem.gamma)


class _Side(NamedTuple):
    """The rows of a form's bra or ket are a sparse `matrix` times the values of `terms`."""

    terms: list[Term]
    matrix: Any

    @classmethod
    def of(cls, rows: list[dict[Term, complex]]) -> "_Side":
        from scipy import sparse  # slow to import

        places = {term: k for k, term in enumerate(dict.fromkeys(t for row in rows for t in row))}
        entries = [(c, k, places[t]) for k, row in enumerate(rows) for t, c in row.items()]
        values, *indices = zip(*entries, strict=True)
        return cls(list(places), sparse.csr_array((values, indices), dtype=complex))

    def __call__(self, w: Array) -> Array:
        return np.asarray(self.matrix @ table(self.terms, w))


@lru_cache(maxsize=64)
def sides(symbol: Symbol, problem: Problem) -> tuple[_Side, _Side]:
    """Write the averaged symbol at a + b with few rows: collect by the half of lower degree."""
    bras: dict[Any, dict[Term, complex]] = {None: {ONE: 0}}
    kets: dict[Any, dict[Term, complex]] = {None: {ONE: 0}}
    for left, right, coefficient in symbol.averaged(_covariance(problem)).parted():
        if left == ONE:
            kets[None][right] = coefficient
        elif right == ONE:
            bras[None][left] = coefficient
        elif len(left.factors) <= len(right.factors):
            bras[left, None] = {left: 1}
            kets.setdefault((left, None), {})[right] = coefficient
        else:
            kets[None, right] = {right: 1}
            bras.setdefault((None, right), {})[left] = coefficient
    return _Side.of([*bras.values()]), _Side.of([*kets.values()])


def factor(symbol: Symbol, problem: Problem, w: Array) -> Form:
    bra, ket = sides(symbol, problem)
    return Form("factor", bra(w.conj()), ket(w))


def half_space(side: Symbol, problem: Problem, w: Array) -> Form:
    """The normal distribution has the share erfc(ζ)/2 where the linear `side` is positive."""
    slopes = np.array([side.terms.get(Term((i,)), 0).real for i in range(len(w))])
    spread = math.sqrt(2 * slopes @ _covariance(problem) @ slopes)
    ket = -(side.terms.get(ONE, 0).real / 2 + np.einsum("i,in->n", slopes, w))[None] / spread
    return Form("half space", ket.conj(), ket)
