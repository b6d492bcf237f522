"""What is simpler in a quadratic potential: the flow is known, and one prefactor serves all."""

import copy
import math
import threading
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array, as_matrix
from hkverify.engines.interface import Coordinates, Dynamics, Poll, Sample
from hkverify.engines.plain.tangent import CoupledTangent
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.model.potentials.harmonic import parabola_of
from hkverify.model.potentials.potential import Terms
from hkverify.model.problem import Problem

# The exact flow of a quadratic potential.
#
# Each normal mode is an oscillator, whose action, stability matrix and prefactor are those of
# Eqs. (51) to (53). The prefactor's branch is counted as in `tangent.py`.

#: The most radians in one piece of a rotation. It must be safely below π, where the kick
#: ω tan(ωt/2) has a pole.
_PIECE_ANGLE = 2


class LinearFlow:
    """M (2D, 2D) and R (1,) at one step; they are the same for all trajectories.

    The normal coordinates ξ have unit mass: q − q_eq = `modes` · ξ, and p = `dual` · dξ/dt.
    """

    def __init__(self, problem: Problem) -> None:
        parabola = parabola_of(problem.potential)
        assert parabola
        self.dt = problem.dt
        self.hbar = problem.hbar
        self.q_eq = np.broadcast_to(parabola.q_eq, problem.dimension)
        self.v_eq = parabola.v_eq

        hessian = as_matrix(parabola.hessian, problem.dimension)
        root_mass = np.sqrt(problem.mass)
        self.curvatures, rotation = np.linalg.eigh(hessian / np.outer(root_mass, root_mass))
        self.omega = np.sqrt(self.curvatures + 0j)  # imaginary along a barrier
        self.modes = rotation / root_mass[:, None]
        self.dual = self.modes * problem.mass[:, None]

        self.step = 0
        self.tangent = CoupledTangent(self.modes.T @ problem.gamma @ self.modes)
        self.stability = np.eye(2 * problem.dimension)
        self.prefactor = np.ones(1, complex)

    def cos_sinc(self, time: float) -> tuple[Array, Array]:
        """cos ωt and sin(ωt)/ω of each mode."""
        return np.cos(self.omega * time).real, time * np.sinc(self.omega * time / np.pi).real

    def after(self, steps: int) -> Self:
        """The flow that many steps later. This one stays as it is."""
        later = copy.copy(self)
        later.step = self.step + steps
        later.tangent = self._tangent_after(steps * self.dt)
        later.prefactor = later.tangent.prefactor()
        later.stability = self._stability_at(later.step * self.dt)
        return later

    def _tangent_after(self, time: float) -> CoupledTangent:
        """A rotation by less than π is exactly a shear of p, one of q, and that of p again.

        These have the form of a kick and a drift, and so the tangent counts the branch.
        """
        pieces = max(math.ceil(time * np.abs(self.omega).max() / _PIECE_ANGLE), 1)
        cos, sinc = self.cos_sinc(time / pieces)
        strengths = self.curvatures * sinc / (1 + cos)  # ω tan(ωt/2)
        hessian = {(k, k): strength for k, strength in enumerate(strengths)}
        shear = Terms(value=0.0, gradient=[0.0] * len(cos), hessian=hessian)
        tangent = copy.copy(self.tangent)
        for _ in range(pieces):
            tangent.kick(1.0, shear)
            tangent.drift(sinc)
            tangent.kick(1.0, shear)
        return tangent

    def _stability_at(self, time: float) -> Array:
        """Eq. (52) for each mode, taken back to q and p."""
        cos, sinc = self.cos_sinc(time)
        modes, dual = self.modes, self.dual
        top = [modes * cos @ dual.T, modes * sinc @ modes.T]
        bottom = [dual * (-self.curvatures * sinc) @ dual.T, dual * cos @ modes.T]
        return np.vstack([np.hstack(top), np.hstack(bottom)])


# All batches of a run go through the same flows.
_first_flow = lru_cache(maxsize=8)(LinearFlow)
_next_flow = lru_cache(maxsize=256)(LinearFlow.after)


class ExactDynamics(Dynamics):
    """`start` (2D, N) is (q − q_eq, p) at time zero, and `virial` (N,) their product."""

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

    def coordinates(self) -> Coordinates:
        problem = self.problem
        z = np.einsum("ij,jn->in", self.flow.stability, self.start)
        shift, p = z[: problem.dimension], z[problem.dimension :]
        # Eq. (51) as S = [(q − q_eq)·p] / 2 between the two ends, less v_eq·t.
        twice_action = np.einsum("in,in->n", shift, p) - self.virial
        twice_action -= 2 * self.flow.v_eq * self.flow.step * problem.dt
        phase = twice_action * (0.5 / problem.hbar)
        return Coordinates(shift + self.q_eq, p, self.flow.prefactor, phase)


# In a quadratic potential the stability matrix, and so the prefactor, is the same for all.


class _Reached(NamedTuple):
    """Replaced as a whole, so that Ctrl-C leaves no half step."""

    step: int
    tangent: CoupledTangent


@lru_cache(maxsize=8)
class SharedPrefactor:
    """One for each problem, which all batches ask. It remembers every answer."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lock = threading.Lock()
        self.hessian = problem.terms(problem.centres).hessian_matrix()
        self.known: dict[int, complex] = {0: 1.0}
        self.latest = _Reached(0, CoupledTangent(problem.gamma))

    def at(self, steps: Array, poll: Poll) -> Array:
        """The prefactors (T,) at the steps (T,)."""
        with self.lock:
            for step in steps.tolist():
                if step not in self.known:
                    self.known[step] = self._reach(step, poll)
            return np.array([self.known[step] for step in steps.tolist()], complex)

    def _reach(self, step: int, poll: Poll) -> complex:
        if step < self.latest.step:
            self.latest = _Reached(0, CoupledTangent(self.problem.gamma))
        while self.latest.step < step:
            poll()
            self.latest = _Reached(self.latest.step + 1, self._stepped(self.latest.tangent))
        return complex(self.latest.tangent.prefactor()[0])

    def _stepped(self, before: CoupledTangent) -> CoupledTangent:
        tangent = copy.copy(before)

        def kick(tau: float) -> None:
            tangent.W = tangent.W - 1j * tau * self.hessian

        def drift(tau: float) -> None:
            tangent.drift(tau / self.problem.mass)

        kick_drift_kick(kick, drift, self.problem.integrator, self.problem.dt)
        return tangent
