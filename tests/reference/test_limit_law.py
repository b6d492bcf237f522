import math

import numpy as np
import pytest
from scipy import integrate, stats

from reference import limit_law, quadrature

EPS = np.finfo(float).eps


def rounding(dimension, repeats):
    """The relative error of a tail: that of x, in standard deviations, times a slope below 10."""
    spread = math.sqrt(limit_law.variance(dimension) / repeats)
    return 100 * EPS * (10 + 4**dimension / spread)


@pytest.mark.parametrize("dimension", [1, 2, 5, 8])
def test_eigenvalues_give_the_mean_and_variance(dimension):
    values, degrees = limit_law.eigenvalues(dimension)
    mean = float(quadrature.initial_variance(4, dimension, digits=17))
    # The k-th power of 2/3 carries k roundings, and the bulk has k below 50.
    assert abs(values @ degrees / mean - 1) < 50 * EPS
    assert abs(2 * values**2 @ degrees / limit_law.variance(dimension) - 1) < 50 * EPS


def test_eigenvalues_are_those_of_the_covariance_of_a_sample():
    # Gauss–Laguerre in 3|α|²/2 and equal angles integrate these polynomials exactly.
    nodes, weights = np.polynomial.laguerre.laggauss(12)
    alpha = np.outer(np.sqrt(2 * nodes / 3), np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    probability = np.repeat(weights * np.exp(2 * nodes / 3) / 3, 16) / 16
    sample = np.array(
        [2 * np.exp(-(abs(alpha) ** 2) / 2) * alpha**n / math.factorial(n) ** 0.5 for n in range(6)]
    )
    parts = np.vstack([sample.real, sample.imag[1:]])
    covariance = parts * probability @ parts.T
    covariance[0, 0] -= 1
    values, degrees = limit_law.eigenvalues(1)
    expected = np.sort(np.repeat(values[:6], degrees[:6].astype(int)))
    assert np.abs(np.linalg.eigvalsh(covariance) - expected).max() < 100 * EPS  # rounding


@pytest.mark.parametrize("degrees", [6.0, 40.0, 1e5])
@pytest.mark.parametrize("probability", [1e-9, 0.3, 0.5, 0.9, 1 - 1e-9])
def test_inversion_recovers_a_chi_squared_law(degrees, probability):
    law = stats.chi2(degrees, scale=0.7)
    x = law.ppf(probability)
    odds = limit_law._log_odds(x, np.array([0.7]), np.array([degrees]))
    # Rounding, as in `rounding`, with mean/spread = √(degrees/2).
    assert abs(odds - (law.logcdf(x) - law.logsf(x))) < 100 * EPS * (10 + math.sqrt(degrees / 2))


@pytest.mark.parametrize(("dimension", "repeats"), [(1, 1), (3, 7), (8, 100_000)])
@pytest.mark.parametrize("probability", [1e-7, 1 - 1e-7])
def test_far_quantiles_against_the_characteristic_function(dimension, repeats, probability):
    x = limit_law.quantile(probability, dimension, repeats)
    values, degrees = limit_law.eigenvalues(dimension)
    # Gil-Pelaez by the midpoint rule: only mass beyond 60 standard deviations aliases, and the
    # characteristic function is below rounding at the last node.
    step = 2 * np.pi / (60 * math.sqrt(limit_law.variance(dimension) / repeats))
    k = np.arange(0.5, 10_000)
    y = 2 * np.outer(step * k, values) / repeats
    modulus = np.exp(-np.log1p(y**2) @ degrees * repeats / 4)
    phase = np.arctan(y) @ degrees * repeats / 2 - step * k * x
    below = 0.5 - np.sum(modulus * np.sin(phase) / k) / np.pi
    assert modulus[-1] < EPS
    assert abs(below - probability) < rounding(dimension, repeats) / 10  # without the slope


@pytest.mark.parametrize("dimension", [1, 4, 8])
@pytest.mark.parametrize("repeats", [1, 60, 100_000])
def test_quantile_inverts_tail(dimension, repeats):
    for probability in (1e-7, 0.5, 1 - 1e-7):
        x = limit_law.quantile(probability, dimension, repeats)
        ratio = limit_law.tail(x, dimension, repeats) / (1 - probability)
        # The root is found to 1e-13 standard deviations, times a slope below 10.
        assert abs(ratio - 1) < 1e-12 + rounding(dimension, repeats)


def test_tail_integrates_to_the_mean():
    mean, error = integrate.quad(limit_law.tail, 0, 60, args=(1,))
    assert abs(mean - (4 - 1)) < error


@pytest.mark.parametrize(("dimension", "repeats"), [(1, 1), (8, 1), (8, 100_000)])
def test_tail_falls_from_one_to_zero(dimension, repeats):
    x = 4**dimension * np.append([-1, 0], np.geomspace(1e-7, 1e7, 30))
    tails = [limit_law.tail(value, dimension, repeats) for value in x]
    assert (tails[0], tails[-1]) == (1, 0)
    assert (np.diff(tails) <= 0).all()


@pytest.mark.parametrize("dimension", [1, 3])
def test_husimi_weight_tail_against_samples(dimension):
    count, x = 100_000, np.array([0.5, 1.5, 4.0, 20.0])
    alpha = np.random.default_rng(2).normal(scale=0.5**0.5, size=(count, 2 * dimension))
    weights = np.exp(np.sum(alpha**2, axis=1) / 2)
    law = stats.binom(count, limit_law.husimi_weight_tail(x, dimension))
    low, high = law.interval(1 - 1e-6)
    seen = np.sum(weights[:, None] > x, axis=0)
    assert ((low <= seen) & (seen <= high)).all()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("dimension", lambda: limit_law.eigenvalues(0)),
        ("repeats", lambda: limit_law.tail(1.0, 1, 0)),
        ("x", lambda: limit_law.tail(math.nan, 1)),
        ("probability", lambda: limit_law.quantile(1.0, 1)),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"^{name} "):
        call()


@pytest.mark.parametrize("probability", [1e-7, 0.3, 1 - 1e-7])
def test_weighted_quantile_of_equal_weights_is_the_chi_square_quantile(probability):
    found = limit_law.weighted_quantile(
        probability, np.array([0.7, 0.7, 0.0]), np.array([2, 3.5, 9])
    )
    assert found == pytest.approx(0.7 * stats.chi2.ppf(probability, 5.5), rel=1e-8)


@pytest.mark.parametrize(("dimension", "reach"), [(1, 0.5), (1, 40.0), (4, 12.0)])
def test_truncated_husimi_terms_have_the_truncated_second_moment(dimension, reach):
    values, degrees = limit_law.husimi_eigenvalues(dimension, reach)
    vacuum = stats.gamma.cdf(reach, dimension)
    assert values @ degrees + vacuum == pytest.approx(reach**dimension / math.factorial(dimension))
