"""Closed forms for one harmonic oscillator, V = mω²x²/2."""

import numpy as np
from numpy.typing import ArrayLike

from reference._arguments import real_array, require_positive, require_real


def stability(t: ArrayLike, *, omega: float, mass: float = 1.0) -> np.ndarray:
    """Return M = ∂(q_t, p_t)/∂(q, p), shape (*t.shape, 2, 2)."""
    require_positive(omega=omega, mass=mass)
    angle, b = omega * real_array("t", t), mass * omega
    cos, sin = np.cos(angle), np.sin(angle)
    return np.moveaxis(np.array([[cos, sin / b], [-b * sin, cos]]), (0, 1), (-2, -1))


def trajectory(
    t: ArrayLike, *, q: ArrayLike, p: ArrayLike, omega: float, mass: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return (q_t, p_t), each with the broadcast shape of t, q and p."""
    q, p = real_array("q", q), real_array("p", p)
    m = stability(t, omega=omega, mass=mass)
    return m[..., 0, 0] * q + m[..., 0, 1] * p, m[..., 1, 0] * q + m[..., 1, 1] * p


def action(
    t: ArrayLike, *, q: ArrayLike, p: ArrayLike, omega: float, mass: float = 1.0
) -> np.ndarray:
    """Return S = ∫(T − V) dt, with the broadcast shape of t, q and p."""
    q_t, p_t = trajectory(t, q=q, p=p, omega=omega, mass=mass)
    # d(qp)/dt = 2(T − V) in a homogeneous quadratic potential.
    return (q_t * p_t - np.multiply(q, p)) / 2


def prefactor(t: ArrayLike, *, gamma: float, omega: float, mass: float = 1.0) -> np.ndarray:
    """Return the Herman–Kluk prefactor R, continuous from R(0) = 1, with the shape of t.

    R² = cos ωt − (i/2)(γ/mω + mω/γ) sin ωt.
    """
    require_positive(gamma=gamma, omega=omega, mass=mass)
    ratio = gamma / (mass * omega)
    return _root_on_ellipse(-omega * real_array("t", t), (ratio + 1 / ratio) / 2)


def wavefunction(
    x: ArrayLike,
    t: float,
    *,
    q: float,
    p: float,
    gamma: float,
    omega: float,
    mass: float = 1.0,
    hbar: float = 1.0,
) -> np.ndarray:
    """Return the exact ψ(x, t) that starts as the Gaussian (q, p, γ), with the shape of x."""
    require_real(t=t, q=q, p=p)
    require_positive(gamma=gamma, hbar=hbar)
    q_t, p_t = trajectory(t, q=q, p=p, omega=omega, mass=mass)
    s_t = action(t, q=q, p=p, omega=omega, mass=mass)
    y = real_array("x", x) - q_t
    exponent = -_width(t, gamma, omega, mass) * y**2 / 2 + 1j * (p_t * y + s_t)
    spread = _root_on_ellipse(omega * t, gamma / (mass * omega))
    return (gamma / (np.pi * hbar)) ** 0.25 / spread * np.exp(exponent / hbar)


def autocorrelation(
    t: ArrayLike,
    *,
    q: float,
    p: float,
    gamma: float,
    omega: float,
    mass: float = 1.0,
    hbar: float = 1.0,
) -> np.ndarray:
    """Return the exact ⟨ψ(0)|ψ(t)⟩ of the Gaussian (q, p, γ), with the shape of t."""
    require_real(q=q, p=p)
    require_positive(gamma=gamma, hbar=hbar)
    q_t, p_t = trajectory(t, q=q, p=p, omega=omega, mass=mass)
    s_t = action(t, q=q, p=p, omega=omega, mass=mass)
    width, shift = _width(t, gamma, omega, mass), q_t - q
    # Complete the square in x − q. The factors before the exponential combine to 1/R*.
    linear = width * shift + 1j * (p_t - p)
    exponent = linear**2 / (2 * (gamma + width)) - width * shift**2 / 2 + 1j * (s_t - p_t * shift)
    return np.exp(exponent / hbar) / prefactor(t, gamma=gamma, omega=omega, mass=mass).conj()


def _width(t: ArrayLike, gamma: float, omega: float, mass: float) -> np.ndarray:
    """Return the complex width γ_t, which solves dγ_t/dt = i(mω² − γ_t²/m)."""
    m = stability(t, omega=omega, mass=mass)
    return (gamma * m[..., 1, 1] - 1j * m[..., 1, 0]) / (m[..., 0, 0] + 1j * gamma * m[..., 0, 1])


def _root_on_ellipse(angle: np.ndarray | float, ratio: float) -> np.ndarray:
    """Return √(cos θ + i·ratio·sin θ), continuous in θ, for a positive ratio."""
    # With the winding e^(iθ) divided out, the real part is positive and never meets the cut.
    unwound = (np.cos(angle) + 1j * ratio * np.sin(angle)) * np.exp(-1j * angle)
    return np.sqrt(unwound) * np.exp(0.5j * angle)
