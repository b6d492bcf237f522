"""All that is chosen for a run of levels: the blocks, the trial states, the step and the signal.

`choose_settings` is the entry point. A resumed run takes over the stored `Settings`.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import cost, pilot
from hkverify.engines.step_error import term_error
from hkverify.formula.polynomial import Polynomial, Quanta, keys
from hkverify.model.problem import Problem
from hkverify.observables.transform import bell
from hkverify.texts import Description
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.well import NormalModes

# Which harmonic states must be treated together. A signal damped over the time τ gives lines of
# width ħ/τ. The dynamics takes care of a coupling to a state that lies further away than that. A
# state under the same line is a *partner*, and only their *block* of the matrix ⟨m|U(t)|n⟩ tells
# their levels apart. Perturbation theory says here which partners are worth following. It gives no
# figure of the result but the error for those left.

#: A block of one listed state has at most this many partners. Its cost grows as their square.
_MOST_PARTNERS = 11
#: A partner is followed if it would shift a listed level by this share of the line width.
_WORTH_FOLLOWING = 5e-4
#: Listed states share a block if one has this weight in the other's level, so that each gets a
#: level of its own.
_SHARED = 0.1
#: The partners of a partner are followed too if it has this weight in a listed level.
_INFLUENTIAL = 0.02


class StateBlock(NamedTuple):
    """Harmonic states that are solved together. The first `len(omitted)` are listed ones."""

    states: tuple[Quanta, ...]
    #: For each listed state, the shift that partners outside the block may cause.
    omitted: tuple[float, ...]


class Coupling(NamedTuple):
    """What a partner alone would do to a state: the level's `shift`, and its own `weight` there."""

    shift: float
    weight: float


def listed_states(dimension: int, quanta: int) -> list[Quanta]:
    """All states with up to that many quanta: the ground state, the fundamentals, and so on."""
    return [
        tuple(modes.count(mode) for mode in range(dimension))
        for count in range(quanta + 1)
        for modes in itertools.combinations_with_replacement(range(dimension), count)
    ]


def faded_inverse(gaps: Array, width: float) -> Array:
    """1/gap, fading to 0 under the line: how much of a coupled state a filtered state takes up."""
    return np.divide(1 - bell(gaps, width), gaps, out=np.zeros(len(gaps)), where=gaps != 0)


class Screen:
    """Second-order estimates of what lies under the lines of the `listed` states."""

    def __init__(self, hamiltonian: Hamiltonian, listed: list[Quanta], width: float) -> None:
        self.hamiltonian = hamiltonian
        self.listed = np.array(listed)
        self.width = width
        self.partners = cache(self._partners)
        self._orders = cache(self._first_and_second_order)
        self._distant = lru_cache(256)(self._distant_couplings)  # in 15 modes, 0.5 MB each

    def _gaps(self, state: Quanta, others: Array) -> Array:
        return self.hamiltonian.harmonic([state]) - self.hamiltonian.harmonic(others)

    def _distant_couplings(self, state: Quanta) -> tuple[Array, Array, Array]:
        """The keys of the coupled states, the couplings, and their first-order amplitudes."""
        row = self.hamiltonian.row(state)
        amplitudes = row.coefficients * faded_inverse(self._gaps(state, row.powers), self.width)
        return keys(row.powers), row.coefficients, amplitudes

    def _first_and_second_order(self, state: Quanta) -> Array:
        """Two energies, at whose sum the state's line is expected."""
        _, couplings, amplitudes = self._distant(state)
        return np.array([self.hamiltonian.matrix([state])[0, 0], (couplings * amplitudes).sum()])

    def _least_gap(self, state: Quanta, other: Quanta) -> float:
        """How near the two lines may come."""
        first, second = self._orders(state) - self._orders(other)
        # For two quanta of a bond to hydrogen, the higher orders are a fifth of the second.
        return float(max(abs(first + second) - 0.2 * abs(second), 0))

    def _effective_coupling(self, first: Quanta, second: Quanta) -> float:
        """⟨first|H|second⟩, with the paths through distant states."""
        own_keys, couplings, amplitudes = self._distant(first)
        other_keys, other_couplings, other_amplitudes = self._distant(second)
        _, own, other = np.intersect1d(own_keys, other_keys, True, return_indices=True)
        paths = couplings[own] * other_amplitudes[other] + amplitudes[own] * other_couplings[other]
        direct = couplings[own_keys == keys(np.array([second]))]
        return float(direct.sum() + paths.sum() / 2)

    def _candidates(self, state: Quanta) -> set[Quanta]:
        """Nearby states with a strong direct coupling, or that differ by an exchange of quanta."""
        reach = 3 * self.width  # where a line has 1% of its height
        row = self.hamiltonian.row(state)
        near = row.select(np.abs(self._gaps(state, row.powers)) < reach)
        strongest = near.select(np.argsort(-np.abs(near.coefficients), kind="stable")[:30])
        alike = self.listed[self.listed.sum(axis=1) == sum(state)]
        alike = alike[np.abs(self._gaps(state, alike)) < reach]
        return {*strongest.monomials(), *map(tuple, alike.tolist())} - {state}

    def _partners(self, state: Quanta) -> dict[Quanta, Coupling]:
        """Each candidate's effect, from the two-level problem."""
        found = {}
        for other in sorted(self._candidates(state)):
            coupling = self._effective_coupling(state, other)
            if coupling:
                gap = self._least_gap(state, other)
                splitting = float(np.hypot(gap, 2 * coupling))
                shift = (splitting - gap) / 2
                found[other] = Coupling(shift * float(bell(gap, self.width)), shift / splitting)
        return found

    def influential(self) -> set[Quanta]:
        """The listed states, and the partners that have a large part in their levels."""
        found = set(map(tuple, self.listed.tolist()))
        couplings = [entry for state in found for entry in self.partners(state).items()]
        return found | {other for other, coupling in couplings if coupling.weight > _INFLUENTIAL}

    def shifts(self, state: Quanta) -> dict[Quanta, float]:
        """How far each partner, and each partner's partner, may move the state's level."""
        shifts = {other: coupling.shift for other, coupling in self.partners(state).items()}
        for other, coupling in self.partners(state).items():
            if coupling.weight > _INFLUENTIAL:
                for further, onward in self.partners(other).items():
                    shifts[further] = shifts.get(further, 0.0) + coupling.weight * onward.shift
        shifts.pop(state, None)
        return shifts


def choose_blocks(screen: Screen) -> list[StateBlock]:
    """Blocks that hold each of the screen's listed states once."""
    from scipy.sparse import csgraph  # slow to import

    listed = list(map(tuple, screen.listed.tolist()))
    mixed = np.zeros((len(listed), len(listed)), bool)
    for row, state in enumerate(listed):
        for other, coupling in screen.partners(state).items():
            if coupling.weight > _SHARED and coupling.shift > _WORTH_FOLLOWING * screen.width:
                mixed[row] |= (screen.listed == other).all(axis=1)
    count, labels = csgraph.connected_components(mixed, directed=False)
    return [
        _block(screen, [listed[row] for row in np.flatnonzero(labels == label)])
        for label in range(count)
    ]


def _block(screen: Screen, members: list[Quanta]) -> StateBlock:
    all_shifts = [screen.shifts(state) for state in members]
    largest: dict[Quanta, float] = {}
    for shifts in all_shifts:
        for other in shifts.keys() - set(members):
            largest[other] = max(largest.get(other, 0.0), shifts[other])
    ranked = sorted(largest, key=lambda other: (-largest[other], other))
    worthy = [other for other in ranked if largest[other] > _WORTH_FOLLOWING * screen.width]
    states = (*members, *worthy[: _MOST_PARTNERS + len(members) - 1])
    omitted = [
        float(np.linalg.norm([shift for other, shift in shifts.items() if other not in states]))
        for shifts in all_shifts
    ]
    return StateBlock(states, tuple(omitted))


# Trial states: better guesses of the eigenstates than the harmonic ones. The mixed estimate
# ⟨bra|H|φ⟩/⟨bra|φ⟩ of a filtered state φ is off by the product of the errors of the bra and of φ,
# and its noise falls with the bra's error too. So each harmonic state is joined by the few others
# that lower that error most. They need not be enough to give the level themselves.

#: The most states that join one. With more, the bras would cost several times the trajectories.
_ADMIXED = 24
#: The same for a partner that has little weight in any listed level, and so passes on little error.
_ADMIXED_TO_MINOR = 6
#: A state within this many line widths does not join. It is a partner, which is a block's work.
_DISTANT = 1.5


class TrialState(NamedTuple):
    """A normalised sum of harmonic `states` with those `coefficients`. The first is its own."""

    states: tuple[Quanta, ...]
    coefficients: tuple[float, ...]

    def polynomial(self) -> Polynomial:
        return Polynomial(np.array(self.states), np.array(self.coefficients))


def trial_state(
    hamiltonian: Hamiltonian, state: Quanta, width: float, influential: bool
) -> TrialState:
    """The trial state for a harmonic one, whose line has that `width`."""
    row = hamiltonian.row(state)
    gaps = np.abs(hamiltonian.harmonic([state]) - hamiltonian.harmonic(row.powers))
    distant = (gaps > _DISTANT * width) & (row.coefficients != 0)
    second_order = row.coefficients[distant] ** 2 / gaps[distant]
    count = _ADMIXED if influential else _ADMIXED_TO_MINOR
    strongest = row.select(distant).select(np.argsort(-second_order, kind="stable")[:count])
    states = (state, *strongest.monomials())

    # The eigenvector is followed from the harmonic state. The one with most of that state will not
    # do: from three quanta of a bond to hydrogen, it is the next level's.
    harmonic = np.diag(hamiltonian.harmonic(states))
    anharmonic = hamiltonian.matrix(states) - harmonic
    vector = np.eye(len(states))[0]
    for strength in np.arange(1, 9) / 8:  # in steps that each turn it but little
        vectors = np.linalg.eigh(harmonic + strength * anharmonic)[1]
        vector = vectors[:, np.abs(vector @ vectors).argmax()]
    return TrialState(states, tuple(vector.tolist()))


# The step, the signal and the trajectories.

INTEGRATOR = "order4"
#: A trajectory is dropped once its prefactor passes this. Few do in a sound well within so short a
#: signal. Where many escape, a limit of 30 trebles the noise and gains no accuracy.
DISCARD_ABOVE = 5.0

#: The damping times τ that are tried, times the highest frequency. At the first, a line has no
#: height left one quantum away. A longer signal is noisier, and has more of the method's error.
_DAMPING_TIMES = (7, 10, 14, 20, 28, 40, 56)
#: The next is tried while the partners that no block has room for may shift a fundamental by this
#: share of the largest quantum,
_OMITTED = 5e-4
#: unless fewer than this share of the trajectories would last for twice that time.
_SURVIVORS = 0.7
#: The signal ends after this many τ, where the damping leaves 0.2% of it.
_DURATION = 3.5
#: Observations in the shortest period. Lines fold onto a level from this many of the largest quanta
#: away: beyond the reach of any quartic term, and between two of that mode's own levels.
_OBSERVATIONS_PER_PERIOD = 6.5
#: The step may shift the phase estimate by this share of the largest quantum.
_STEP_ERROR = 5e-4


class Settings(NamedTuple):
    """The choices. Energies and times are in atomic units."""

    modes: NormalModes
    damping_time: float
    dt: float
    steps: int
    #: The steps from one observation to the next.
    stride: int
    #: How far the time step shifts the phase estimate, which the mixed one feels less.
    step_error: float
    #: The number a of the density from which the trajectories start.
    sampling: float
    discard_above: float
    #: How many run unless the user says.
    trajectories: int
    blocks: tuple[StateBlock, ...]
    #: One for each state in any block.
    trials: tuple[TrialState, ...]

    def describe(self) -> Description:
        """In JSON's types, as results and checkpoints store it."""
        return self._asdict() | {
            "modes": [part.tolist() for part in self.modes],
            "blocks": [_as_lists(*block) for block in self.blocks],
            "trials": [_as_lists(*trial) for trial in self.trials],
        }

    @classmethod
    def from_description(cls, stored: Description) -> Self:
        """The reverse of `describe`. Raises a KeyError if `stored` is of something else."""
        given = cls(**{name: stored[name] for name in cls._fields})
        return given._replace(
            modes=NormalModes(*map(np.array, stored["modes"])),
            blocks=tuple(StateBlock(tuple(map(tuple, s)), tuple(x)) for s, x in stored["blocks"]),
            trials=tuple(TrialState(tuple(map(tuple, s)), tuple(x)) for s, x in stored["trials"]),
        )


def _as_lists(states: tuple[tuple[int, ...], ...], numbers: tuple[float, ...]) -> list[object]:
    return [list(map(list, states)), list(numbers)]


def choose_settings(
    problem_with: Callable[[float, int, float | None], Problem],
    engine: str,
    modes: NormalModes,
    hamiltonian: Hamiltonian,
    quanta: int,
) -> Settings:
    """The settings for the levels with up to that many `quanta`, which only the blocks depend on.

    `problem_with(dt, steps, discard_above)` poses the motion of the well's harmonic ground state.
    """
    fastest = float(modes.omega.max())
    spacing = 2 * math.pi / fastest / _OBSERVATIONS_PER_PERIOD
    shortest = _DAMPING_TIMES[0] / fastest
    # The step is halved, from ω·dt below a half, until it is good enough for the shortest signal.
    for stride in 2, 4, 8, 16, 32:
        dt = spacing / stride
        problem = problem_with(dt, math.ceil(shortest / dt), None)
        step_error = problem.hbar * term_error(problem, engine, shortest, dt, INTEGRATOR) / shortest
        if step_error < _STEP_ERROR * problem.hbar * fastest:
            break
    problem = replace(problem, discard_above=DISCARD_ABOVE)
    damping_time = _damping_time(problem, engine, hamiltonian, stride)

    width = problem.hbar / damping_time
    screen = Screen(hamiltonian, listed_states(problem.dimension, quanta), width)
    blocks = choose_blocks(screen)
    influential = screen.influential()
    states = sorted({state for block in blocks for state in block.states})
    steps = stride * math.ceil(_DURATION * damping_time / spacing)
    return Settings(
        modes=modes,
        damping_time=damping_time,
        dt=problem.dt,
        steps=steps,
        stride=stride,
        step_error=step_error,
        sampling=_density(problem.dimension),
        discard_above=DISCARD_ABOVE,
        trajectories=_affordable(problem, engine, steps, len(states) * (steps // stride)),
        blocks=tuple(blocks),
        trials=tuple(trial_state(hamiltonian, x, width, x in influential) for x in states),
    )


def _affordable(problem: Problem, engine: str, steps: int, overlaps: int) -> int:
    """The default number of trajectories, if each takes so many steps and overlaps.

    It is what 40 seconds on one core pay for, by the cost model, as a power of two from 8192 to
    32768. The sampling error is then seldom the largest.
    """
    each = cost.seconds(steps * cost.step_operations(problem), engine)
    each += overlaps * cost.OVERLAP_SECONDS
    return int(2 ** np.clip(math.floor(math.log2(40 / each)), 13, 15))


def _density(dimension: int) -> float:
    """The density's number a: Husimi's is 2, and sqrt-Husimi's 4.

    A term is the Husimi density times a polynomial in α. One of degree k moves the mean of |α|²
    from D to D + k/2, and a = 2 + k/D follows it. Two states and a quartic term make k = 6.
    """
    return min(2 + 6 / dimension, 4.0)


def _damping_time(problem: Problem, engine: str, hamiltonian: Hamiltonian, stride: int) -> float:
    """The shortest that the blocks can cope with, as far as the trajectories last."""
    largest_quantum = float(hamiltonian.quanta.max())
    times = [each * problem.hbar / largest_quantum for each in _DAMPING_TIMES]
    fundamentals = listed_states(problem.dimension, 1)
    # The Husimi density is the Wigner function, twice as wide in variance.
    q, p = problem.scatter(256)
    q = problem.centres + math.sqrt(2) * (q - problem.centres)
    steps = np.arange(0, 2 * times[-1] / problem.dt + stride, stride).astype(int)
    frames = zip(steps, pilot.follow(problem, engine, q, math.sqrt(2) * p, steps), strict=True)

    for time, longer in itertools.pairwise(times):
        blocks = choose_blocks(Screen(hamiltonian, fundamentals, problem.hbar / time))
        if max(max(block.omitted) for block in blocks) < _OMITTED * largest_quantum:
            return time
        last = next(frame for step, frame in frames if step * problem.dt >= 2 * longer)
        if last.kept.mean() < _SURVIVORS:
            return time
    return times[-1]
