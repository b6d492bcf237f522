"""The interface between the engines and everything else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Overlaps are summed in this many interleaved subsets, whose spread gives a spectrum's error.
SUBSETS = 16
#: A group of trajectories that is paired with another has a multiple of this many.
PAIRED = 16
#: With `discard_above`, a coordinate beyond this counts as run away: its square would overflow.
FAR = 1e100

#: Called now and then during long work; raises if the run was stopped.
Poll = Callable[[], None]


@dataclass(frozen=True, eq=False)
class Sample:
    """Initial conditions q, p (D, N), with ⟨g_z|ψ₀⟩/ρ and |⟨g_z|ψ₀⟩|²/ρ, each (N,)."""

    q: Array
    p: Array
    weight: Array
    probability: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """The ensemble at one time: the mean over j of weight · prefactor · e^(i·phase) · g_(q,p).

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
        """The sum of the terms' squared norms."""
        parts = self.amplitude.view(float)
        return np.einsum("n,n->", parts, parts)


class Dynamics(ABC):
    """The trajectories of one sample, moving forward in time."""

    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        self.problem, self.sample, self.poll = problem, sample, poll
        self.kept = np.ones(len(sample.weight), bool)

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Take that many steps."""

    @abstractmethod
    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        """The `Frame` fields q, p, prefactor and phase, now."""

    def frame(self) -> Frame:
        """The ensemble now, valid until the dynamics advances."""
        q, p, prefactor, phase = self.coordinates()
        if self.problem.discard_above is not None:
            near = np.abs(q).sum(axis=0) + np.abs(p).sum(axis=0) + np.abs(phase) < FAR
            self.kept = self.kept & near & (np.abs(prefactor) <= self.problem.discard_above)
            q, p = np.where(self.kept, q, self.sample.q), np.where(self.kept, p, self.sample.p)
            prefactor, phase = np.where(self.kept, prefactor, 0), np.where(self.kept, phase, 0)
        return Frame(self.sample, q, p, prefactor, phase, self.kept)

    def correlate(self, gaps: Sequence[int], bras: tuple[State, ...]) -> tuple[Array, Array]:
        """Advance by each gap in turn, and there take each term's overlap with each of K states.

        Returns the overlaps' sums (T, K, SUBSETS) and the sums (T, K) of their squared moduli.
        """
        problem, size = self.problem, len(self.kept)
        squares = np.empty((len(gaps), len(bras)))
        sums = np.empty((*squares.shape, SUBSETS), complex)
        terms = np.zeros(size + -size % SUBSETS, complex)
        for index, gap in enumerate(gaps):
            self.advance(gap)
            now = self.frame()
            for k, bra in enumerate(bras):
                overlaps = bra.overlaps(now.q, now.p, problem.gamma, problem.hbar, now.phase)
                terms[:size] = now.amplitude * overlaps.conj()
                sums[index, k] = terms.reshape(-1, SUBSETS).sum(axis=0)
                squares[index, k] = (terms.view(float) ** 2).sum()
        return sums, squares


class Form(NamedTuple):
    """The number f = bra[0, j] + ket[0, k] + Σ_(r>0) bra[r, j] · ket[r, k] for each pair j, k.

    `bra` and `ket` are complex, (rows, blocks, groups, size). By its `kind`, the pair's term is:

    - "exponent": exp f. The first form of a list is of this kind, and its term is called O.
    - "factor": O · f
    - "half space": O · erfc(f)/2
    """

    kind: Literal["exponent", "factor", "half space"]
    bra: Array
    ket: Array


class Engine(NamedTuple):
    #: Starts a sample's trajectories.
    start: Callable[[Problem, Sample, Poll], Dynamics]
    #: (problem, frame, lines (L, D−1), axis (X,), poll) → the frame's sum on those lines, (L, X).
    sum_on_lines: Callable[[Problem, Frame, Array, Array, Poll], Array]
    #: For each form and block, the real part of the terms' sum over j in group g and k in a later
    #: group h, as (forms, blocks, g, h). It is zero for g ≥ h.
    sum_pairs: Callable[[Sequence[Form]], Array]
