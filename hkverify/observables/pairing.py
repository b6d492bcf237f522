"""Sums over all pairs within blocks of trajectories, and the variance of such sums.

A block is dealt into G independent groups, and only trajectories of different groups are paired: a
trajectory with itself would add a bias, and so would two points of one Sobol scramble. With Sobol
points the groups are the scrambles.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array, is_diagonal
from hkverify.engines.interface import PAIRED, Form, Sample, padded
from hkverify.formula.symbols import ONE, Symbol, Term, table
from hkverify.model.problem import Problem
from hkverify.observables.observable import Snapshot
from hkverify.observables.operators import Operator, origin
from hkverify.observables.tally import Sums

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Matrix elements c̄_j ⟨g_j|A|g_k⟩ c_k between weighted Gaussians, as forms for the engines.
# ⟨g_j|A|g_k⟩/⟨g_j|g_k⟩ is the mean of A's Weyl symbol over a normal distribution in phase space.
# Its covariance is that of a frozen Gaussian, and its complex centre is w̄_j + w_k, where w = (q +
# iγ⁻¹p, p − iγq)/2. So each element is made of a few numbers for j and a few for k.

#: Stands for the logarithm of a weight of zero: its exponential is 0, and it makes no NaN.
_NOTHING = -1e4


def _noise_of(sample: Sample) -> Array:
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


def _factor(symbol: Symbol, problem: Problem, w: Array) -> Form:
    """⟨g_j|A|g_k⟩/⟨g_j|g_k⟩ for the operator with that Weyl symbol; w is `Gaussians.centre`."""
    bra, ket = sides(symbol, problem)
    return Form("factor", bra(w.conj()), ket(w))


def _half_space(side: Symbol, problem: Problem, w: Array) -> Form:
    """The normal distribution has the share erfc(ζ)/2 where the linear `side` is positive."""
    slopes = np.array([side.terms.get(Term((i,)), 0).real for i in range(len(w))])
    spread = math.sqrt(2 * slopes @ _covariance(problem) @ slopes)
    offset = side.terms.get(ONE, 0).real / 2  # half for the bra, and half for the ket
    ket = -(offset + np.einsum("i,in->n", slopes, w))[None] / spread
    return Form("half space", ket.conj(), ket)


# The sums over pairs.

#: The groups that random points are dealt into; as many as Sobol points have by default.
GROUPS = 8
#: The fewest groups that give a variance: it needs two pairs of them that share no group.
FEWEST = 4
#: Numbers that stand in memory at once, roughly. So many fit in a core's cache.
_ROOM = 2**17
#: The trajectories in a block. Larger blocks would cost more, and take little off the variance.
#: The small ones suffice for random points in up to two dimensions, where most pairs overlap.
_SMALL_BLOCK = 128
_LARGE_BLOCK = 512


def block_size(dimension: int, sobol: bool) -> int:
    return _SMALL_BLOCK if dimension <= 2 and not sobol else _LARGE_BLOCK


def pair_sums(operators: Sequence[Operator], snapshot: Snapshot) -> list[list[Sums]]:
    """By operator, what each frame adds, from one pass over the pairs.

    "sums" (2, G) are the operator's and the norm's, with each other group, over "pairs" (G,).
    "covariance" (2, 2, 2) is that of `covariances`, with the blocks taken as independent.
    """
    dealt = _deal(snapshot)
    counts = (dealt >= 0).sum(axis=2)  # (blocks, G)
    other_group = 1 - np.eye(counts.shape[1])
    pairs = counts[:, :, None] * counts[:, None, :] * other_group
    norm, *of_operators = _block_sums(operators, snapshot, dealt)
    return [_by_frame(np.array([own, norm]), pairs, snapshot) for own in of_operators]


def _by_frame(sums: Array, pairs: Array, snapshot: Snapshot) -> list[Sums]:
    """Shares `sums` (2, blocks, G, G) over `pairs` (blocks, G, G) among the frames."""
    group_sums = sums.sum(axis=1).swapaxes(0, 1)
    group_pairs = pairs.sum(axis=0)
    if snapshot.groups == 1:  # one frame holds all groups
        group_sums = group_sums.sum(axis=0)[None]
        group_pairs = group_pairs.sum(axis=0)[None]
    covariance = covariances(sums, pairs).sum(axis=-1)
    # It belongs to the whole batch, so only the first frame counts it.
    return [
        {"sums": group_sums[g], "pairs": group_pairs[g], "covariance": covariance * (g == 0)}
        for g in range(len(snapshot.frames))
    ]


def _deal(snapshot: Snapshot) -> Array:
    """The trajectories' numbers (blocks, G, size), with −1 where there is none."""
    counts = [len(frame.kept) for frame in snapshot.frames]
    numbers = np.arange(sum(counts))
    sobol = snapshot.groups > 1
    if sobol:
        counts += [0] * (snapshot.groups - len(counts))
        groups = np.split(numbers, np.cumsum(counts)[:-1])
    else:
        groups = [numbers[g::GROUPS] for g in range(GROUPS)]
    longest = padded(len(groups[0]), PAIRED)
    share_of_block = block_size(snapshot.problem.dimension, sobol) // len(groups)
    size = min(max(share_of_block, PAIRED), longest)
    dealt = np.full((len(groups), padded(longest, size)), -1)
    for row, group in zip(dealt, groups, strict=True):
        row[: len(group)] = group
    return dealt.reshape(len(groups), -1, size).transpose(1, 0, 2)


def _block_sums(operators: Sequence[Operator], snapshot: Snapshot, dealt: Array) -> Array:
    """The sums (1 + K, blocks, G, G) for the norm and for each operator, symmetric in G."""
    problem = snapshot.problem
    q, p, amplitude, phase = (
        np.concatenate([getattr(frame, name) for frame in snapshot.frames], axis=-1)
        for name in ("q", "p", "amplitude", "phase")
    )
    noise = None
    if any(operator.floor is not None for operator in operators):
        noise = np.concatenate([_noise_of(frame.sample) for frame in snapshot.frames], axis=1)

    others = [operator for operator in operators if not operator.is_identity]
    numbers_each = 4 * problem.dimension + sum(len(x.symbol.terms) for x in others)
    chunks = min(1 + numbers_each * dealt.size // _ROOM, len(dealt))
    parts = []
    for blocks in np.array_split(dealt, chunks):
        snapshot.poll()
        chosen = blocks.ravel()
        gaussians = Gaussians(
            problem,
            q.take(chosen, 1),
            p.take(chosen, 1),
            np.where(chosen < 0, 0, amplitude[chosen]),
            phase[chosen],
            None if noise is None else noise[:, chosen],
        )
        parts.append(_chunk_sums(others, gaussians, blocks.shape, snapshot))

    rows = [0, *(0 if x.is_identity else 1 + others.index(x) for x in operators)]
    sums = np.concatenate(parts, axis=1)[rows]
    return sums + sums.swapaxes(-1, -2)


def _chunk_sums(
    operators: Sequence[Operator],
    gaussians: Gaussians,
    shape: tuple[int, ...],
    snapshot: Snapshot,
) -> Array:
    """The engine's sums (1 + K, blocks, G, G) over Gaussians that are dealt into that `shape`."""
    by_operator = [[gaussians.overlap()]]
    if operators:
        centre = gaussians.centre(origin(snapshot.problem))
        by_operator += [_forms(operator, gaussians, centre) for operator in operators]
    forms = [
        Form(form.kind, form.bra.reshape(-1, *shape), form.ket.reshape(-1, *shape))
        for own in by_operator
        for form in own
    ]
    first_forms = np.cumsum([0, *map(len, by_operator[:-1])])
    return np.add.reduceat(snapshot.engine.sum_pairs(forms), first_forms)


def _forms(operator: Operator, gaussians: Gaussians, centre: Array) -> list[Form]:
    """Those whose terms add up to the operator's matrix elements."""
    element = _half_space if operator.half_space else _factor
    forms = [element(operator.symbol, gaussians.problem, centre)]
    if operator.floor is not None:
        forms.append(gaussians.sampled_potential(operator.floor))
    return forms


def covariances(sums: Array, pairs: Array) -> Array:
    """Of the totals of two kinds of `sums` (2, K, G, G) over `pairs` (K, G, G), as (2, 2, 2, K).

    The first is the unbiased estimate: two entries are correlated if they share a group. By chance
    it can be far too small, so the second is a floor: half of what the entries' own scatter gives.
    """
    number = np.maximum(pairs.sum(axis=(1, 2)), 1)[:, None, None]
    centred = sums - sums.sum(axis=(2, 3), keepdims=True) / number * pairs
    rows = centred.sum(axis=3)
    alone = np.einsum("akgh,bkgh->abk", centred, centred) / 2
    shared = np.einsum("akg,bkg->abk", rows, rows) - alone
    # Centring on the sample's own mean leaves this share. A total counts each pair twice.
    groups = pairs.any(axis=2).sum(axis=1)
    kept = np.maximum((groups - 2) * (groups - 3), 1) / np.maximum(groups * (groups - 1), 1)
    return 4 * np.array([shared / kept, alone / 2])
