"""After an overflow: how many trajectories it took, and whether they escape or dt is unstable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR, Sample
from hkverify.engines.pilot import follow
from hkverify.model.problem import Problem

# These numbers are conventions. They tell only where the blame lies.
#: So many lost trajectories are tried again, with dt divided by `_FINER`. If more than the share
#: `_RESCUED` of them then last, dt is to blame.
_RETRIED = 128
_FINER = 8
_RESCUED = 0.5


def explain(problem: Problem, engine: str, samples: Sequence[Sample], step: int) -> str:
    """The message for samples that overflowed by `step`."""

    q = np.concatenate([sample.q for sample in samples], axis=1)
    p = np.concatenate([sample.p for sample in samples], axis=1)
    lost = ~_last(problem, engine, q, p, step)
    if not lost.any():
        return (
            f"a sum over trajectories overflowed by step {step}, though none of them did. "
            "A lower discard_above drops and counts the largest terms"
        )

    count = f"{lost.sum()} of a batch's {len(lost)} trajectories overflowed by step {step}"
    if shorter_step_helps(problem, engine, q[:, lost], p[:, lost], step):
        return (
            f"{count}. dt is unstable where they go: with a shorter step they stay finite. "
            f"Try dt = {problem.units.time(problem.dt / _FINER, 2)}"
        )
    return (
        f"{count}. They escape, or leave the potential's domain, and a shorter dt does not help. "
        'In a new run, discard_above = "auto" drops and counts them'
    )


def shorter_step_helps(problem: Problem, engine: str, q: Array, p: Array, step: int) -> bool:
    """Whether dt is to blame that the trajectories from q, p (D, N) overflow by that step."""
    if problem.integrator == "exact":
        return False
    finer = replace(problem, dt=problem.dt / _FINER)
    rescued = _last(finer, engine, q[:, :_RETRIED], p[:, :_RETRIED], step * _FINER)
    return bool(rescued.mean() > _RESCUED)


def _last(problem: Problem, engine: str, q: Array, p: Array, step: int) -> Array:
    """Which (N,) of the trajectories from q, p (D, N) are still finite at that step."""
    (end,) = follow(replace(problem, discard_above=FAR), engine, q, p, np.array([step]))
    return end.kept
