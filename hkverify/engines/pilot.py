"""Follow a few trajectories before a run, to choose its step or its grid."""

from collections.abc import Iterator

import numpy as np

from hkverify import engines
from hkverify.arrays import Array
from hkverify.engines.interface import Frame, Sample
from hkverify.errors import EngineFailure
from hkverify.model.problem import Problem


def follow(problem: Problem, engine: str, q: Array, p: Array, steps: Array) -> Iterator[Frame]:
    """The frames at the rising `steps`, each valid until the next. They may hold NaN."""
    ones = np.ones(q.shape[1])
    start = problem, Sample(q, p, ones + 0j, ones), lambda: None
    dynamics, now = engines.load(engine).start(*start), 0
    for step in steps.tolist():
        with np.errstate(all="ignore"):
            try:
                dynamics.advance(step - now)
            except EngineFailure:  # which the run itself will report
                dynamics = engines.load("numpy").start(*start)
                dynamics.advance(step)
            frame, now = dynamics.frame(), step
        yield frame
