"""The spectrum of a correlation, with its errors and its lines."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import Budget
from hkverify.observables.line_search import Found, LineSearch
from hkverify.observables.tally import spread_error
from hkverify.observables.transform import Signal, Transform
from hkverify.units import Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes


class _SpectralDensity(NamedTuple):
    """The three arrays into which a spectrum unpacks."""

    energies: Array
    value: Array
    error: Array


class Spectrum(_SpectralDensity):
    """The spectral density of a correlation.

    Attributes
    ----------
    energies, value, error : (E,)
        The density at each energy, and its sampling error.
    budget : Budget or None
        After an `audit`, the whole error at each energy.
    quantum : (E,) or None
        If asked for, `value` from quantum dynamics.
    """

    signal: Signal
    transform: Transform
    #: The energies that the user asked for, or None if we chose them.
    asked: Array | None
    #: The damping time that the user asked for, if it had to be given up.
    too_long: float | None
    #: For plots and messages.
    units: Units

    @classmethod
    def of(
        cls, signal: Signal, transform: Transform, asked: Array | None, units: Units
    ) -> Spectrum:
        """With the default damping time, if the transform's own would make the lines ring.

        Raises a ValueError if the spectrum would have false lines all the same, or none.
        """
        if not signal.real_weights:
            raise ValueError(
                "one of the two states is not a real function, so the lines' weights may be "
                "complex, and the tops of such lines are not at the levels. Take states without "
                "momentum and with real coefficients, or an autocorrelation"
            )
        too_long = transform.tau if transform.rings(signal) else None
        if too_long:
            transform = replace(transform, damping_time=None)
        transform.check(asked, units)
        energies = transform.default_energies(signal) if asked is None else asked
        value, *totals = transform(
            np.column_stack([signal.value, signal.subtotals]), energies
        ).real.T
        if len(totals) < 2:  # a single trajectory, or a method that does not sample
            error = np.full(len(value), signal.error.max())
        else:
            error = spread_error(totals, signal.counts.tolist(), np.square)
            error = np.maximum(error, signal.missed / (math.sqrt(2 * math.pi) * transform.width))
        spectrum = cls(energies, value, error)
        spectrum.signal = signal
        spectrum.transform = transform
        spectrum.asked = asked
        spectrum.too_long = too_long
        spectrum.units = units
        return spectrum

    @cached_property
    def quantum(self) -> Array | None:
        if self.signal.quantum is None:
            return None
        return self.transform(self.signal.quantum[:, None], self.energies)[:, 0].real

    @cached_property
    def budget(self) -> Budget | None:
        in_time = self.signal.budget
        if in_time is None:
            return None
        time_step = self._transformed_part(in_time.time_step)
        method = self._transformed_part(in_time.method)
        discarded = self._transformed_part(in_time.discarded)
        potential = in_time.potential
        potential = None if potential is None else self._transformed_part(potential)
        for side in self.signal.side_signals:
            if side.part == "quantum":  # a false line is no relative error of a true one
                true = self.transform(side.signals.T, self.energies)[:, 0].real
                explained = self.error**2 + time_step**2 + discarded**2
                rest = np.sqrt(np.maximum((self.value - true) ** 2 - explained, 0))
                method = np.maximum(method, rest) if in_time.method.any() else method
        budget = in_time._replace(
            sampling=self.error,
            time_step=time_step,
            method=method,
            discarded=discarded,
            potential=potential,
        )
        return budget._replace(total=np.hypot.reduce([*budget.parts.values()]))

    def _transformed_part(self, error: Array) -> Array:
        """A part (T,) of C's budget, taken as a relative error of its recurrences: (E,)."""
        if not np.isfinite(error).all():
            return np.full(len(self.energies), np.inf)
        correlation = self.signal.value
        recurrences = np.maximum.accumulate(np.abs(correlation)[::-1])[::-1]
        # Even the opposite phase is only off by twice the value.
        share = error / np.maximum(recurrences, error / 2 + np.finfo(float).tiny)
        return np.abs(self.transform((share * correlation)[:, None], self.energies))[:, 0]

    @cached_property
    def lines(self) -> Lines:
        """Those within the energies asked for; or all, if we chose the energies."""
        if self.asked is None:
            return find_lines(self.signal, self.transform, self.transform.band)
        return find_lines(self.signal, self.transform, (self.asked.min(), self.asked.max()))

    def peaks(self, **units: str) -> pd.DataFrame:
        """The lines within the energies asked for, rising.

        They come from a fit of the correlation, so that neighbours do not bias each other. What
        could be noise, a ripple or a line's skirt is left out, and so are smooth bands and
        resonances much broader than a line.

        Parameters
        ----------
        **units
            `energy=`, such as `energy="cm^-1"`; by default atomic units.

        Returns
        -------
        pandas.DataFrame
            The columns are `energy`, `spacing` (from the line before) and `intensity` (the area,
            which is the level's weight in the state), each followed by its sampling error, such as
            `energy_error`. After an `audit`, their whole errors follow: `energy_total_error`,
            `spacing_total_error` and `intensity_total_error`.
        """
        from hkverify.output.spectra import lines_table

        return lines_table(self.lines, Units().but(**units))

    def to_dataframe(self, **units: str) -> pd.DataFrame:
        """The table that the command writes as CSV: one row for each energy.

        Parameters
        ----------
        **units
            `energy=`; by default atomic units.

        Returns
        -------
        pandas.DataFrame
        """
        from hkverify.output.spectra import spectrum_table

        return spectrum_table(self, Units().but(**units))

    def plot(self, ax: Axes | None = None, **units: str) -> Axes:
        """Draw the spectrum with its errors, and label the strongest lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.
        **units
            `energy=`; by default the problem file's unit, or hartree.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hkverify.output.spectra import draw_spectrum

        return draw_spectrum(self, ax, self.units.but(**units))

    def __repr__(self) -> str:
        from hkverify.output.spectra import spectrum_text

        return spectrum_text(self)


# The table of a spectrum's lines, with their sampling errors and their whole errors.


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
    listed = (ends[0] <= found.energy) & (found.energy <= ends[1])
    true = None
    for side in signal.side_signals:
        if side.part == "quantum":
            true = search.find(side.signals[0], np.zeros((len(signal.value), 1)))
            listed &= ~_is_false(found, true, search.width)
    found = Found._make(x[listed] for x in found)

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
    others = _other_parts(signal, search, found, true, noises)
    energy, spacing, intensity = _errors([sampling, *others])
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
    signal: Signal, search: LineSearch, found: Found, true: Found | None, noises: Array
) -> list[_Deviations]:
    """All errors of the `found` lines but that of sampling, from the audit's side signals.

    `true` has the lines of the quantum C(t), if the audit has measured that.
    """
    assert signal.budget is not None
    sides = {side.part: side for side in signal.side_signals}
    # The distance from the truth on the run's own potential has all parts in it but that one's.
    wanted = {"potential"} if true else {"time_step", "method", "potential"}
    parts = []
    for side in signal.side_signals:
        if side.part in wanted | {"discarded"}:
            # Down to half of the noise, so that a line which the run has just found is not lost.
            settings = [search.find(each, noises / 2) for each in side.signals]
            parts.append(_from_stencils(found, settings, side.stencils))
    for name, error in signal.budget.parts.items():
        if name in wanted and (np.isinf(error).all() or (error.any() and name not in sides)):
            parts.append(_unknown(found))
    if true:
        return parts + _from_truth(found, true, search.width)
    # What is discarded is missing from C, and may have belonged to any line in proportion.
    lost = search.mean(signal.budget.discarded)
    parts.append(_Deviations(np.zeros((len(found.area), 1)), lost * found.area[:, None]))
    return parts


def _nearest(found: Found, others: Found) -> Array:
    """For each line, the index (L,) of the nearest of the others."""
    return np.abs(found.energy[:, None] - others.energy).argmin(axis=1)


def _is_false(found: Found, true: Found, width: float) -> Array:
    """Which lines (L,) are resolved from the nearest true one, for which another line stands."""
    if not len(true.energy) or not len(found.energy):
        return np.zeros(len(found.energy), bool)
    nearest = _nearest(found, true)
    is_partner = _nearest(true, found)[nearest] == np.arange(len(nearest))
    return ~is_partner & (np.abs(found.energy - true.energy[nearest]) > 2 * width)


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
