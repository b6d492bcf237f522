"""The NumPy engine: the specification of what the compiled engine must compute."""

import numpy as np

from hkverify.engines.interface import Dynamics, Engine, Poll, Sample
from hkverify.engines.plain.quadratic import ExactDynamics
from hkverify.engines.plain.sums import sum_on_lines, sum_pairs
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.model.problem import Problem

# Once a large block (16 MiB) has been freed, glibc reuses the memory of temporary arrays.
# Before that it returns each to the system, which makes two threads slower than one.
np.empty(2**21)


def start(problem: Problem, sample: Sample, poll: Poll) -> Dynamics:
    kind = ExactDynamics if problem.integrator == "exact" else VerletDynamics
    return kind(problem, sample, poll)


ENGINE = Engine(start, sum_on_lines, sum_pairs)
