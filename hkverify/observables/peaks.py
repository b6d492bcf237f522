"""The lines of a spectrum: their energies and areas, with neither noise nor ripple among them."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from hkverify.arrays import Array
from hkverify.observables.tally import spread_error
from hkverify.observables.transform import Signal, Transform

#: The chance that noise alone passes for a line, for each line width searched.
_FALSE_LINE = 1e-5
#: A line is weak below this share of the highest.
_WEAK = 0.05


class Lines(NamedTuple):
    """The columns of `Spectrum.peaks`, each (L,)."""

    energy: Array
    energy_error: Array
    spacing: Array
    spacing_error: Array
    intensity: Array
    intensity_error: Array


def find_lines(signal: Signal, transform: Transform, ends: tuple[float, float]) -> Lines:
    """The lines between the energies `ends`."""
    value, subtotals, counts, signed = signal.value, signal.subtotals, signal.counts, signal.signed
    signals, width = np.column_stack([value, subtotals]), transform.width
    rate = 1j * transform.times[:, None] / transform.hbar

    def errors(sums: Array) -> Array:
        """Of what is linear in C, from its values (K, G) for the subtotals."""
        if len(counts) < 2:
            return np.full(len(sums), 0.0 if np.array_equal(value, subtotals[:, 0]) else np.inf)
        return spread_error(list(sums.T), counts.tolist(), np.square)

    start = transform.band[0]
    if ends[1] > start + 1.001 * transform.period:  # the band is wider than a period, or unknown
        start = max(start, ends[0])
    places, scanned = transform.scan(signals, start)
    heights = np.abs(scanned[:, 0]) if signed else scanned[:, 0]
    tops, feet = _tops(transform, places, heights, errors(scanned[:, 1:]), len(counts), value)

    # Newton's rule on the transform itself, whose derivatives bring down powers of it/ħ.
    energy = places[tops]
    for _ in range(4):
        slope, curvature = (transform(value[:, None] * rate**n, energy).real[:, 0] for n in (1, 2))
        energy = energy - np.clip(slope / curvature, -width / 2, width / 2)
    height = transform(value[:, None], energy).real[:, 0]
    # No line is narrower than the damping makes it. Ripples and late noise are far narrower.
    sign = np.sign(scanned[tops, 0])
    kept = (sign * curvature < 0) & (-sign * curvature * (0.7 * width) ** 2 < sign * height)
    kept &= (max(ends[0], transform.occupied[0]) <= energy) & (energy <= ends[1])
    # The method's early errors leave low, lopsided humps. So a weak line must have a line's shape.
    for offset in -2, -1, 1, 2:
        flank = transform(value[:, None], energy + offset * width).real[:, 0] / height
        kept &= (sign * height > _WEAK * heights.max()) | (
            np.abs(flank - math.exp(-(offset**2) / 2)) < 0.2
        )
    energy, height, curvature, feet = energy[kept], height[kept], curvature[kept], feet[kept]

    shifts = -transform(subtotals * rate, energy).real / curvature[:, None]
    reach = 4.5 * np.maximum(np.sqrt(-height / curvature), width)
    lower, upper = np.maximum(energy - reach, feet[:, 0]), np.minimum(energy + reach, feet[:, 1])
    areas = _integrals(transform, signals, lower, upper)
    # A neighbour's flank pulls a top aside, and trades area with it.
    gaps = (energy[:, None] - energy) / width
    flanks = height * np.exp(-(gaps**2) / 2)
    pull = np.abs((flanks * gaps).sum(axis=1) / (curvature * width))
    # Between lines of opposite signs, the line's own tail is lost too.
    tails = np.abs(areas[:, 0]) + np.abs(areas[:, :1]) * (height[:, None] * height < 0)
    traded = (tails * special.ndtr(-np.abs(gaps) / 2) * (gaps != 0)).sum(axis=1)
    first = [np.nan][: len(energy)]  # the first line has no spacing
    return Lines(
        energy=energy,
        energy_error=np.hypot(errors(shifts), pull),
        spacing=np.append(first, np.diff(energy)),
        spacing_error=np.append(
            first, np.hypot(errors(np.diff(shifts, axis=0)), pull[1:] + pull[:-1])
        ),
        intensity=areas[:, 0],
        intensity_error=np.hypot(errors(areas[:, 1:]), traded),
    )


def _tops(
    transform: Transform, places: Array, heights: Array, noise: Array, groups: int, value: Array
) -> tuple[Array, Array]:
    """The indices of the maxima that stand out, and the energies (K, 2) of the minima between."""
    from scipy import signal  # slow to import

    per_width = transform.width / (places[1] - places[0])
    # An error from few groups is rough. Its mean over a few widths has twice the degrees, or more.
    noise = np.sqrt(
        np.abs(ndimage.uniform_filter1d(np.minimum(noise, 1e100) ** 2, int(6 * per_width) + 1))
    )
    noise *= -special.stdtrit(2 * max(groups - 1, 1), _FALSE_LINE)
    # Below this weight a line may be a ripple of the cut at the end, or have folded.
    cut = (
        math.exp(-0.5 * (transform.times[-1] / transform.tau) ** 2)
        * np.abs(value[len(value) // 2 :]).max()
    )
    low, high = transform.occupied
    weight = max(cut, 1e-3 if transform.period < 2 * (high - low) else 1e-4)
    least = noise + weight / (transform.width * math.sqrt(2 * math.pi))
    tops = signal.find_peaks(heights, height=least, prominence=least)[0]
    edges = [0, *(a + heights[a:b].argmin() for a, b in itertools.pairwise(tops)), -1]
    return tops, np.column_stack([places[edges[:-1]], places[edges[1:]]])[: len(tops)]


def _integrals(transform: Transform, signals: Array, lower: Array, upper: Array) -> Array:
    """The transforms' integrals (K, G) between the pairs of energies."""
    times, hbar = transform.times, transform.hbar
    rows = []
    for middle, span in zip((lower + upper) / 2, upper - lower, strict=True):
        box = span * np.sinc(span * times / (2 * np.pi * hbar))
        rows.append(transform(signals * box[:, None], np.array([middle])).real[0])
    return np.reshape(rows, (len(lower), signals.shape[1]))
