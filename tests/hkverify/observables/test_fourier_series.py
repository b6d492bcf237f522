"""The fast Fourier series, against its definition."""

import numpy as np
import pytest

from hkverify.observables.transform import fourier_series

#: Aliasing, the Gaussian's cut and rounding each leave up to 1.3e-14 of the terms' summed sizes.
ERROR = 4e-14
#: The points are whole multiples of 1/PARTS, so that the definition's phases are exact.
PARTS = 2**40


def by_definition(terms, numerators):
    turns = np.outer(numerators, np.arange(len(terms))) % PARTS / PARTS
    return np.exp(2j * np.pi * turns) @ terms


@pytest.mark.parametrize("count", [2, 3, 16, 17, 1000, 1024])
def test_uneven_points_in_any_period(rng, count):
    terms = rng.normal(size=(count, 3)) + 1j * rng.normal(size=(count, 3))
    on_the_grid = np.arange(-8, 9) * PARTS // 4
    numerators = np.r_[-1, 1, on_the_grid, rng.integers(-50 * PARTS, 50 * PARTS, 1000)]
    error = fourier_series(terms, numerators / PARTS) - by_definition(terms, numerators)
    assert (np.abs(error) < ERROR * np.abs(terms).sum(axis=0)).all()


def test_each_term_alone_is_right_even_the_first_and_the_last(rng):
    terms = np.eye(64)
    numerators = rng.integers(PARTS, size=500)
    error = fourier_series(terms, numerators / PARTS) - by_definition(terms, numerators)
    assert np.abs(error).max() < ERROR


def test_a_long_geometric_series_at_many_points(rng):
    """Term by term this would take 10¹⁰ products."""
    terms = np.exp(-np.arange(10**5) / 2000)  # the rest is below 1e-21
    x = rng.uniform(-0.5, 0.5, 10**5) ** 3  # crowded at the top
    expected = -1 / np.expm1(2j * np.pi * x - 1 / 2000)
    assert np.abs(fourier_series(terms[:, None], x)[:, 0] - expected).max() < ERROR * terms.sum()


def test_no_points_give_no_values():
    assert fourier_series(np.ones((5, 2)), np.empty(0)).shape == (0, 2)
