"""The observable of levels by trajectories: blocks of ⟨bra|U(t)|n⟩ and ⟨bra|H U(t)|n⟩.

Each trajectory's term of ⟨0|U(t)|0⟩ gives its term of ⟨m|U(t)|n⟩, if it is multiplied by
α(t)^m conj α(0)^n/√(m! n!). So one set of trajectories serves all harmonic states, and sums of
them. The kets are trial states, and the bras are trial states and harmonic ones.
"""

from collections.abc import Sequence

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import SUBSETS, Frame, padded, subset_counts
from hkverify.formula.polynomial import Polynomial, PolynomialTable, root_factorial
from hkverify.model.problem import Problem
from hkverify.observables.estimate import LevelsEstimate
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.texts import Description
from hkverify.vibrations.estimator import ListedStates, Signals, estimate_levels
from hkverify.vibrations.hamiltonian import Projector
from hkverify.vibrations.settings import Settings, listed_states
from hkverify.vibrations.well import Expansion

#: The jackknife needs a few trajectories in each of its subsets.
_FEWEST_TRAJECTORIES = 8 * SUBSETS
#: Gaussians are projected so many at a time that their numbers are about this many, which stay in
#: the cache; but at least `_FEWEST_AT_ONCE`, or calls into NumPy would cost more than their work.
_NUMBERS_AT_ONCE = 2**17
_FEWEST_AT_ONCE = 16


def _in_subsets(values: Array) -> Array:
    """(..., SUBSETS, n) for (..., N), filled up with zeros. Trajectory j is in j mod SUBSETS."""
    *shape, size = values.shape
    filled = np.zeros((*shape, padded(size, SUBSETS)), complex)
    filled[..., :size] = values
    return filled.reshape(*shape, -1, SUBSETS).swapaxes(-1, -2).copy()


class Levels(Observable):
    """The sums for a well's levels with up to that many `quanta`."""

    is_state = False

    def __init__(self, settings: Settings, expansion: Expansion, quanta: int) -> None:
        super().__init__()
        self.settings = settings
        self.quanta = quanta
        listed = np.array(listed_states(len(settings.modes.omega), quanta))
        harmonic = expansion.hamiltonian.harmonic(listed)
        self._listed = ListedStates(listed, harmonic, expansion.misfit(listed), expansion.bottom)
        self._to_modes = np.linalg.inv(settings.modes.axes)

        states = [trial.states[0] for trial in settings.trials]
        plain = [Polynomial.of({state: 1.0}) for state in states]
        trials = [trial.polynomial() for trial in settings.trials]
        self._kets = PolynomialTable([ket.scaled(1 / root_factorial(ket.powers)) for ket in trials])
        self.projector = Projector(expansion.hamiltonian, [*plain, *trials])

        # Blocks overlap, so each pair of a ket and a bra is summed once.
        number = {state: index for index, state in enumerate(states)}
        blocks = [[number[state] for state in block.states] for block in settings.blocks]
        pairs = sorted({(ket, bra) for block in blocks for ket in block for bra in block})
        kets, bras = np.transpose(pairs)
        self._bras_of_ket = np.split(bras, np.flatnonzero(np.diff(kets)) + 1)
        place = {pair: index for index, pair in enumerate(pairs)}
        #: For each block, the pair (bras, kets) of each of its entries.
        self._places = [
            np.array([[place[ket, bra] for ket in block] for bra in block]) for block in blocks
        ]
        self.pairs = len(pairs)

    def steps(self, problem: Problem) -> Array:
        return np.arange(0, problem.steps + 1, self.settings.stride)

    def check_points(self, trajectories: int, scrambles: int | None) -> None:
        if trajectories < _FEWEST_TRAJECTORIES:
            raise ValueError(
                f"trajectories must be at least {_FEWEST_TRAJECTORIES} for levels, "
                f"got {trajectories}"
            )

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 16.0 * copies * len(self.steps(problem)) * SUBSETS * self.pairs * 4

    def _amplitudes(self, q: Array, p: Array, hbar: float) -> Array:
        """α (D, N) of the Gaussians at q, p (D, N)."""
        modes = self.settings.modes
        x = np.einsum("ki,in->kn", self._to_modes, q - modes.centre[:, None])
        momenta = np.einsum("ik,in->kn", modes.axes, p) / hbar
        return (x + 1j * momenta) / np.sqrt(2)

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        problem = snapshot.problem
        overlaps = problem.state.overlaps(
            frame.q, frame.p, problem.gamma, problem.hbar, frame.phase
        )
        terms = frame.amplitude * overlaps.conj()
        start = self._amplitudes(frame.sample.q, frame.sample.p, problem.hbar)
        # Far out, the overlap is zero, but a power of α might overflow.
        now = np.where(terms == 0, 0, self._amplitudes(frame.q, frame.p, problem.hbar))

        size = len(terms)
        terms, start, now = map(_in_subsets, (terms, start, now))
        numbers = 4 * len(self.settings.trials) * terms.shape[-1]
        at_once = max(_NUMBERS_AT_ONCE // numbers, 1)
        matrices = []
        for first in range(0, SUBSETS, at_once):
            snapshot.poll()
            some = slice(first, first + at_once)
            kets = self._kets(start[:, some].reshape(problem.dimension, -1)).conj()
            kets = kets.reshape(-1, *terms[some].shape) * terms[some]
            bras = self._bras(now[:, some].reshape(problem.dimension, -1))
            matrices.append(self._sum_pairs(bras.reshape(-1, 4, *terms[some].shape), kets))
        return {
            "matrix": np.concatenate(matrices),
            "counts": subset_counts(size),
            "probability": frame.sample.probability.sum(),
            "lost": frame.sample.probability[~frame.kept].sum(),
        }

    def _bras(self, alpha: Array) -> Array:
        """(states, 4, N): the harmonic and the trial state, and then both with H."""
        states = len(self.settings.trials)
        found = np.empty((states, 4, alpha.shape[1]), complex)
        size = max(_NUMBERS_AT_ONCE // self.projector.width, _FEWEST_AT_ONCE)
        for first in range(0, alpha.shape[1], size):
            some = slice(first, first + size)
            found[..., some] = self.projector(alpha[:, some]).reshape(4, states, -1).swapaxes(0, 1)
        return found

    def _sum_pairs(self, bras: Array, kets: Array) -> Array:
        """Σ bra · ket (subsets, pairs, 4), for `bras` (states, 4, subsets, n) and `kets` alike."""
        # As real dot products, which einsum does several times as fast as complex ones.
        parts = np.stack([kets.conj(), 1j * kets.conj()], axis=1).view(float)
        sums = [
            np.einsum("bksn,csn->sbkc", bras.view(float)[rows], part, order="C")
            for rows, part in zip(self._bras_of_ket, parts, strict=True)
        ]
        return np.concatenate(sums, axis=1).view(complex)[..., 0]

    def _levels(self, problem: Problem, groups: Sequence[Tally]) -> LevelsEstimate:
        total = pooled(groups)
        signals = Signals(
            steps=self.steps(problem),
            sums=total["matrix"],
            counts=total["counts"][0],
            places=self._places,
            lost=total["lost"] / total["probability"],
        )
        return estimate_levels(signals, self.settings, self._listed, problem.hbar)

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """For each level, the larger of the sampling errors of its energy and its transition."""
        levels = self._levels(problem, groups)
        return np.maximum(levels.error, levels.transition_error)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> LevelsEstimate:
        return self._levels(problem, groups)

    def describe(self) -> Description:
        return {"kind": "levels", "quanta": self.quanta} | self.settings.describe()
