"""The Herman–Kluk propagator on one page: Algorithm 1 of arXiv:2211.13666, in NumPy alone.

Run it with `python algorithm1.py`. Points are rows: q and p have shape (N, D). The width
gamma is a symmetric positive definite (D, D) matrix, and mass has shape (D,). A frozen Gaussian is

    g_z(x) = (det γ / (πħ)^D)^(1/4) · exp(−(x − q)ᵀγ(x − q)/2ħ + i p·(x − q)/ħ),    z = (q, p).
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

#: From positions (N, D) to V (N,), its gradient (N, D) and its Hessian (N, D, D).
Potential = Callable[[Array], tuple[Array, Array, Array]]


def overlap(q: Array, p: Array, q0: Array, p0: Array, gamma: Array, hbar: float) -> Array:
    """⟨g_z|ψ₀⟩ for each point, where ψ₀ is the frozen Gaussian at (q0, p0)."""
    d, k = q - q0, p - p0
    exponent = -(d @ gamma * d + k @ np.linalg.inv(gamma) * k) / 4 + 0.5j * (p + p0) * d
    return np.exp(exponent.sum(axis=1) / hbar)


def sample(
    size: int, q0: Array, p0: Array, gamma: Array, hbar: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Step 1: points from the sqrt-Husimi density ρ = |⟨g_z|ψ₀⟩| / 2^D, a normal distribution."""
    q = rng.multivariate_normal(q0, 2 * hbar * np.linalg.inv(gamma), size)
    p = rng.multivariate_normal(p0, 2 * hbar * gamma, size)
    return q, p


def weights(q: Array, p: Array, q0: Array, p0: Array, gamma: Array, hbar: float) -> Array:
    """⟨g_z|ψ₀⟩ / ρ(z) for points of that density."""
    return 2 ** len(q0) * np.exp(1j * np.angle(overlap(q, p, q0, p0, gamma, hbar)))


def propagate(
    potential: Potential, q: Array, p: Array, gamma: Array, mass: Array, dt: float, steps: int
) -> tuple[Array, Array, Array, Array]:
    """Step 2: q, p, the action S and the prefactor R after that many Störmer–Verlet steps."""
    size, dimension = q.shape
    inverse = np.linalg.inv(gamma)
    # Step 2.1. The stability matrix M = ∂(q, p)/∂(q, p)(0) is kept as its q rows and its p rows.
    m_q, m_p = np.split(np.tile(np.eye(2 * dimension), (size, 1, 1)), 2, axis=1)
    action, prefactor = np.zeros(size), np.ones(size, complex)
    value, gradient, hessian = potential(q)
    for _ in range(steps):
        # Step 2.2: half a kick, a drift, half a kick. Each adds its share of ∫(T − V) dt to S.
        p, m_p = p - dt / 2 * gradient, m_p - dt / 2 * hessian @ m_q
        action = action + dt * (p**2 / (2 * mass)).sum(axis=1) - dt / 2 * value
        q, m_q = q + dt * p / mass, m_q + dt * m_p / mass[:, None]
        value, gradient, hessian = potential(q)
        p, m_p = p - dt / 2 * gradient, m_p - dt / 2 * hessian @ m_q
        action = action - dt / 2 * value

        # Step 2.3. Of the two roots, take the one nearer to the last step's. That is right as
        # long as the determinant turns by less than π a step: keep dt · Σ ω well below π.
        (m_qq, m_qp), (m_pq, m_pp) = np.split(m_q, 2, axis=2), np.split(m_p, 2, axis=2)
        matrix = m_qq + inverse @ m_pp @ gamma - 1j * m_qp @ gamma + 1j * inverse @ m_pq
        root = np.sqrt(np.linalg.det(matrix / 2))
        prefactor = np.where((root * prefactor.conj()).real < 0, -root, root)
    return q, p, action, prefactor


def wavefunction(x: Array, c: Array, q: Array, p: Array, gamma: Array, hbar: float) -> Array:
    """Step 3: the mean of c_j g_(z_j) at the positions x (X, D), where c = weight · R e^(iS/ħ)."""
    height = np.linalg.det(gamma / (np.pi * hbar)) ** 0.25
    exponents = ((-(y - q) @ gamma / 2 + 1j * p) * (y - q) / hbar for y in x)
    return height * np.array([np.mean(c * np.exp(e.sum(axis=1))) for e in exponents])


def main() -> None:
    """One period in V = x²/2, after which the exact ψ is −ψ₀. The minus sign is R's branch."""

    def oscillator(q: Array) -> tuple[Array, Array, Array]:
        return q[:, 0] ** 2 / 2, q, np.ones((len(q), 1, 1))

    q0, p0, gamma, mass, hbar = np.array([1.0]), np.array([0.5]), np.eye(1), np.ones(1), 1.0
    size, steps = 4096, 200

    q, p = sample(size, q0, p0, gamma, hbar, np.random.default_rng(1))
    w = weights(q, p, q0, p0, gamma, hbar)
    q, p, action, prefactor = propagate(oscillator, q, p, gamma, mass, 2 * np.pi / steps, steps)
    c = w * prefactor * np.exp(1j * action / hbar)

    x, dx = np.linspace(-6, 8, 141, retstep=True)
    psi = wavefunction(x[:, None], c, q, p, gamma, hbar)
    exact = -wavefunction(x[:, None], np.ones(1), q0[None], p0[None], gamma, hbar)
    correlation = np.mean(c * overlap(q, p, q0, p0, gamma, hbar).conj())
    print(f"autocorrelation {correlation:.3f}; exact -1")
    print(f"L2 error {np.linalg.norm(psi - exact) * dx**0.5:.3f}; expected {(3 / size) ** 0.5:.3f}")


if __name__ == "__main__":
    main()
