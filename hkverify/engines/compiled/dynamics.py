"""Lay a sample out for the step kernel, and call it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import proof, step
from hkverify.engines.compiled.data import pack_network
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.step import COORDINATES, KEPT, PHASE, PREFACTOR, WEIGHT, StepKernel
from hkverify.engines.compiled.tangent import CoupledTangent, ModeTangent
from hkverify.engines.compiled.tracing import trace
from hkverify.engines.interface import SUBSETS, Dynamics, Poll, Sample
from hkverify.engines.plain.shared import SharedPrefactor
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Looks in one call: their sums then stay in the L2 cache while block after block adds to them.
_LOOKS = 256
#: Operations in one call, roughly: a tenth of a second, after which a stop is noticed.
_OPERATIONS = 10**9
#: The Hessian's places are spelt out in the kernel up to this number.
_PLACES = 24
#: From this dimension a quadratic potential's prefactor is cheaper in NumPy, once for all.
_SHARED = 9


class _Plan(NamedTuple):
    """What is the same for every batch: the kernel, its constants, and the tangent's first rows."""

    kernel: StepKernel
    parameters: Array
    places: Array
    tangent: Array
    widths: Array
    #: Operations for one stage of one trajectory, roughly.
    cost: int


@lru_cache(maxsize=8)
def _plan(problem: Problem) -> _Plan:
    size, network = problem.dimension, problem.potential.network
    kind = CoupledTangent if problem.coupled else ModeTangent
    shared = problem.coupled and problem.quadratic and size >= _SHARED
    entries = () if shared else tuple(problem.terms(problem.centres).hessian)
    places = [kind.place(*entry) for entry in entries]
    spelt = tuple(places) if len(places) <= _PLACES else len(places)
    kernel = StepKernel(
        size, None if shared else kind, (), spelt, None, problem.discard_above is not None
    )

    def potential(q: list[Real], xp: Math) -> list[Real]:
        value, gradient, hessian = problem.potential.terms(q, xp)
        return [value, *gradient, *(hessian[entry] for entry in entries)]

    code, parameters = pack_network(network, kernel.lanes) if network else trace(potential, size)
    tangent, widths = (np.empty(0), np.empty(0)) if shared else kind.start(problem.gamma)
    cost = 50 * size + len(parameters) + 2 * size**3 * (problem.coupled and not shared)
    cost += 0 if network else len(code[0])
    bits = np.array(places, np.int64).view(float)
    return _Plan(replace(kernel, potential=code), parameters, bits, tangent, widths, cost)


@lru_cache(maxsize=8)
def _overlap(problem: Problem, bras: tuple[State, ...]) -> tuple[StepKernel, Array]:
    """The kernel that also takes overlaps with these states, and their constants."""
    size = problem.dimension

    def overlap(z: list[Real], xp: Math) -> list[Real]:
        phase, q, p = z[0], z[1 : size + 1], z[size + 1 :]
        return [
            x for bra in bras for x in bra.overlap(q, p, phase, problem.gamma, problem.hbar, xp)
        ]

    program, parameters = trace(overlap, 2 * size + 1)
    return replace(_plan(problem).kernel, overlap=program), parameters


class CompiledDynamics(Dynamics):
    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        size, self.count = sample.q.shape
        self.plan, self.step = _plan(problem), 0
        self.kernel, tangent = self.plan.kernel, self.plan.tangent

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

        stages = len(STAGES[problem.integrator])
        self.steps_per_call = min(
            max(_OPERATIONS // (self.plan.cost * stages * self.count), 1), 4096
        )

    def advance(self, steps: int) -> None:
        if steps:
            for gaps, _ in self._calls([steps]):
                self._run(gaps, ())

    def correlate(self, gaps: Sequence[int], bras: tuple[State, ...]) -> tuple[Array, Array]:
        self.state[KEPT, : self.count], parts = self.kept, []
        for some, looks in self._calls(gaps):
            if looks:
                parts.append(self._run(some, bras))
            else:
                self._run(some, ())
        self.kept = self.state[KEPT, : self.count] > 0
        sums = np.concatenate(parts)
        return sums[:, :, 0] + 1j * sums[:, :, 1], sums[:, :, 2].sum(axis=2)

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

    def _run(self, gaps: tuple[int, ...], bras: tuple[State, ...]) -> Array:
        self.poll()
        problem = self.problem
        kernel, state_parameters = _overlap(problem, bras) if bras else (self.kernel, np.empty(0))
        proof.prove(kernel, lambda: proof.steps(CompiledDynamics, problem, bras))
        schedule = _schedule(problem.integrator, problem.dt, gaps)
        if not kernel.tangent:
            shared = SharedPrefactor(problem).at(self.step + np.cumsum(gaps), self.poll)
            schedule = schedule.copy()
            looks = schedule[:, step.SLOT] >= 0
            schedule[looks, step.SHARED : step.SHARED + 2] = shared.view(float).reshape(-1, 2)
        self.step += sum(gaps)
        sums = aligned(len(gaps), len(bras), 3, SUBSETS)
        arrays = [
            self.state,
            aligned(kernel.blocks, kernel.extra_rows + len(self.state), kernel.lanes),
            schedule,
            sums,
            np.array([1 / problem.hbar, problem.discard_above or np.inf, *(1 / problem.mass)]),
            self.plan.widths,
            self.plan.parameters,
            state_parameters,
            self.plan.places,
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
