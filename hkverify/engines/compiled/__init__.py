"""The compiled engine, "numba". Nothing outside this folder knows of its compiler.

Its kernels are Python functions that run once, at compile time, on `Lanes`: stand-ins for SIMD
vectors whose operators emit LLVM instructions. So vectorisation is a fact of the source and does
not depend on an optimiser's choices. LLVM, from the package llvmlite, turns the result into machine
code, which is kept on disk and called without the GIL.
"""

from hkverify.engines.compiled.dynamics import CompiledDynamics, CompiledExactDynamics
from hkverify.engines.compiled.sums import sum_on_lines, sum_pairs
from hkverify.engines.interface import Dynamics, Engine, Poll, Sample
from hkverify.model.problem import Problem


def start(problem: Problem, sample: Sample, poll: Poll) -> Dynamics:
    kind = CompiledExactDynamics if problem.integrator == "exact" else CompiledDynamics
    return kind(problem, sample, poll)


ENGINE = Engine(start, sum_on_lines, sum_pairs)
