"""All that the program chooses for a run of levels, and how a resumed run takes it over."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hkverify.engines import cost, pilot
from hkverify.engines.step_error import term_error
from hkverify.model.problem import Problem
from hkverify.texts import Description
from hkverify.vibrations.blocks import Screen, StateBlock, choose_blocks, listed_states
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.trial import TrialState, trial_state
from hkverify.vibrations.well import NormalModes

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
