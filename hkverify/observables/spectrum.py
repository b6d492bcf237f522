"""The spectrum of a correlation, with its errors and its lines."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.observables.peaks import Lines, find_lines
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
        table = None if in_time.table is None else self._transformed_part(in_time.table)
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
            table=table,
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
