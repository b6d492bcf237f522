"""The limits on a run's error: two derivations agree, and real runs keep to them."""

import numpy as np
import pytest

from reference import estimator, limit_law
from reproduce import laws, number_basis, paper
from reproduce.claims.evidence import share_is
from reproduce.study import Study
from tests.support import doubts_expected, holds


@pytest.fixture(scope="module")
def lattice_law():
    alpha, cell = estimator.lattice(spacing=0.1, radius=6.0)
    return laws.LatticeLaw(
        laws.follow(paper.MILD, alpha, 0), cell, 0, np.arange(-200.0, 200.0, 5.0)
    )


@pytest.mark.parametrize("sampling", paper.SAMPLINGS)
def test_lattice_gives_the_closed_form_at_the_start(lattice_law, sampling):
    exact, run = laws.law("initial-d1"), (sampling, 1600, 4, 1e-3)
    low, high = exact.limits(*run)
    widened = low * (1 - laws.LATTICE_ERROR), high * (1 + laws.LATTICE_ERROR)
    # Terms are set aside a ring of the lattice at a time, and ‖term‖² is exp(|α|²).
    rings = np.unique(np.abs(estimator.lattice(spacing=0.1, radius=4.5)[0]) ** 2)
    allowance = np.expm1(np.diff(rings).max()) if sampling == "husimi" else 1e-4
    assert lattice_law.limits(*run) == pytest.approx(widened, allowance)


def test_moments_at_the_start(lattice_law):
    for law in lattice_law, laws.law("initial-d1"):
        assert law.variance == pytest.approx(3)
        assert law.scatter() == pytest.approx(limit_law.variance(1) ** 0.5 / 3)
    # Every term has the norm 2. What the lattice's edge cuts off is left.
    assert lattice_law.term_scatter < 4 * np.exp(-(6.0**2) / 4) * 1.1


def test_sqrt_husimi_limits_are_the_exact_quantiles():
    expected = [limit_law.quantile(p, 2, repeats=4) for p in (0.005, 0.9975)]
    found = laws.law("initial-d2").limits("sqrt-husimi", 50, 4, 0.01)
    assert found == pytest.approx([expected[0], expected[1] + 16 / 200], 1e-4)


@doubts_expected
@pytest.mark.parametrize("sampling", paper.SAMPLINGS)
@pytest.mark.parametrize("dimension", [1, 4])
def test_real_runs_keep_to_the_limits(seed, dimension, sampling):
    density, rate = paper.SAMPLINGS[sampling], 0.04
    terms = number_basis.draw(Study(paper.QUICK, seed), "", dimension, 200_000, sampling=density)
    squares = 100 * number_basis.squared_errors(number_basis.block_sums(terms, 100), 100)
    low, high = laws.law(f"initial-d{dimension}").limits(sampling, 100, 1, rate)
    holds(
        share_is("share below", squares < low, 0, rate / 2),
        share_is("share above", squares > high, 0, rate / 2),
    )


def test_husimi_limits_allow_for_the_largest_term_that_a_run_may_meet():
    # For D = 1 a term's squared norm exceeds x with probability 1/x.
    size, repeats, rate = 50, 4, 0.01
    values, degrees = limit_law.husimi_eigenvalues(1, np.log(size / 32))
    low = limit_law.weighted_quantile(rate / 2, values / repeats, degrees * repeats)
    values, degrees = limit_law.husimi_eigenvalues(1, np.log(1e20))
    high = limit_law.weighted_quantile(1 - rate / 4, values / repeats, degrees * repeats) + 4 / rate
    # All but twenty weights are merged into one χ², which keeps two moments.
    assert laws.law("initial-d1").limits("husimi", size, repeats, rate) == pytest.approx(
        [low, high], 1e-4
    )
