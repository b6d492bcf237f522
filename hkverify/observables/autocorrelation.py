"""The autocorrelation, and its spectrum."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hkverify import checks, units
from hkverify.checks import Array
from hkverify.engines.base import SUBSETS
from hkverify.errors import AccuracyWarning
from hkverify.model.problem import Problem
from hkverify.observables.base import FORBIDDEN, METHOD_FAILS, Observable, Quantum, Seen
from hkverify.observables.budget import Budget
from hkverify.observables.estimate import Estimate, Sheet, View
from hkverify.observables.spectrum import Spectrum, Transform, has_spectrum
from hkverify.observables.tally import Sums, Tally, independent_error, pooled, spread_error


@dataclass(frozen=True, eq=False)
class AutocorrelationEstimate(Estimate, kind="autocorrelation"):
    """`value` is (T,). `subtotals` (T, G) are sums over G independent sets of `counts` points."""

    hbar: float
    subtotals: Array
    counts: Array
    energy_range: Array | None = None

    def spectrum(
        self, energies: ArrayLike | None = None, damping_time: float | None = None
    ) -> Spectrum:
        """σ(E) = Re ∫₀ᵀ C(t) e^(iEt/ħ) exp(−t²/2τ²) dt / πħ, whose integral over E is C(0).

        Parameters
        ----------
        energies : (E,), optional
            Absolute energies, which span at most 2πħ/Δt, where Δt is the spacing of `times`. By
            default, the range that holds the lines.
        damping_time : float, optional
            τ. Each line is a Gaussian of standard deviation ħ/τ. By default τ = T/4, which leaves
            ripples of about 1e-4 of a line's height.

        Warns
        -----
        AccuracyWarning
            If Δt or τ is so long that false lines would show, or if the energies miss the lines.
        """
        if damping_time is not None:
            damping_time = checks.positive("damping_time", damping_time)
        transform = self._transform(damping_time)
        if energies is None:
            energies, doubts = transform.energies(self.value), [transform.folding(None)]
        else:
            energies = np.atleast_1d(checks.vector("energies", energies))
            checks.within_limit("energies", len(energies), "energies")
            transform.check_span(energies)
            doubts = [transform.folding(energies), transform.emptiness(energies)]
        for text in filter(None, [*doubts, transform.ringing(self.value, self.error)]):
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return self._spectrum(transform, energies)

    def _transform(self, damping_time: float | None) -> Transform:
        if not has_spectrum(self.steps):
            raise ValueError("a spectrum needs the autocorrelation at evenly spaced steps from 0")
        return Transform(self.steps, self.times, self.hbar, self.energy_range, damping_time)

    def _spectrum(self, transform: Transform, energies: Array) -> Spectrum:
        value, *totals = transform(np.column_stack([self.value, self.subtotals]), energies).real.T
        if len(totals) < 2:  # a single trajectory, or a method that does not sample
            return Spectrum(energies, value, np.full(len(value), self.error.max()))
        found = Spectrum(energies, value, spread_error(totals, self.counts.tolist(), np.square))
        if self.budget:
            # Each part is taken as a relative error of C, measured against its recurrences.
            recurrences = np.maximum.accumulate(np.abs(self.value)[::-1])[::-1]
            parts = [found.error]
            for part in self.budget.time_step, self.budget.method, self.budget.discarded:
                if not np.isfinite(part).all():
                    parts.append(np.full(len(value), np.inf))
                    continue
                share = part / np.maximum(recurrences, part / 2 + np.finfo(float).tiny)
                parts.append(np.abs(transform((share * self.value)[:, None], energies))[:, 0])
            found.budget = Budget._make([*parts, np.hypot.reduce(parts), *self.budget[-2:]])
        return found

    def view_doubts(self, view: View) -> list[str]:
        if not has_spectrum(self.steps):
            return []
        transform = self._transform(view.damping_time)
        ringing = not transform.folding(view.energies) and transform.ringing(self.value, self.error)
        return (
            [f"{ringing}. The spectrum has the default, {self.times[-1] / 4:.4g}"]
            if ringing
            else []
        )

    def sheets(self, view: View) -> Iterator[Sheet]:
        from hkverify.observables.drawing import with_band

        order = np.argsort(self.times)
        curves = self.times[order], np.abs(self.value[order]), self.error[order]
        total = self.budget.total[order] if self.budget else None
        quantum = None if view.quantum is None else np.abs(view.quantum[order])
        labels = {"xlabel": "time (a.u.)", "ylabel": "autocorrelation |C(t)|"}
        figure = with_band(*curves, total, quantum, view.quantum_is_sound, **labels)
        yield Sheet("", self._table(view, {}), figure)
        if has_spectrum(self.steps) and not self._transform(view.damping_time).folding(
            view.energies
        ):
            yield self._spectrum_sheet(view)

    def _spectrum_sheet(self, view: View) -> Sheet:
        import pandas as pd

        from hkverify.observables.drawing import with_band

        transform = self._transform(None if self.view_doubts(view) else view.damping_time)
        energies = transform.energies(self.value) if view.energies is None else view.energies
        found, quantum, total = self._spectrum(transform, energies), None, None
        table = pd.DataFrame({"energy": energies, "intensity": found.value, "error": found.error})
        if view.quantum is not None:
            table["quantum_intensity"] = transform(view.quantum[:, None], energies)[:, 0].real
            quantum = table["quantum_intensity"] if view.quantum_is_sound else None
        labels = {"xlabel": "energy (hartree)", "ylabel": "spectrum (1/hartree)"}
        if found.budget:
            table, total = table.assign(**found.budget.columns()), found.budget.total
            labels["title"] = shift_text(found.budget.level_shift)
        return Sheet("_spectrum", table, with_band(*found, total, quantum, True, **labels))

    def remarks(self) -> list[str]:
        if self.budget and has_spectrum(self.steps):
            return [shift_text(self.budget.level_shift)]
        return []


def shift_text(shift: float) -> str:
    if not math.isfinite(shift):
        return "the shift of the levels is unknown"
    size = f"{abs(shift):.2g} hartree ({abs(shift) / units.parse('1 cm^-1')[0]:.3g} cm⁻¹)"
    return (
        f"levels expected {size} too {'high' if shift > 0 else 'low'}"
        if shift
        else "no shift of the levels is expected"
    )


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
            if energies is not None or view.damping_time:
                raise ValueError("a spectrum needs evenly spaced steps from 0")
            return []
        transform = Transform(
            steps, steps * problem.dt, problem.hbar, problem.energy_range, view.damping_time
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
