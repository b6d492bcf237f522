"""The spectrum of an autocorrelation, and the ways in which it could show a false line."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkverify.checks import Array
from hkverify.observables.budget import Budget

#: A line is counted as this many standard deviations wide on either side.
_REACH = 3.5
#: The damped C(t) may end this high. That leaves ripples of up to 0.3% of a line's height.
_CUT_OFF = 0.012


class _Curve(NamedTuple):
    energies: Array
    value: Array
    error: Array


class Spectrum(_Curve):
    """The spectral density `value` and its sampling `error` at `energies`, each (E,).

    After an `audit` it has a `budget` too, whose `level_shift` is by how much the lines are
    expected to lie above the true levels.
    """

    budget: Budget | None = None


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

    @property
    def tau(self) -> float:
        return self.damping_time or float(self.times[-1]) / 4

    @property
    def width(self) -> float:
        """A line's standard deviation."""
        return self.hbar / self.tau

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
        return low - _REACH * self.width, high + _REACH * self.width

    @property
    def band(self) -> tuple[float, float]:
        """The true repeat. Most of what is to spare goes to the top, where a state's tail is."""
        low, high = self.occupied
        spare = max(self.period - (high - low), 0)
        return low - spare / 4, high + 3 * spare / 4

    def __call__(self, signals: Array, energies: Array) -> Array:
        """The complex transforms (E, K) of `signals` (T, K); zero outside the true repeat."""
        damped = signals * self.window[:, None]
        chunks = np.array_split(energies, 1 + len(energies) * len(self.times) // 2**20)
        parts = [np.exp(np.outer(some, 1j * self.times / self.hbar)) @ damped for some in chunks]
        low, high = self.band
        return np.where(((low <= energies) & (energies < high))[:, None], np.concatenate(parts), 0)

    def energies(self, correlation: Array) -> Array:
        """The range that holds the lines above 1% of the highest."""
        if self.energy_range is None:
            raise ValueError("energies must be given: this result does not know where they lie")
        start, top = self.band
        damped = correlation * self.window * np.exp(1j * start * self.times / self.hbar)
        heights = np.fft.ifft(damped, 4 * len(damped)).real
        places = start + self.period * np.arange(len(heights)) / len(heights)
        heights[(places < self.occupied[0]) | (places > self.occupied[1])] = -np.inf
        lines = places[heights >= min(0.01 * heights.max(), heights.max())]
        low = max(lines.min() - 6 * self.width, start)
        high = min(lines.max() + 6 * self.width, top, low + self.period)
        return np.linspace(low, high, min(max(int(5 * (high - low) / self.width), 500), 8000))

    def check_span(self, energies: Array) -> None:
        if np.ptp(energies) > self.period * (1 + 1e-9):
            raise ValueError(
                f"energies span {np.ptp(energies):.4g}, but these times resolve only "
                f"{self.period:.4g}"
            )

    def folding(self, energies: Array | None) -> str:
        """If lines from a period away could show among the energies (by default all), say so."""
        if self.energy_range is None:
            return (
                "this result does not know its state's range of energies, so lines may show a "
                f"multiple of {self.period:.4g} from where they are. Run it again to be sure"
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
            f"C(t) is observed too rarely: the state's energies span {high - low:.4g}, but a "
            f"spacing of {self.times[1]:.4g} resolves only {self.period:.4g}, so lines would fold "
            f"to energies where there are none. Take a spacing of at most {spacing:.3g} ({remedy})"
        )

    def emptiness(self, energies: Array) -> str:
        """If the energies miss all the lines, say where those are."""
        low, high = self.occupied
        if energies.max() >= low and energies.min() <= high:
            return ""
        return (
            f"the spectrum is empty from {energies.min():.6g} to {energies.max():.6g}: the state's "
            f"lines lie between {low:.6g} and {high:.6g}. Energies include the potential's zero; "
            "ask for those, or leave energies out"
        )

    def ringing(self, correlation: Array, error: Array) -> str:
        """If C(t) is cut off before the damping has ended it, say so."""
        # Between recurrences C is small, so the whole second half stands for its end.
        late = slice(len(correlation) // 2, None)
        height = min((np.abs(correlation) - 3 * error)[late].max(), 1)
        if height * math.exp(-0.5 * (self.times[-1] / self.tau) ** 2) <= _CUT_OFF:
            return ""
        return (
            f"the damping time {self.tau:.4g} is too long for a run that ends at "
            f"{self.times[-1]:.4g}, so each line would ring with false ones. Take a damping_time "
            f"of at most {self.times[-1] / 3:.4g}, or run until {3 * self.tau:.4g}"
        )
