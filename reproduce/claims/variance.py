"""The variance of the estimator, measured from the errors of repeated runs."""

import dataclasses
import math
from typing import Any

import numpy as np

import hkverify as hk
from reference import phase_space, quadrature
from reproduce import laws, number_basis, paper
from reproduce.claims.evidence import (
    Check,
    agrees,
    follows_limit_law,
    mean_exceeds,
    mean_is,
    mean_square_is,
    near_in_norm,
    within,
)
from reproduce.claims.ledger import CONSISTENT, CORRECTED, Trial, claim
from reproduce.experiments import morse
from reproduce.number_basis import Array
from reproduce.paper import STRONG, MorseCase
from reproduce.study import Study

#: Runs for each dimension: enough to reject a variance 10% off, 999 times in 1000.
RUNS = {1: 1600, 2: 500, 3: 150, 4: 100, 5: 100, 6: 100}
INITIAL_SIZE = 96


def initial_squares(study: Study, dimension: int) -> Array:
    """N‖ψ_N − ψ₀‖² of independent sqrt-Husimi runs, from their whole Gram matrices."""
    runs, state = RUNS[dimension], paper.initial_state(dimension)
    terms = number_basis.initial_ensemble(
        study, ("V(0)", dimension), dimension, runs * INITIAL_SIZE
    )
    # Consecutive stretches of one sample are independent runs. Each takes the place of a time.
    q, p = (z.reshape(runs, INITIAL_SIZE, dimension) for z in (terms.q, terms.p))
    apart = dataclasses.replace(
        terms, q=q, p=p, value=runs * terms.value.reshape(runs, INITIAL_SIZE)
    )
    return INITIAL_SIZE * np.square(apart.distance(state, engine=study.engine))


def initial_variance_check(study: Study, dimension: int) -> Check:
    squares = study.once(initial_squares, dimension)
    return follows_limit_law(f"N‖error‖² for D = {dimension}", squares, dimension)


@claim(
    "initial-variance",
    "Sec. III B",
    "At t = 0 the sqrt-Husimi variance is 4^D − 1.",
    "measured errors of repeated runs for D = 1…6, against their exact limit law",
)
def _initial(study: Study) -> Trial:
    exact = [float(quadrature.initial_variance(4, d, digits=16)) / (4**d - 1) for d in RUNS]
    measured = [initial_variance_check(study, dimension) for dimension in RUNS]
    return Trial([*measured, agrees("variance integral over 4^D − 1", exact, 1)])


def family_squares(study: Study, dimension: int, a: float) -> Array:
    density, size = hk.GaussianDensity(a), 128
    terms = number_basis.draw(
        study, ("family", dimension, a), dimension, 600 * size, sampling=density
    )
    return size * number_basis.squared_errors(number_basis.block_sums(terms, size), size)


@claim(
    "density-family-variance",
    "Sec. III C",
    "With ρ_a the variance at t = 0 is (a²/(2a − 4))^D − 1.",
    "measured errors of repeated runs; mpmath quadrature",
)
def _family(study: Study) -> Trial:
    checks = []
    for dimension, a in (1, 3.6), (1, 12.0), (2, 4.0), (2, 6.0), (2, 12.0):
        name, formula = f"D = {dimension}, a = {a:g}", hk.initial_variance(dimension, a)
        squares = study.once(family_squares, dimension, a)
        integral = float(quadrature.initial_variance(a, dimension, digits=16))
        checks.append(mean_square_is(f"N‖error‖² for {name}", squares, formula))
        checks.append(agrees(f"integral over formula for {name}", integral / formula, 1))
    return Trial(checks)


@claim(
    "optimal-density",
    "Sec. III C",
    "Within the family, a = 4 gives the least variance.",
    "the variance integral by mpmath; measured errors",
    remark="This holds for random points at t = 0. Sobol points do better with a larger a.",
)
def _optimal(study: Study) -> Trial:
    low, middle, high = (
        float(quadrature.initial_variance(a, 2, digits=16)) for a in (3.99, 4, 4.01)
    )
    gain = study.once(family_squares, 2, 12.0) - study.once(family_squares, 2, 4.0)
    return Trial(
        [
            within("V(4 ± 0.01) − V(4)", min(low, high) - middle, 0, math.inf, "rounding"),
            mean_exceeds("N‖error‖² for a = 12 less that for a = 4", gain, 0),
        ]
    )


def converged(study: Study, case: MorseCase) -> Any:
    """Herman–Kluk after one oscillation, without sampling noise, on the first part of the grid."""
    potential = laws.morse_potential(case)
    start: dict[str, Any] = {"q": 0.0, "p": 0.0, "gamma": paper.MORSE_GAMMA}
    return phase_space.herman_kluk(potential, _GRID, dt=paper.DT, steps=case.steps[0], **start)


_GRID = np.arange(-200.0, 1000.0, 4.0)
_MORSE_RUNS, _MORSE_SIZE = 384, 128


def _morse_run(study: Study, index: int) -> Array:
    observe = {"psi": hk.Wavefunction(_GRID, at=[STRONG.steps[0]])}
    result = morse.run(study, ("repeats", index), STRONG, _MORSE_SIZE, observe=observe)
    return np.asarray(result["psi"].value[0])


def morse_errors(study: Study) -> Array:
    """√(N·Δx) (ψ_N − ψ_HK) of independent runs (runs, grid) after one oscillation."""
    runs = study.map("repeated Morse runs", _morse_run, range(_MORSE_RUNS))
    return (np.array(runs) - study.once(converged, STRONG).psi) * math.sqrt(_MORSE_SIZE * 4.0)


def _squares(errors: Array) -> Array:
    return np.square(np.abs(errors)).sum(axis=-1)


@claim(
    "mean-squared-error",
    "Sec. III B",
    "The mean squared error is V/N, with V = 4^D·E|R|² − ‖ψ_HK‖².",
    "repeated Morse runs, against a lattice sum over phase space",
)
def _mean_square(study: Study) -> Trial:
    squares, variance = _squares(study.once(morse_errors)), study.once(converged, STRONG).variance
    return Trial([mean_square_is("N‖error‖²", squares, variance)])


@claim(
    "converges-without-bias",
    "Sec. III A",
    "The estimator converges to the Herman–Kluk wavefunction.",
    "the mean of repeated Morse runs, against a lattice sum over phase space",
    remark="Runs can bound a bias, here to 0.06 in the norm, but cannot exclude one.",
    strength=CONSISTENT,
)
def _unbiased(study: Study) -> Trial:
    # The inner product of two independent errors has the mean ‖bias‖².
    errors, variance = study.once(morse_errors), study.once(converged, STRONG).variance
    products = (errors[::2].conj() * errors[1::2]).real.sum(axis=1)
    pooled = math.sqrt(_squares(errors.mean(axis=0)) * len(errors) / variance)
    return Trial(
        [
            mean_is("N‖bias‖², from pairs of runs", products, 0.0),
            near_in_norm("error of all runs together, over √(V/N)", pooled),
        ]
    )


@claim(
    "two-run-distance",
    "Sec. III B",
    "The mean of ‖ψ_N − ψ_2N‖² is at most 3V/(2N).",
    "repeated Morse runs, against a lattice sum over phase space",
    remark="Independent runs attain it. Nested ones give V/(2N), which does not fit Table I.",
)
def _two_runs(study: Study) -> Trial:
    errors, variance = study.once(morse_errors), study.once(converged, STRONG).variance
    independent = errors[::3] - (errors[1::3] + errors[2::3]) / 2
    nested = errors[::2] - (errors[::2] + errors[1::2]) / 2
    return Trial(
        [
            mean_square_is("N‖ψ_N − ψ_2N‖², independent", _squares(independent), 1.5 * variance),
            mean_square_is("N‖ψ_N − ψ_2N‖², nested", _squares(nested), 0.5 * variance),
        ]
    )


def exponents(study: Study) -> Array:
    """s of independent sqrt-Husimi ladders at t = 0 in two dimensions."""
    sizes, runs = np.array([64, 256, 1024]), 100
    errors = []
    for size in sizes.tolist():
        sums = number_basis.block_sums(
            number_basis.draw(study, ("rate", size), 2, runs * size), size
        )
        errors.append(np.sqrt(number_basis.squared_errors(sums, size)))
    return np.array([hk.fit_power_law(sizes, ladder).s for ladder in np.transpose(errors)])


@claim(
    "square-root-rate",
    "Secs. III B and IV A",
    "The sqrt-Husimi error falls like N^(−1/2).",
    "fits to repeated ladders of runs",
)
def _rate(study: Study) -> Trial:
    return Trial([mean_is("fitted exponent s", study.once(exponents), 0.5)])


@claim(
    "exponent-sign",
    "Sec. IV A",
    "Fits of c·N^(−s) to the errors have negative s, such as −0.48.",
    "fits to repeated ladders of runs",
    CORRECTED,
    "s is positive, as in Table I.",
)
def _sign(study: Study) -> Trial:
    fitted = study.once(exponents)
    return Trial([mean_exceeds("−s", -fitted, 0)], [mean_exceeds("s", fitted, 0)])
