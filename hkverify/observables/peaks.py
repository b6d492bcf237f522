"""The table of a spectrum's lines, with their sampling errors and their whole errors."""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.line_search import Found, LineSearch
from hkverify.observables.transform import Signal, Transform


class Lines(NamedTuple):
    """The columns of `Spectrum.peaks`, each (L,). Only an audit gives the total errors."""

    energy: Array
    energy_error: Array
    spacing: Array
    spacing_error: Array
    intensity: Array
    intensity_error: Array
    energy_total_error: Array | None = None
    spacing_total_error: Array | None = None
    intensity_total_error: Array | None = None


class _Deviations(NamedTuple):
    """Of the lines' energies and areas, (L, K). Along a row, the squares add up to an error's."""

    energy: Array
    area: Array


def find_lines(signal: Signal, transform: Transform, ends: tuple[float, float]) -> Lines:
    """The lines between the energies `ends`."""
    search = LineSearch(transform, ends, signal.signed)
    noises = _noises(signal)
    found = search.find(signal.value, noises)
    found = Found._make(x[(ends[0] <= found.energy) & (found.energy <= ends[1])] for x in found)

    missed = np.full((len(found.area), 1), signal.missed)
    sampling = _Deviations(found.energy_noise, np.hstack([found.area_noise, missed]))
    if np.isinf(signal.error).any() and len(signal.counts) < 2:  # a single trajectory
        sampling = _unknown(found)
    energy_error, spacing_error, intensity_error = _errors([sampling])
    lines = Lines(
        energy=found.energy,
        energy_error=energy_error,
        spacing=np.diff(found.energy, prepend=np.nan),
        spacing_error=spacing_error,
        intensity=found.area,
        intensity_error=intensity_error,
    )
    if signal.budget is None:
        return lines
    energy, spacing, intensity = _errors([sampling, *_other_parts(signal, search, found, noises)])
    return lines._replace(
        energy_total_error=energy, spacing_total_error=spacing, intensity_total_error=intensity
    )


def _noises(signal: Signal) -> Array:
    """(T, G): each independent set's deviation, scaled as in `tally.spread_error`."""
    counts = signal.counts
    if len(counts) < 2:
        return np.zeros((len(signal.value), 1))
    deviations = signal.subtotals / counts - signal.subtotals.sum(axis=1)[:, None] / counts.sum()
    return deviations * np.sqrt(counts / ((len(counts) - 1) * counts.sum()))


def _errors(parts: list[_Deviations]) -> tuple[Array, Array, Array]:
    """Those (L,) of the energies, the spacings and the areas. What lines share, a spacing lacks."""
    energy = np.hstack([part.energy for part in parts])
    area = np.hstack([part.area for part in parts])
    spacing = np.full(len(energy), np.inf)
    if np.isfinite(energy).all():
        spacing[1:] = np.linalg.norm(np.diff(energy, axis=0), axis=1)
    spacing[:1] = np.nan  # the first line has no spacing
    return np.linalg.norm(energy, axis=1), spacing, np.linalg.norm(area, axis=1)


def _unknown(found: Found) -> _Deviations:
    infinite = np.full((len(found.energy), 1), np.inf)
    return _Deviations(infinite, infinite)


def _other_parts(
    signal: Signal, search: LineSearch, found: Found, noises: Array
) -> list[_Deviations]:
    """All errors of the `found` lines but that of sampling, from the audit's side signals."""
    assert signal.budget is not None
    sides = {side.part: side for side in signal.side_signals}
    truth = sides.get("quantum")
    # The distance from the truth on the run's own potential has all parts in it but the table's.
    wanted = {"table"} if truth else {"time_step", "method", "table"}
    parts = []
    for side in signal.side_signals:
        if side.part in wanted | {"discarded"}:
            # Down to half of the noise, so that a line which the run has just found is not lost.
            settings = [search.find(each, noises / 2) for each in side.signals]
            parts.append(_from_stencils(found, settings, side.stencils))
    for name, error in signal.budget.parts.items():
        if name in wanted and (np.isinf(error).all() or (error.any() and name not in sides)):
            parts.append(_unknown(found))
    if truth:
        true = search.find(truth.signals[0], np.zeros((len(signal.value), 1)))
        return parts + _from_truth(found, true, search.width)
    # What is discarded is missing from C, and may have belonged to any line in proportion.
    lost = search.mean(signal.budget.discarded)
    parts.append(_Deviations(np.zeros((len(found.area), 1)), lost * found.area[:, None]))
    return parts


def _nearest(found: Found, others: Found) -> Array:
    """For each line, the index (L,) of the nearest of the others."""
    return np.abs(found.energy[:, None] - others.energy).argmin(axis=1)


def _from_stencils(found: Found, settings: list[Found], stencils: Array) -> _Deviations:
    """The differences that `stencils` (K, S) form of each line under the S settings."""
    if not all(len(setting.energy) for setting in settings):
        return _unknown(found)
    energies = np.array([setting.energy[_nearest(found, setting)] for setting in settings])
    areas = np.array([setting.area[_nearest(found, setting)] for setting in settings])
    return _Deviations((stencils @ energies).T, (stencils @ areas).T)


def _from_truth(found: Found, true: Found, width: float) -> list[_Deviations]:
    """Each line's distance from the nearest true one, and from the levels within that."""
    if not len(true.energy) or not len(found.energy):
        return [_unknown(found)]
    nearest = _nearest(found, true)
    # Of several lines that are nearest to one true line, all but one have no area of their own.
    is_partner = _nearest(true, found)[nearest] == np.arange(len(nearest))
    true_area = np.where(is_partner, true.area[nearest], 0)
    distance = _Deviations(
        (found.energy - true.energy[nearest])[:, None], (found.area - true_area)[:, None]
    )
    # A share p of a line's weight at the distance d gives it the variance p·d², and pulls it by
    # p·d. Levels that merge are about a width apart.
    spread = true.spread[nearest]
    pull = np.diag(np.minimum(spread**2 / width, spread))
    return [distance, _Deviations(pull, np.zeros(pull.shape))]
