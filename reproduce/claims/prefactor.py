"""Appendix A: the modulus of the prefactor."""

import math
from typing import Any

import numpy as np
from scipy import linalg

import hkverify as hk
from reference import estimator, quadratic
from reproduce import laws, paper
from reproduce.claims.evidence import Check, agrees, within
from reproduce.claims.ledger import CORRECTED, READING, Trial, claim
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
    "That is exact for the determinant formula, and fails only in the step to the modulus, which "
    "needs a symplectic matrix: Σ₀^(1/2)·M·Σ₀^(−1/2). The two agree if γ is a number.",
)
def _general(study: Study) -> Trial:
    def printed(gamma: Array) -> Array:
        scale = linalg.block_diag(np.eye(_D), gamma)
        return np.linalg.solve(scale, _flow(gamma)[0]) @ scale

    (stability, square), number = _flow(WIDTH), 1.7 * np.eye(_D)
    (qq, qp), (pq, pp) = (np.hsplit(rows, 2) for rows in np.vsplit(printed(WIDTH), 2))
    prefactor = quadratic.prefactor(_TIME, hessian=HESSIAN, gamma=WIDTH, mass=MASS)
    determinant = np.linalg.det((qq + pp - 1j * qp + 1j * pq) / 2)
    root = linalg.sqrtm(linalg.block_diag(WIDTH, np.linalg.inv(WIDTH)))
    return Trial(
        _is(_modulus(printed(WIDTH)), square),
        _is(_modulus(root @ stability @ np.linalg.inv(root)), square),
        [
            agrees("determinant formula over R²", determinant / prefactor**2, 1),
            *_is(_modulus(printed(number)), _flow(number)[1]),
        ],
    )


def _bounded_by_the_hessian() -> Check:
    """In V = cos x with γ = m = 1, M stretches at a rate of |1 − V″|/2 ≤ 1. So |R|² ≤ cosh t."""
    alpha, _ = estimator.lattice(spacing=0.5, radius=20.0)
    dt, steps = 0.01, 300
    terms = estimator.follow(
        lambda x: (np.cos(x), -np.sin(x), -np.cos(x)), alpha, q=0, p=0, gamma=1, dt=dt, at=steps
    )
    largest = np.abs(terms.prefactor).max() ** 2 / math.cosh(dt * steps)
    # The trajectory that rests on top of a barrier attains the bound.
    return agrees("largest |R|² in a pendulum over cosh t", largest, 1, dt**2, "order dt²")


def _moments_are_finite(case: paper.MorseCase) -> Check:
    """Under sqrt-Husimi sampling, the far rings of phase space add nothing to E|R|^s."""
    alpha, _ = estimator.lattice(spacing=0.25, radius=11.0)
    terms = laws.follow(case, alpha, case.steps[-1])
    parts = terms.density(4) * np.abs(terms.prefactor) ** np.array([[1], [2], [4]])
    share = (parts[:, np.abs(alpha) > 9].sum(axis=1) / parts.sum(axis=1)).max()
    quantity = f"log₁₀ of the share of E|R|, E|R|² and E|R|⁴ from 9 < |α| < 11, χ = {case.chi}"
    return within(quantity, math.log10(share), -math.inf, -6, "the density there is below 1e-17")


def _grows_up_the_wall() -> Check:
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
    return within("d ln|R| / d(a|q₀|) far up the wall", rate, 0.48, 0.52, basis)


@claim(
    "prefactor-bounded",
    "Sec. III A, Appendix A",
    "The prefactor is bounded through the Hessian, so the sqrt-Husimi moments are finite.",
    "lattices in phase space; the bound is read as meant for a bounded Hessian",
    remark="A Morse potential has none, and R grows like exp(a|q₀|/2) up its wall. The Gaussian "
    "density falls faster, so the moments are finite there too.",
    strength=READING,
)
def _bounded(study: Study) -> Trial:
    checks = [_bounded_by_the_hessian(), *map(_moments_are_finite, paper.MORSE_CASES)]
    return Trial(checks, remarked=[_grows_up_the_wall()])
