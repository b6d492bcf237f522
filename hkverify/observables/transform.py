"""The damped Fourier transform from a correlation C(t) to its spectrum."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.estimate import CLEAR
from hkverify.observables.side_signals import SideSignals
from hkverify.units import Unit, Units

UNEVEN = "a spectrum needs the autocorrelation at evenly spaced steps from 0"

#: By default the run lasts this many damping times, so that its end is damped by e⁻⁸.
_DAMPING_TIMES = 4
#: A line is counted as this many standard deviations wide on either side: down to 0.2% of its top.
_REACH = 3.5
#: So many phase factors stand in memory at once: 16 MB.
_FACTORS_AT_ONCE = 2**20
#: A scan has at least this many energies for each time and each width, and so misses no top.
_OVERSAMPLING = 4
#: A span may pass the period by this share, which is rounding.
_ROUNDING = 1e-9
#: The spacing that is proposed has three digits. This keeps its rounding on the safe side.
_ROUNDED_DOWN = 0.995
#: The damped C(t) may end this high, which leaves ripples of up to 0.3% of a line's height. A run
#: of three damping times ends just below it.
_CUT_OFF = 0.012

# The default energies are for a picture, and these numbers are conventions. They reach `_MARGIN`
# widths beyond the lines above the share `_VISIBLE` of the highest, with `_PER_WIDTH` to a width.
_VISIBLE = 0.01
_MARGIN = 6
_PER_WIDTH = 5
_FEWEST_ENERGIES = 500
_MOST_ENERGIES = 8000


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
        return self.damping_time or float(self.times[-1]) / _DAMPING_TIMES

    @property
    def width(self) -> float:
        """A line's standard deviation."""
        return self.hbar / min(self.tau, float(self.times[-1]))

    @property
    def period(self) -> float:
        return 2 * math.pi * self.hbar / float(self.times[1])

    @property
    def final_damping(self) -> float:
        """The share of C that the damping leaves at the last time."""
        return math.exp(-0.5 * (self.times[-1] / self.tau) ** 2)

    @property
    def window(self) -> Array:
        """The damping (T,), times the weights of the trapezoidal rule, over πħ."""
        window = np.exp(-0.5 * (self.times / self.tau) ** 2)
        window[[0, -1]] /= 2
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
        count = 1 + len(energies) * len(self.times) // _FACTORS_AT_ONCE
        chunks = np.array_split(energies + self.zero, count)
        parts = [self._waves(some) @ damped for some in chunks]
        low, high = self.band
        inside = (low <= energies) & (energies < high)
        return np.where(inside[:, None], np.concatenate(parts), 0)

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
        needed = _OVERSAMPLING * max(len(self.times), self.period / self.width)
        size = 1 << int(needed).bit_length()
        turned = self.window * np.exp(1j * (start + self.zero) * self.times / self.hbar)
        values = np.fft.ifft(signals * turned[:, None], size, axis=0, norm="forward").real
        return start + self.period * np.arange(size) / size, values

    def default_energies(self, signal: Signal) -> Array:
        """Even energies over the range of the lines that a picture could show."""
        start, top = self.band
        energies, values = self.scan(signal.value[:, None], start)
        heights = np.abs(values[:, 0]) if signal.signed else values[:, 0]
        lowest, highest = self.occupied
        heights = np.where((energies < lowest) | (energies > highest), -np.inf, heights)
        visible = energies[heights >= min(_VISIBLE * heights.max(), heights.max())]
        low = max(visible.min() - _MARGIN * self.width, start)
        high = min(visible.max() + _MARGIN * self.width, top, low + self.period)
        count = int(_PER_WIDTH * (high - low) / self.width)
        return np.linspace(low, high, min(max(count, _FEWEST_ENERGIES), _MOST_ENERGIES))

    def rings(self, signal: Signal) -> bool:
        """Whether the signal is cut off before the damping has ended it, which leaves ripples."""
        # Between recurrences C is small, so the whole second half stands for its end.
        late = slice(len(signal.value) // 2, None)
        height = min((np.abs(signal.value) - CLEAR * signal.error)[late].max(), 1)
        return bool(height * self.final_damping > _CUT_OFF)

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
            self._check_span(energies, units.energy)
            self._check_not_empty(energies, units)
            shown = energies[(low <= energies) & (energies <= high)]
        if ((shown + self.period < high) | (shown - self.period > low)).any():
            spacing = 2 * math.pi * self.hbar / (high - low)
            every = int(spacing / self.times[1] * self.steps[1])
            remedy = f"every = {every} steps" if every else "which needs a shorter dt"
            raise ValueError(
                f"C(t) is observed too rarely: the state's energies span {units.energy(high - low)}"
                f", but a spacing of {units.time(self.times[1])} resolves only "
                f"{units.energy(self.period)}, so lines would fold to energies where there are "
                f"none. Take a spacing of at most {units.time(_ROUNDED_DOWN * spacing, 3)} "
                f"({remedy})"
            )

    def _check_span(self, energies: Array, unit: Unit) -> None:
        """Raise, speaking in that unit, if the energies span more than a period."""
        if np.ptp(energies) > self.period * (1 + _ROUNDING):
            raise ValueError(
                f"energies span {unit(np.ptp(energies))}, but these times resolve "
                f"only {unit(self.period)}"
            )

    def _check_not_empty(self, energies: Array, units: Units) -> None:
        low, high = self.occupied
        if energies.max() < low or energies.min() > high:
            first, last, lowest, highest = (
                units.energy(x, 6) for x in (energies.min(), energies.max(), low, high)
            )
            raise ValueError(
                f"the spectrum is empty from {first} to {last}: the state's lines lie between "
                f"{lowest} and {highest}. Ask for those, leave energies out, or count them from "
                "another zero"
            )
