"""Move trajectories as a program with a given `Setup` would, on the fastest engine that can."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.mistake import ScaledHessian, Variation, blocks_of
from hkverify.engines import plain
from hkverify.engines.interface import Dynamics, Engine, Frame, Sample, never_stop
from hkverify.engines.plain.tangent import accretive_root, root_near
from hkverify.engines.plain.verlet import VerletDynamics, kick_drift_kick
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.model.problem import Problem
from hkverify.texts import Description

#: Up to this dimension, a determinant's D! terms cost less than an elimination.
_EXPANDED = 3
#: Trajectories times legs that are handed over at once. Their arrays then stay in the L2 cache.
_POINTS_AT_ONCE = 2**14
#: Stands for a factor of 1, which the compiler would leave out. All factors then share one kernel.
_NEXT_TO_ONE = float(np.nextafter(1, 2))


class Leg(NamedTuple):
    """The way from one of their times to the next: so many steps of `dt`, or none."""

    steps: int
    dt: float


class Motion(NamedTuple):
    """The fields of that name in `mistake.Paths`."""

    q: Array
    p: Array
    prefactor: Array
    action: Array
    stability: Array


def move(
    problem: Problem,
    start: Sample,
    legs: Sequence[Leg],
    variation: Variation,
    with_matrix: bool,
    engine: Engine,
) -> Iterator[Motion]:
    """The trajectories at the end of each leg, a few legs at a time.

    The `problem`'s γ is the one in R. The `engine` is used if it can follow the `variation`, and
    NumPy if not. The stability matrix is only followed `with_matrix`.
    """
    dynamics: Dynamics
    tangent = None
    if engine is not plain.ENGINE and not with_matrix and (same := _unvaried(problem, variation)):
        dynamics = engine.start(same, start, never_stop)
    else:
        dynamics = VerletDynamics(problem, start, never_stop)
        if with_matrix or variation != Variation():
            tangent = VariedTangent(dynamics, variation, wanted=with_matrix)
            dynamics.tangent = tangent  # type: ignore[assignment]  # it has the same methods
    at_once = max(_POINTS_AT_ONCE // len(start.weight), 1)
    for first in range(0, len(legs), at_once):
        yield _follow(dynamics, tangent, legs[first : first + at_once])


def _follow(dynamics: Dynamics, tangent: "VariedTangent | None", legs: Sequence[Leg]) -> Motion:
    """Advance the `dynamics` through the legs. The `tangent` is its own, if that was replaced."""
    size, count = dynamics.sample.q.shape
    q, p = np.empty((2, size, len(legs), count))
    prefactor = np.empty((len(legs), count), complex)
    action = np.empty((len(legs), count))
    stability = np.tile(np.eye(2 * size), (len(legs), 1, 1))
    for row, (steps, dt) in enumerate(legs):
        if steps and dt != dynamics.problem.dt:
            dynamics.problem = replace(dynamics.problem, dt=dt)
        if tangent and tangent.variation.needs_matrix:
            for _ in range(steps):
                dynamics.advance(1)
                tangent.follow_root()
        elif steps:
            dynamics.advance(steps)
        now = dynamics.frame()
        q[:, row], p[:, row] = now.q, now.p
        prefactor[row], action[row] = _prefactor_and_action(dynamics, now)
        if tangent:
            stability[row] = tangent.matrix[..., 0]
    return Motion(q, p, prefactor, action, stability)


def _prefactor_and_action(dynamics: Dynamics, now: Frame) -> tuple[Array, Array]:
    """R and S. The compiled engine's frame has a part of R's phase with S/ħ."""
    action = np.where(now.kept, dynamics.action, 0)  # type: ignore[attr-defined]  # both have it
    if isinstance(dynamics, VerletDynamics):
        return now.prefactor, action
    return now.prefactor * np.exp(1j * (now.phase - action / dynamics.problem.hbar)), action


def _unvaried(problem: Problem, variation: Variation) -> Problem | None:
    """A problem whose right R is the one of the `variation`; None if there is none.

    Factors F on 1/m in dM_q/dt drop out if M_q is measured in units of √F and M_p in those of
    1/√F. That leaves √F ∇²V √F for the Hessian, and √F γ √F for γ.
    """
    if problem.potential.network:  # which has no formula to put factors into
        return problem if variation == Variation() else None
    scaled = variation.hessian or ScaledHessian(lambda i, j: 1.0)
    on_inverse_mass = np.broadcast_to(variation.inverse_mass, problem.dimension)
    if (
        variation.needs_matrix
        or not isinstance(scaled, ScaledHessian)
        or (on_inverse_mass <= 0).any()
    ):
        return None
    both = np.sqrt(np.outer(on_inverse_mass, on_inverse_mass))
    factors = ScaledHessian(lambda i, j: _not_one(float(scaled.factor(i, j) * both[i, j])))
    potential = _WithScaledHessian(problem.potential, factors)
    return replace(problem, potential=potential, gamma=problem.gamma * both)


def _not_one(factor: float) -> float:
    return _NEXT_TO_ONE if factor == 1 else factor


class _WithScaledHessian(Potential):
    """The `potential`'s value and force, with a Hessian that need not be theirs."""

    def __init__(self, potential: Potential, scaled: ScaledHessian) -> None:
        self.potential = potential
        self.scaled = scaled

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        right = self.potential.terms(q, xp)
        return right._replace(hessian=self.scaled(right.hessian))

    def describe(self) -> Description:
        return {"kind": "scaled Hessian", "of": self.potential.describe()}


# The stability matrix M of Eq. (14), moved by Eq. (15) or by a wrong form of it.
#
# The engine keeps only what the prefactor needs. Here M is kept whole where it is to be compared,
# or where a mistake takes R from the wrong parts of it.


class VariedTangent:
    """Takes the place of the tangent in `dynamics`, and feeds it by the `variation`.

    `matrix` is M, (2D, 2D, N). It moves only if it is `wanted`, or if R needs it.
    """

    def __init__(self, dynamics: VerletDynamics, variation: Variation, wanted: bool) -> None:
        self.dynamics = dynamics
        self.variation = variation
        self.tangent = dynamics.tangent
        self.size, count = dynamics.q.shape
        self.moves = wanted or variation.needs_matrix
        self.matrix = np.tile(np.eye(2 * self.size)[..., None], count if self.moves else 1)
        self.root = np.ones(count, complex)
        self.hessian = np.zeros((self.size, self.size, 1))

    def kick(self, tau: float, terms: Terms) -> None:
        if self.variation.hessian:
            terms = terms._replace(hessian=self.variation.hessian(terms.hessian, self.dynamics))
        if not self.variation.needs_matrix:
            self.tangent.kick(tau, terms)
        if self.moves:
            self.hessian = terms.hessian_matrix()
            if not self.variation.euler:
                self.matrix[self.size :] -= _product(tau * self.hessian, self.matrix[: self.size])

    def drift(self, rates: Array) -> None:
        """Drift each coordinate by its rate τ/m."""
        rates = rates * self.variation.inverse_mass
        if not self.variation.needs_matrix:
            self.tangent.drift(rates)
        if self.moves:
            of_q, of_p = self.matrix[: self.size], self.matrix[self.size :]
            change = rates[:, None, None] * of_p
            if self.variation.euler:  # both halves of M move at once, from their old values
                of_p -= _product(self.dynamics.problem.dt * self.hessian, of_q)
            of_q += change

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        return self.root if self.variation.needs_matrix else self.tangent.prefactor()

    def follow_root(self) -> None:
        """If R must come from M, call this after each step: the nearer root is taken."""
        if not self.variation.needs_matrix:
            return
        gamma = self.dynamics.problem.gamma
        root = np.sqrt(squared_prefactor(self.matrix.transpose(2, 0, 1), gamma, self.variation))
        self.root = np.where((root * self.root.conj()).real < 0, -root, root)


def squared_prefactor(matrices: Array, gamma: Array, variation: Variation) -> Array:
    """R² (N,) of Eq. (13), as the `variation` takes it from the matrices M (N, 2D, 2D)."""
    m = blocks_of(matrices)
    if variation.in_prefactor:
        m = variation.in_prefactor(m)
    qq, qp, pq, pp = (block.transpose(1, 2, 0) for block in m)
    width, inverse = gamma[..., None], np.linalg.inv(gamma)[..., None]
    real = qq + _product(inverse, _product(pp, width))
    imaginary = _product(inverse, pq) - _product(qp, width)
    return _determinant((real + 1j * imaginary) / 2)


def _product(a: Array, b: Array) -> Array:
    """Of matrices (I, J, N) and (J, K, N); either N may be 1."""
    return np.asarray(np.einsum("ijn,jkn->ikn", a, b))


def _determinant(m: Array) -> Array:
    """(N,), of matrices (D, D, N). Small ones are expanded, which spares a call for each."""
    if len(m) == 1:
        return np.asarray(m[0, 0])
    if len(m) > _EXPANDED:
        return np.asarray(np.linalg.det(m.transpose(2, 0, 1)))
    minors = (_determinant(np.delete(m[1:], k, axis=1)) for k in range(len(m)))
    return np.asarray(sum((-1) ** k * m[0, k] * minor for k, minor in enumerate(minors)))


# Move one trajectory: first its path, and then its stability matrix for all times at once.
#
# Step by step, a single trajectory costs as much as a thousand, since the time goes into the calls
# to NumPy. But M does not act on the path. So one path serves every `Variation`, and each stage's
# matrix is known before the first is applied. The result is that of `VariedTangent`.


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
    """A `mistake.Moving` whose trajectories are the one path at each of its kicks."""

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
