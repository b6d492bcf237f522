"""Lay a sample out for the step kernel, and call it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hkverify.checks import Array
from hkverify.engines.base import SUBSETS, Poll, Sample, Swarm
from hkverify.engines.compiled import proof, step
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.step import COORDINATES, KEPT, PHASE, PREFACTOR, WEIGHT, StepKernel
from hkverify.engines.compiled.tangent import CoupledTangent, ModeTangent
from hkverify.engines.compiled.tracing import trace
from hkverify.model.formula import Math, Real
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem

#: Looks in one call: their sums then stay in the L2 cache while block after block adds to them.
_LOOKS = 256
#: Operations in one call, roughly: a tenth of a second, after which a stop is noticed.
_OPERATIONS = 10**9


class CompiledSwarm(Swarm):
    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        size, self.count = sample.q.shape
        entries = tuple(problem.terms(problem.centres).hessian)

        def potential(q: list[Real], xp: Math) -> list[Real]:
            value, gradient, hessian = problem.potential.terms(q, xp)
            return [value, *gradient, *(hessian[entry] for entry in entries)]

        program, self.parameters = trace(potential, size)
        discards = problem.discard_above is not None
        self.kernel = StepKernel(size, problem.coupled, program, entries, None, discards)
        kind = CoupledTangent if problem.coupled else ModeTangent
        tangent, self.widths = kind.start(problem.gamma)

        # Spare lanes repeat the first trajectory with weight zero.
        rows = COORDINATES + 2 * size + len(tangent)
        self.state = aligned(
            rows, self.count + -self.count % (self.kernel.lanes * self.kernel.blocks)
        )
        self.z = self.state[COORDINATES : COORDINATES + 2 * size]
        self.z[:, : self.count] = np.concatenate([sample.q, sample.p])
        self.z[:, self.count :] = self.z[:, :1]
        self.state[WEIGHT : WEIGHT + 2, : self.count] = sample.weight.real, sample.weight.imag
        self.state[PREFACTOR] = 1.0
        self.state[COORDINATES + 2 * size :] = tangent[:, None]

        cost = 50 * size + len(program.operations) + 2 * size**3 * problem.coupled
        stages = len(STAGES[problem.integrator])
        self.steps_per_call = min(max(_OPERATIONS // (cost * stages * self.count), 1), 4096)

    def advance(self, steps: int) -> None:
        if steps:
            for gaps, _ in self._calls([steps]):
                self._run(self.kernel, gaps, np.empty(0))

    def correlate(self, gaps: Sequence[int]) -> tuple[Array, Array]:
        problem, size = self.problem, self.problem.dimension
        program, parameters = trace(
            lambda z, xp: problem.state.overlap(
                z[:size], z[size:-1], z[-1], problem.gamma, problem.hbar, xp
            ),
            2 * size + 1,
        )
        kernel, parts = replace(self.kernel, overlap=program), []
        self.state[KEPT, : self.count] = self.kept
        for some, looks in self._calls(gaps):
            if looks:
                parts.append(self._run(kernel, some, parameters))
            else:
                self._run(self.kernel, some, np.empty(0))
        self.kept = self.state[KEPT, : self.count] > 0
        sums = np.concatenate(parts)
        return sums[:, 0] + 1j * sums[:, 1], sums[:, 2].sum(axis=1)

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        q, p = np.split(self.z[:, : self.count], 2)
        prefactor = np.empty(self.count, complex)
        prefactor.real, prefactor.imag = self.state[PREFACTOR : PREFACTOR + 2, : self.count]
        return q, p, prefactor, self.state[PHASE, : self.count]

    def _calls(self, gaps: Sequence[int]) -> Iterator[tuple[tuple[int, ...], bool]]:
        """The gaps in groups short enough for one call, and whether each group ends in a look."""
        group: list[int] = []
        steps = 0
        for gap in gaps:
            if group and (steps + gap > self.steps_per_call or len(group) == _LOOKS):
                yield tuple(group), True
                group, steps = [], 0
            while gap > self.steps_per_call:
                yield (self.steps_per_call,), False
                gap -= self.steps_per_call
            group.append(gap)
            steps += gap
        yield tuple(group), True

    def _run(self, kernel: StepKernel, gaps: tuple[int, ...], state_parameters: Array) -> Array:
        self.poll()
        problem = self.problem
        proof.prove(kernel, lambda: proof.steps(CompiledSwarm, problem, kernel.overlap is not None))
        schedule = _schedule(problem.integrator, problem.dt, gaps)
        sums = aligned(len(gaps), 3, SUBSETS)
        arrays = [
            self.state,
            aligned(kernel.blocks, len(kernel.potential.outputs) + len(self.state), kernel.lanes),
            schedule,
            sums,
            np.array([1 / problem.hbar, problem.discard_above or np.inf, *(1 / problem.mass)]),
            self.widths,
            self.parameters,
            state_parameters,
        ]
        run(kernel, arrays, [*self.state.shape, len(schedule)])
        return sums


@lru_cache(maxsize=16)
def _schedule(integrator: str, dt: float, gaps: tuple[int, ...]) -> Array:
    """The drifts and kicks that lead through the gaps, with a look at the end of each."""
    stages = dt * np.array(STAGES[integrator])
    drifts = np.append(np.tile(stages, sum(gaps)), 0.0)
    before, after = np.append(0.0, drifts[:-1] / 2), drifts / 2
    looks = np.cumsum(gaps) * len(stages)
    schedule = np.zeros((len(drifts), step.COLUMNS))
    schedule[:, step.DRIFT], schedule[:, step.DIRECTION] = drifts, np.sign(drifts)
    schedule[:, step.KICK], schedule[:, step.SLOT] = before + after, -1.0
    schedule[looks, step.LAST_KICK], schedule[looks, step.KICK] = before[looks], after[looks]
    schedule[looks, step.SLOT] = np.arange(len(gaps))
    return schedule
