"""Sums over trajectories: how they merge, and the mean and error that they give."""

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
    return name.rpartition("/")[2].partition("_")[0]


@dataclass(frozen=True, eq=False)
class Tally:
    """The sums over `count` trajectories."""

    count: int
    sums: Sums

    def __add__(self, other: Self) -> Self:
        if not self.count or not other.count:
            return self if self.count else other
        sums = {
            name: np.maximum(mine, other.sums[name])
            if merge_rule(name) == "max"
            else mine + other.sums[name]
            for name, mine in self.sums.items()
        }
        return type(self)(self.count + other.count, sums)

    def __getitem__(self, name: str) -> Any:
        return self.sums[name]

    def part(self, prefix: str) -> Self:
        """The sums named "prefix/…", under their short names."""
        split = (name.partition("/") for name in self.sums)
        sums = {short: self[f"{owner}/{short}"] for owner, _, short in split if owner == prefix}
        return type(self)(self.count, sums)


EMPTY = Tally(0, {})


def pooled(groups: Sequence[Tally]) -> Tally:
    return reduce(Tally.__add__, groups)


def independent_error(count: int, square: Array, squared_mean: Array) -> Array:
    """√(V/N) for independent terms, from Σ‖term‖² and ‖mean‖²."""
    if count < 2:
        return np.full(len(square), np.inf)
    return np.sqrt(np.maximum(square / count - squared_mean, 0) / (count - 1))


def spread_error(
    totals: Sequence[Array], counts: Sequence[int], squared_norm: Callable[[Array], Array]
) -> Array:
    """The error of the pooled mean, from the spread between independent groups' means."""
    mean = sum(totals) / sum(counts)
    spread = sum(
        n * squared_norm(total / n - mean) for total, n in zip(totals, counts, strict=True)
    )
    return np.sqrt(spread / ((len(counts) - 1) * sum(counts)))
