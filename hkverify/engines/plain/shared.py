"""In a quadratic potential the stability matrix, and so the prefactor, is the same for all."""

import copy
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Poll
from hkverify.engines.plain.tangent import CoupledTangent
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.model.problem import Problem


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
