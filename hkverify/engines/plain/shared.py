"""In a quadratic potential the stability matrix, and so the prefactor, is the same for all."""

import copy
import threading
from functools import lru_cache

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Poll
from hkverify.engines.plain.tangent import CoupledTangent
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem


@lru_cache(maxsize=8)
class SharedPrefactor:
    """One for each problem, which all batches ask. It remembers every answer."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lock = problem, threading.Lock()
        self.hessian = problem.terms(problem.centres).hessian_matrix()
        self.known: dict[int, complex] = {0: 1.0}
        self.tangent, self.step = CoupledTangent(problem.gamma), 0

    def at(self, steps: Array, poll: Poll) -> Array:
        with self.lock:
            for step in steps.tolist():
                if step not in self.known:
                    self.known[step] = self._reach(step, poll)
            return np.array([self.known[step] for step in steps.tolist()], complex)

    def _reach(self, step: int, poll: Poll) -> complex:
        if step < self.step:
            self.tangent, self.step = CoupledTangent(self.problem.gamma), 0
        while self.step < step:
            poll()
            tangent = copy.copy(self.tangent)  # so that Ctrl-C leaves no half step
            for fraction in STAGES[self.problem.integrator]:
                tau = fraction * self.problem.dt
                tangent.W = tangent.W - 0.5j * tau * self.hessian
                tangent.drift(tau / self.problem.mass)
                tangent.W = tangent.W - 0.5j * tau * self.hessian
            self.tangent, self.step = tangent, self.step + 1
        return complex(self.tangent.prefactor()[0])
