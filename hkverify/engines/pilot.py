"""Follow a few trajectories before a run, to choose its step or its grid."""

from collections.abc import Iterator

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import payoff
from hkverify.engines.interface import Frame, Sample, never_stop
from hkverify.engines.selection import SIDE_PIECES, choose, load
from hkverify.errors import EngineFailure
from hkverify.model.problem import Problem


def follow(problem: Problem, engine: str, q: Array, p: Array, steps: Array) -> Iterator[Frame]:
    """The frames, at the rising `steps`, of the trajectories from q, p (D, N).

    Each frame is valid until the next is asked for, and may hold NaN. With the engine "auto" the
    pilot's own size decides.
    """
    if engine == "auto":
        crowd = payoff.Crowd(q.shape[1])
        work = payoff.of_steps(problem, crowd, int(steps.max(initial=0)), len(steps))
        engine = choose(work.repeated(SIDE_PIECES), quietly=True)  # a long run will warn
    sample = Sample.unweighted(q, p)
    dynamics = load(engine).start(problem, sample, never_stop)
    reached = 0
    for step in steps.tolist():
        with np.errstate(all="ignore"):
            try:
                dynamics.advance(step - reached)
            except EngineFailure:  # which the run itself will report
                dynamics = load("numpy").start(problem, sample, never_stop)
                dynamics.advance(step)
            frame = dynamics.frame()
        reached = step
        yield frame
