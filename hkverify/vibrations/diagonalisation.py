"""Levels by selected configuration interaction: each in a small basis of its own.

A level's basis starts as its harmonic state. H is diagonalised in it, and leads from the
eigenvector ψ to states u outside. Second-order perturbation theory says that each would lower the
level by

    |⟨u|H|ψ⟩|² / gap.

Those with more than a *threshold* join the basis, and the rest are added as a correction. That is
repeated with ever lower thresholds, and the last change is the error. The eigenvector is the one
with most of the harmonic state, not the lowest, so a hole of the potential does not attract it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial
from hkverify.vibrations.ladder import MOST_QUANTA, Couplings, Operator, keys_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: As shares of the largest quantum. From one to the next, the error falls to about a third.
_THRESHOLDS = 3e-4 / 8 ** np.arange(6)
#: So many are taken whatever they cost, as fewer would give no error.
_FEWEST_STAGES = 3
#: A term of H is left out if it adds less to ⟨u|H|ψ⟩ than this share of what would select u.
_SCREENING = 0.05
#: A gap is taken between harmonic energies, and so is uncertain by this share of the largest one.
_BLUR = 0.05
#: A state within that blur is not yet lowered by its own partners, and so seems further from the
#: level than it is. It gets partners as if its amplitude were this many times as large.
_NEAR = 5
#: At one threshold, states are selected until they would enlarge the basis by less than this share,
_GROWTH = 0.25
#: but at most so many times.
_SELECTIONS = 5
#: Another eigenvector is followed too if it has this share of a listed state, and lies within so
#: many blurs of that one's level, and nearer to it than to the ground level.
_FOLLOWED = 0.02
_REACH = 3
#: The most of Davidson's steps. A state that is spread over many levels never settles on one.
_STEPS = 20
#: A level that has moved by less than this share of the largest quantum is good enough. It goes on
#: only while a step takes fewer couplings than this, or milliseconds.
_GOOD_ENOUGH = 1e-4
_FEW_COUPLINGS = 3e4
#: A resonance is even if the other level has this share of what the state's own level has of it.
_EVEN = 0.7
#: The most couplings that one level may cost, and all levels together; and the seconds for one.
_COUPLINGS_EACH = 3e6
_COUPLINGS_IN_ALL = 1.6e8
_SECONDS = 4e-7
#: The seconds for all else, over the fourth power of the number of modes, if all are coupled.
_SECONDS_FOR_A_TERM = 1e-6


class Stage(NamedTuple):
    """The F followed levels at one threshold. The listed ones come first."""

    #: (F,): with the second-order `corrections`.
    energies: Array
    corrections: Array
    #: (F,): what is still open because a state is too near for perturbation theory.
    unsettled: Array
    #: The basis (B, D), which begins with the listed states, and the eigenvectors (F, B) in it.
    states: Array
    vectors: Array


class Eigenstate(NamedTuple):
    """A listed state's level: the one with the `number` in each of the `stages`."""

    stages: list[Stage]
    number: int

    def energy(self, stage: int = -1) -> float:
        return float(self.stages[stage].energies[self.number])

    def correction(self, stage: int = -1) -> float:
        return float(self.stages[stage].corrections[self.number])

    def wavefunction(self, stage: int = -1) -> Polynomial:
        """The harmonic states as `powers`, and their amplitudes as `coefficients`."""
        return Polynomial(self.stages[stage].states, self.stages[stage].vectors[self.number])

    def amplitudes(self, listed: Array) -> Array:
        """⟨n|level⟩ (K,) for the states n with the keys `listed` (K,)."""
        psi = self.wavefunction()
        rows, columns = np.intersect1d(listed, keys_of(psi.powers), return_indices=True)[1:]
        return np.bincount(rows, psi.coefficients[columns], len(listed))

    def gained_quanta(self) -> Array:
        """(D,): by how many quanta the level differs from its harmonic state, in the mean."""
        psi = self.wavefunction()
        return np.asarray(psi.coefficients**2 @ np.abs(psi.powers - 1.0 * psi.powers[self.number]))

    def error(self, ground: "Eigenstate | None" = None) -> float:
        """That of the energy, or of its distance from the `ground` level at the same threshold."""
        if len(self.stages) < _FEWEST_STAGES:
            return np.inf
        last = range(len(self.stages))[-3:]
        energies = np.array([self.energy(k) - (ground.energy(k) if ground else 0) for k in last])
        own = self.correction()
        # The last change is about twice what is left, but may be small by chance. The one before
        # is three times as large. So is the correction, of which most is common to all levels.
        parts = [
            energies[2] - energies[1],
            (energies[1] - energies[0]) / 4,
            (own - (ground.correction(last[-1]) if ground else 0)) / 2,
            own / 10,
            self.stages[-1].unsettled[self.number],
        ]
        return float(np.linalg.norm(parts))


def most_seconds(levels: int, modes: int, workers: int) -> float:
    """About the longest that so many levels can take."""
    return (
        min(levels * _COUPLINGS_EACH, _COUPLINGS_IN_ALL) * _SECONDS / workers
        + _SECONDS_FOR_A_TERM * modes**4
    )


def diagonalise(
    hamiltonian: Operator,
    quanta: Array,
    listed: Array,
    workers: int,
    progress: Callable[[int, int], object],
) -> list[Eigenstate]:
    """The levels of the `listed` states (K, D), of which the first is the ground state.

    `quanta` (D,) are the modes' ħω. States that may have taken one level are solved again, in a
    common basis. `progress` is told how many levels are done. If the ground state has fallen into
    a hole, only that is returned.
    """
    from scipy.sparse import csgraph  # slow to import
    from threadpoolctl import threadpool_limits

    each = min(_COUPLINGS_EACH, _COUPLINGS_IN_ALL / len(listed))

    def solve(group: tuple[int, ...], depth: int) -> list[Stage]:
        basis = _Basis(hamiltonian, quanta, listed[list(group)])
        if group == (0,):  # each transition needs the ground level at its own thresholds
            return basis.refine(depth, _COUPLINGS_EACH, goal=0)
        return basis.refine(depth, each * len(group), _GOOD_ENOUGH)

    rivals = np.eye(len(listed), dtype=bool)
    with threadpool_limits(1), ThreadPoolExecutor(workers) as threads:
        solved: dict[tuple[int, ...], list[Stage]] = {(0,): solve((0,), len(_THRESHOLDS))}
        depth = len(solved[0,])
        if depth < _FEWEST_STAGES:
            return [Eigenstate(solved[0,], 0)]
        while True:
            count, labels = csgraph.connected_components(rivals, directed=False)
            groups = [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]
            new = [group for group in groups if group not in solved]
            for group, stages in zip(new, threads.map(solve, new, [depth] * len(new)), strict=True):
                solved[group] = stages
                progress(len(set().union(*solved)), len(listed))
            found = {k: Eigenstate(solved[g], n) for g in groups for n, k in enumerate(g)}
            levels = [found[k] for k in range(len(listed))]
            if not new:
                return levels
            rivals[1:, 1:] |= _rivals(levels, keys_of(listed), _BLUR * quanta.max())[1:, 1:]


def _rivals(levels: list[Eigenstate], listed: Array, blur: float) -> Array:
    """(K, K): which levels may be one and the same. `listed` (K,) has their states' keys.

    One has over half as much of the other's state as that has, or they are close and overlap.
    """
    amplitudes = np.array([level.amplitudes(listed) for level in levels])
    energies = np.array([level.energy() for level in levels])
    is_close = np.abs(energies[:, None] - energies) < blur / 10
    overlaps = np.abs(amplitudes @ amplitudes.T)
    return np.asarray(
        (amplitudes**2 > np.diag(amplitudes) ** 2 / 2) | (is_close & (overlaps > 0.05))
    )


class _Basis:
    """The growing basis for the levels of some harmonic `states` (K, D)."""

    def __init__(self, hamiltonian: Operator, quanta: Array, states: Array) -> None:
        self.hamiltonian = hamiltonian
        self.quanta = quanta
        self.listed = len(states)
        self.states = states.astype(np.uint8)
        #: (F, B): the best guess of the followed eigenvectors.
        self.vectors = np.eye(len(states))
        #: (B,): each state's largest amplitude in them.
        self.sizes = np.ones(len(states))
        self.blur = _BLUR * quanta.max()
        self.harmonic = float((states @ quanta).mean())
        self.reach = min(_REACH * self.blur, self.harmonic / 2)

    def refine(self, depth: int, budget: float, goal: float) -> list[Stage]:
        """A stage for each of the first `depth` thresholds, but mostly fewer.

        It ends at the `budget` of couplings, at the `goal`, or when it finds a hole.
        """
        thresholds = _THRESHOLDS[:depth] * self.quanta.max()
        stages: list[Stage] = []
        stage = self._solve(thresholds[0])
        for threshold in thresholds:
            for selection in range(_SELECTIONS):
                chosen = np.flatnonzero(self.gains > threshold)
                growth = len(chosen) / len(self.states)
                is_dear = len(self.couplings.elements) * (1 + growth) > budget
                if is_dear and not selection and len(stages) >= _FEWEST_STAGES:
                    return stages
                if selection and (is_dear or growth < _GROWTH):
                    break
                self._add(chosen)
                stage = self._solve(threshold)
                budget -= len(self.couplings.elements)
            if stages and self._is_in_a_hole(stage, stages):
                moves = np.zeros(len(stages[-1].energies))
                moves[: self.listed] = (
                    stage.energies[: self.listed] - stages[-1].energies[: self.listed]
                )
                unsettled = np.hypot(stages[-1].unsettled, moves.clip(-self.blur, self.blur))
                return [*stages[:-1], stages[-1]._replace(unsettled=unsettled)]
            stages.append(stage)
            if len(stages) > _FEWEST_STAGES and len(self.couplings.elements) > _FEW_COUPLINGS:
                change = stage.energies[: self.listed] - stages[-2].energies[: self.listed]
                # Which of two even levels has more of a state takes more digits to tell.
                weights = stage.vectors[:, : self.listed] ** 2
                is_even = (weights[self.listed :] > _EVEN * np.diag(weights)).any()
                if np.abs(change).max() < goal * self.quanta.max() / (1 + 3 * is_even):
                    break
        return stages

    def _is_in_a_hole(self, stage: Stage, earlier: list[Stage]) -> bool:
        """Whether the basis lacks more energy than before, where it should lack about a third.

        While the level has no error yet, it takes more than a resonance could do.
        """

        def lacking(stage: Stage) -> float:
            return float((np.abs(stage.corrections) + stage.unsettled)[: self.listed].max())

        margin = self.blur if len(earlier) < _FEWEST_STAGES else lacking(earlier[-1])
        return not lacking(stage) <= lacking(earlier[-1]) + margin

    def _add(self, chosen: Array) -> None:
        """Let those of the coupled states join, with their amplitudes to first order."""
        states = self.couplings.states(chosen)
        allowed = states.max(axis=1, initial=0) <= MOST_QUANTA
        self.states = np.vstack([self.states, states[allowed]])
        self.vectors = np.hstack([self.vectors, self.amplitudes[:, chosen[allowed]]])
        self.sizes = np.abs(self._guides()).max(axis=0)

    def _guides(self) -> Array:
        """The vectors (F + K, B) whose couplings select states."""
        # A listed level counts in full, and another by its amplitude of a listed state.
        relevance = np.abs(self.vectors[:, : self.listed]).max(axis=1)
        relevance[: self.listed] = 1
        is_near = np.abs(self.states @ self.quanta - self.harmonic) < self.blur
        near = np.where(is_near, _NEAR * self.vectors[: self.listed], 0)
        near /= np.linalg.norm(near[:, self.listed :], axis=1, keepdims=True).clip(min=1)
        near[:, : self.listed] = 0
        return np.vstack([relevance[:, None] * self.vectors, near])

    def _solve(self, threshold: float) -> Stage:
        """Diagonalise, and find the `gains` and `amplitudes` of the states outside."""
        from scipy import sparse  # slow to import

        least = _SCREENING * np.sqrt(threshold * self.quanta.max())
        coupled = self.hamiltonian.couplings(self.states, least / self.sizes.clip(1e-12, 1))
        inside = np.searchsorted(coupled.keys, keys_of(self.states))
        matrix = _matrix(coupled, inside, self.sizes)
        energies, vectors, unsettled = self._davidson(matrix, threshold)

        outward = sparse.coo_array((coupled.elements, (coupled.targets, coupled.sources)))
        elements = (outward @ vectors.T).reshape(-1, len(vectors)).T
        elements[:, inside] = 0
        gaps = self.harmonic - coupled.energies(self.quanta)
        distances = np.hypot(gaps, self.blur)
        # The followed levels may be close, so the correction is a matrix among them.
        corrections = (elements * gaps / distances**2) @ elements.T
        energies, turn = np.linalg.eigh(np.diag(energies) + corrections)
        order = self._followed(energies, turn.T @ vectors[:, : self.listed])
        energies, turn = energies[order], turn[:, order]
        elements = turn.T @ elements

        self.couplings = coupled
        self.vectors = turn.T @ vectors
        self.amplitudes = elements * np.sign(gaps) / distances
        self.gains = ((outward @ self._guides().T) ** 2).reshape(len(gaps), -1).max(axis=1)
        self.gains /= distances
        self.gains[inside] = 0
        unsettled = turn.T**2 @ unsettled + elements**2 @ (self.blur**2 / distances**3)
        corrections = np.diag(turn.T @ corrections @ turn)
        return Stage(energies, corrections, unsettled, self.states, self.vectors)

    def _followed(self, energies: Array, amplitudes: Array) -> Array:
        """Which of M eigenvectors to follow, from their `amplitudes` (M, K) of the listed states.

        First comes one for each listed state, so that they have the most weight in all.
        """
        from scipy import optimize  # slow to import

        own = optimize.linear_sum_assignment(amplitudes.T**2, maximize=True)[1]
        is_near = np.abs(energies[:, None] - energies[own]) < self.reach
        largest = (amplitudes**2 * is_near).max(axis=1)
        largest[own] = 0
        others = np.argsort(-largest, kind="stable")[: len(own) + 2]
        return np.append(own, others[largest[others] > _FOLLOWED])

    def _davidson(self, matrix: "csr_array", tolerance: float) -> tuple[Array, Array, Array]:
        """The followed eigenvalues (F,) and vectors (F, B), and what each may still move by (F,).

        The matrix is diagonalised in a subspace, which the present vectors span at first. Each step
        adds their residuals, divided by the gaps to the diagonal. Inside a spectrum a step can also
        mix in a false eigenvalue, so the best step counts, and not the last.
        """
        diagonal = matrix.diagonal()
        subspace = products = np.zeros((0, len(diagonal)))
        new = self.vectors
        steps = []
        for _ in range(_STEPS):
            new = _orthonormal(_orthonormal(new, subspace), subspace)  # the second mends rounding
            subspace = np.vstack([subspace, new])
            products = np.vstack([products, (matrix @ new.T).T])
            values, turn = np.linalg.eigh(subspace @ products.T)
            followed = self._followed(values, turn.T @ subspace[:, : self.listed])
            values, turn = values[followed], turn[:, followed].T
            vectors = turn @ subspace
            residuals = turn @ products - values[:, None] * vectors
            gaps = values[:, None] - diagonal
            new = residuals / np.copysign(np.hypot(gaps, self.blur), gaps)
            unsettled = np.abs(new * residuals).sum(axis=1)
            steps.append((values, vectors, unsettled))
            new = new[unsettled > tolerance]
            if not len(new):
                return steps[-1]
        return min(steps, key=lambda step: step[2][: self.listed].max())


def _matrix(coupled: Couplings, inside: Array, sizes: Array) -> "csr_array":
    """H (B, B) in the basis, whose states have the numbers `inside` (B,) among the coupled ones.

    An element is taken from the side with the larger amplitude, where fewer terms were left out.
    """
    from scipy import sparse  # slow to import

    numbers = np.full(len(coupled.keys), -1)
    numbers[inside] = np.arange(len(inside))
    rows = numbers[coupled.targets]
    ranks = np.append(np.argsort(np.argsort(-sizes)), -1)  # the last is for the states outside
    taken = np.flatnonzero(ranks[rows] >= ranks[coupled.sources])
    rows, columns, elements = rows[taken], coupled.sources[taken], coupled.elements[taken]
    half = sparse.csr_array(
        (elements / (1 + (rows == columns)), (rows, columns)), [len(inside)] * 2
    )
    return half + half.T


def _orthonormal(vectors: Array, others: Array) -> Array:
    """Orthonormal rows for what the `vectors` span beyond the orthonormal `others`."""
    vectors = vectors / np.linalg.norm(vectors, axis=1)[:, None]
    vectors = vectors - vectors @ others.T @ others
    lengths, turn = np.linalg.eigh(vectors @ vectors.T)
    kept = lengths > 1e-10
    return np.asarray((turn[:, kept] / np.sqrt(lengths[kept])).T @ vectors)
