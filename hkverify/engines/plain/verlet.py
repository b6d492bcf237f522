"""Störmer–Verlet for positions, momenta, the action and the linearised flow.

These are Hamilton's equations, Eq. (9), the action, Eqs. (11) and (12), and the variational
equation, Eq. (15). The last, and the prefactor that follows from it, are in `tangent.py`.
"""

from collections.abc import Callable

import numpy as np

from hkverify.arrays import is_diagonal
from hkverify.engines.interface import Coordinates, Dynamics, Poll, Sample, never_stop
from hkverify.engines.plain.tangent import CoupledTangent, ModeTangent, UncoupledSoFar, couples
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem


def kick_drift_kick(
    kick: Callable[[float], None],
    drift: Callable[[float], None],
    integrator: str,
    dt: float,
    steps: int = 1,
    *,
    merge_kicks: bool = False,
    poll: Poll = never_stop,
) -> None:
    """Take steps of the integrator. Each of its stages is half a kick, a drift and half a kick.

    `kick(τ)` moves the caller's variables for the time τ under V alone, and `drift(τ)` under the
    kinetic energy alone. With `merge_kicks`, neighbouring half kicks are taken as one, which
    saves work and changes only the rounding.
    """
    owed = 0.0
    for _ in range(steps):
        poll()
        for fraction in STAGES[integrator]:
            tau = fraction * dt
            kick(owed + tau / 2)
            drift(tau)
            if merge_kicks:
                owed = tau / 2
            else:
                kick(tau / 2)
    if merge_kicks:
        kick(owed)


class VerletDynamics(Dynamics):
    """`q` and `p` are (D, N), `action` is (N,), and `terms` is the potential at `q`."""

    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        self.q, self.p = sample.q.copy(), sample.p.copy()
        self.action = np.zeros(len(sample.weight))
        self.terms = problem.terms(self.q)
        self.tangent = self._first_tangent()

    def _first_tangent(self) -> ModeTangent | CoupledTangent | UncoupledSoFar:
        problem, size = self.problem, len(self.action)
        if not problem.coupled:
            return ModeTangent(problem.gamma, size)
        if problem.potential.compiles or couples(self.terms) or not is_diagonal(problem.gamma):
            return CoupledTangent(problem.gamma)
        return UncoupledSoFar(problem.gamma, size)

    def advance(self, steps: int) -> None:
        kick_drift_kick(
            self._kick,
            self._drift,
            self.problem.integrator,
            self.problem.dt,
            steps,
            merge_kicks=True,
            poll=self.poll,
        )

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

    def coordinates(self) -> Coordinates:
        phase = self.action / self.problem.hbar
        return Coordinates(self.q, self.p, self.tangent.prefactor(), phase)
