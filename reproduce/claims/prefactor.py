"""Appendix A: the modulus of the prefactor."""

import math
from typing import Any

import numpy as np
from scipy import linalg

import hkverify as hk
from reference import quadratic
from reproduce import paper
from reproduce.claims.evidence import Check, agrees, within
from reproduce.claims.ledger import CORRECTED, Trial, claim
from reproduce.claims.propagator import HESSIAN, MASS, WIDTH
from reproduce.number_basis import Array
from reproduce.study import Study

_D, _TIME = 3, 2.2
_ONE, _J = np.eye(2 * _D), np.kron([[0, 1], [-1, 0]], np.eye(_D))
_REFERENCE = "the determinant formula of Sec. II A, in a coupled 3-D oscillator"


def _flow(gamma: Any) -> tuple[Array, float]:
    """M and |R|²."""
    prefactor = quadratic.prefactor(_TIME, hessian=HESSIAN, gamma=gamma, mass=MASS)
    return quadratic.stability(_TIME, hessian=HESSIAN, mass=MASS), abs(prefactor) ** 2


def _f(stability: Array) -> Array:
    return _ONE + stability - 1j * _J @ (_ONE - stability)


def _modulus(stability: Array) -> float:
    return 2.0**-_D * math.sqrt(np.linalg.det(_ONE + stability.T @ stability))


def _is(formula: float, square: float) -> list[Check]:
    return [agrees("formula over |R|²", formula / square, 1)]


@claim(
    "prefactor-matrix",
    "Appendix A",
    "R² is det F, for the 2D × 2D matrix F = 1 + M − iJ(1 − M).",
    _REFERENCE,
    CORRECTED,
    "|det F| is 4^D·|R|².",
)
def _matrix(study: Study) -> Trial:
    stability, square = _flow(1.0)
    determinant = abs(np.linalg.det(_f(stability)))
    return Trial(_is(determinant, square), _is(determinant / 4**_D, square))


@claim("prefactor-gram", "Appendix A", "F†F = 2(1 + MᵀM).", "the matrix exponential")
def _gram(study: Study) -> Trial:
    stability, _ = _flow(1.0)
    f = _f(stability)
    return Trial([agrees("F†F", f.conj().T @ f, 2 * (_ONE + stability.T @ stability))])


@claim(
    "prefactor-modulus",
    "Appendix A",
    "|R|² = √(2^D det(1 + MᵀM)).",
    _REFERENCE,
    CORRECTED,
    "|R|² = 2^(−D) √det(1 + MᵀM).",
)
def _square(study: Study) -> Trial:
    stability, square = _flow(1.0)
    printed = math.sqrt(2**_D * np.linalg.det(_ONE + stability.T @ stability))
    return Trial(_is(printed, square), _is(_modulus(stability), square))


@claim(
    "prefactor-general-width",
    "Appendix A",
    "For a general γ, M is replaced by diag(1, γ⁻¹)·M·diag(1, γ).",
    _REFERENCE,
    CORRECTED,
    "It is replaced by Σ₀^(1/2)·M·Σ₀^(−1/2). The two agree if γ is a multiple of the identity.",
)
def _general(study: Study) -> Trial:
    stability, square = _flow(WIDTH)
    root = linalg.sqrtm(WIDTH)
    printed = linalg.block_diag(np.eye(_D), np.linalg.inv(WIDTH))
    mended = linalg.block_diag(root, np.linalg.inv(root))
    return Trial(
        *(_is(_modulus(s @ stability @ np.linalg.inv(s)), square) for s in (printed, mended))
    )


@claim(
    "prefactor-bounded",
    "Sec. III A, Appendix A",
    "The prefactor is bounded over phase space, in the Morse potentials too.",
    "the asymptotic motion off the Morse wall",
    CORRECTED,
    "It grows like exp(a|q₀|/2) up the wall. The Gaussian density wins, so the moments are finite.",
)
def _bounded(study: Study) -> Trial:
    # From rest high on the wall, a trajectory leaves with p ≈ √(2V(q₀)) ∝ exp(−a·q₀). The largest
    # entries of M are derivatives of it, so |R|² grows by the same factor.
    potential = paper.STRONG.potential
    decay, logarithms = float(potential.decay), []
    for q in -600.0, -700.0:
        state = hk.Gaussian(q, 0.0, paper.MORSE_GAMMA)
        path = hk.trajectory(potential, state, dt=0.05, steps=400)
        logarithms.append(math.log(abs(path.prefactor[-1])))
    rate = (logarithms[1] - logarithms[0]) / 100 / decay
    basis = "corrections of order exp(a·q₀) and (ω·dt)², each below 0.02"
    return Trial(
        [within("d ln|R| / d(a|q₀|) far up the wall", rate, -0.02, 0.02, basis)],
        [within("d ln|R| / d(a|q₀|) far up the wall", rate, 0.48, 0.52, basis)],
    )
