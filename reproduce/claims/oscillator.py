"""The harmonic oscillator: closed forms, and the sampling error over a period."""

import math
from typing import Any

import numpy as np

import hkverify as hk
from reference import harmonic, quadrature
from reproduce import paper
from reproduce.claims.evidence import (
    agrees,
    mean_exceeds,
    mean_is,
    mean_square_is,
    median_between,
)
from reproduce.claims.ledger import CORRECTED, READING, Trial, claim
from reproduce.claims.replay import SIZES, replays
from reproduce.experiments.harmonic import squared_errors
from reproduce.number_basis import Array
from reproduce.study import Study

Q, P, GAMMA, OMEGA, MASS, HBAR = 0.8, -0.5, 1.7, 0.9, 1.4, 0.6
B = MASS * OMEGA
#: The sixth-order integrator at ω·dt = 0.045 errs by less than (ω·dt)⁶.
_INTEGRATED = 0.045**6, "order dt⁶"


def _integrated(study: Study) -> tuple[Any, Array, Array]:
    """A numerical trajectory over more than a period, with cos ωt and sin ωt."""
    path = hk.trajectory(
        hk.Harmonic(B * OMEGA),
        hk.Gaussian(Q, P, GAMMA),
        dt=0.05,
        steps=180,
        mass=MASS,
        integrator="order6",
    )
    return path, np.cos(OMEGA * path.times), np.sin(OMEGA * path.times)


@claim(
    "harmonic-flow",
    "Sec. III D",
    "The closed forms for the oscillator's position, momentum, stability matrix and prefactor.",
    "numerical integration at sixth order",
)
def _flow(study: Study) -> Trial:
    path, cos, sin = study.once(_integrated)
    stability = np.array([[cos, sin / B], [-B * sin, cos]]).transpose(2, 0, 1)
    square = cos - 0.5j * sin * (GAMMA / B + B / GAMMA)
    return Trial(
        [
            agrees("q and p", stability @ [Q, P], np.hstack([path.q, path.p]), *_INTEGRATED),
            agrees("M", stability, path.stability, *_INTEGRATED),
            agrees("R²", square, path.prefactor**2, *_INTEGRATED),
        ]
    )


@claim(
    "harmonic-action",
    "Sec. III D",
    "The oscillator's action has the cross term −½ q₀p₀ sin² ωt.",
    "numerical integration of T − V at sixth order",
    CORRECTED,
    "The term is −q₀p₀ sin² ωt.",
)
def _action(study: Study) -> Trial:
    path, cos, sin = study.once(_integrated)
    printed, mended = (
        agrees(
            "S",
            sin / 2 * ((P**2 / B - B * Q**2) * cos - k * Q * P * sin),
            path.action,
            *_INTEGRATED,
        )
        for k in (1, 2)
    )
    return Trial([printed], [mended])


@claim(
    "harmonic-wavefunction",
    "Sec. III D",
    "The closed form of the oscillator's wavefunction.",
    "the exact Gaussian solution; the logarithm is read as continuous in time",
    remark="The paper names no branch. The principal one reverses the sign for π < ωt < 3π.",
    strength=READING,
)
def _wavefunction(study: Study) -> Trial:
    x, t = np.linspace(-4, 4, 41), 4.5
    cos, sin = math.cos(OMEGA * t), math.sin(OMEGA * t)
    z = B * cos + 1j * GAMMA * sin
    width, q, p = B * (1j * GAMMA * cos - B * sin) / z, Q * cos + P / B * sin, P * cos - B * Q * sin
    exact = harmonic.wavefunction(x, t, q=Q, p=P, gamma=GAMMA, omega=OMEGA, mass=MASS, hbar=HBAR)

    def formula(logarithm: complex) -> Array:
        beta = (q * p - Q * P + 1j * HBAR * logarithm) / 2
        phase = width / 2 * (x - q) ** 2 + p * (x - q) + beta
        return (GAMMA / (math.pi * HBAR)) ** 0.25 * np.exp(1j * phase / HBAR)

    turns = round(OMEGA * t / (2 * math.pi))
    return Trial(
        [agrees("ψ(x, t)", formula(np.log(z / B) + 2j * math.pi * turns), exact)],
        remarked=[agrees("−ψ(x, t) on the principal branch", -formula(np.log(z / B)), exact)],
    )


_SIZE, _RUNS, _TIMES = 256, 240, np.pi / 4 * np.arange(4)


def squares(study: Study, gamma: float) -> Array:
    """N‖error‖² (runs, T) over half a period."""
    return _SIZE * squared_errors(study, "sqrt-husimi", _SIZE, _RUNS, _TIMES, gamma)


@claim(
    "harmonic-variance",
    "Sec. III D, Fig. 4, Table I",
    "The oscillator's variance follows the stated periodic formula.",
    "measured errors of repeated runs for γ/mω = 0.4 and 2; mpmath quadrature",
)
def _variance(study: Study) -> Trial:
    checks = []
    for gamma in 0.4, paper.GAMMA:
        formula = hk.harmonic_variance(_TIMES, gamma=gamma, omega=1.0)
        for t, at_t, expected in zip(_TIMES, study.once(squares, gamma).T, formula, strict=True):
            checks.append(mean_square_is(f"N‖error‖² at t = {t:.2f}, γ = {gamma}", at_t, expected))
    problem = {"gamma": GAMMA, "omega": OMEGA, "mass": MASS}
    integral = float(quadrature.harmonic_variance(2.3, digits=16, **problem))
    return Trial([*checks, agrees("integral", integral, hk.harmonic_variance(2.3, **problem))])


@claim(
    "harmonic-variance-range",
    "Sec. III D",
    "That variance has period π/ω, and swings between 3 and 2(γ/mω + mω/γ) − 1.",
    "4|R|² − 1 from the closed-form prefactor, for three widths",
)
def _range(study: Study) -> Trial:
    times, checks = np.linspace(0, 2 * math.pi / OMEGA, 81), []
    for ratio in 0.2, 1.0, 3.0:
        prefactor = harmonic.prefactor(times, gamma=ratio * B, omega=OMEGA, mass=MASS)
        variance = 4 * np.abs(prefactor) ** 2 - 1
        bounds = [variance.min(), variance.max()], [3, 2 * (ratio + 1 / ratio) - 1]
        checks.append(agrees(f"bounds for γ/mω = {ratio}", *bounds))
        checks.append(agrees(f"period for γ/mω = {ratio}", variance[40:], variance[:41]))
    return Trial(checks)


@claim(
    "harmonic-error-peak",
    "Sec. IV B",
    "The error is largest at the bottom of the well, and least at the turning points.",
    "measured errors of repeated runs",
    remark="It is the time, ωt = π/2, that matters. The places agree because p₀ = 0.",
)
def _peak(study: Study) -> Trial:
    at_t = study.once(squares, paper.GAMMA).T
    return Trial([mean_exceeds("N‖error‖² at the bottom less at the turn", at_t[2] - at_t[0], 0)])


@claim(
    "root-mean-square",
    "Sec. IV B",
    "S_K, the average of the squared errors, is the root mean square error.",
    "measured errors of repeated runs",
    CORRECTED,
    "It is the mean square. Our Fig. 4 shows its root.",
)
def _root_mean_square(study: Study) -> Trial:
    values = study.once(squares, paper.GAMMA)[:, 0] / _SIZE
    mean_square = hk.initial_variance(1) / _SIZE
    return Trial(
        [mean_square_is("S_K against √(V/N)", values, math.sqrt(mean_square))],
        [mean_square_is("S_K against V/N", values, mean_square)],
    )


@claim(
    "harmonic-factor-two",
    "Sec. IV B",
    "With 65536 trajectories the Husimi error is about twice the sqrt-Husimi error.",
    "replayed runs of 51200 at t = 0; 'about' is read as rounding to 2",
    strength=READING,
)
def _twice(study: Study) -> Trial:
    rung = np.abs(SIZES - paper.FULL.harmonic_trajectories).argmin()
    root, husimi = (
        study.once(replays)["initial-d1", name].errors[rung] for name in paper.SAMPLINGS
    )
    return Trial([median_between("median ratio, which should round to 2", husimi / root, 1.5, 2.5)])


@claim(
    "husimi-error-constant",
    "Sec. IV B",
    "Over the period, the Husimi error is nearly constant.",
    "measured errors of repeated runs; 'nearly' is read as within 10% of its mean",
    remark="It swings by ±6%, and the sqrt-Husimi error by ±7%: both carry the factor |R(t)|.",
    strength=READING,
)
def _constant(study: Study) -> Trial:
    # Logarithms of the errors have a finite variance, though their squares have none.
    turn, bottom = squared_errors(study, "husimi", _SIZE, 300, _TIMES[::2], paper.GAMMA).T
    swings, quantity = np.log(bottom / turn) / 4, "half of ln(error at bottom / at turn)"
    # The mean square is E|w|²·|R|² − 1. So the swing lies between that of |R| and sqrt-Husimi's.
    variances = hk.harmonic_variance(_TIMES[::2], gamma=paper.GAMMA, omega=1.0)
    least, most = (np.log(v[1] / v[0]) / 4 for v in (variances + 1, variances))
    return Trial(
        [median_between(quantity, swings, -0.1, 0.1)],
        remarked=[mean_is(quantity, swings, least)._replace(high=mean_is("", swings, most).high)],
    )
