"""Lay a sample out for the step kernel, and call it. docs/compiled-engine.md is the guide.

A `_StepPlan` is made once for a problem, and a `CompiledDynamics` for each sample. Each call of the
kernel follows a `_schedule` of kicks, drifts and observations. At an observation the kernel
finds the prefactor and the phase, and adds up the overlaps with any bras.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import proof, step
from hkverify.engines.compiled.coupled import CompiledCoupledTangent
from hkverify.engines.compiled.data import pack_network
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.minors import MOST_DIMENSIONS, MinorTangent
from hkverify.engines.compiled.step import COORDINATES, KEPT, PHASE, PREFACTOR, WEIGHT, StepKernel
from hkverify.engines.compiled.tangent import CompiledModeTangent, Tangent
from hkverify.engines.compiled.tracing import trace
from hkverify.engines.interface import (
    SUBSETS,
    Coordinates,
    Dynamics,
    OverlapSums,
    Poll,
    Sample,
    padded,
)
from hkverify.engines.plain.shared import SharedPrefactor
from hkverify.formula.arithmetic import Math, Real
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
            return network.formula(q)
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
