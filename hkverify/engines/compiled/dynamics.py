"""Lay a sample out for the step kernel, and call it. docs/compiled-engine.md is the guide.

A `_StepPlan` is made once for a problem, and a `CompiledDynamics` for each sample. Each call of the
kernel follows a `_schedule` of kicks, drifts and observations. At an observation the kernel
finds the prefactor and the phase, and adds up the overlaps with any bras.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import proof, step
from hkverify.engines.compiled.coupled import CompiledCoupledTangent
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.lanes import Lanes, Memory, loop
from hkverify.engines.compiled.step import COORDINATES, KEPT, PHASE, PREFACTOR, WEIGHT, StepKernel
from hkverify.engines.compiled.tangent import (
    MOST_DIMENSIONS,
    CompiledModeTangent,
    MinorTangent,
    Tangent,
)
from hkverify.engines.compiled.tracing import Program, pack_network, trace
from hkverify.engines.interface import (
    SUBSETS,
    Coordinates,
    Dynamics,
    OverlapSums,
    Poll,
    Sample,
    padded,
)
from hkverify.engines.plain.quadratic import ExactDynamics, LinearFlow, SharedPrefactor
from hkverify.formula.arithmetic import Math, Real, apply, dot, multiply
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: The most observations in one call: their sums then stay in the L2 cache while block after block
#: adds to them.
_OBSERVATIONS = 256
#: Operations in one call, roughly: a tenth of a second, after which a stop is noticed.
_OPERATIONS = 10**9
#: The most steps in one call, which keeps the schedule small; a convention.
_STEPS = 4096
#: Operations for one coordinate's kick and drift, roughly; a convention.
_COORDINATE_OPERATIONS = 50
#: The Hessian's places are spelt out in the kernel up to this number; a convention. More would
#: lengthen the compilation, and are read from an array.
_PLACES = 24
#: A network of up to so many terms is spelt out, which spares a load of each operand. A full
#: quartic field in six dimensions is about that long, and compiles as fast as other formulas.
_NETWORK_TERMS = 256
#: From this dimension a quadratic potential's prefactor is cheaper in NumPy, once for all.
_SHARED = 9


class _StepPlan(NamedTuple):
    """What is the same for every batch."""

    kernel: StepKernel
    #: The potential's constants.
    parameters: Array
    #: Where each entry of the Hessian acts in the tangent: integers, stored as their bits.
    places: Array
    #: The tangent's rows at time zero, and the constants that it takes from γ.
    tangent: Array
    widths: Array
    #: Operations for one stage of one trajectory, roughly. They size a call, and so, unlike the
    #: figures of `engines/cost.py`, they follow the length of the potential's formula.
    operations: int


def _tangent_for(problem: Problem) -> type[Tangent]:
    if not problem.coupled:
        return CompiledModeTangent
    return MinorTangent if problem.dimension <= MOST_DIMENSIONS else CompiledCoupledTangent


@lru_cache(maxsize=8)
def _plan(problem: Problem) -> _StepPlan:
    size = problem.dimension
    kind = _tangent_for(problem)
    shared = problem.coupled and problem.quadratic and size >= _SHARED
    entries = () if shared else tuple(problem.terms(problem.centres).hessian)
    places = [kind.place(i, j) for i, j in entries]
    kernel = StepKernel(
        dimension=size,
        tangent=None if shared else kind,
        potential=(),  # set below: a network is packed for this kernel's lanes
        places=tuple(places) if len(places) <= _PLACES else len(places),
        overlap=None,
        discards=problem.discard_above is not None,
    )

    network = problem.potential.network

    def potential(q: list[Real], xp: Math) -> list[Real]:
        if network:
            return network.formula(q, xp)
        terms = problem.potential.terms(q, xp)
        return [terms.value, *terms.gradient, *(terms.hessian[entry] for entry in entries)]

    operations = _COORDINATE_OPERATIONS * size
    if network and network.length > _NETWORK_TERMS:
        stages, parameters = pack_network(network, kernel.lanes)
        kernel = replace(kernel, potential=stages)
    else:
        program, parameters = trace(potential, size)
        kernel = replace(kernel, potential=program)
        operations += len(program.operations)
    operations += len(parameters)
    if problem.coupled and not shared:
        operations += 2 * size**3  # each of D drifts changes a complex symmetric matrix

    tangent, widths = (
        (np.empty(0), np.empty(0)) if shared else kind.start(problem.gamma, problem.mass)
    )
    place_bits = np.array(places, np.int64).view(float)
    return _StepPlan(kernel, parameters, place_bits, tangent, widths, operations)


@lru_cache(maxsize=8)
def _with_overlaps(problem: Problem, bras: tuple[State, ...]) -> tuple[StepKernel, Array]:
    """The kernel that also takes overlaps with these states, and their constants."""
    size = problem.dimension

    def overlaps(inputs: list[Real], xp: Math) -> list[Real]:
        phase = inputs[0]
        q, p = inputs[1 : size + 1], inputs[size + 1 :]
        parts: list[Real] = []
        for bra in bras:
            parts.extend(bra.overlap(q, p, phase, problem.gamma, problem.hbar, xp))
        return parts

    program, parameters = trace(overlaps, 2 * size + 1)
    return replace(_plan(problem).kernel, overlap=program), parameters


class _Call(NamedTuple):
    """One call of the kernel: the gaps of steps that it goes through."""

    gaps: tuple[int, ...]
    #: False for a piece of a long gap, at whose end no overlaps are wanted.
    observed: bool


class CompiledDynamics(Dynamics):
    """`state` has a column for each trajectory, and the rows that `step.py` names."""

    def __init__(self, problem: Problem, sample: Sample, poll: Poll) -> None:
        super().__init__(problem, sample, poll)
        self.count = len(sample.weight)
        self.plan = _plan(problem)
        self.kernel = self.plan.kernel
        self.step = 0

        # Spare lanes repeat the first trajectory with weight zero.
        first_tangent_row = COORDINATES + 2 * problem.dimension
        columns = padded(self.count, self.kernel.lanes)
        self.state = aligned(first_tangent_row + len(self.plan.tangent), columns)
        self.z = self.state[COORDINATES:first_tangent_row]
        self.z[:, : self.count] = np.concatenate([sample.q, sample.p])
        self.z[:, self.count :] = self.z[:, :1]
        self.state[WEIGHT, : self.count] = sample.weight.real
        self.state[WEIGHT + 1, : self.count] = sample.weight.imag
        self.state[PREFACTOR] = 1.0
        self.state[first_tangent_row:] = self.plan.tangent[:, None]

        per_step = self.plan.operations * len(STAGES[problem.integrator]) * self.count
        self.steps_per_call = min(max(_OPERATIONS // per_step, 1), _STEPS)

    def advance(self, steps: int) -> None:
        if steps:
            for call in self._calls([steps]):
                self._run(call.gaps, bras=())

    def correlate(self, gaps: Sequence[int], bras: tuple[State, ...]) -> OverlapSums:
        self.state[KEPT, : self.count] = self.kept
        parts = []
        for call in self._calls(gaps):
            if call.observed:
                parts.append(self._run(call.gaps, bras))
            else:
                self._run(call.gaps, bras=())
        self.kept = self.state[KEPT, : self.count] > 0
        real, imaginary, squares = np.moveaxis(np.concatenate(parts), 2, 0)
        return OverlapSums(real + 1j * imaginary, squares.sum(axis=2))

    @property
    def action(self) -> Array:
        """S (N,)."""
        return self.state[step.TWICE_ACTION, : self.count] / 2

    def coordinates(self) -> Coordinates:
        size = self.problem.dimension
        q, p = self.z[:size, : self.count], self.z[size:, : self.count]
        prefactor = np.empty(self.count, complex)
        prefactor.real = self.state[PREFACTOR, : self.count]
        prefactor.imag = self.state[PREFACTOR + 1, : self.count]
        return Coordinates(q, p, prefactor, self.state[PHASE, : self.count])

    def _calls(self, gaps: Sequence[int]) -> Iterator[_Call]:
        """The gaps in groups that are short enough for one call. A long gap is cut in pieces."""
        group: list[int] = []
        steps = 0
        for gap in gaps:
            if group and (steps + gap > self.steps_per_call or len(group) == _OBSERVATIONS):
                yield _Call(tuple(group), observed=True)
                group = []
                steps = 0
            while gap > self.steps_per_call:
                yield _Call((self.steps_per_call,), observed=False)
                gap -= self.steps_per_call
            group.append(gap)
            steps += gap
        yield _Call(tuple(group), observed=True)

    def _run(self, gaps: tuple[int, ...], bras: tuple[State, ...]) -> Array:
        """Call the kernel once.

        Returns the sums (gaps, bras, 3, SUBSETS) of the overlaps' real parts, imaginary parts
        and squared moduli.
        """
        self.poll()
        problem = self.problem
        if bras:
            kernel, bra_parameters = _with_overlaps(problem, bras)
        else:
            kernel, bra_parameters = self.kernel, np.empty(0)
        proof.prove(kernel, lambda: proof.steps(CompiledDynamics, problem, bras))

        schedule = _schedule(problem.integrator, problem.dt, gaps)
        if not kernel.tangent:
            schedule = self._with_shared_prefactor(schedule, gaps)
        self.step += sum(gaps)

        work = aligned(kernel.extra_rows + len(self.state), kernel.lanes)
        sums = aligned(len(gaps), len(bras), 3, SUBSETS)
        scalars = np.array([1 / problem.hbar, problem.discard_above or np.inf, *(1 / problem.mass)])
        plan = self.plan
        # In the order in which `StepKernel.emit` takes them.
        constants = [scalars, plan.widths, plan.parameters, bra_parameters, plan.places]
        arrays = [self.state, work, schedule, sums, *constants]
        run(kernel, arrays, sizes=[*self.state.shape, len(schedule)])
        return sums

    def _with_shared_prefactor(self, schedule: Array, gaps: tuple[int, ...]) -> Array:
        """A copy of the schedule that has, at each observation, the prefactor common to all."""
        prefactors = SharedPrefactor(self.problem).at(self.step + np.cumsum(gaps), self.poll)
        schedule = schedule.copy()
        observations = schedule[:, step.SLOT] >= 0
        schedule[observations, step.SHARED] = prefactors.real
        schedule[observations, step.SHARED + 1] = prefactors.imag
        return schedule


@lru_cache(maxsize=16)
def _schedule(integrator: str, dt: float, gaps: tuple[int, ...]) -> Array:
    """The table (stages + 1, COLUMNS) of the kicks and drifts that lead through the gaps.

    It is `plain.verlet.kick_drift_kick` with merged kicks, as data. Each row is a kick and then
    a drift. At the end of a gap the two half kicks stay apart, with the observation between them.
    """
    stages = dt * np.array(STAGES[integrator])
    drifts = np.append(np.tile(stages, sum(gaps)), 0.0)  # the last row only observes
    closing_kicks = np.append(0.0, drifts[:-1] / 2)  # of the stage before
    opening_kicks = drifts / 2

    schedule = np.zeros((len(drifts), step.COLUMNS))
    schedule[:, step.KICK] = closing_kicks + opening_kicks
    schedule[:, step.DRIFT] = drifts
    schedule[:, step.DIRECTION] = np.sign(drifts)
    schedule[:, step.SLOT] = -1.0

    observations = np.cumsum(gaps) * len(stages)
    schedule[observations, step.LAST_KICK] = closing_kicks[observations]
    schedule[observations, step.SLOT] = np.arange(len(gaps))
    schedule[observations, step.KICK] = opening_kicks[observations]
    return schedule


# Overlaps along the exact flow of a quadratic potential, where each normal mode just rotates.

#: Observations in one call.
_EXACT_OBSERVATIONS = 256


@dataclass(frozen=True)
class ExactKernel:
    """`term` takes a trajectory's `rows` numbers, and then an observation's `entries`."""

    term: Program
    rows: int
    entries: int
    lanes = SUBSETS

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        (start, table, constants, sums), (blocks, times) = arrays, sizes
        with loop(sums.builder, blocks) as block, loop(sums.builder, times) as time:
            own, shared = (
                start.shifted(block * self.rows * SUBSETS),
                table.shifted(time * self.entries),
            )
            inputs = [own.load(k * SUBSETS) for k in range(self.rows)]
            inputs += [shared[k].spread(SUBSETS) for k in range(self.entries)]
            for k, part in enumerate(self.term.replay(inputs, constants)):
                sums.add((time * len(self.term.outputs) + k) * SUBSETS, part)


@lru_cache(maxsize=8)
def _exact_plan(problem: Problem, bras: tuple[State, ...]) -> tuple[ExactKernel, Array]:
    size, flow = problem.dimension, LinearFlow(problem)

    def term(z: list[Real], xp: Math) -> list[Real]:
        real, imaginary, virial, *rest = z
        x, v, cos, sinc = (rest[k * size : (k + 1) * size] for k in range(4))
        modes = list(zip(x, v, cos, sinc, flow.curvatures.tolist(), strict=True))
        x = [c * x0 + s * v0 for x0, v0, c, s, _ in modes]
        v = [c * v0 - curvature * s * x0 for x0, v0, c, s, curvature in modes]
        q = [a + b for a, b in zip(apply(flow.modes, x), flow.q_eq.tolist(), strict=True)]
        p, phase = apply(flow.dual, v), (dot(x, v) - virial) * (0.5 / problem.hbar)
        parts = []
        for bra in bras:
            a, b = bra.overlap(q, p, phase, problem.gamma, problem.hbar, xp)
            a, b = multiply((real, imaginary), (a, -b))
            parts += [a, b, a * a + b * b]
        return parts

    program, constants = trace(term, 3 + 4 * size)
    return ExactKernel(program, 3 + 2 * size, 2 * size), constants


@lru_cache(maxsize=128)
def _observations(flow: LinearFlow, gaps: tuple[int, ...]) -> tuple[Array, Array, LinearFlow]:
    """For all batches: cos, sinc and R e^(−i v_eq t/ħ) after each gap, and the last flow."""
    table, factors = [], []
    for gap in gaps:
        flow = flow.after(gap) if gap else flow
        table.append(np.concatenate(flow.cos_sinc(time := flow.step * flow.dt)))
        factors.append(flow.prefactor[0] * np.exp(-1j * flow.v_eq * time / flow.hbar))
    return np.array(table), np.array(factors), flow


class CompiledExactDynamics(ExactDynamics):
    def correlate(self, gaps: Sequence[int], bras: tuple[State, ...]) -> OverlapSums:
        problem, flow, weight = self.problem, self.flow, self.sample.weight
        if problem.discard_above is not None:
            return super().correlate(gaps, bras)
        kernel, constants = _exact_plan(problem, bras)
        proof.prove(kernel, lambda: proof.steps(CompiledExactDynamics, problem, bras))
        shift, p = np.split(self.start, 2)
        x, v = np.einsum("ij,in->jn", flow.dual, shift), np.einsum("ij,in->jn", flow.modes, p)
        rows = np.vstack([weight.real, weight.imag, self.virial, x, v])
        rows = np.pad(rows, [(0, 0), (0, -len(weight) % SUBSETS)], "edge")
        rows[:2, len(weight) :] = 0.0
        start = rows.reshape(len(rows), -1, SUBSETS).transpose(1, 0, 2).copy()
        sums, factors = aligned(len(gaps), len(bras), 3, SUBSETS), np.empty((len(gaps), 1), complex)
        for first in range(0, len(gaps), _EXACT_OBSERVATIONS):
            self.poll()
            some = slice(first, first + _EXACT_OBSERVATIONS)
            table, factors[some, 0], self.flow = _observations(self.flow, tuple(gaps[some]))
            run(kernel, [start, table, constants, sums[some]], [len(start), len(table)])
        overlaps = (sums[:, :, 0] + 1j * sums[:, :, 1]) * factors[..., None]
        return OverlapSums(overlaps, sums[:, :, 2].sum(axis=2) * np.abs(factors) ** 2)
