"""After an overflow: how many trajectories it took, and whether they escape or dt is unstable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR, Engine, Poll, Sample
from hkverify.model.problem import Problem

#: So many lost trajectories are tried again, with dt divided by this.
_RETRIED, _FINER = 128, 8


def explain(
    problem: Problem, engine: Engine, samples: Sequence[Sample], step: int, poll: Poll
) -> str:
    """The message for samples that overflowed by `step`."""

    def follow(q: Array, p: Array, parts: int) -> tuple[Array, Array]:
        """Which trajectories last, and the moduli of their prefactors."""
        finer, ones = replace(problem, dt=problem.dt / parts, discard_above=FAR), np.ones(len(q.T))
        dynamics = engine.start(finer, Sample(q, p, ones + 0j, ones), poll)
        dynamics.advance(step * parts)
        frame = dynamics.frame()
        return frame.kept, np.abs(frame.prefactor[frame.kept])

    q, p = np.concatenate([[sample.q, sample.p] for sample in samples], axis=2)
    kept, prefactors = follow(q, p, 1)
    lost = np.flatnonzero(~kept)
    text = f"{len(lost)} of a batch's {len(kept)} trajectories overflowed by step {step}"
    if not len(lost):
        return (
            f"a sum over trajectories overflowed by step {step}, though none of them did. "
            "Try discard_above = 100, which drops and counts the largest terms"
        )
    some = lost[:_RETRIED]
    if problem.integrator != "exact" and follow(q[:, some], p[:, some], _FINER)[0].mean() > 0.5:
        text += (
            f". dt is unstable where they go: with a shorter step they stay finite. "
            f"Try dt = {problem.units.time(problem.dt / _FINER, 2)}"
        )
        return f"{cause}. As it is, {text}" if (cause := problem.forgotten_mass) else text
    # High enough to spare ordinary trajectories, and low enough to keep the variance in bounds.
    limit = 100 if len(prefactors) and np.quantile(prefactors, 0.99) > 10 else 30
    return (
        f"{text}. They escape, or leave the potential's domain, and a shorter dt does not help. "
        f"Try discard_above = {limit}, which drops and counts them"
    )
