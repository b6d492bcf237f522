"""Overlaps along the exact flow of a quadratic potential, where each normal mode just rotates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import proof
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.lanes import Lanes, Memory, loop
from hkverify.engines.compiled.tracing import Program, trace
from hkverify.engines.interface import SUBSETS, OverlapSums
from hkverify.engines.plain.exact import ExactDynamics, LinearFlow
from hkverify.formula.arithmetic import Math, Real, apply, dot, multiply
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Observations in one call.
_OBSERVATIONS = 256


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
def _plan(problem: Problem, bras: tuple[State, ...]) -> tuple[ExactKernel, Array]:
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
        kernel, constants = _plan(problem, bras)
        proof.prove(kernel, lambda: proof.steps(CompiledExactDynamics, problem, bras))
        shift, p = np.split(self.start, 2)
        x, v = np.einsum("ij,in->jn", flow.dual, shift), np.einsum("ij,in->jn", flow.modes, p)
        rows = np.vstack([weight.real, weight.imag, self.virial, x, v])
        rows = np.pad(rows, [(0, 0), (0, -len(weight) % SUBSETS)], "edge")
        rows[:2, len(weight) :] = 0.0
        start = rows.reshape(len(rows), -1, SUBSETS).transpose(1, 0, 2).copy()
        sums, factors = aligned(len(gaps), len(bras), 3, SUBSETS), np.empty((len(gaps), 1), complex)
        for first in range(0, len(gaps), _OBSERVATIONS):
            self.poll()
            some = slice(first, first + _OBSERVATIONS)
            table, factors[some, 0], self.flow = _observations(self.flow, tuple(gaps[some]))
            run(kernel, [start, table, constants, sums[some]], [len(start), len(table)])
        overlaps = (sums[:, :, 0] + 1j * sums[:, :, 1]) * factors[..., None]
        return OverlapSums(overlaps, sums[:, :, 2].sum(axis=2) * np.abs(factors) ** 2)
