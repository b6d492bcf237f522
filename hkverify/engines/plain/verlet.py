"""Störmer–Verlet for positions, momenta, the action and the linearised flow."""

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Dynamics, Poll, Sample
from hkverify.engines.plain.tangent import CoupledTangent, ModeTangent
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem


class VerletDynamics(Dynamics):
    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        self.q, self.p = sample.q.copy(), sample.p.copy()
        self.action = np.zeros(len(sample.weight))
        self.tangent = (
            CoupledTangent(problem.gamma)
            if problem.coupled
            else ModeTangent(problem.gamma, len(sample.weight))
        )
        self.terms = problem.terms(self.q)

    def advance(self, steps: int) -> None:
        # A stage is half a kick, a drift and half a kick. Neighbouring half kicks are taken as one.
        owed = 0.0
        for _ in range(steps):
            self.poll()
            for fraction in STAGES[self.problem.integrator]:
                tau = fraction * self.problem.dt
                self._kick(owed + tau / 2)
                self._drift(tau)
                owed = tau / 2
        self._kick(owed)

    # Each part adds its own share of the Lagrangian T − V. That is Verlet's discrete action, with
    # which Herman–Kluk in a quadratic potential equals Strang splitting at the same dt.
    def _kick(self, tau: float) -> None:
        self.action -= tau * self.terms.value
        for p, slope in zip(self.p, self.terms.gradient, strict=True):
            p -= tau * slope
        self.tangent.kick(tau, self.terms)

    def _drift(self, tau: float) -> None:
        rates = tau / self.problem.mass
        for q, p, rate in zip(self.q, self.p, rates, strict=True):
            distance = rate * p
            q += distance
            self.action += 0.5 * distance * p
        self.tangent.drift(rates)
        self.terms = self.problem.potential.terms(list(self.q), ARRAYS)

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        return self.q, self.p, self.tangent.prefactor(), self.action / self.problem.hbar
