"""Frozen Gaussians and the sampling densities. Values are chosen so that no factor is 1 or 0."""

import math
from typing import Any

import numpy as np

import hkverify as hk
from reference import phase_space, quadrature, states
from reproduce.claims.evidence import agrees
from reproduce.claims.ledger import CORRECTED, READING, Trial, claim
from reproduce.study import Study

Q, P, GAMMA, HBAR = 0.4, -0.7, 1.3, 0.6
_X = np.linspace(-12, 12, 801)


def _printed_overlap(q: Any, p: Any) -> Any:
    distance = GAMMA * (q - Q) ** 2 + (p - P) ** 2 / GAMMA
    return np.exp(-distance / (4 * HBAR) + 0.5j * (p + P) * (q - Q) / HBAR)


def _sample(study: Study, a: float) -> tuple[Any, Any, Any]:
    """q, p and the weights that hkverify gives them."""
    terms = study.propagate(
        ("weights", a),
        hk.Harmonic(1.0),
        hk.Gaussian(Q, P, GAMMA),
        dt=1.0,
        steps=0,
        trajectories=64,
        hbar=HBAR,
        sampling=hk.GaussianDensity(a),
        observe={"terms": hk.Ensemble()},
    )["terms"]
    return terms.q[0, :, 0], terms.p[0, :, 0], 64 * terms.value[0]


@claim(
    "frozen-gaussian-phase",
    "Sec. II A",
    "A frozen Gaussian carries the phase −p·(x − q)/ħ.",
    "the paper's own overlap formula, against a sum over x",
    CORRECTED,
    "The sign is +.",
)
def _phase(study: Study) -> Trial:
    def overlap(sign: int) -> Any:
        bra = states.gaussian(_X, q=1.0, p=sign * 0.2, gamma=GAMMA, hbar=HBAR)
        ket = states.gaussian(_X, q=Q, p=sign * P, gamma=GAMMA, hbar=HBAR)
        return np.vdot(bra, ket) * (_X[1] - _X[0])

    printed, mended = (agrees("overlap", overlap(s), _printed_overlap(1.0, 0.2)) for s in (-1, 1))
    return Trial([printed], [mended])


@claim(
    "gaussian-overlap",
    "Sec. II B",
    "The closed form for the overlap of two Gaussians of equal width.",
    "mpmath quadrature at 30 digits",
)
def _overlap(study: Study) -> Trial:
    q, p = np.array([1.0, -0.9]), np.array([0.2, -1.6])
    exact = [
        quadrature.overlap((*z, GAMMA), (Q, P, GAMMA), hbar=HBAR) for z in zip(q, p, strict=True)
    ]
    return Trial([agrees("overlap", _printed_overlap(q, p), np.array(exact, complex))])


@claim(
    "resolution-of-identity",
    "Sec. II A",
    "Frozen Gaussians resolve the identity, with the measure dz/(2πħ)^D.",
    "a lattice sum over phase space",
)
def _identity(study: Study) -> Trial:
    start: dict[str, Any] = {"q": Q, "p": P, "gamma": GAMMA, "hbar": HBAR}
    rebuilt = phase_space.herman_kluk(
        lambda x: (0 * x, 0 * x, 0 * x), _X, dt=1.0, steps=0, spacing=0.25, radius=9.0, **start
    )
    return Trial([agrees("ψ(x)", rebuilt.psi, states.gaussian(_X, **start))])


@claim(
    "densities-normalised",
    "Sec. II B",
    "The Husimi density integrates to 1, and its square root to 2^D.",
    "mpmath quadrature at 30 digits",
)
def _normalised(study: Study) -> Trial:
    moments = [float(quadrature.overlap_moment(k, gamma=GAMMA, hbar=HBAR)) for k in (2, 1)]
    return Trial([agrees("the two integrals", moments, [1, 2])])


@claim(
    "weights",
    "Secs. II B and III C",
    "The weight is 1/⟨ψ₀|g⟩ for Husimi, 2^D times a phase for sqrt-Husimi, and has the stated "
    "modulus for ρ_a.",
    "the weights that hkverify computes as overlap over density",
)
def _weights(study: Study) -> Trial:
    q, p, weight = _sample(study, 2.0)
    husimi = weight * _printed_overlap(q, p).conj()
    q, p, weight = _sample(study, 4.0)
    root = weight / (2 * np.exp(0.5j * (p + P) * (q - Q) / HBAR))
    q, p, weight = _sample(study, 5.0)
    distance = GAMMA * (q - Q) ** 2 + (p - P) ** 2 / GAMMA
    family = np.abs(weight) / (2.5 * np.exp(-distance / (20 * HBAR)))
    ratios = {"Husimi": husimi, "sqrt-Husimi": root, "a = 5": family}
    return Trial([agrees(f"{name} weight over formula", x, 1) for name, x in ratios.items()])


@claim(
    "density-family-measure",
    "Sec. III C",
    "The Husimi and sqrt-Husimi densities belong to the family ρ_a.",
    "mpmath quadrature at 30 digits; they are compared as distributions",
    remark="As functions they differ by (2πħ)^D: ρ_a is a density against dz, the others against "
    "dz/(2πħ)^D.",
    strength=READING,
)
def _measure(study: Study) -> Trial:
    # At z₀, with each density normalised in its own measure by quadrature.
    family = np.array([1 / (a * math.pi * HBAR) for a in (2, 4)])
    others = [1 / float(quadrature.overlap_moment(k, gamma=GAMMA, hbar=HBAR)) for k in (2, 1)]
    total = float(quadrature.density_norm(3.0, gamma=GAMMA, hbar=HBAR))
    return Trial(
        [agrees("2πħ·ρ at z₀", 2 * math.pi * HBAR * family, others), agrees("∫ρ₃ dz", total, 1)],
    )
