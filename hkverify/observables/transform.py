"""The Fourier transform of an autocorrelation, and the ways in which it could show a false line."""

import math
from dataclasses import dataclass

import numpy as np

from hkverify.arrays import Array
from hkverify.units import Units

#: A line is counted as this many standard deviations wide on either side.
_REACH = 3.5
#: The damped C(t) may end this high. That leaves ripples of up to 0.3% of a line's height.
_CUT_OFF = 0.012


def has_spectrum(steps: Array) -> bool:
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
    #: For messages.
    units: Units

    @property
    def tau(self) -> float:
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
        """The damping, times the weights of the trapezoidal rule, over πħ."""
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
        chunks = np.array_split(energies + self.zero, 1 + len(energies) * len(self.times) // 2**20)
        parts = [np.exp(np.outer(some, 1j * self.times / self.hbar)) @ damped for some in chunks]
        low, high = self.band
        return np.where(((low <= energies) & (energies < high))[:, None], np.concatenate(parts), 0)

    def scan(self, signals: Array, start: float) -> tuple[Array, Array]:
        """Energies over one period from `start`, and the real transforms (E, K) there, by FFT."""
        size = 1 << int(max(4 * len(self.times), 4 * self.period / self.width)).bit_length()
        turned = self.window * np.exp(1j * (start + self.zero) * self.times / self.hbar)
        values = np.fft.ifft(signals * turned[:, None], size, axis=0, norm="forward").real
        return start + self.period * np.arange(size) / size, values

    def energies(self, correlation: Array, signed: bool) -> Array:
        """The range that holds the lines above 1% of the highest; if `signed`, of either sign."""
        if self.energy_range is None:
            raise ValueError("energies must be given: this result does not know where they lie")
        start, top = self.band
        places, values = self.scan(correlation[:, None], start)
        values = np.abs(values) if signed else values
        heights = np.where(
            (places < self.occupied[0]) | (places > self.occupied[1]), -np.inf, values[:, 0]
        )
        lines = places[heights >= min(0.01 * heights.max(), heights.max())]
        low = max(lines.min() - 6 * self.width, start)
        high = min(lines.max() + 6 * self.width, top, low + self.period)
        return np.linspace(low, high, min(max(int(5 * (high - low) / self.width), 500), 8000))

    def check_span(self, energies: Array) -> None:
        if np.ptp(energies) > self.period * (1 + 1e-9):
            raise ValueError(
                f"energies span {self.units.energy(np.ptp(energies))}, but these times resolve "
                f"only {self.units.energy(self.period)}"
            )

    def folding(self, energies: Array | None) -> str:
        """If lines from a period away could show among the energies (by default all), say so."""
        energy, time, _ = self.units
        if self.energy_range is None:
            return (
                "this result does not know its state's range of energies, so lines may show a "
                f"multiple of {energy(self.period)} from where they are. Run it again to be sure"
            )
        low, high = self.occupied
        shown = np.array([low, high]) if energies is None else energies
        shown = shown[(low <= shown) & (shown <= high)]
        if not ((shown + self.period < high) | (shown - self.period > low)).any():
            return ""
        spacing = 2 * math.pi * self.hbar / (high - low)
        every = int(spacing / self.times[1] * self.steps[1])
        remedy = f"every = {every} steps" if every else "which needs a shorter dt"
        return (
            f"C(t) is observed too rarely: the state's energies span {energy(high - low)}, but a "
            f"spacing of {time(self.times[1])} resolves only {energy(self.period)}, so lines would "
            f"fold to energies where there are none. Take a spacing of at most "
            f"{time(0.995 * spacing, 3)} ({remedy})"
        )

    def emptiness(self, energies: Array) -> str:
        """If the energies miss all the lines, say where those are."""
        low, high = self.occupied
        if energies.max() >= low and energies.min() <= high:
            return ""
        first, last, lowest, highest = (
            self.units.energy(x, 6) for x in (energies.min(), energies.max(), low, high)
        )
        return (
            f"the spectrum is empty from {first} to {last}: the state's lines lie between {lowest} "
            f"and {highest}. Ask for those, leave energies out, or count them from another zero"
        )

    def ringing(self, correlation: Array, error: Array) -> str:
        """If C(t) is cut off before the damping has ended it, say so."""
        # Between recurrences C is small, so the whole second half stands for its end.
        late = slice(len(correlation) // 2, None)
        height = min((np.abs(correlation) - 3 * error)[late].max(), 1)
        if height * math.exp(-0.5 * (self.times[-1] / self.tau) ** 2) <= _CUT_OFF:
            return ""
        time, end = self.units.time, self.times[-1]
        return (
            f"the damping time {time(self.tau)} is too long for a run that ends at {time(end)}, so "
            f"each line would ring with false ones. Take a damping_time of at most "
            f"{time(end / 3)}, or run until {time(3 * self.tau)}"
        )
