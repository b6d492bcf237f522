"""Heller's thawed Gaussian in one dimension, on a Störmer–Verlet trajectory."""

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_positive, require_real, rising_steps
from reference._frozen import Potential, verlet


def wavefunction(
    potential: Potential,
    x: ArrayLike,
    *,
    q: float,
    p: float,
    gamma: float,
    dt: float,
    at: ArrayLike,
    mass: float = 1.0,
    hbar: float = 1.0,
) -> np.ndarray:
    """Return ψ (len(at), len(x)) at the rising steps `at`, from the Gaussian (q, p, γ).

    With Q = M_qq + iγM_qp and P = M_pq + iγM_pp, the width is −iP/Q and the height falls as 1/√Q.
    """
    require_real(q=q, p=p, dt=dt)
    require_positive(gamma=gamma, mass=mass, hbar=hbar)
    steps = rising_steps(at)
    path = verlet(potential, np.array([q]), np.array([p]), gamma, dt, range(steps[-1] + 1), mass)
    q_t, p_t, action, _, dq, dp = map(np.array, zip(*path, strict=True))
    big_q, big_p = (row[:, 0] + 1j * gamma * row[:, 1] for row in (dq, dp))
    # Q turns one way only, since Im(Q*P) = γ, and a stable step turns it by less than π.
    root = np.sqrt(np.abs(big_q)) * np.exp(0.5j * np.unwrap(np.angle(big_q), axis=0))
    y = real_array("x", x) - q_t[steps]
    phase = (big_p / big_q)[steps] * y**2 / 2 + p_t[steps] * y + action[steps]
    return (gamma / (np.pi * hbar)) ** 0.25 / root[steps] * np.exp(1j * phase / hbar)
