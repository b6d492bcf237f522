"""Exact results for V = xᵀKx/2 in any dimension; K may be singular or indefinite.

`hessian` is K: a number (D = 1), a diagonal (D,) or a symmetric matrix (D, D). It sets D.
`gamma` is a number, a diagonal or a matrix; `mass`, `q` and `p` are numbers or have shape (D,).
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from reference._arguments import (
    masses,
    real_array,
    require_positive,
    require_real,
    symmetric_matrix,
    vector,
    width_matrix,
)

# Rounding in a determinant grows with the entries of M; past this, half the digits are gone.
_LARGEST_STRETCH = 1e8


def stability(t: float, *, hessian: ArrayLike, mass: ArrayLike = 1.0) -> np.ndarray:
    """Return M = ∂(q_t, p_t)/∂(q, p), shape (2D, 2D)."""
    require_real(t=t)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = expm(t * _generator(*_hamiltonian(hessian, mass)))
    if not np.isfinite(matrix).all():
        raise ValueError(f"t = {t} is too long: the stability matrix overflows")
    return matrix


def prefactor(t: float, *, hessian: ArrayLike, gamma: ArrayLike, mass: ArrayLike = 1.0) -> complex:
    """Return the Herman–Kluk prefactor R, continuous from R(0) = 1.

    R² = det((M_qq + γ⁻¹M_pp γ − iM_qp γ + iγ⁻¹M_pq)/2).
    """
    require_real(t=t)
    stiffness, mobility, _ = _scaled_hamiltonian(hessian, gamma, mass)
    _, log_det = _advance(np.eye(2 * len(stiffness)), 0j, t, stiffness, mobility)
    return complex(np.exp(log_det / 2))


def autocorrelation(
    times: ArrayLike,
    *,
    q: ArrayLike,
    p: ArrayLike,
    gamma: ArrayLike,
    hessian: ArrayLike,
    mass: ArrayLike = 1.0,
    hbar: float = 1.0,
) -> np.ndarray:
    """Return the exact ⟨ψ(0)|ψ(t)⟩ of the Gaussian (q, p, γ), with the shape of `times`."""
    require_positive(hbar=hbar)
    times = real_array("times", times)
    stiffness, mobility, root = _scaled_hamiltonian(hessian, gamma, mass)
    q, p = vector("q", q, len(root)), vector("p", p, len(root))
    alpha = (root @ q + 1j * np.linalg.solve(root, p)) / math.sqrt(2 * hbar)
    bar = alpha.conj()

    values = np.empty(times.size, dtype=complex)
    matrix, log_det, now = np.eye(2 * len(root)), 0j, 0.0
    for index in np.argsort(times, axis=None):
        t = times.flat[index]
        matrix, log_det = _advance(matrix, log_det, t - now, stiffness, mobility)
        now = t
        # The diagonal of the coherent-state kernel of the map α → Cα + Bα*.
        c, b = _bogoliubov(matrix)
        inverse = np.linalg.inv(c.conj())
        squeezing = bar @ b @ inverse @ bar - alpha @ inverse @ b.conj() @ alpha
        exponent = alpha @ inverse @ bar - alpha @ bar + squeezing / 2
        values[index] = np.exp(exponent - log_det.conjugate() / 2)
    return values.reshape(times.shape)


def _hamiltonian(hessian: ArrayLike, mass: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return K and the inverse mass matrix, each (D, D)."""
    dimension = len(np.atleast_1d(real_array("hessian", hessian)))
    return symmetric_matrix("hessian", hessian, dimension), np.diag(1 / masses(mass, dimension))


def _scaled_hamiltonian(
    hessian: ArrayLike, gamma: ArrayLike, mass: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return K and the inverse mass in the coordinates √γ·q, in which γ = 1, and √γ itself."""
    stiffness, mobility = _hamiltonian(hessian, mass)
    values, vectors = np.linalg.eigh(width_matrix(gamma, len(stiffness)))
    root = vectors * np.sqrt(values) @ vectors.T
    inverse = vectors / np.sqrt(values) @ vectors.T
    return inverse @ stiffness @ inverse, root @ mobility @ root, root


def _generator(stiffness: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    zero = np.zeros_like(stiffness)
    return np.block([[zero, mobility], [-stiffness, zero]])


def _bogoliubov(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return C and B of α_t = Cα + Bα* from M in scaled coordinates; R² = det C."""
    d = len(matrix) // 2
    qq, qp, pq, pp = matrix[:d, :d], matrix[:d, d:], matrix[d:, :d], matrix[d:, d:]
    return (qq + pp + 1j * (pq - qp)) / 2, (qq - pp + 1j * (pq + qp)) / 2


def _advance(
    matrix: np.ndarray, log_det: complex, span: float, stiffness: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, complex]:
    """Carry M and the continuous log det C over a time span.

    With W the inverse mass, d(log det C)/dt = −i tr(K + W)/2 − i tr((K − W)B*C⁻¹)/2, and
    ‖B*C⁻¹‖ < 1. So the first term predicts the phase to within ‖K − W‖₁/2 per unit time (trace
    norm). Steps that keep this miss below 2 < π cannot lose the branch, whatever D is.
    """
    miss_rate = np.abs(np.linalg.eigvalsh(stiffness - mobility)).sum() / 2
    steps = max(1, math.ceil(abs(span) * miss_rate / 2))
    step = expm(span / steps * _generator(stiffness, mobility))
    drift = -span / steps * np.trace(stiffness + mobility) / 2
    for _ in range(steps):
        matrix = step @ matrix
        if np.abs(matrix).max() > _LARGEST_STRETCH:
            raise ValueError("t is too long: unstable motion has used up double precision")
        sign, log_modulus = np.linalg.slogdet(_bogoliubov(matrix)[0])
        predicted = log_det.imag + drift
        log_det = complex(log_modulus, predicted + np.angle(sign * np.exp(-1j * predicted)))
    return matrix, log_det
