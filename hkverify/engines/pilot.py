"""Follow a few trajectories before a run, to choose its step or its grid."""

from collections.abc import Iterator

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import Frame, Sample, never_stop
from hkverify.model.problem import Problem


def follow(problem: Problem, engine: str, q: Array, p: Array, steps: Array) -> Iterator[Frame]:
    """The frames, at the rising `steps`, of the trajectories from q, p (D, N).

    Each frame is valid until the next is asked for, and may hold NaN. With the engine "auto" the
    pilot's own size decides.
    """
    sample = Sample.unweighted(q, p)
    operations = int(steps.max(initial=0)) * cost.step_operations(problem)
    engine = engines.choose(engine, cost.plain_seconds(operations, q.shape[1]))

    def tried(name: str) -> str:
        if name != "numpy":  # a kernel that fails does so in its first step
            engines.load(name).start(problem, sample, never_stop).advance(1)
        return name

    engine = engines.attempt(tried, engine, insist=False, quietly=True)  # the run will tell
    dynamics = engines.load(engine).start(problem, sample, never_stop)
    reached = 0
    for step in steps.tolist():
        with np.errstate(all="ignore"):
            dynamics.advance(step - reached)
            frame = dynamics.frame()
        reached = step
        yield frame
