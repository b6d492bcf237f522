"""Cheap signs, from the problem alone, that a result is further off than its sampling error."""

from dataclasses import replace

import numpy as np

from hkverify.engines.pilot import follow
from hkverify.engines.step_error import rough_bias, scattered_steps, step_bias
from hkverify.model.barriers import tunnelling
from hkverify.model.integrators import ORDERS
from hkverify.model.problem import Problem

#: A warning comes above this phase error, in radians, and this probability of tunnelling.
_PHASE, _TUNNELLING = 0.3, 0.02


def signs(problem: Problem, engine: str, steps: int) -> list[str]:
    """The warnings for a run that ends after that many steps."""
    texts, time = morse_mismatch(problem), steps * problem.dt
    if not steps:
        return texts
    phase = _phase_error(problem, engine, steps)
    if phase > _PHASE:
        shorter = problem.dt * (0.01 / phase) ** (1 / ORDERS[problem.integrator])
        other = ', or integrator "order4"' if problem.integrator == "verlet" else ""
        texts.append(
            f"the time step turns the phase by about {phase:.2g} rad over the run, which the "
            f"sampling error does not show. For 0.01 rad take "
            f"dt = {problem.units.time(shorter, 2)}{other}"
        )
    if (share := tunnelling(problem, time)) > _TUNNELLING:
        texts.append(
            f"a barrier holds the packet back, though roughly {share:.0%} of it would tunnel "
            "through. Classical trajectories miss much of that, however many there are: use a "
            "quantum method, or a shorter time"
        )
    return texts


def _phase_error(problem: Problem, engine: str, steps: int) -> float:
    scale = steps * problem.dt / problem.hbar
    try:
        if rough_bias(problem) * scale < _PHASE / 3:
            return 0.0
        return abs(step_bias(problem, engine, steps)) * scale
    except Exception:
        if problem.potential.compiles:
            raise
        return 0.0  # a user's function may refuse a position that the run itself never reached


def beyond_table(problem: Problem, engine: str, steps: int, trajectories: int) -> float | None:
    """The share of up to 4096 trajectories from within the state that pass a table's end."""
    if not (extent := problem.potential.extent):
        return None
    q, p = problem.scatter(min(max(trajectories // 16, 1024), 4096))
    inside = np.ones(q.shape[1], bool)
    stops = np.unique([0, *scattered_steps(steps, 128), steps])
    for frame in follow(replace(problem, discard_above=None), engine, q, p, stops):
        inside &= (extent[0] <= frame.q[0]) & (frame.q[0] <= extent[1])
    return float(1 - inside.mean())


def morse_mismatch(problem: Problem) -> list[str]:
    mass, hbar = problem.mass, problem.hbar
    own_mass, own_hbar = getattr(problem.potential, "meant_for", None) or (mass, hbar)
    factors = hbar / own_hbar * np.sqrt(own_mass / mass)  # of ħω and of χ
    factor = factors[np.abs(np.log(factors)).argmax()]
    if abs(factor - 1) < 1e-6:
        return []
    return [
        f"Morse.from_anharmonicity was given mass = {own_mass.tolist()} and hbar = "
        f"{own_hbar:g}, but this run has mass = {mass.squeeze().tolist()} and hbar = {hbar:g}. "
        f"So ħω and chi are {factor:.6g} times those asked for. Give both the same values"
    ]
