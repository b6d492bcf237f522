"""The interface between the engines and everything else.

The Monte Carlo estimator of Eq. (22) is the mean, over N initial points z, of the terms

    r(z) · R(t, z) · e^(iS(t, z)/ħ) · g_z(t),

with the weight r of Eq. (21), the prefactor R of Eq. (13), the action S of Eqs. (11) and (12),
and the frozen Gaussian g of Eq. (5). A `Sample` has z and r. A `Dynamics` moves it in time, and
a `Frame` has all factors at one time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Overlaps are summed in this many interleaved subsets, whose spread gives a spectrum's error.
#: The compiled engine takes overlaps in vectors this wide, whose lanes then are the subsets.
SUBSETS = 16
#: A group of trajectories that is paired with another has a multiple of this many: whole vectors.
PAIRED = 16
#: A coordinate beyond this counts as run away: products of a few such numbers would overflow.
FAR = 1e100

#: Called now and then during long work; raises if the run was stopped.
Poll = Callable[[], None]


def never_stop() -> None:
    """The `Poll` for work that no other thread stops."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Initial points z = (q, p), each (D, N), drawn from a density ρ."""

    q: Array
    p: Array
    #: r(z) = ⟨g_z|ψ₀⟩/ρ, Eq. (21); (N,).
    weight: Array
    #: |⟨g_z|ψ₀⟩|²/ρ, the trajectory's share in a classical average; (N,).
    probability: Array

    @classmethod
    def unweighted(cls, q: Array, p: Array) -> Self:
        """Trajectories from q, p (D, N) that are followed for their own sake."""
        size = q.shape[1]
        return cls(q, p, np.ones(size, complex), np.ones(size))


class Coordinates(NamedTuple):
    """Where the trajectories are, before any is discarded. `Frame` explains the fields."""

    q: Array
    p: Array
    prefactor: Array
    phase: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """Eq. (22) at one time: the mean over j of weight · prefactor · e^(i·phase) · g_(q,p).

    `q` and `p` are (D, N), and the rest (N,). A prefactor common to all may be (1,).
    `prefactor · e^(i·phase)` is R e^(iS/ħ); an engine may move part of R's phase into `phase`.
    Where `kept` is false the trajectory was discarded, and its prefactor is zero.
    """

    sample: Sample
    q: Array
    p: Array
    prefactor: Array
    phase: Array
    kept: Array

    @cached_property
    def amplitude(self) -> Array:
        return self.sample.weight * self.prefactor

    @cached_property
    def square(self) -> Array:
        """The sum of the terms' squared norms, from which follows the variance of Eq. (37)."""
        parts = self.amplitude.view(float)
        return np.einsum("n,n->", parts, parts)

    def dealt(self, groups: int) -> list["Frame"]:
        """The trajectories, dealt out in turn among that many frames."""
        if groups == 1:
            return [self]
        start = self.sample
        prefactor = np.broadcast_to(self.prefactor, self.kept.shape)
        at_start = start.q, start.p, start.weight, start.probability
        now = self.q, self.p, prefactor, self.phase, self.kept

        def shares(arrays: Sequence[Array], group: int) -> list[Array]:
            return [x[..., group::groups].copy() for x in arrays]

        return [Frame(Sample(*shares(at_start, g)), *shares(now, g)) for g in range(groups)]


class OverlapSums(NamedTuple):
    """Sums over trajectories of ⟨bra|term⟩, at T times and for K bras."""

    #: (T, K, SUBSETS). Trajectory j counts in subset j mod SUBSETS.
    sums: Array
    #: (T, K): the sums of the squared moduli.
    squares: Array


class Dynamics(ABC):
    """The trajectories of one sample, moving forward in time."""

    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        self.problem = problem
        self.sample = sample
        self.poll = poll
        self.kept = np.ones(len(sample.weight), bool)

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Take that many steps."""

    @abstractmethod
    def coordinates(self) -> Coordinates:
        """The present values, valid until the dynamics advances."""

    def frame(self) -> Frame:
        """The present ensemble, valid until the dynamics advances."""
        q, p, prefactor, phase = self.coordinates()
        if self.problem.discard_above is not None:
            near = np.abs(q).sum(axis=0) + np.abs(p).sum(axis=0) + np.abs(phase) < FAR
            self.kept = self.kept & near & (np.abs(prefactor) <= self.problem.discard_above)
            # A discarded trajectory stands at its start, so that all formulas stay finite.
            q = np.where(self.kept, q, self.sample.q)
            p = np.where(self.kept, p, self.sample.p)
            prefactor = np.where(self.kept, prefactor, 0)
            phase = np.where(self.kept, phase, 0)
        return Frame(self.sample, q, p, prefactor, phase, self.kept)

    def correlate(self, gaps: Sequence[int], bras: tuple[State, ...]) -> OverlapSums:
        """Advance by each gap of steps in turn, and there sum the terms' overlaps with each bra."""
        problem = self.problem
        size = len(self.kept)
        sums = np.empty((len(gaps), len(bras), SUBSETS), complex)
        squares = np.empty((len(gaps), len(bras)))
        terms = np.zeros(padded(size, SUBSETS), complex)
        for index, gap in enumerate(gaps):
            self.advance(gap)
            now = self.frame()
            for k, bra in enumerate(bras):
                overlaps = bra.overlaps(now.q, now.p, problem.gamma, problem.hbar, now.phase)
                terms[:size] = now.amplitude * overlaps.conj()
                sums[index, k] = terms.reshape(-1, SUBSETS).sum(axis=0)
                squares[index, k] = (terms.view(float) ** 2).sum()
        return OverlapSums(sums, squares)


def subset_counts(size: int) -> Array:
    """How many of `size` trajectories each subset has, (SUBSETS,)."""
    return np.array([len(range(k, size, SUBSETS)) for k in range(SUBSETS)])


def padded(size: int, unit: int) -> int:
    """The least multiple of `unit` that holds `size`."""
    return size + -size % unit


#: How a `Form` becomes a pair's term.
FormKind = Literal["exponent", "factor", "half space"]


class Form(NamedTuple):
    """The number f = bra[0, j] + ket[0, k] + Σ_(r>0) bra[r, j] · ket[r, k] for each pair j, k.

    `bra` and `ket` are complex, (rows, blocks, groups, size). By its `kind`, the pair's term is:

    - "exponent": exp f. The first form of a list is of this kind, and its term is called O.
    - "factor": O · f
    - "half space": O · erfc(f)/2
    """

    kind: FormKind
    bra: Array
    ket: Array


class Engine(NamedTuple):
    """The three operations in which a run spends its time."""

    #: Starts a sample's trajectories.
    start: Callable[[Problem, Sample, Poll], Dynamics]
    #: (problem, frame, lines (L, D−1), axis (X,), poll) → the frame's sum on those lines, (L, X).
    sum_on_lines: Callable[[Problem, Frame, Array, Array, Poll], Array]
    #: For each form and block, the real part of the terms' sum over j in group g and k in a later
    #: group h, as (forms, blocks, g, h). It is zero for g ≥ h.
    sum_pairs: Callable[[Sequence[Form]], Array]
