"""Comparisons with a stated allowance, shared by the ledger and the tests.

Each statistical comparison names its null distribution, and fails by chance with probability
`FALSE_ALARM` at most.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from reference import limit_law

FALSE_ALARM = 1e-6
_TAILS = np.array([FALSE_ALARM / 2, 1 - FALSE_ALARM / 2])
#: A thousand roundings: the allowance, relative to 1, for results that are exact in theory.
ROUNDING = 1e3 * float(np.finfo(float).eps)


class Check(NamedTuple):
    """It passes if `measured` lies in [low, high]. `uncertainty` is a standard error or a bound."""

    quantity: str
    measured: float
    uncertainty: float
    low: float
    high: float
    basis: str

    @property
    def passed(self) -> bool:
        return bool(self.low <= self.measured <= self.high)

    def as_json(self) -> dict[str, Any]:
        numbers = {
            name: float(f"{value:.10g}") if math.isfinite(value) else None
            for name, value in self._asdict().items()
            if not isinstance(value, str)
        }
        return self._asdict() | numbers | {"passed": self.passed}


def agrees(
    quantity: str,
    measured: Any,
    expected: Any,
    allowance: float = ROUNDING,
    basis: str = "rounding",
) -> Check:
    """The largest difference between two numbers or arrays is within the allowance."""
    miss = float(np.max(np.abs(np.asarray(measured) - expected)))
    return Check(f"{quantity}: largest difference", miss, allowance, 0.0, allowance, basis)


def within(
    quantity: str, measured: float, low: float, high: float, basis: str, uncertainty: float = 0.0
) -> Check:
    """A deterministic value, or one whose uncertainty is far below its distance to the limits."""
    return Check(quantity, float(measured), float(uncertainty), float(low), float(high), basis)


def normal_about(
    quantity: str, measured: float, expected: float, deviation: float, slack: float = 0.0
) -> Check:
    """For one value that is near normal. `slack` is how far off `expected` itself may be."""
    reach = deviation * special.ndtri(_TAILS[1]) + slack
    return within(quantity, measured, expected - reach, expected + reach, "normal", deviation)


def all_within(
    quantity: str, values: ArrayLike, low: ArrayLike, high: ArrayLike, basis: str
) -> Check:
    """The value that fares worst against its own limits. They share the false-alarm rate."""
    values, low, high = (np.ravel(x) for x in np.broadcast_arrays(values, low, high))
    worst = np.argmax(np.maximum(low - values, values - high) / (high - low))  # a NaN comes first
    name = f"{quantity}: the worst of {len(values)}"
    return within(name, values[worst], low[worst], high[worst], basis)


def _mean(samples: ArrayLike) -> tuple[float, float, int]:
    values = np.asarray(samples, float)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
    return float(values.mean()), float(error), len(values)


def mean_is(quantity: str, samples: ArrayLike, expected: float) -> Check:
    """For independent samples that are near normal."""
    mean, error, count = _mean(samples)
    low, high = expected + error * special.stdtrit(count - 1, _TAILS)
    return Check(quantity, mean, error, low, high, f"Student's t, {count} samples")


def mean_exceeds(quantity: str, samples: ArrayLike, bound: float) -> Check:
    """Passes only if the mean is significantly above the bound."""
    check = mean_is(quantity, samples, bound)
    return check._replace(low=check.high, high=math.inf)


def mean_square_is(quantity: str, squares: ArrayLike, expected: float) -> Check:
    """For squared norms of independent errors that are near normal, with any covariance."""
    mean, error, _ = _mean(squares)
    degrees = 2 * (mean / error) ** 2
    low, high = expected * special.chdtri(degrees, _TAILS[::-1]) / degrees
    return Check(quantity, mean, error, low, high, f"χ² with {degrees:.0f} matched degrees")


def follows_limit_law(quantity: str, squares: ArrayLike, dimension: int) -> Check:
    """For N‖error‖² of independent sqrt-Husimi runs at t = 0."""
    mean, error, count = _mean(squares)
    low, high = (limit_law.quantile(tail, dimension, count) for tail in _TAILS)
    return Check(quantity, mean, error, low, high, f"exact limit law, {count} runs")


def share_is(quantity: str, hits: ArrayLike, low: float, high: float | None = None) -> Check:
    """Independent trials succeed with probability `low`, or one between `low` and `high`."""
    from scipy.stats import binom

    share, error, count = _mean(hits)
    limits = binom.ppf(_TAILS, count, [low, low if high is None else high]) / count
    return Check(quantity, share, error, max(limits[0], 0), limits[1], f"binomial, {count} trials")


def mostly(quantity: str, hits: ArrayLike) -> Check:
    """Passes only if independent trials succeed significantly more than half the time."""
    check = share_is(quantity, hits, 0.5)
    return check._replace(low=check.high, high=1.0, basis=f"sign test, {np.size(hits)} trials")


def median_between(quantity: str, samples: ArrayLike, low: float, high: float) -> Check:
    """The range is widened by the median's confidence interval from the sign test."""
    values = np.asarray(samples, float)
    limits = share_is(quantity, values > 0, 0.5)
    below, median, above = np.quantile(values, [limits.low, 0.5, limits.high])
    error = (above - below) / (2 * special.ndtri(_TAILS[1]))
    basis = f"sign test, {len(values)} samples"
    return within(quantity, median, low - (above - median), high + median - below, basis, error)


def near_in_norm(quantity: str, ratio: float) -> Check:
    """For the norm of one normal error over its root mean square. The worst covariance is χ²₁."""
    limit = math.sqrt(special.chdtri(1, FALSE_ALARM))
    return within(quantity, ratio, 0.0, limit, "normal error of any covariance", 1.0)
