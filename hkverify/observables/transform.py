"""The damped Fourier transform from a correlation C(t) to its spectrum."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import CLEAR, Budget, Photon, SideSignals
from hkverify.units import Units

UNEVEN = "a spectrum needs the autocorrelation at evenly spaced steps from 0"

#: A line is counted as this many standard deviations wide on either side: down to 0.2% of its top.
_REACH = 3.5

#: A Fourier series is interpolated by a Gaussian of this standard deviation s, over this many grid
#: points m on either side. Aliasing leaves exp(−π²s²) of the terms' size, the cut leaves
#: exp(π²s²/8 − m²/2s²), and rounding grows by exp(π²s²/8): each about 1e-14 or less.
_SMOOTHING = 1.8
_NEIGHBOURS = 16
#: Below so many times × energies, or 16 MB, a transform is summed as it stands, in milliseconds.
_FEW_WAVES = 2**20


class Signal(NamedTuple):
    """A correlation C(t), with what is known of its errors. Its estimate explains the fields."""

    value: Array
    error: Array
    subtotals: Array
    counts: Array
    budget: Budget | None
    side_signals: tuple[SideSignals, ...]
    quantum: Array | None
    quantum_error: float
    #: Whether its lines may be negative, and whether their weights are sure to be real.
    signed: bool = False
    real_weights: bool = True
    #: The weight by which its points miss the state, if they plainly do. Any line may lack it.
    missed: float = 0.0
    #: The photon whose energies its lines have, if they are not the levels'.
    photon: Photon | None = None

    def of_photon(self, photon: Photon, times: Array) -> "Signal":
        """The same, with its lines moved from the levels to that photon's energies."""
        moved = partial(photon.signal, times=times)
        budget = self.budget
        if budget and photon.is_emitted:
            budget = budget._replace(level_shift=-budget.level_shift)
        return self._replace(
            value=moved(self.value),
            subtotals=moved(self.subtotals.T).T,
            budget=budget,
            side_signals=tuple(x._replace(signals=moved(x.signals)) for x in self.side_signals),
            quantum=None if self.quantum is None else moved(self.quantum),
            photon=photon,
        )


def bell(x: Array | float, width: float) -> Array:
    """A Gaussian of height 1: the damping over the time τ, and so a line of the width ħ/τ."""
    return np.exp(-0.5 * (np.asarray(x) / width) ** 2)


def damped_weights(times: Array, damping_time: float) -> Array:
    """The trapezoid rule's weights (T,) for even times in a damped integral from 0."""
    return bell(times, damping_time) * np.where(times == 0, 0.5, 1)


def fourier_series(terms: Array, x: Array) -> Array:
    """Σₙ cₙ exp(2πi n x) as (X, K), for the `terms` c (T, K) at any `x` (X,).

    An FFT gives the series on an even grid of N ≥ 2T points, and a Gaussian smooths that onto x.
    Smoothing multiplies each term by the Gaussian's own transform, so the terms are divided by that
    first. This non-uniform FFT costs T log T + X.
    """
    size = 1 << (2 * len(terms) - 1).bit_length()
    centred = np.arange(len(terms)) - size // 4  # so that none is beyond N/4
    area = math.sqrt(2 * math.pi) * _SMOOTHING
    response = area * bell(2 * math.pi * centred / size, 1 / _SMOOTHING)
    on_grid = np.zeros((size, terms.shape[1]), complex)
    on_grid[centred] = terms / response[:, None]
    np.fft.ifft(on_grid, axis=0, norm="forward", out=on_grid)

    places = (x - np.rint(x))[:, None] * size  # in grid points; the series has the period 1
    offsets = np.arange(1 - _NEIGHBOURS, 1 + _NEIGHBOURS)
    # So many parts that one's neighbours stay in the cache.
    count = 1 + len(x) * len(offsets) * terms.shape[1] // 2**15
    parts = []
    for some in np.array_split(places, count):
        near = np.floor(some).astype(int) + offsets
        weights = bell(some - near, _SMOOTHING)
        neighbours = on_grid.take(near, axis=0, mode="wrap").view(float)  # (X, 2m, 2K)
        parts.append((weights[:, None] @ neighbours)[:, 0].view(complex))
    return np.concatenate(parts) * 1j ** (places % 4)  # which undoes the shift by N/4


def has_spectrum(steps: Array) -> bool:
    """Whether the steps are evenly spaced from 0."""
    gaps = np.diff(steps)
    return bool(len(gaps) and steps[0] == 0 and gaps[0] > 0 and (gaps == gaps[0]).all())


@dataclass(frozen=True, eq=False)
class Transform:
    """The damped Fourier transform from evenly spaced `steps` and `times`.

    It repeats itself with a `period` in energy. The state's `energy_range` tells which of the
    repeats is the true one, provided that it fits within a period.
    """

    steps: Array
    times: Array
    hbar: float
    energy_range: Array | None
    damping_time: float | None
    #: Energies are counted from here, in all but `energy_range`.
    zero: float

    def __post_init__(self) -> None:
        if not has_spectrum(self.steps):
            raise ValueError(UNEVEN)

    @property
    def tau(self) -> float:
        """The damping time. By default it damps the run's end by e⁻⁸."""
        return self.damping_time or float(self.times[-1]) / 4

    @property
    def width(self) -> float:
        """A line's standard deviation."""
        return self.hbar / min(self.tau, float(self.times[-1]))

    @property
    def period(self) -> float:
        return 2 * math.pi * self.hbar / float(self.times[1])

    @property
    def window(self) -> Array:
        """The damping (T,), times the weights of the trapezoidal rule, over πħ."""
        window = damped_weights(self.times, self.tau)
        window[-1] /= 2  # the run may end before the damping does
        return 2 / self.period * window

    @property
    def occupied(self) -> tuple[float, float]:
        """The energies that lines can reach."""
        low, high = (-math.inf, math.inf) if self.energy_range is None else self.energy_range
        return low - self.zero - _REACH * self.width, high - self.zero + _REACH * self.width

    @property
    def band(self) -> tuple[float, float]:
        """The true repeat. Most of what is to spare goes to the top, where a state's tail is."""
        low, high = self.occupied
        spare = max(self.period - (high - low), 0.0)
        return low - spare / 4, high + 3 * spare / 4

    def __call__(self, signals: Array, energies: Array) -> Array:
        """The complex transforms (E, K) of `signals` (T, K); zero outside the true repeat."""
        damped = signals * self.window[:, None]
        if len(energies) * len(self.times) < _FEW_WAVES:
            values = self._waves(energies + self.zero) @ damped
        else:
            values = fourier_series(damped, (energies + self.zero) / self.period)
        low, high = self.band
        inside = (low <= energies) & (energies < high)
        return np.where(inside[:, None], values, 0)

    def _waves(self, energies: Array) -> Array:
        """exp(iEt/ħ) as (E, T).

        Each time is a multiple of a stride of √T times, plus one of those. So 2√T exponentials
        for each energy do the work of T.
        """
        stride = math.isqrt(len(self.times))
        coarse, fine = (
            np.exp(np.outer(energies, 1j * times / self.hbar))
            for times in (self.times[::stride], self.times[:stride])
        )
        products = coarse[:, :, None] * fine[:, None]
        return products.reshape(len(energies), coarse.shape[1] * stride)[:, : len(self.times)]

    def scan(self, signals: Array, start: float) -> tuple[Array, Array]:
        """Energies over one period from `start`, and the real transforms (E, K) there, by FFT."""
        # With four energies for each time and each width, no top is missed.
        needed = 4 * max(len(self.times), self.period / self.width)
        size = 1 << int(needed).bit_length()
        turned = self.window * np.exp(1j * (start + self.zero) * self.times / self.hbar)
        values = np.fft.ifft(signals * turned[:, None], size, axis=0, norm="forward").real
        return start + self.period * np.arange(size) / size, values

    def default_energies(self, signal: Signal) -> Array:
        """Even energies for a picture: to six widths beyond the lines above 1% of the highest."""
        start, top = self.band
        energies, values = self.scan(signal.value[:, None], start)
        heights = np.abs(values[:, 0]) if signal.signed else values[:, 0]
        lowest, highest = self.occupied
        heights = np.where((energies < lowest) | (energies > highest), -np.inf, heights)
        visible = energies[heights >= min(0.01 * heights.max(), heights.max())]
        low = max(visible.min() - 6 * self.width, start)
        high = min(visible.max() + 6 * self.width, top, low + self.period)
        count = int(5 * (high - low) / self.width)
        return np.linspace(low, high, min(max(count, 500), 8000))

    def rings(self, signal: Signal) -> bool:
        """Whether the signal is cut off before the damping has ended it, which leaves ripples."""
        # Between recurrences C is small, so the whole second half stands for its end.
        late = slice(len(signal.value) // 2, None)
        height = min((np.abs(signal.value) - CLEAR * signal.error)[late].max(), 1)
        # The limit leaves ripples of up to 0.3% of a line. Three damping times end just below it.
        return bool(height * bell(self.times[-1], self.tau) > 0.012)

    def check(self, energies: Array | None, units: Units) -> None:
        """Raise a ValueError unless the `energies`, by default all, show lines, and only true ones.

        The lines lie within `Problem.energy_range`, widened to `occupied`.
        """
        if self.energy_range is None:
            raise ValueError(
                "this result does not know its state's range of energies, so lines might show a "
                f"multiple of {units.energy(self.period)} from where they are. Run it again"
            )
        low, high = self.occupied
        shown = np.array([low, high])
        if energies is not None:
            self._check_asked(energies, units)
            shown = energies[(low <= energies) & (energies <= high)]
        if ((shown + self.period < high) | (shown - self.period > low)).any():
            spacing = 2 * math.pi * self.hbar / (high - low)
            every = int(spacing / self.times[1] * self.steps[1])
            remedy = f"every = {every} steps" if every else "which needs a shorter dt"
            proposed = units.time(0.995 * spacing, 3)  # so that three digits do not round it up
            raise ValueError(
                f"C(t) is observed too rarely: the state's energies span {units.energy(high - low)}"
                f", but a spacing of {units.time(self.times[1])} resolves only "
                f"{units.energy(self.period)}, so lines would fold to energies where there are "
                f"none. Take a spacing of at most {proposed} ({remedy})"
            )

    def _check_asked(self, energies: Array, units: Units) -> None:
        unit = units.energy
        if np.ptp(energies) > self.period * (1 + 1e-9):  # but for rounding
            raise ValueError(
                f"energies span {unit(np.ptp(energies))}, but these times resolve "
                f"only {unit(self.period)}"
            )
        low, high = self.occupied
        if energies.max() < low or energies.min() > high:
            first, last, lowest, highest = (
                unit(x, 6) for x in (energies.min(), energies.max(), low, high)
            )
            raise ValueError(
                f"the spectrum is empty from {first} to {last}: the state's lines lie between "
                f"{lowest} and {highest}. Ask for those, leave energies out, or count them from "
                "another zero"
            )
