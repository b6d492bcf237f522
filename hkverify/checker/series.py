"""What another program wrote, in atomic units."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hkverify.arrays import Array

AUTOCORRELATION = "autocorrelation"
WAVEFUNCTION = "wavefunction"
TRAJECTORY = "trajectory"

#: A wavefunction costs far more at each time than the other kinds. By convention it is compared at
#: this fraction of their number of times, but at no fewer than 3, and at so many positions at most.
_WAVEFUNCTION_THINNING = 16
_FEWEST_TIMES = 3
_MOST_POSITIONS = 512


@dataclass(frozen=True, eq=False)
class Series:
    """Complex `values` (T, K) at rising `times` (T,).

    K is 1 for an autocorrelation. For a wavefunction, `columns` (K,) holds the rising positions.
    For a trajectory it holds indices into `trajectory_names`.
    """

    kind: str
    times: Array
    values: Array
    columns: Array = field(default_factory=lambda: np.zeros(1, int))
    #: The program's own estimate (T, K) of its sampling error.
    error: Array | None = None
    #: A trajectory's first q and p, (2, D).
    start: Array | None = None
    #: The least of the `peaks` (K,), for a column that stays near 0.
    floor: Array | float = 1e-100
    #: The sizes (K,) of the units in which the values were printed, and so rounded.
    printed_in: Array | float = 1.0
    #: The names of columns that were not understood, and may hold something that can be tested.
    untested: tuple[str, ...] = ()

    def take(self, rows: Array, columns: slice = slice(None)) -> Self:
        return replace(
            self,
            times=self.times[rows],
            values=self.values[rows][:, columns],
            columns=self.columns[columns],
            error=None if self.error is None else self.error[rows][:, columns],
        )

    def thinned(self, most: int, until: float = np.inf) -> Self:
        """At no more than `most` of the times up to `until`.

        They crowd at the start, where the noise is least and a fast phase differs from a slow one.
        """
        stride = 1
        if self.kind == WAVEFUNCTION:
            most = max(most // _WAVEFUNCTION_THINNING, _FEWEST_TIMES)
            stride = math.ceil(len(self.columns) / _MOST_POSITIONS)
        rows = np.flatnonzero(self.times <= until)
        if len(rows) > most:
            skipped = np.rint((len(rows) - most) * np.linspace(0, 1, most) ** 2)
            rows = rows[:most] + skipped.astype(int)
        return self.take(rows, slice(None, None, stride))

    def peaks(self, values: Array) -> Array:
        """The largest modulus (K,) of `values` (T, K); in a trajectory, column by column."""
        peaks = np.abs(values).max(axis=0 if self.kind == TRAJECTORY else None)
        return np.broadcast_to(np.maximum(peaks, self.floor), len(self.columns))


def trajectory_names(dimension: int) -> list[str]:
    """q, p, the action, the prefactor, and the stability matrix row by row."""
    z = ["q", "p"]
    if dimension > 1:
        z = [f"{letter}{k + 1}" for letter in z for k in range(dimension)]
    return [*z, "S", "R", *(f"M_{row}{column}" for row in z for column in z)]


def action_column(dimension: int) -> int:
    """The place of S in `trajectory_names`. R follows it, and then M."""
    return 2 * dimension
