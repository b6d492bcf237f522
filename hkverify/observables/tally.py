"""Sums over trajectories: how they merge, and the error bar that they give.

With random points all terms are independent, and `independent_error` applies. With Sobol points
only whole scrambles are, and `spread_error` applies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from hkverify.arrays import Array

#: Named sums. The last part of a name says how two merge: "max_…" keeps the larger value, "all_…"
#: is a list of arrays with trajectories on their last axis, and the rest add up.
Sums = dict[str, Any]


def merge_rule(name: str) -> str:
    """The word "max" or "all" for the sums so named; any other word means that they add up."""
    return name.rpartition("/")[2].partition("_")[0]


@dataclass(frozen=True, eq=False)
class Tally:
    """The sums over `count` trajectories. Adding two tallies merges them."""

    count: int
    sums: Sums

    def __add__(self, other: Self) -> Self:
        if not self.count or not other.count:
            return self if self.count else other
        sums = {}
        for name, own in self.sums.items():
            if merge_rule(name) == "max":
                sums[name] = np.maximum(own, other.sums[name])
            else:
                sums[name] = own + other.sums[name]
        return type(self)(self.count + other.count, sums)

    def __getitem__(self, name: str) -> Array:
        return self.sums[name]

    def part(self, prefix: str) -> Self:
        """The sums named "prefix/…", under their short names."""
        sums = {}
        for name, value in self.sums.items():
            owner, _, short = name.partition("/")
            if owner == prefix:
                sums[short] = value
        return type(self)(self.count, sums)


EMPTY = Tally(0, {})


def pooled(groups: Sequence[Tally]) -> Tally:
    """All groups' trajectories as one tally."""
    return reduce(Tally.__add__, groups)


def independent_error(count: int, square: Array, squared_mean: Array) -> Array:
    """The error √(V/N) of a mean of N independent terms, with the variance V of Eq. (37).

    `square` is Σ‖term‖², `squared_mean` is ‖mean‖², and they and the result are (T,).
    """
    if count < 2:
        return np.full(len(square), np.inf)
    return np.sqrt(np.maximum(square / count - squared_mean, 0) / (count - 1))


def spread_error(
    totals: Sequence[Array], counts: Sequence[int], squared_norm: Callable[[Array], Array]
) -> Array:
    """The error of the pooled mean, from the spread between independent groups' means.

    Group g has the sum `totals[g]` over `counts[g]` terms. The result has the shape of what
    `squared_norm` makes of one total.
    """
    mean = sum(totals) / sum(counts)
    spread = sum(
        n * squared_norm(total / n - mean) for total, n in zip(totals, counts, strict=True)
    )
    return np.sqrt(spread / ((len(counts) - 1) * sum(counts)))
