"""How much of a state would tunnel: a WKB estimate along straight lines through it."""

import numpy as np

from hkverify.arrays import Array
from hkverify.model.minimum import normal_modes
from hkverify.model.problem import Problem
from hkverify.model.states.state import Packet

#: Positions on each line, classical starting points on it, and the most lines of each sort.
_POSITIONS, _STARTS, _LINES = 769, 256, 12


def tunnelling(problem: Problem, time: float) -> float:
    """The probability that classical motion holds back for `time`, though it would tunnel."""
    if problem.quadratic:  # then the method has all the tunnelling that there is
        return 0.0
    normals = np.random.default_rng(0).standard_normal((2, _STARTS))
    with np.errstate(all="ignore"):
        return sum(
            packet.share
            * max(_along(problem, packet, u, time, normals) for u in _directions(problem, packet))
            for packet in problem.state.packets(problem.hbar)
        )


def _directions(problem: Problem, packet: Packet) -> Array:
    """Displacements (L, D) of unit mass: the softest normal modes, the axes, and the velocity."""
    mass = problem.mass
    hessian = problem.terms(packet.q[:, None]).hessian_matrix()[..., 0]
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    lines = [*np.diag(1 / np.sqrt(mass))[np.argsort(np.diagonal(hessian) / mass)[:_LINES]]]
    if problem.coupled:
        lines += [*normal_modes(hessian, mass)[1].T[:_LINES]]
    if packet.p.any() and problem.dimension > 1:
        lines.append(packet.p / mass / np.linalg.norm(packet.p / np.sqrt(mass)))
    return np.array(lines)


def _along(problem: Problem, packet: Packet, u: Array, time: float, normals: Array) -> float:
    hbar, gamma, momentum = problem.hbar, u @ packet.gamma @ u, u @ packet.p
    width = np.sqrt(hbar / (2 * gamma))
    # Fine near the packet, and as far as its energy could carry it.
    speed = np.sqrt(2 * np.ptp(problem.energy_range) + momentum**2 + hbar * gamma)
    far = np.arcsinh(min(8 + 2 * speed * time / width, 1e4))
    s = width * np.sinh(np.linspace(-far, far, _POSITIONS))
    v = problem.potential.survey(packet.q[:, None] + u[:, None] * s)
    v = np.nan_to_num(v, nan=np.inf, posinf=np.inf)
    start = np.searchsorted(s, width * normals[0])
    velocity = momentum + np.sqrt(hbar * gamma / 2) * normals[1]
    energies, lengths, last = v[start] + velocity**2 / 2, np.gradient(s), _POSITIONS - 1
    if _opaque(v - energies.max(), lengths / hbar):
        return 0.0
    excess = energies[:, None] - v
    forward = _through(excess, lengths, start, velocity > 0, time, hbar)
    backward = _through(excess[:, ::-1], lengths[::-1], last - start, velocity < 0, time, hbar)
    return float(np.nan_to_num(np.minimum(forward + backward, 1)).mean())


def _opaque(v: Array, lengths: Array) -> bool:
    """Whether every barrier of v, if there is any, lets less than e^−40 through at energy 0."""
    summits = 1 + np.flatnonzero((v[1:-1] > v[:-2]) & (v[1:-1] > v[2:]))
    region = np.cumsum(np.diff(v > 0, prepend=False))
    actions = np.bincount(region, np.sqrt(2 * np.maximum(v, 0)) * lengths)
    return bool((actions[region[summits]] > 20).all())


def _through(
    excess: Array, lengths: Array, start: Array, toward: Array, time: float, hbar: float
) -> Array:
    """Each start's probability to pass the first barrier on its right. `excess` (S, X) is E − V."""
    allowed, speed = excess >= 0, np.sqrt(2 * np.abs(excess))
    region = np.cumsum(np.diff(allowed, prepend=allowed[:, :1]), axis=1)
    region -= np.take_along_axis(region, start[:, None], axis=1)
    own, barrier, beyond = region == 0, region == 1, region == 2

    def integral(integrand: Array, where: Array) -> Array:
        return np.where(where, integrand * lengths, 0).sum(axis=1)

    # The floor keeps a position that falls on a turning point from taking forever.
    fastest = np.where(own, speed, 0).max(axis=1)
    slowness = 1 / np.maximum(speed, 0.1 * fastest[:, None])
    period = np.where(own[:, 0], np.inf, 2 * integral(slowness, own))
    direct = integral(slowness, own & (np.arange(len(lengths)) >= start[:, None]))
    arrival = np.where(toward, direct, period - direct)
    attempts = np.where(beyond.any(axis=1) & (arrival < time), 1 + (time - arrival) / period, 0)
    # Between wells of equal depth the amplitudes of the attempts add, not their probabilities.
    step = np.where(beyond, excess, 0).max(axis=1) - fastest**2 / 2
    twins = ~beyond[:, -1] & (np.abs(step) < 0.1 * 2 * np.pi * hbar / period)
    return attempts ** (1 + twins) / (1 + np.exp(2 * integral(speed, barrier) / hbar))
