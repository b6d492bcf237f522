"""A region for the quantum solver, with a layer around it that absorbs what leaves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hkverify.accuracy.split_operator import Axes, spacings
from hkverify.arrays import Array

# The first box is only a guess, which `converged.py` tests and enlarges. So these are conventions.
#: It holds this share of a pilot's trajectories; the rest may have escaped.
_HELD = 0.98
#: It reaches this many of the frozen Gaussians' widths beyond them, in position and in momentum.
_MARGIN = 2.5
#: The layer is at least this many widths and this many points deep.
_LAYER_WIDTHS = 2
_LAYER_POINTS = 5
#: The fastest wave on the grid loses this many e-folds of amplitude in the layers at both ends.
_ATTENUATION = 4
#: A box that is too short grows by this share of its length at each end where much was absorbed,
#: and one that is too coarse has its spacing divided by this.
_LONGER = 0.5
_FINER = 1.5
#: "Much" is this share of what the worst end took.
_MUCH = 0.1


@dataclass(frozen=True, eq=False)
class Box:
    """From `low` to `high`, with points at most `spacing` apart and a `layer` beyond; each (D,)."""

    low: Array
    high: Array
    spacing: Array
    layer: Array

    @classmethod
    def around(cls, q: Array, p: Array, widths: Array, hbar: float) -> Self:
        """The box for trajectories q, p (D, times, N) of Gaussians with the `widths` (D,) in q."""
        low = np.quantile(q.min(axis=1), 1 - _HELD, axis=1) - _MARGIN * widths
        high = np.quantile(q.max(axis=1), _HELD, axis=1) + _MARGIN * widths
        momentum = np.quantile(np.abs(p).max(axis=1), _HELD, axis=1) + _MARGIN * hbar / widths
        spacing = np.pi * hbar / momentum
        return cls(low, high, spacing, np.maximum(_LAYER_WIDTHS * widths, _LAYER_POINTS * spacing))

    @property
    def points(self) -> float:
        """About how many there are. It costs nothing to ask, however many."""
        return math.prod(((self.high - self.low + 2 * self.layer) / self.spacing + 1).tolist())

    @cached_property
    def axes(self) -> Axes:
        """Even axes through the box and its layer, of lengths that suit the Fourier transform."""
        from scipy import fft  # slow to import

        ends = zip(self.low - self.layer, self.high + self.layer, self.spacing, strict=True)
        return tuple(
            np.linspace(first, last, fft.next_fast_len(math.ceil((last - first) / spacing) + 1))
            for first, last, spacing in ends
        )

    @property
    def shifted_axes(self) -> Axes:
        """The points halfway between those of `axes`."""
        return tuple(x + h / 2 for x, h in zip(self.axes, spacings(self.axes), strict=True))

    def absorption(self, axes: Axes, mass: Array, hbar: float) -> Array:
        """The rate (*grid) at which ψ decays: nought inside, and rising as a parabola outside."""
        fastest = np.pi * hbar / self.spacing / mass
        peaks = 1.5 * _ATTENUATION * fastest / self.layer  # a parabola's mean is a third of this
        rate = np.zeros([len(x) for x in axes])
        for k, x in enumerate(np.ix_(*axes)):
            depth = np.maximum(np.maximum(self.low[k] - x, x - self.high[k]), 0) / self.layer[k]
            rate += peaks[k] * depth**2
        return rate

    def longer(self, absorbed: Array) -> Self:
        """Grown at the ends that took most of the density `absorbed`, which is on `axes`."""
        taken = np.zeros((2, len(self.axes)))
        for k, x in enumerate(np.ix_(*self.axes)):
            taken[0, k] = absorbed.sum(where=x < self.low[k])
            taken[1, k] = absorbed.sum(where=x > self.high[k])
        below, above = (taken >= _MUCH * taken.max()) * _LONGER * (self.high - self.low)
        return replace(self, low=self.low - below, high=self.high + above)

    def finer(self) -> Self:
        """The same region, with more points."""
        return replace(self, spacing=self.spacing / _FINER)
