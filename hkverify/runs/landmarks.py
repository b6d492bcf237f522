"""Recognise a Python potential by its values where the trajectories go.

Its code cannot be stored, and a problem's description has its values near the initial state alone.
So a checkpoint keeps some farther ones, lest it mix the sums of two potentials.
"""

from contextlib import suppress

import numpy as np

from hkverify.engines.pilot import follow
from hkverify.runs.job import Job

#: So many trajectories are followed, and each leaves a landmark at so many times; conventions.
_TRAJECTORIES = 16
_TIMES = 16
#: Another CPU may round a value differently, by far less than this share.
_SAME = 1e-9

#: Each is a position's D coordinates, and then V there.
Landmarks = list[list[float]]


def of_job(job: Job) -> Landmarks:
    """Those of a Python potential; none for another, whose description is complete."""
    problem = job.problem
    if problem.potential.compiles:
        return []
    normals = np.random.default_rng(job.seed).standard_normal
    q, p, _ = job.sampling.draw(
        problem.state, problem.gamma, problem.hbar, lambda size: normals((size, _TRAJECTORIES))
    )
    steps = np.unique(np.linspace(0, job.last_step, _TIMES).astype(int))
    found = []
    with suppress(Exception):  # a user's function may refuse a position that the run never reaches
        for frame in follow(problem, "numpy", q, p, steps):
            rows = np.vstack([frame.q, problem.potential.survey(frame.q)]).T
            found += rows[np.isfinite(rows).all(axis=1)].tolist()
    return found


def still_hold(stored: Landmarks, job: Job) -> bool:
    """Whether the job's potential has the stored values."""
    if not stored:
        return True
    *q, values = np.transpose(stored)
    now = job.problem.potential.survey(np.array(q))
    return np.allclose(now, values, rtol=_SAME, atol=_SAME * np.median(np.abs(values)))
