"""The exact flow of a quadratic potential."""

import copy
import math
from functools import lru_cache
from typing import Self

import numpy as np

from hkverify.arrays import Array, as_matrix
from hkverify.engines.interface import Dynamics, Poll, Sample
from hkverify.engines.plain.tangent import CoupledTangent
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.potential import Terms
from hkverify.model.problem import Problem


class LinearFlow:
    """M and R at one step; they are the same for all trajectories. q − q_eq = `modes` · ξ."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.potential, Harmonic)
        self.dt, self.hbar, self.step = problem.dt, problem.hbar, 0
        self.q_eq = np.broadcast_to(problem.potential.q_eq, problem.dimension)
        self.v_eq = problem.potential.v_eq
        hessian = as_matrix(problem.potential.hessian, problem.dimension)
        root_mass = np.sqrt(problem.mass)
        self.curvatures, rotation = np.linalg.eigh(hessian / np.outer(root_mass, root_mass))
        self.omega = np.sqrt(self.curvatures + 0j)  # imaginary along a barrier
        self.modes = rotation / root_mass[:, None]
        self.dual = self.modes * problem.mass[:, None]
        self.tangent = CoupledTangent(self.modes.T @ problem.gamma @ self.modes)
        self.stability, self.prefactor = np.eye(2 * problem.dimension), np.ones(1, complex)

    def cos_sinc(self, time: float) -> tuple[Array, Array]:
        """cos ωt and sin(ωt)/ω of each mode."""
        return np.cos(self.omega * time).real, time * np.sinc(self.omega * time / np.pi).real

    def after(self, steps: int) -> Self:
        later = copy.copy(self)
        later.step, later.tangent = self.step + steps, copy.copy(self.tangent)
        # A rotation by less than π is exactly a kick, a drift and a kick, which count the branch.
        pieces = math.ceil(steps * self.dt * np.abs(self.omega).max() / 2) or 1
        cos, sinc = self.cos_sinc(steps * self.dt / pieces)
        kicks = {(k, k): c for k, c in enumerate(self.curvatures * sinc / (1 + cos))}
        terms = Terms(0.0, [0.0] * len(cos), kicks)
        for _ in range(pieces):
            later.tangent.kick(1.0, terms)
            later.tangent.drift(sinc)
            later.tangent.kick(1.0, terms)
        later.prefactor = later.tangent.prefactor()
        cos, sinc = self.cos_sinc(later.step * self.dt)
        modes, dual = self.modes, self.dual
        top = [modes * cos @ dual.T, modes * sinc @ modes.T]
        bottom = [dual * (-self.curvatures * sinc) @ dual.T, dual * cos @ modes.T]
        later.stability = np.vstack([np.hstack(top), np.hstack(bottom)])
        return later


# All batches of a run go through the same flows.
_first_flow = lru_cache(maxsize=8)(LinearFlow)
_next_flow = lru_cache(maxsize=256)(LinearFlow.after)


class ExactDynamics(Dynamics):
    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        self.flow = _first_flow(problem)
        self.q_eq = self.flow.q_eq[:, None]
        self.start = np.concatenate([sample.q - self.q_eq, sample.p])
        self.virial = (self.start[: problem.dimension] * sample.p).sum(axis=0)

    def advance(self, steps: int) -> None:
        self.poll()
        if steps:
            self.flow = _next_flow(self.flow, steps)

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        problem = self.problem
        z = np.einsum("ij,jn->in", self.flow.stability, self.start)
        shift, p = z[: problem.dimension], z[problem.dimension :]
        # S = [(q − q_eq)·p] / 2 between the two ends, less v_eq·t.
        twice_action = np.einsum("in,in->n", shift, p) - self.virial
        twice_action -= 2 * self.flow.v_eq * self.flow.step * problem.dt
        return shift + self.q_eq, p, self.flow.prefactor, twice_action * (0.5 / problem.hbar)
