"""What one measurement of an audit found."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.observables.estimate import SideSignals


class Finding(NamedTuple):
    """By observable's name, distances (rows, T) and signals; and some numbers for the whole run."""

    distances: dict[str, Array]
    signals: dict[str, SideSignals]
    numbers: dict[str, float]

    @classmethod
    def of(
        cls,
        distances: Mapping[str, ArrayLike],
        signals: Mapping[str, SideSignals] | None = None,
        **numbers: float,
    ) -> Self:
        rows = {name: np.array(x, float) for name, x in distances.items()}
        return cls(rows, dict(signals or {}), numbers)

    def joined(self, other: "Finding") -> "Finding":
        """Its own entries and the other's."""
        return Finding(
            self.distances | other.distances,
            self.signals | other.signals,
            self.numbers | other.numbers,
        )
