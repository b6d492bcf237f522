"""Our result at another program's times, as a right program gives it or one with given mistakes."""

import math
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.checker.mistake import Mistake, Paths, Setup, joint_setup
from hkverify.checker.motion import Leg, Motion, Track, along, move, track_of
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, Series, action_column
from hkverify.engines import plain
from hkverify.engines.interface import FAR, Engine, Frame, Sample, never_stop
from hkverify.machine import usable_cores
from hkverify.model.descriptions import state_from
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import normalisation
from hkverify.sampling.densities import GaussianDensity, SqrtHusimi
from hkverify.sampling.points import Sobol
from hkverify.texts import Description

# The numbers here are conventions, unless a reason is given.

#: Enough trajectories to tell which guesses are worth a whole run.
FEW = 1024
#: Up to this dimension we sample the sqrt-Husimi density, whose weights are bounded, in batches of
#: `_BATCH`. Beyond it the bound is of no use: we take the problem's density, and `FEW` at a time.
LOW_DIMENSION = 6
_BATCH = 4096
#: Our own integrator, and the most ω·dt for its steps.
INTEGRATOR = "order4"
_PHASE_PER_STEP = 0.3
#: Whatever ω is, our steps may be this share of theirs; and they are at most this many of theirs
#: for each radian of the above.
_SHORTEST_STEP = 1 / 4
_LONGEST_STEP = 100
#: The variance of a term of C(t) is taken as at least this share of its mean square.
_LEAST_VARIANCE = 1 / 4
#: Widens the variance of ψ(x) under a density that has none, as the Husimi density (Eq. 42).
_HEAVY_TAILS = 6


class Moments(NamedTuple):
    """The mean (T, K) of the terms, and the variance (T, 1) of one. NaN if they overflow."""

    value: Array
    variance: Array


def fastest_frequency(problem: Problem) -> float:
    """ω of the fastest motion at the start: a vibration, or the spreading of a Gaussian."""
    vibration = np.sqrt(np.abs(problem.curvatures).max())
    spreading = (np.diagonal(problem.gamma) / problem.mass).max()
    return float(max(vibration, spreading))


class Imitation:
    """Runs of `problem` at the times and columns of `theirs`, all from the same fixed points.

    `density` is the one that the problem names, and `their_step` the other program's Verlet step.
    The `engine` does all that it can. Every batch's result is remembered.
    """

    def __init__(
        self,
        problem: Problem,
        density: GaussianDensity,
        theirs: Series,
        their_step: float,
        phase_per_step: float = _PHASE_PER_STEP,
        engine: Engine = plain.ENGINE,
    ) -> None:
        self.problem = problem
        self.density = density
        self.theirs = theirs
        self.their_step = their_step
        self.phase_per_step = phase_per_step
        self.engine = engine
        self._batch = cache(self._batch_moments)
        self._points = lru_cache(maxsize=32)(self._drawn)
        self._tracks: dict[Hashable, Track] = {}
        # Of `FEW` trajectories. Most guesses share the right ones, or else follow one another.
        self._right_paths = cache(lambda: list(self._paths(Setup(), 0, FEW)))
        self._recent_paths = lru_cache(maxsize=1)(lambda setup: list(self._paths(setup, 0, FEW)))

    def at(self, part: Series, phase_per_step: float) -> "Imitation":
        """The same runs, at the times of a `part` of their series."""
        step = self.their_step
        return Imitation(self.problem, self.density, part, step, phase_per_step, self.engine)

    def rough(self, most: int, until: float) -> "Imitation":
        """A cheaper one, at fewer times. Its steps are longer too, if noise hides their error."""
        part = self.theirs.thinned(most, until)
        return self.at(part, self.phase_per_step * (1 if part.kind == TRAJECTORY else 2))

    @property
    def batch_size(self) -> int:
        """A run of more trajectories than these begins with the whole of every shorter one."""
        return _BATCH if self.problem.dimension <= LOW_DIMENSION else FEW

    def moments(self, mistakes: tuple[Mistake, ...], count: int = FEW) -> Moments:
        """The estimator of Eq. (22) from `count` trajectories, with these mistakes."""
        if self.theirs.kind == TRAJECTORY:
            count = FEW  # every count is the same one trajectory
        size = min(count, self.batch_size)
        batch = partial(self._batch, mistakes, size)
        if count > size and self.engine is not plain.ENGINE:  # NumPy's steps hold the GIL
            with ThreadPoolExecutor(usable_cores()) as pool:
                parts = list(pool.map(batch, range(count // size)))
        else:
            parts = list(map(batch, range(count // size)))
        with np.errstate(all="ignore"):
            value = np.mean([part.value for part in parts], axis=0)
            variance = np.mean([part.variance for part in parts], axis=0)
        value = np.where(np.abs(value) < FAR, value, np.nan)  # its square would overflow
        for mistake in mistakes:
            value = mistake.edit_result(value)
        return Moments(value, variance)

    def _batch_moments(self, mistakes: tuple[Mistake, ...], size: int, batch: int) -> Moments:
        """Those of one batch. NumPy takes over for good from a kernel that fails."""

        def imitated(name: str) -> Moments:
            if name == "numpy":
                self.engine = plain.ENGINE
            return self._imitated(mistakes, size, batch)

        name = "numpy" if self.engine is plain.ENGINE else "numba"
        return engines.attempt(imitated, name, insist=False)

    def _imitated(self, mistakes: tuple[Mistake, ...], size: int, batch: int) -> Moments:
        setup = joint_setup(mistakes)
        stretches: Iterable[Paths]
        parts = []
        with np.errstate(all="ignore"):
            if (batch, size) != (0, FEW):
                stretches = self._paths(setup, batch, size)
            else:
                stretches = self._right_paths() if setup == Setup() else self._recent_paths(setup)
            for paths in stretches:
                for mistake in mistakes:
                    paths = mistake.edit(paths)
                parts.append(self._observe(paths))
        return Moments._make(map(np.concatenate, zip(*parts, strict=True)))

    def _paths(self, setup: Setup, batch: int, size: int) -> Iterator[Paths]:
        """The trajectories of one batch, a stretch of times after another."""
        problem = _as_set_up(self.problem, setup)
        start = self._points(setup.width, setup.momentum, batch, size)
        times = np.maximum(setup.pace * self.theirs.times + setup.delay, 0)
        root = np.sqrt(np.broadcast_to(setup.prefactor_width, problem.dimension))
        moving = replace(
            problem,
            gamma=problem.gamma * np.outer(root, root),  # the dynamics uses γ for R alone
            integrator="verlet" if setup.step else INTEGRATOR,
        )
        gaps = np.diff(times, prepend=0).tolist()  # their times need not fall on one grid of steps
        steps_over = cache(lambda gap: self._steps(gap, problem, setup))
        legs = [Leg(steps_over(gap), gap / steps_over(gap)) if gap else Leg(0, 0) for gap in gaps]
        for motion in self._motions(moving, start, legs, setup):
            reached, times = np.split(times, [len(motion.action)])
            yield Paths(problem, start, reached, *motion, weight=start.weight)

    def _motions(
        self, problem: Problem, start: Sample, legs: list[Leg], setup: Setup
    ) -> Iterable[Motion]:
        variation = setup.variation
        if self.theirs.kind != TRAJECTORY:
            return move(problem, start, legs, variation, False, self.engine)
        # In many dimensions the matrices of all stages are too large to hold at once.
        if problem.dimension > LOW_DIMENSION or problem.discard_above is not None:
            with_matrix = bool(self.theirs.columns.max() > action_column(problem.dimension) + 1)
            return move(problem, start, legs, variation, with_matrix, self.engine)
        path = setup.mass, setup.momentum, problem.integrator, variation.needs_matrix, *legs
        if path not in self._tracks:
            self._tracks[path] = track_of(problem, start, legs, variation.needs_matrix)
        return [along(problem, start, self._tracks[path], variation)]

    def _steps(self, gap: float, problem: Problem, setup: Setup) -> int:
        """How many steps cover the time `gap`."""
        if setup.step:
            return max(round(gap / (setup.step * setup.pace)), 1)
        step = self.phase_per_step / fastest_frequency(problem)
        # Times in too large a unit make their step look shorter than dt.
        theirs = max(self.their_step, min(self.their_step * setup.pace, problem.dt))
        step = max(step, _SHORTEST_STEP * theirs)
        step = min(step, _LONGEST_STEP * self.phase_per_step * theirs)
        return math.ceil(gap / step)

    def _drawn(self, width: float, momentum: float, batch: int, size: int) -> Sample:
        """A batch of points, or their one point, with those two factors of a `Setup`."""
        if self.theirs.start is not None:
            q, p = self.theirs.start[..., None]
            return Sample.unweighted(q, momentum * p)
        problem = _as_set_up(self.problem, Setup(width=width, momentum=momentum))
        density = SqrtHusimi() if problem.dimension <= LOW_DIMENSION else self.density
        (source,) = Sobol(1).sources(0, batch, size, size)
        q, p, rho = density.draw(problem.state, problem.gamma, problem.hbar, source)
        overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar)
        return Sample(q, p, overlap / rho, np.abs(overlap) ** 2 / rho)

    def _observe(self, paths: Paths) -> Moments:
        if self.theirs.kind == TRAJECTORY:
            return self._trajectory(paths)
        if self.theirs.kind == AUTOCORRELATION:
            return self._autocorrelation(paths)
        return self._wavefunction(paths)

    def _trajectory(self, paths: Paths) -> Moments:
        stability = paths.stability.reshape(len(paths.times), -1)
        q, p = paths.q[..., 0].T, paths.p[..., 0].T
        value = np.hstack([q, p, paths.action, paths.prefactor, stability])
        return Moments(value[:, self.theirs.columns], np.zeros((len(value), 1)))

    def _autocorrelation(self, paths: Paths) -> Moments:
        terms = paths.weight * paths.prefactor * _overlaps(paths)
        value = terms.mean(axis=1)
        # They may sample either density. Under Husimi's, the terms' mean square is about that of R.
        husimi = np.abs(paths.weight) * paths.overlap_modulus * _squared(paths.prefactor)
        square = np.maximum(_squared(terms).mean(axis=1), husimi.mean(axis=1))
        variance = np.maximum(square - _squared(value), _LEAST_VARIANCE * square)
        return Moments(value[:, None], variance[:, None])

    def _wavefunction(self, paths: Paths) -> Moments:
        problem = paths.problem
        amplitude = paths.weight * paths.prefactor
        phase = paths.action / problem.hbar
        p = -paths.p if paths.mirrored else paths.p
        ones = np.ones(len(paths.weight))
        x = self.theirs.columns
        sums = []
        for k in range(len(paths.times)):
            sample = Sample(paths.q[:, k], p[:, k], amplitude[k], ones)
            frame = Frame(sample, sample.q, sample.p, prefactor=ones, phase=phase[k], kept=ones)
            (line,) = self.engine.sum_on_lines(problem, frame, np.empty((1, 0)), x, never_stop)
            sums.append(line)
        height = normalisation(problem.gamma, problem.hbar)
        # The variance where the Gaussians crowd. It stands for all x, since the rare large terms
        # of Husimi sampling fall in the tails.
        variance = (np.abs(amplitude) ** 2).mean(axis=1, keepdims=True) * height**2 / 2
        if not self.density.finite_variance:
            variance *= _HEAVY_TAILS
        # The sum passes over a trajectory that overflowed, but the variance does not.
        nan_on_overflow = 0 * variance
        return Moments(np.array(sums) * height / len(ones) + nan_on_overflow, variance)


def _overlaps(paths: Paths) -> Array:
    """⟨ψ₀|g_z(t)⟩ e^(iS/ħ), (T, N)."""
    problem = paths.problem
    q = paths.q.reshape(problem.dimension, -1)
    p = paths.p.reshape(problem.dimension, -1)
    phase = paths.action.ravel() / problem.hbar
    if paths.mirrored:
        overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar, -phase)
    else:
        overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar, phase).conj()
    return overlap.reshape(paths.action.shape)


def _squared(z: Array) -> Array:
    """|z|², without the root."""
    return z.real**2 + z.imag**2


def _as_set_up(problem: Problem, setup: Setup) -> Problem:
    state = state_from(_state_as_set_up(problem.state.describe(), setup))
    mass = problem.mass * setup.mass
    return replace(problem, state=state, mass=mass, gamma=problem.gamma * setup.width)


def _state_as_set_up(state: Description, setup: Setup) -> Description:
    if "gaussians" in state:
        return state | {"gaussians": [_state_as_set_up(part, setup) for part in state["gaussians"]]}
    p = setup.momentum * np.array(state["p"])
    return state | {"p": p, "gamma": setup.width * np.array(state["gamma"])}
