"""After an overflow: how many trajectories it took, and whether they escape or dt is unstable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR, Engine, Frame, Poll, Sample
from hkverify.model.problem import Problem

# These numbers are conventions. They shape only the advice, never a result.
#: So many lost trajectories are tried again, with dt divided by `_FINER`. If more than the share
#: `_RESCUED` of them then last, dt is to blame.
_RETRIED = 128
_FINER = 8
_RESCUED = 0.5


def explain(
    problem: Problem, engine: Engine, samples: Sequence[Sample], step: int, poll: Poll
) -> str:
    """The message for samples that overflowed by `step`."""

    def rerun(q: Array, p: Array, parts: int) -> Frame:
        """The end of a run with dt/parts, in which only what overflows is discarded."""
        finer = replace(problem, dt=problem.dt / parts, discard_above=FAR)
        dynamics = engine.start(finer, Sample.unweighted(q, p), poll)
        dynamics.advance(step * parts)
        return dynamics.frame()

    q = np.concatenate([sample.q for sample in samples], axis=1)
    p = np.concatenate([sample.p for sample in samples], axis=1)
    end = rerun(q, p, 1)
    lost = np.flatnonzero(~end.kept)
    if not len(lost):
        return (
            f"a sum over trajectories overflowed by step {step}, though none of them did. "
            "A lower discard_above drops and counts the largest terms"
        )

    count = f"{len(lost)} of a batch's {len(end.kept)} trajectories overflowed by step {step}"
    retried = lost[:_RETRIED]
    if problem.integrator != "exact":
        rescued = rerun(q[:, retried], p[:, retried], _FINER).kept
        if rescued.mean() > _RESCUED:
            return (
                f"{count}. dt is unstable where they go: with a shorter step they stay finite. "
                f"Try dt = {problem.units.time(problem.dt / _FINER, 2)}"
            )
    return (
        f"{count}. They escape, or leave the potential's domain, and a shorter dt does not help. "
        'In a new run, discard_above = "auto" drops and counts them'
    )
