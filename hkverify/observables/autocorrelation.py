"""The autocorrelation, and its spectrum."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import SUBSETS
from hkverify.errors import AccuracyWarning
from hkverify.model.problem import Problem
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import FORBIDDEN, METHOD_FAILS, Observable, Quantum, Seen
from hkverify.observables.spectrum import Spectrum
from hkverify.observables.tally import Sums, Tally, independent_error, pooled, spread_error
from hkverify.observables.transform import Transform, has_spectrum
from hkverify.observables.view import Sheet, View
from hkverify.units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNEVEN = "a spectrum needs the autocorrelation at evenly spaced steps from 0"


@dataclass(frozen=True, eq=False, repr=False)
class AutocorrelationEstimate(Estimate, kind="autocorrelation"):
    """`value` is (T,). `subtotals` (T, G) are sums over G independent sets of `counts` points."""

    hbar: float
    subtotals: Array
    counts: Array
    energy_range: Array | None = None

    #: Whether lines may be negative.
    signed: ClassVar[bool] = False

    def distortion(self) -> str:
        """Why the spectrum's lines would not have their true shape, if so."""
        return ""

    def spectrum(
        self,
        energies: ArrayLike | None = None,
        damping_time: float | None = None,
        *,
        zero: float | None = None,
    ) -> Spectrum:
        """σ(E) = Re ∫₀ᵀ C(t) e^(iEt/ħ) exp(−t²/2τ²) dt / πħ, whose integral over E is C(0).

        Parameters
        ----------
        energies : (E,), optional
            They span at most 2πħ/Δt, where Δt is the spacing of `times`. By default, the range
            that holds the lines.
        damping_time : float, optional
            τ. Each line is a Gaussian of standard deviation ħ/τ. By default τ = T/4, which leaves
            ripples of about 1e-4 of a line's height.
        zero : float, optional
            The energy from which `energies` are counted; by default 0.

        With no arguments, an estimate from a problem file gives the file's spectrum.

        Warns
        -----
        AccuracyWarning
            If Δt or τ is so long that false lines would show, or if the energies miss the lines.
        """
        view = self.view
        if energies is None and damping_time is None and zero is None:
            energies = view.energies
        else:
            view = View(
                units=view.units, zero=0.0 if zero is None else validate.number("zero", zero)
            )
            if damping_time is not None:
                view = view._replace(damping_time=validate.positive("damping_time", damping_time))
        transform = self._transform(view)
        if energies is None:
            doubts = [transform.folding(None)]
        else:
            energies = np.atleast_1d(validate.vector("energies", energies))
            validate.within_limit("energies", len(energies), "energies")
            transform.check_span(energies)
            doubts = [transform.folding(energies), transform.emptiness(energies)]
        spectrum = Spectrum.of(self, transform, energies)
        for text in filter(
            None, [*doubts, transform.ringing(self.value, self.error), self.distortion()]
        ):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return spectrum

    def _transform(self, view: View) -> Transform:
        if not has_spectrum(self.steps):
            raise ValueError(_UNEVEN)
        options = view.damping_time, view.zero, view.units
        return Transform(self.steps, self.times, self.hbar, self.energy_range, *options)

    def _shown(self) -> tuple[Spectrum | None, str]:
        """The spectrum for an output folder, if one has no false lines; and what was changed."""
        if not has_spectrum(self.steps) or self.distortion():
            return None, ""
        transform, energies, change = self._transform(self.view), self.view.energies, ""
        if ringing := transform.ringing(self.value, self.error):
            transform = replace(transform, damping_time=None)
            change = (
                f"{ringing}. The spectrum has the default, {transform.units.time(transform.tau)}"
            )
        if transform.folding(energies):
            return None, change
        return Spectrum.of(self, transform, energies), change

    def view_doubts(self) -> list[str]:
        return [change] if (change := self._shown()[1]) else []

    def sheets(self, output: Units) -> Iterator[Sheet]:
        from hkverify.output.drawing import picture

        own, other = ("_autocorrelation", "") if self.view.spectrum_first else ("", "_spectrum")
        yield from (sheet._replace(suffix=own) for sheet in super().sheets(output))
        if spectrum := self._shown()[0]:
            yield Sheet(other, spectrum.table(output), picture(spectrum.draw, self.view.units))
            yield Sheet("_peaks", spectrum.peak_table(output), None)

    def remarks(self) -> list[str]:
        if spectrum := self._shown()[0]:
            return spectrum.describe()
        reason = (
            self.distortion() or "its lines would fold to false energies, as the warning explains"
        )
        return [f"no spectrum is written: {reason if has_spectrum(self.steps) else _UNEVEN}"]

    def _draw(self, ax: "Axes", units: Units) -> None:
        super()._draw(ax, units)
        ax.set(ylabel="autocorrelation |C(t)|")


class Autocorrelation(Observable):
    """C(t) = ⟨ψ₀|ψ(t)⟩, in any dimension.

    Parameters
    ----------
    at : list of int, optional
        Step numbers; by default every step from 0.
    """

    is_state = False

    def steps(self, problem: Problem) -> Array:
        return np.arange(problem.steps + 1) if self.at is None else self.at

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 24.0 * SUBSETS * copies * (problem.steps + 1 if self.at is None else len(self.at))

    def check_view(self, problem: Problem, view: View) -> list[str]:
        steps, energies = self.steps(problem), view.energies
        if not has_spectrum(steps):
            if energies is not None or view.damping_time or view.zero or view.spectrum_first:
                raise ValueError(_UNEVEN)
            return []
        transform = Transform(
            steps,
            steps * problem.dt,
            problem.hbar,
            problem.energy_range,
            view.damping_time,
            view.zero,
            view.units,
        )
        if energies is not None:
            transform.check_span(energies)
        if folding := transform.folding(energies):
            return [f"no spectrum is written. {folding}"]
        return [] if energies is None else [*filter(None, [transform.emptiness(energies)])]

    def halts(self, problem: Problem) -> Array:
        return np.empty(0, int)

    def overlap_steps(self, problem: Problem) -> Array:
        return self.steps(problem)

    def gather(self, seen: Seen) -> Sums:
        counts = np.array([len(range(k, seen.size, SUBSETS)) for k in range(SUBSETS)])
        return {"subtotals": seen.overlaps, "square": seen.squares, "counts": counts}

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        totals = [group["subtotals"].sum(axis=1) for group in groups]
        if len(groups) > 1:
            return spread_error(totals, [g.count for g in groups], lambda c: np.abs(c) ** 2)
        count = groups[0].count
        return independent_error(count, groups[0]["square"], np.abs(totals[0] / count) ** 2)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        total, steps = pooled(groups), self.steps(problem)
        if len(groups) > 1:
            subtotals = np.column_stack([group["subtotals"].sum(axis=1) for group in groups])
            counts = np.array([group.count for group in groups])
        else:
            used = total["counts"] > 0
            subtotals, counts = total["subtotals"][:, used], total["counts"][used]
        value = subtotals.sum(axis=1) / total.count
        return AutocorrelationEstimate(
            steps,
            steps * problem.dt,
            value,
            error,
            problem.hbar,
            subtotals,
            counts,
            problem.energy_range,
        )

    def doubts(self, problem: Problem, total: Tally) -> list[str]:
        modulus = np.abs(total["subtotals"].sum(axis=1)) / total.count
        error = self.errors(problem, [total])
        beyond = modulus > 1 + FORBIDDEN + 4 * error
        if total.count < 100 or not beyond.any():  # fewer do not fix the error
            return []
        return [
            f"|C| reaches {modulus[beyond].max():.3g}, but cannot exceed 1; it does so from step "
            f"{self.steps(problem)[beyond].min()}. {METHOD_FAILS}"
        ]

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array:
        return solution.autocorrelation[self.steps(problem)]
