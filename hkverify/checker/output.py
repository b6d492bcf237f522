"""What another program wrote, in atomic units."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hkverify.arrays import Array

AUTOCORRELATION, WAVEFUNCTION, TRAJECTORY = "autocorrelation", "wavefunction", "trajectory"


@dataclass(frozen=True, eq=False)
class Output:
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
    #: A trajectory's first point (2, D).
    start: Array | None = None
    #: The least yardstick (K,), for a column that stays near 0.
    floor: Array | float = 1e-100

    def take(self, rows: Array, columns: Array | slice = slice(None)) -> Self:
        return replace(
            self,
            times=self.times[rows],
            values=self.values[rows][:, columns],
            columns=self.columns[columns],
            error=None if self.error is None else self.error[rows][:, columns],
        )

    def thinned(self, most: int, until: float = np.inf) -> Self:
        """At most about so many times, and fewer for a wavefunction.

        They crowd at the start, where the noise is least and a fast phase differs from a slow one.
        """
        count, stride = int((self.times <= until).sum()), 1
        if self.kind == WAVEFUNCTION:
            most, stride = max(most // 16, 3), -(-len(self.columns) // 512)
        rows = np.arange(count)
        if count > most:
            rows = rows[:most] + np.rint((count - most) * np.linspace(0, 1, most) ** 2).astype(int)
        return self.take(rows, slice(None, None, stride))

    def peaks(self, values: Array) -> Array:
        """The yardstick (K,) for differences: the largest modulus, in a trajectory by column."""
        peaks = np.abs(values).max(axis=0 if self.kind == TRAJECTORY else None)
        return np.broadcast_to(np.maximum(peaks, self.floor), len(self.columns))


def trajectory_names(dimension: int) -> list[str]:
    """q, p, the action, the prefactor, and the stability matrix row by row."""
    z = [f"{x}{k + 1}" if dimension > 1 else x for x in "qp" for k in range(dimension)]
    return [*z, "S", "R", *(f"M_{row}{column}" for row in z for column in z)]
