"""The NumPy engine: the specification of what the compiled engine must compute."""

from hkverify.engines.base import Engine, Poll, Sample, Swarm
from hkverify.engines.plain.exact import ExactSwarm
from hkverify.engines.plain.grid import sum_on_lines
from hkverify.engines.plain.verlet import VerletSwarm
from hkverify.problem import Problem


def start(problem: Problem, sample: Sample, poll: Poll) -> Swarm:
    kind = ExactSwarm if problem.integrator == "exact" else VerletSwarm
    return kind(problem, sample, poll)


ENGINE = Engine(start, sum_on_lines)
