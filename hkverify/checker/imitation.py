"""Our result at another program's times, as a right program gives it or one with given mistakes."""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.mistake import Mistake, Paths, Setup, joint_setup
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, Series, action_column
from hkverify.checker.stability import Variation, VariedTangent
from hkverify.engines.interface import FAR, Frame, Sample, never_stop
from hkverify.engines.plain.grid import sum_on_lines
from hkverify.engines.plain.verlet import VerletDynamics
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
    `moments(mistakes, count)` gives a run's result, and remembers it.
    """

    def __init__(
        self,
        problem: Problem,
        density: GaussianDensity,
        theirs: Series,
        their_step: float,
        phase_per_step: float = _PHASE_PER_STEP,
    ) -> None:
        self.problem = problem
        self.density = density
        self.theirs = theirs
        self.their_step = their_step
        self.phase_per_step = phase_per_step
        self.moments = cache(self._moments)
        # Paths are large, and guesses that share a setup mostly follow one another.
        self._recent_paths = lru_cache(maxsize=2)(self._paths)

    def rough(self, most: int, until: float) -> "Imitation":
        """A cheaper one, at fewer times. Its steps are longer too, if noise hides their error."""
        part = self.theirs.thinned(most, until)
        phase_per_step = self.phase_per_step if part.kind == TRAJECTORY else 2 * self.phase_per_step
        return Imitation(self.problem, self.density, part, self.their_step, phase_per_step)

    def _moments(self, mistakes: tuple[Mistake, ...], count: int = FEW) -> Moments:
        """The estimator of Eq. (22) from `count` trajectories, with these mistakes."""
        size = min(count, _BATCH if self.problem.dimension <= LOW_DIMENSION else FEW)
        batches = 1 if self.theirs.kind == TRAJECTORY else count // size
        parts = []
        with np.errstate(all="ignore"):
            for batch in range(batches):
                paths = self._recent_paths(joint_setup(mistakes), batch, size)
                for mistake in mistakes:
                    paths = mistake.edit(paths)
                parts.append(self._observe(paths))
        value = np.mean([part.value for part in parts], axis=0)
        value = np.where(np.abs(value) < FAR, value, np.nan)  # its square would overflow
        for mistake in mistakes:
            value = mistake.edit_result(value)
        return Moments(value, np.mean([part.variance for part in parts], axis=0))

    def _paths(self, setup: Setup, batch: int, size: int) -> Paths:
        problem = _as_set_up(self.problem, setup)
        start = self._start(problem, setup, batch, size)
        times = np.maximum(setup.pace * self.theirs.times + setup.delay, 0)
        root = np.sqrt(np.broadcast_to(setup.prefactor_width, problem.dimension))
        moving = replace(
            problem,
            gamma=problem.gamma * np.outer(root, root),  # the dynamics uses γ for R alone
            integrator="verlet" if setup.step else INTEGRATOR,
        )
        dynamics = VerletDynamics(moving, start, never_stop)
        last_column = self.theirs.columns.max() if self.theirs.kind == TRAJECTORY else 0
        is_compared = bool(last_column > action_column(problem.dimension) + 1)
        tangent = VariedTangent(dynamics, setup.variation, wanted=is_compared)
        if is_compared or setup.variation != Variation():
            dynamics.tangent = tangent  # type: ignore[assignment]  # it has the same methods
        q, p, prefactor, action, stability = [], [], [], [], []
        for gap in np.diff(times, prepend=0).tolist():
            if gap:  # their times need not fall on any one grid of steps
                steps = self._steps(gap, problem, setup)
                dynamics.problem = replace(moving, dt=gap / steps)
                for stride in [1] * steps if setup.variation.needs_matrix else [steps]:
                    dynamics.advance(stride)
                    tangent.follow_root()
            now = dynamics.frame()
            q.append(now.q.copy())
            p.append(now.p.copy())
            prefactor.append(np.broadcast_to(now.prefactor, now.phase.shape))
            action.append(now.phase * problem.hbar)
            stability.append(tangent.matrix[0].copy())
        return Paths(
            problem,
            start,
            times,
            q=np.stack(q, axis=1),
            p=np.stack(p, axis=1),
            prefactor=np.stack(prefactor),
            action=np.stack(action),
            stability=np.stack(stability),
            weight=start.weight,
        )

    def _steps(self, gap: float, problem: Problem, setup: Setup) -> int:
        """How many steps cover the time `gap`."""
        if setup.step:
            return max(round(gap / (setup.step * setup.pace)), 1)
        step = self.phase_per_step / fastest_frequency(problem)
        step = max(step, _SHORTEST_STEP * self.their_step)
        step = min(step, _LONGEST_STEP * self.phase_per_step * self.their_step)
        return math.ceil(gap / step)

    def _start(self, problem: Problem, setup: Setup, batch: int, size: int) -> Sample:
        """A batch of points, or their one point."""
        if self.theirs.start is not None:
            q, p = self.theirs.start[..., None]
            return Sample.unweighted(q, setup.momentum * p)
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
        problem = paths.problem
        q = paths.q.reshape(problem.dimension, -1)
        p = paths.p.reshape(problem.dimension, -1)
        phase = paths.action.ravel() / problem.hbar
        if paths.mirrored:
            overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar, -phase)
        else:
            overlap = problem.state.overlaps(q, p, problem.gamma, problem.hbar, phase).conj()
        amplitude = paths.weight * paths.prefactor
        terms = amplitude * overlap.reshape(paths.action.shape)
        value = terms.mean(axis=1)
        # They may sample either density. Under Husimi's, the terms' mean square is about that of R.
        husimi = np.abs(paths.weight) * paths.overlap_modulus * np.abs(paths.prefactor) ** 2
        square = np.maximum((np.abs(terms) ** 2).mean(axis=1), husimi.mean(axis=1))
        variance = np.maximum(square - np.abs(value) ** 2, _LEAST_VARIANCE * square)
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
            (line,) = sum_on_lines(problem, frame, np.empty((1, 0)), x, never_stop)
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


def _as_set_up(problem: Problem, setup: Setup) -> Problem:
    state = state_from(_state_as_set_up(problem.state.describe(), setup))
    mass = problem.mass * setup.mass
    return replace(problem, state=state, mass=mass, gamma=problem.gamma * setup.width)


def _state_as_set_up(state: Description, setup: Setup) -> Description:
    if "gaussians" in state:
        return state | {"gaussians": [_state_as_set_up(part, setup) for part in state["gaussians"]]}
    p = setup.momentum * np.array(state["p"])
    return state | {"p": p, "gamma": setup.width * np.array(state["gamma"])}
