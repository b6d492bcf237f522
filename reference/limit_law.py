"""The law of the sampling error at t = 0.

In the number basis centred on the initial Gaussian, one sqrt-Husimi sample has the coefficients
X_n = 2^D·exp(−|α|²/2)·αⁿ/√n!. The phases of α make them uncorrelated, with
E|X_n|² = (4/3)^D·(2/3)^|n|. X₀ is real with mean 1; the others are circular with mean 0. By the
central limit theorem, N‖error‖² then tends in law to a weighted sum of χ² variables, called Y here.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from reference._arguments import real_array, require_count, require_positive, require_real

_SMALLEST_PROBABILITY = 1e-15


def eigenvalues(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (values, degrees of freedom), one entry a shell |n|, with Y = Σ value·χ²(degrees).

    The shells left out hold less than a rounding error of the mean 4^D − 1.
    """
    require_count(1, dimension=dimension)
    # The share of the mean beyond shell k is a negative binomial tail.
    last = 1
    while special.betainc(last + 1, dimension, 2 / 3) > np.finfo(float).eps / 4:
        last += 1
    shells = np.arange(last + 1)
    values = (4 / 3) ** dimension * (2 / 3) ** shells / 2
    degrees = np.array([2.0 * math.comb(k + dimension - 1, k) for k in range(last + 1)])
    values[0], degrees[0] = (4 / 3) ** dimension - 1, 1
    return values, degrees


def variance(dimension: int) -> float:
    """Return the variance of Y."""
    require_count(1, dimension=dimension)
    # 2λ₀² + Σ λ_n² over n ≠ 0, a geometric series in each mode.
    return 2 * ((4 / 3) ** dimension - 1) ** 2 + (16 / 5) ** dimension - (16 / 9) ** dimension


def tail(x: float, dimension: int, repeats: int = 1) -> float:
    """Return the probability that the mean of `repeats` independent copies of Y exceeds x."""
    require_real(x=x)
    return float(special.expit(-_log_odds(x, *_law_of_mean(dimension, repeats))))


def quantile(probability: float, dimension: int, repeats: int = 1) -> float:
    """Return the x below which the mean of `repeats` copies of Y falls with this probability."""
    return weighted_quantile(probability, *_law_of_mean(dimension, repeats))


def weighted_quantile(probability: float, values: np.ndarray, degrees: np.ndarray) -> float:
    """Return that quantile of any Σ value·χ²(degrees), for values that are not negative."""
    require_real(probability=probability)
    if not _SMALLEST_PROBABILITY <= probability <= 1 - _SMALLEST_PROBABILITY:
        raise ValueError(
            f"probability must lie between 0 and 1, at least {_SMALLEST_PROBABILITY} from either, "
            f"got {probability!r}"
        )
    mean, sigma = values @ degrees, math.sqrt(2 * degrees @ values**2)
    target = special.logit(probability)
    # By the Laurent–Massart bounds, less than the smallest probability lies beyond either end.
    low, high = max(mean - 9 * sigma, 1e-4 * mean), mean + 60 * sigma
    return optimize.brentq(
        lambda x: _log_odds(x, values, degrees) - target, low, high, xtol=1e-13 * sigma
    )


def husimi_eigenvalues(dimension: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (values, degrees) as `eigenvalues` does, for the Husimi terms with |α|² < reach.

    There X_n = αⁿ/√n!. So X₀ is constant, and E|X_n|² is the chance that a gamma variable of shape
    |n| + D is below the reach. The mean of Y is nearly reach^D/D!, which grows without limit.
    """
    require_count(1, dimension=dimension)
    require_positive(reach=reach)
    shells = np.arange(1, math.ceil(reach + 10 * math.sqrt(reach)) + 30)
    degrees = 2 * special.comb(shells + dimension - 1, shells)
    return special.gammainc(shells + dimension, reach) / 2, degrees


def husimi_weight_tail(x: ArrayLike, dimension: int) -> np.ndarray:
    """Return P(|w| > x) for the weight w = 1/⟨ψ₀|g_z⟩ under Husimi sampling, shaped like x."""
    require_count(1, dimension=dimension)
    # |w| = exp(|α|²/2), and |α|² follows a gamma law of shape D.
    return special.gammaincc(dimension, 2 * np.log(np.maximum(real_array("x", x), 1.0)))


def _law_of_mean(dimension: int, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    require_count(1, repeats=repeats)
    values, degrees = eigenvalues(dimension)
    return values / repeats, degrees * repeats


def _log_odds(x: float, values: np.ndarray, degrees: np.ndarray) -> float:
    """Return log(P(Y ≤ x)/P(Y > x)) for Y = Σ value·χ²(degrees).

    With K the cumulant generating function, (1/2πi)∫exp(K(s) − sx) ds/s is P(Y > x) on a contour
    that passes right of 0, and −P(Y ≤ x) on one that passes left. Through the saddle point nothing
    cancels, so the smaller tail keeps its relative accuracy.
    """
    mean = values @ degrees
    # Out here the smaller tail is below 1e-50 in every dimension.
    if not 1e-6 * mean < x < 1e6 * mean:
        return math.copysign(math.inf, x - mean)
    upper, branch_point = x > mean, 1 / (2 * values.max())

    def crossing(v: float) -> float:
        return branch_point * (special.expit(v) if upper else -math.exp(v))

    def slope(v: float) -> float:
        s = crossing(v)
        return degrees @ (values / (1 - 2 * values * s)) - x - 1 / s

    saddle = crossing(optimize.brentq(slope, -40, 30))
    width = (2 * degrees @ (values / (1 - 2 * values * saddle)) ** 2 + saddle**-2) ** -0.5

    # On a hyperbola that opens to the right, the integrand decays doubly exponentially in u and
    # is analytic for |Im u| < 0.3: the trapezoid error is about exp(−2π·0.3/du).
    du = 0.05
    u = du * np.arange(0.5, 160)
    s = saddle + width * (1j * np.sinh(u) + (np.cosh(u) - 1) / 2)
    ds = width * (1j * np.cosh(u) + np.sinh(u) / 2) * du
    exponent = -special.log1p(-2 * np.outer(s, values)) @ degrees / 2 - s * x
    peak = exponent[0].real
    log_small = peak + math.log(abs(np.sum(np.exp(exponent - peak) * ds / s).imag) / math.pi)
    odds = log_small - math.log1p(-math.exp(log_small))
    return -odds if upper else odds
