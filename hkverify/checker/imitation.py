"""What a program would write, correct or with given slips, and how far it may stray from that."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.output import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Output
from hkverify.checker.slips import BRANCH, Setup, Slip, Terms, scaled
from hkverify.engines.interface import Frame, Sample
from hkverify.engines.plain.grid import sum_on_lines
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.model.problem import Problem
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, normalisation
from hkverify.model.states.state import State
from hkverify.model.states.superposition import Superposition
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol

#: Enough trajectories to tell which faults are worth a whole run, which takes more at a time.
FEW, _BATCH = 1024, 4096
#: For the stability matrix by central differences, in widths of the Gaussian.
_NUDGE = 1e-5


class Sums(NamedTuple):
    """The mean (T, K) of the terms, and the variance (T, 1) of one. NaN if they overflow."""

    value: Array
    variance: Array


def frequency(problem: Problem) -> float:
    """The fastest motion at the start: a vibration, or the spreading of a Gaussian."""
    spreading = np.diagonal(problem.gamma) / problem.mass
    return float(max(np.sqrt(np.abs(problem.curvatures).max()), spreading.max()))


class Imitation:
    """Runs at the times and columns of `output`. `step` is the other program's Verlet step.

    `density` is the one that the problem names. `reach` bounds ω·dt of our own steps.
    """

    def __init__(
        self, problem: Problem, density: GaussianDensity, output: Output, step: float, reach: float
    ) -> None:
        self.problem, self.density, self.output = problem, density, output
        self.step, self.reach = step, reach
        self.terms = lru_cache(maxsize=2)(self._terms)
        self.step_error = lru_cache(maxsize=None)(self._step_error)
        self.sums = lru_cache(maxsize=None)(self._sums)

    def rough(self, most: int, until: float = np.inf) -> "Imitation":
        """A cheaper one, at fewer times and with longer steps."""
        part = self.output.thinned(most, until)
        reach = self.reach * (1 if part.kind == TRAJECTORY else 2)  # no noise hides its error
        return Imitation(self.problem, self.density, part, self.step, reach)

    def _sums(self, slips: Sequence[Slip] = (), count: int = FEW) -> Sums:
        parts = []
        size = min(count, _BATCH if self.problem.dimension <= 6 else FEW)
        with np.errstate(all="ignore"):
            for batch in range(1 if self.output.kind == TRAJECTORY else count // size):
                problem, terms = self.terms(_joined(slips), batch, size)
                for slip in slips:
                    terms = slip.edit(terms)
                parts.append(self._add(problem, terms))
        return Sums(*(np.mean(part, axis=0) for part in zip(*parts, strict=True)))

    def _step_error(self, slips: tuple[Slip, ...] = ()) -> Array:
        """A bound (T, K) on what both programs' time steps add to the difference."""
        ours = self.sums(slips).value
        verlet = Slip("", "", Setup(step=self.step))
        peaks = self.output.peaks(ours)
        # Other schemes of second order err by as much, but elsewhere and at other times.
        other, safety = (verlet, *slips), 4.0 if self.output.kind == TRAJECTORY else 2.0
        if _joined(slips).step:  # a guess at their step, which is near it at best
            other, safety = (), 0.5
        share = np.abs(self.sums(other).value - ours) / peaks
        bound = safety * np.maximum.accumulate(share.max(axis=1))[:, None] * peaks

        def rectangles(x: Terms) -> Terms:  # S as a plain sum of L·dt is off by dt·ΔL/2
            problem, start = self._draw(_joined(slips), 0, FEW)
            change = _lagrangian(problem, x.q, x.p) - _lagrangian(problem, start.q, start.p)
            return x._replace(action=x.action + (_joined(slips).step or self.step) / 2 * change)

        bound += 1.2 * np.abs(self.sums((Slip("", "", edit=rectangles), *slips)).value - ours)
        if BRANCH in slips:  # close to the cut, a small error in R decides its sign
            left, right = (self.sums((scaled(np.exp(a)), *slips)).value for a in (0.02j, -0.02j))
            bound += np.abs(left - right)
        return bound

    def _draw(self, setup: Setup, batch: int, count: int) -> tuple[Problem, Sample]:
        posed = self.problem
        state = _altered(posed.state.describe(), setup)
        problem = replace(
            posed, state=state, mass=posed.mass * setup.mass, gamma=posed.gamma * setup.width
        )
        if self.output.start is not None:
            size, lengths = posed.dimension, posed.lengths
            nudges = _NUDGE * np.diag([*lengths, *(posed.hbar / lengths)])
            z = (self.output.start * [[1], [setup.momentum]]).reshape(-1, 1)
            z = np.hstack([z, z + nudges, z - nudges])
            return problem, Sample(z[:size], z[size:], np.ones(len(z.T), complex), np.ones(1))
        # sqrt-Husimi weights are bounded, but in many dimensions the bound is of no use.
        density = GaussianDensity(4) if posed.dimension <= 6 else self.density
        (source,) = Sobol(1).sources(0, batch, count, count)
        q, p, rho = density.draw(state, problem.gamma, posed.hbar, source)
        overlap = state.overlaps(q, p, problem.gamma, posed.hbar)
        return problem, Sample(q, p, overlap / rho, np.abs(overlap) ** 2 / rho)

    def _terms(self, setup: Setup, batch: int, count: int) -> tuple[Problem, Terms]:
        problem, sample = self._draw(setup, batch, count)
        times = np.maximum(setup.pace * self.output.times + setup.delay, 0)
        reach = self.reach / frequency(problem)
        longest = setup.step * setup.pace or min(
            max(reach, self.step / 4), 100 * self.reach * self.step
        )
        root = np.sqrt(np.broadcast_to(setup.root_width, problem.dimension))
        moving = replace(
            problem,
            gamma=problem.gamma * np.outer(root, root),
            integrator="verlet" if setup.step else "order4",
        )
        dynamics, rows = VerletDynamics(moving, sample, lambda: None), []
        for gap in np.diff(times, prepend=0).tolist():
            if gap:  # their times need not fall on any one grid of steps
                steps = max(round(gap / longest), 1) if setup.step else math.ceil(gap / longest)
                dynamics.problem = replace(moving, dt=gap / steps)
                dynamics.advance(steps)
            now = dynamics.frame()
            prefactor = np.broadcast_to(now.prefactor, now.phase.shape)
            rows.append((now.q.copy(), now.p.copy(), prefactor, now.phase * problem.hbar))
        q, p, prefactor, action = (np.stack(x, axis=-2) for x in zip(*rows, strict=True))
        energy = problem.kinetic_energy(sample.p) + problem.terms(sample.q).value
        nearness = sample.probability / np.abs(sample.weight)
        return problem, Terms(
            q, p, prefactor, action, np.outer(times, energy), sample.weight, nearness
        )

    def _add(self, problem: Problem, x: Terms) -> Sums:
        if self.output.kind == TRAJECTORY:
            z = np.concatenate([x.q, x.p])
            ahead, behind = np.split(z[..., 1:], 2, axis=2)
            nudges = _NUDGE * np.append(self.problem.lengths, problem.hbar / self.problem.lengths)
            stability = np.moveaxis((ahead - behind) / (2 * nudges), 0, 1).reshape(
                len(x.action), -1
            )
            value = np.hstack([z[..., 0].T, x.action[:, :1], x.prefactor[:, :1], stability])
            return Sums(value[:, self.output.columns], np.zeros((len(value), 1)))
        amplitude, phase = x.weight * x.prefactor, x.action / problem.hbar
        if self.output.kind == AUTOCORRELATION:
            q, p = (z.reshape(len(z), -1) for z in (x.q, x.p))
            turn = (-phase if x.mirrored else phase).ravel()
            bra = problem.state.overlaps(q, p, problem.gamma, problem.hbar, turn)
            terms = amplitude * (bra if x.mirrored else bra.conj()).reshape(phase.shape)
            # Under Husimi sampling the terms' mean square is about that of R. Which is larger?
            husimi = np.abs(x.weight) * x.nearness * np.abs(x.prefactor) ** 2
            square = np.maximum((np.abs(terms) ** 2).mean(axis=1), husimi.mean(axis=1))
            value = terms.mean(axis=1)
            return Sums(
                value[:, None], np.maximum(square - np.abs(value) ** 2, square / 4)[:, None]
            )
        assert self.output.kind == WAVEFUNCTION
        height = normalisation(problem.gamma, problem.hbar)
        ones, p, lines = np.ones(len(x.weight)), -x.p if x.mirrored else x.p, []
        for k, row in enumerate(amplitude):
            sample = Sample(x.q[:, k], p[:, k], row, ones)
            frame = Frame(sample, sample.q, sample.p, ones, phase[k], ones)
            lines += [sum_on_lines(problem, frame, np.empty((1, 0)), self.output.columns, _idle)[0]]
        # The variance where the Gaussians crowd. It stands for all x, since the rare large terms
        # of Husimi sampling fall in the tails.
        variance = (np.abs(amplitude) ** 2).mean(axis=1, keepdims=True) * height**2 / 2
        variance *= 1 if self.density.finite_variance else 6
        return Sums(np.array(lines) * height / len(ones) + 0 * variance, variance)


def _idle() -> None:
    pass


def _lagrangian(problem: Problem, q: Array, p: Array) -> Array:
    flat_q, flat_p = q.reshape(len(q), -1), p.reshape(len(p), -1)
    return (problem.kinetic_energy(flat_p) - problem.potential.survey(flat_q)).reshape(q.shape[1:])


def _joined(slips: Sequence[Slip]) -> Setup:
    changes = [zip(Setup._fields, slip.setup, Setup(), strict=True) for slip in slips]
    made: dict[str, Any] = {key: x for each in changes for key, x, plain in each if x != plain}
    return Setup(**made)


def _altered(state: dict[str, Any], setup: Setup) -> State:
    """A state, from its description, with another width or its momenta reversed."""
    if "gaussians" in state:
        parts: list[Any] = [_altered(part, setup) for part in state["gaussians"]]
        return Superposition(parts, [complex(*c) for c in state["coefficients"]])
    q, p, gamma = (np.array(state[key]) for key in ("q", "p", "gamma"))
    if "quanta" in state:
        return HarmonicEigenstate(state["quanta"], q, setup.momentum * p, setup.width * gamma)
    return Gaussian(q, setup.momentum * p, setup.width * gamma)
