"""The comparisons' limits are the stated quantiles, by SciPy's distributions."""

import math

import numpy as np
import pytest
from scipy import stats

from reproduce.claims import evidence

TAILS = [5e-7, 1 - 5e-7]
SAMPLES = 3 + np.sin(np.arange(60.0))
ERROR = stats.sem(SAMPLES)


def limits(check):
    return pytest.approx([check.low, check.high], rel=1e-9)


def test_limits_include_their_ends_and_exclude_nan():
    found = [evidence.within("x", x, 1, 2, "").passed for x in (0.9, 1, 2, 2.1, math.nan)]
    assert found == [False, True, True, False, False]


def test_agreement_is_judged_by_the_largest_difference():
    check = evidence.agrees("x", [1.0, -3.0, 2.5], [1.0, 1.0, 2.0], 0.5)
    assert (check.measured, check.low, check.high) == (4.0, 0.0, 0.5)
    assert evidence.agrees("x", 0, 0).high == 1000 * 2.0**-52


def test_means_follow_students_law():
    low, high = stats.t(59, 2.0, ERROR).ppf(TAILS)
    assert [low, high] == limits(evidence.mean_is("x", SAMPLES, 2.0))
    assert [high, math.inf] == limits(evidence.mean_exceeds("x", SAMPLES, 2.0))


def test_mean_square_follows_the_chi_square_law_with_its_scatter():
    degrees = 2 * (SAMPLES.mean() / ERROR) ** 2
    expected = stats.chi2(degrees, scale=2.5 / degrees).ppf(TAILS)
    assert expected.tolist() == limits(evidence.mean_square_is("x", SAMPLES, 2.5))


def test_shares_follow_the_binomial_law():
    hits, bounds = np.arange(400) % 3 == 0, stats.binom.ppf(TAILS, 400, [0.2, 0.3]) / 400
    assert bounds.tolist() == limits(evidence.share_is("x", hits, 0.2, 0.3))
    assert [stats.binom.ppf(TAILS[1], 400, 0.5) / 400, 1] == limits(evidence.mostly("x", hits))


def test_median_passes_while_its_confidence_interval_meets_the_range():
    below, above = np.quantile(SAMPLES, stats.binom.ppf(TAILS, 60, 0.5) / 60)
    ranges = (0, below - 1e-9), (0, below + 1e-9), (above - 1e-9, 9), (above + 1e-9, 9)
    found = [evidence.median_between("x", SAMPLES, *ends).passed for ends in ranges]
    assert found == [False, True, True, False]


def test_normal_limits():
    low, high = stats.norm(2.0, 0.3).ppf(TAILS)
    assert [low - 0.1, high + 0.1] == limits(evidence.normal_about("x", 0, 2.0, 0.3, slack=0.1))
    assert [0, stats.norm.ppf(TAILS[1])] == limits(evidence.near_in_norm("x", 1.0))


@pytest.mark.parametrize(
    ("values", "worst", "passed"),
    [([0.9, 15, 150], 0.9, True), ([0.5, 9, 150], 9, False), ([0.5, 15, 201], 201, False)],
)
def test_the_worst_of_many_decides(values, worst, passed):
    check = evidence.all_within("x", values, [0, 10, 100], [1, 20, 200], "")
    assert (check.measured, check.passed) == (worst, passed)
    assert not evidence.all_within("x", [*values, math.nan], 0, 300, "").passed
