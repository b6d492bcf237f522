"""The energy of order ħ² that Herman–Kluk's levels lack.

Over long times the method has the levels of quantised classical tori. No frozen width reveals what
those miss, so it is worked out here, in the normal modes of the nearest minimum.
"""

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.minimum import hessians, nearest_well
from hkverify.model.problem import Problem

#: Nodes of the Gauss–Chebyshev rule between two turning points.
_NODES = np.cos(np.pi * (np.arange(48) + 0.5) / 48)


def missing_energy(problem: Problem) -> float:
    """The true levels less Herman–Kluk's, near the state's energy; 0 if no well holds it."""
    validate.fits_in_memory(
        "the level shift", problem.dimension**2 * (8000 + 80 * problem.dimension * problem.coupled)
    )
    if (well := nearest_well(problem)) is None:
        return 0.0
    q0, _, modes = well
    with np.errstate(all="ignore"):
        shifts, omega, actions = _each_mode(problem, q0, modes)
        bound = np.isfinite(shifts * omega * actions)
        if not bound.any():
            return 0.0
        coupling = _coupling(problem, q0, modes[:, bound], omega[bound], actions[bound])
        return float(shifts[bound].sum() + coupling)


def _each_mode(problem: Problem, q0: Array, modes: Array) -> tuple[Array, Array, Array]:
    """The shift, the frequency and the action over ħ of each mode alone, at the state's energy.

    The next term of the WKB series gives ħ²/24 · d∮V″dt / d∮p ds. At the bottom of a well that is
    φ_iiii/64 − 7φ_iii²/576ω. It also holds where those derivatives say little, as for x⁴ and x⁶.
    """
    floor = problem.potential.survey(q0[:, None])[0]

    def positions(s: Array) -> Array:
        """For displacements (…, D) along each mode, the points (D, size of s)."""
        return (q0[:, None, None] + modes[:, None] * s.reshape(-1, len(q0))).reshape(len(q0), -1)

    def heights(s: Array) -> Array:
        return problem.potential.survey(positions(s)).reshape(s.shape) - floor

    q, p = problem.scatter(256)
    s, momenta = ((q.T - q0) * problem.mass) @ modes, p.T @ modes
    energy = np.nanmean(heights(s) + momenta**2 / 2, axis=0)

    # Walk outwards on both sides. A mode whose wall ends is taken at an energy that it can hold.
    walk = np.sqrt((s**2).mean(axis=0)) * np.geomspace(1e-3, 1e3, 240)[:, None]
    walk = np.array([-1, 1])[:, None, None] * walk
    walls = np.fmax.accumulate(heights(walk), axis=1)
    energy = np.minimum(energy, walls[:, -1].min(axis=0) / 2)
    levels = np.array([0.5, 1.5])[:, None, None] * energy  # (level, side, D)
    first = (walls > levels[:, :, None]).argmax(axis=2)
    outer = np.take_along_axis(walk[None], first[:, :, None], axis=2)[:, :, 0]
    inner = np.zeros_like(outer)
    for _ in range(50):
        middle = (inner + outer) / 2
        below = heights(middle) < levels
        inner, outer = np.where(below, middle, inner), np.where(below, outer, middle)

    half = (inner[:, 1:] - inner[:, :1]) / 2
    nodes = inner[:, :1] + half * (1 + _NODES[:, None])
    speed = np.sqrt(2 * (levels - heights(nodes)))
    dt = 2 * np.pi / len(_NODES) * half * np.sqrt(1 - _NODES[:, None] ** 2) / speed
    curvature = np.zeros(nodes.shape)
    for (i, j), entry in problem.terms(positions(nodes)).hessian.items():
        entry = np.broadcast_to(entry, nodes.size).reshape(nodes.shape)
        curvature += (1 + (i != j)) * entry * modes[i] * modes[j]
    area, bending = (speed**2 * dt).sum(axis=1), (curvature * dt).sum(axis=1)
    shifts = problem.hbar**2 / 24 * (bending[1] - bending[0]) / (area[1] - area[0])
    return (
        shifts,
        2 * np.pi * energy / (area[1] - area[0]),
        area.mean(axis=0) / (2 * np.pi * problem.hbar),
    )


def _coupling(problem: Problem, q0: Array, modes: Array, omega: Array, actions: Array) -> float:
    """What cubic couplings add to the constant of second-order perturbation theory."""
    if not problem.coupled or len(omega) < 2:
        return 0.0
    unit, step = modes * np.sqrt(problem.hbar / omega), 1e-3  # dimensionless coordinates
    ahead, behind = (hessians(problem, q0[:, None] + h * unit) for h in (step, -step))
    phi = np.einsum("ai,bj,abk->ijk", unit, unit, (ahead - behind) / (2 * step), optimize=True)
    i, j, k = np.ix_(*[np.arange(len(omega))] * 3)
    quanta = problem.hbar * omega
    # 1/Δ for one quantum of k becoming two of i and j. Near a resonance the coupling limits it.
    detuning, mixing = (
        quanta[i] + quanta[j] - quanta[k],
        phi**2 * (actions[i] + actions[j] + actions[k]),
    )
    inverse = np.where(phi == 0, 0, detuning**3 / (detuning**4 + (mixing / 2) ** 2))
    share = np.where(i == j, 3 / 128, 1 / 64) * ((i != k) & (j != k))
    return float(
        (
            share
            * phi**2
            * (inverse - 1 / (quanta[i] + quanta[j] + quanta[k]) / np.where(i == j, 1, 3))
        ).sum()
    )
