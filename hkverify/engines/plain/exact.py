"""The exact flow of a quadratic potential."""

import math

import numpy as np

from hkverify import checks
from hkverify.checks import Array
from hkverify.engines.base import Poll, Sample, Swarm
from hkverify.engines.plain.tangent import CoupledTangent
from hkverify.potentials.base import Terms
from hkverify.potentials.harmonic import Harmonic
from hkverify.problem import Problem


class ExactSwarm(Swarm):
    """Works in mass-weighted normal modes, where q − q_eq = `modes` · ξ."""

    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        assert isinstance(problem.potential, Harmonic)
        self.v_eq = problem.potential.v_eq
        self.q_eq = np.broadcast_to(problem.potential.q_eq, problem.dimension)[:, None]
        hessian = checks.as_matrix(problem.potential.hessian, problem.dimension)
        root_mass = np.sqrt(problem.mass)
        self.curvatures, rotation = np.linalg.eigh(hessian / np.outer(root_mass, root_mass))
        self.omega = np.sqrt(self.curvatures + 0j)  # imaginary along a barrier
        self.modes = rotation / root_mass[:, None]
        self.tangent = CoupledTangent(self.modes.T @ problem.gamma @ self.modes)
        self.start = np.concatenate([sample.q - self.q_eq, sample.p])
        self.virial = (self.start[: problem.dimension] * sample.p).sum(axis=0)
        self.step = 0

    def _cos_sinc(self, time: float) -> tuple[Array, Array]:
        """cos ωt and sin(ωt)/ω of each mode."""
        return np.cos(self.omega * time).real, time * np.sinc(self.omega * time / np.pi).real

    def advance(self, steps: int) -> None:
        # A rotation by less than π is exactly a kick, a drift and a kick, which count the branch.
        self.step += steps
        time = steps * self.problem.dt
        pieces = math.ceil(time * np.abs(self.omega).max() / 2) or 1
        cos, sinc = self._cos_sinc(time / pieces)
        kicks = {(k, k): c for k, c in enumerate(self.curvatures * sinc / (1 + cos))}
        terms = Terms(0.0, [0.0] * len(cos), kicks)
        for _ in range(pieces):
            self.poll()
            self.tangent.kick(1.0, terms)
            self.tangent.drift(sinc)
            self.tangent.kick(1.0, terms)

    def stability(self) -> Array:
        """The flow (2D, 2D) of (q − q_eq, p) from time 0 to now."""
        cos, sinc = self._cos_sinc(self.step * self.problem.dt)
        modes, dual = self.modes, self.modes * self.problem.mass[:, None]
        return np.block(
            [
                [modes * cos @ dual.T, modes * sinc @ modes.T],
                [dual * (-self.curvatures * sinc) @ dual.T, dual * cos @ modes.T],
            ]
        )

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        shift, p = np.split(np.einsum("ij,jn->in", self.stability(), self.start), 2)
        # S = [(q − q_eq)·p] / 2 between the two ends, less v_eq·t.
        action = (np.einsum("in,in->n", shift, p) - self.virial) / 2
        action -= self.v_eq * self.step * self.problem.dt
        return shift + self.q_eq, p, self.tangent.prefactor(), action / self.problem.hbar
