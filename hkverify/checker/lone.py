"""Move one trajectory: first its path, and then its stability matrix for all times at once.

Step by step, a single trajectory costs as much as a thousand, since the time goes into the calls to
NumPy. But M does not act on the path. So one path serves every `Variation`, and each stage's matrix
is known before the first is applied. The result is that of `stability.VariedTangent`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.motion import Leg, Motion
from hkverify.checker.stability import Variation, blocks_of, squared_prefactor
from hkverify.engines.interface import Sample
from hkverify.engines.plain.tangent import accretive_root, root_near
from hkverify.engines.plain.verlet import kick_drift_kick
from hkverify.formula.arithmetic import ARRAYS, Real
from hkverify.model.problem import Problem


class Track(NamedTuple):
    """A path as K entries, each a kick and then a drift. The first entry is the start."""

    #: Their durations, (K,). The last kick of a leg has no drift.
    kicks: Array
    drifts: Array
    #: (D, K) and (K,), after the kick.
    q: Array
    p: Array
    action: Array
    #: The entry (T,) with which each leg ends.
    ends: Array


def track_of(problem: Problem, start: Sample, legs: Sequence[Leg], step_by_step: bool) -> Track:
    """The path from the one point in `start`. `step_by_step`, each step ends like a leg."""
    # A formula takes single numbers too, which are quicker than arrays of one.
    is_formula = problem.potential.compiles and not problem.potential.network
    q: list[Real] = list(start.q[:, 0] if is_formula else start.q)
    p: list[Real] = list(start.p[:, 0] if is_formula else start.p)
    action: Real = 0 * q[0]
    masses = problem.mass.tolist()
    terms = problem.potential.terms(q, ARRAYS)
    kicks, drifts, states = [0.0], [0.0], [(*q, *p, action)]

    def kick(tau: float) -> None:
        nonlocal p, action
        action = action - tau * terms.value
        p = [x - tau * slope for x, slope in zip(p, terms.gradient, strict=True)]
        kicks.append(tau)
        drifts.append(0.0)
        states.append((*q, *p, action))

    def drift(tau: float) -> None:
        nonlocal q, action, terms
        for k, mass in enumerate(masses):
            distance = tau / mass * p[k]
            q[k] = q[k] + distance
            action = action + 0.5 * distance * p[k]
        terms = problem.potential.terms(q, ARRAYS)
        drifts[-1] = tau

    ends = []
    for steps, dt in legs:
        for stride in [1] * steps if step_by_step or not steps else [steps]:
            kick_drift_kick(kick, drift, problem.integrator, dt, stride, merge_kicks=True)
        ends.append(len(kicks) - 1)
    rows = np.reshape(states, (len(states), -1)).T
    all_q, all_p = np.split(rows[:-1], 2)
    return Track(np.array(kicks), np.array(drifts), all_q, all_p, rows[-1], np.array(ends))


def along(problem: Problem, start: Sample, track: Track, variation: Variation) -> Motion:
    """The trajectory at the ends of the `track`'s legs. The `problem`'s γ is the one in R."""
    matrices = _stability_matrices(problem, start, track, variation)
    if variation.needs_matrix:
        prefactor = _nearest_roots(problem.gamma, track, variation, matrices)
    else:
        prefactor = _counted_roots(problem.gamma, track, variation, matrices)
    ends = track.ends
    q, p, action = track.q[:, ends, None], track.p[:, ends, None], track.action[ends, None]
    return Motion(q, p, prefactor[:, None], action, matrices[ends])


@dataclass
class _AtKicks:
    """A `stability.Moving` whose trajectories are the one path at each of its kicks."""

    problem: Problem
    sample: Sample
    q: Array
    p: Array


def _stability_matrices(
    problem: Problem, start: Sample, track: Track, variation: Variation
) -> Array:
    """M (K, 2D, 2D) after each entry."""
    terms = problem.terms(track.q)
    if variation.hessian:
        now = _AtKicks(problem, start, track.q, track.p)
        terms = terms._replace(hessian=variation.hessian(terms.hessian, now))
    hessian = np.moveaxis(terms.hessian_matrix(), -1, 0)
    rates = np.outer(track.drifts, variation.inverse_mass / problem.mass)[..., None]
    impulse = (track.drifts if variation.euler else track.kicks)[:, None, None] * hessian

    matrices = np.tile(np.eye(2 * problem.dimension), (len(rates), 1, 1))
    entry = blocks_of(matrices)
    entry.pq[:] = -impulse
    entry.qp[:] = rates * np.eye(problem.dimension)
    if not variation.euler:  # whose drift takes M_p from before the kick
        entry.qq[:] -= rates * impulse
    for before, own in pairwise(matrices):
        own[:] = own.dot(before)
    return matrices


def _nearest_roots(gamma: Array, track: Track, variation: Variation, matrices: Array) -> Array:
    """R (T,), where each step takes the root that is nearer to the last step's."""
    step_ends = np.flatnonzero(track.drifts == 0)
    squares = squared_prefactor(matrices[step_ends], gamma, variation)
    roots = np.sqrt(np.append(1, squares[1:]))
    flips = np.where((roots[1:] * roots[:-1].conj()).real < 0, -1, 1)
    roots[1:] *= np.cumprod(flips)
    return roots[np.searchsorted(step_ends, track.ends)]


def _counted_roots(gamma: Array, track: Track, variation: Variation, matrices: Array) -> Array:
    """R (T,) on the branch that the half turns of det Q give; see `engines/plain/tangent.py`."""
    size = len(gamma)
    m = blocks_of(matrices)
    Q = m.qq - 1j * m.qp @ gamma
    # The drift of coordinate j changes row j of Q, so the rows up to j are new and the rest old.
    is_new = np.tri(size, dtype=bool)[..., None]
    dets = np.linalg.det(np.where(is_new, Q[1:, None], Q[:-1, None]))
    crossed = np.diff(np.append(False, dets.imag < 0)).reshape(-1, size).sum(axis=1)
    forward = track.drifts[1:] * np.ravel(variation.inverse_mass)[0] > 0
    half_turns = np.cumsum(np.append(0, np.where(forward, -crossed, crossed)))[track.ends]

    Q = Q[track.ends]
    det_Q = np.append(1, dets[:, -1])[track.ends]
    P = (m.pq - 1j * m.pp @ gamma)[track.ends]
    scale = np.sqrt(np.outer(np.diagonal(gamma), np.diagonal(gamma)))
    lost = ((det_Q == 0) | ~np.isfinite(det_Q))[:, None, None]  # in an M that has exploded
    W = np.where(lost, np.nan, 1j * P @ np.linalg.inv(np.where(lost, gamma, Q)))
    mean = np.moveaxis((gamma + W) / (2 * scale), 0, -1)
    ratio = accretive_root(mean) / np.sqrt(np.linalg.det(gamma / scale))
    return root_near(det_Q, half_turns) * ratio
