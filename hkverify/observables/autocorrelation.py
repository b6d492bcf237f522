"""The autocorrelation, and its spectrum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import checks
from hkverify.checks import Array
from hkverify.engines.base import SUBSETS
from hkverify.model.problem import Problem
from hkverify.observables.base import Observable, Quantum, Seen
from hkverify.observables.estimate import Estimate, Sheet, View
from hkverify.observables.tally import Sums, Tally, independent_error, pooled, spread_error


class Spectrum(NamedTuple):
    """The spectral density `value` and its sampling `error` at `energies`, each (E,)."""

    energies: Array
    value: Array
    error: Array


def has_spectrum(steps: Array) -> bool:
    gaps = np.diff(steps)
    return bool(len(gaps) and steps[0] == 0 and gaps[0] > 0 and (gaps == gaps[0]).all())


def check_energies(energies: Array, spacing: float, hbar: float) -> float:
    """The period of a spectrum from times that far apart. The energies must fit within it."""
    period = 2 * math.pi * hbar / spacing
    if np.ptp(energies) > period * (1 + 1e-9):
        raise ValueError(
            f"energies span {np.ptp(energies):.4g}, but these times resolve only {period:.4g}"
        )
    return period


@dataclass(frozen=True, eq=False)
class AutocorrelationEstimate(Estimate, kind="autocorrelation"):
    """`value` is (T,). `subtotals` (T, G) are sums over G independent sets of `counts` points."""

    hbar: float
    subtotals: Array
    counts: Array

    def spectrum(self, energies: ArrayLike, damping_time: float | None = None) -> Spectrum:
        """σ(E) = Re ∫₀ᵀ C(t) e^(iEt/ħ) exp(−t²/2τ²) dt / πħ, whose integral over E is C(0).

        Parameters
        ----------
        energies : (E,)
            Absolute energies. σ repeats itself every 2πħ/Δt, where Δt is the spacing of `times`.
        damping_time : float, optional
            τ. Each line is a Gaussian of standard deviation ħ/τ. By default τ = T/4, which leaves
            ripples of about 1e-4 of a line's height.
        """
        energies = np.atleast_1d(checks.vector("energies", energies))
        if not has_spectrum(self.steps):
            raise ValueError("a spectrum needs the autocorrelation at evenly spaced steps from 0")
        period = check_energies(energies, self.times[1], self.hbar)
        tau = self.times[-1] / 4 if damping_time is None else damping_time
        window = np.exp(-0.5 * (self.times / checks.positive("damping_time", tau)) ** 2)
        window[[0, -1]] /= 2
        damped = np.column_stack([self.value, self.subtotals]) * (2 / period * window[:, None])
        chunks = np.array_split(energies, 1 + len(energies) * len(self.times) // 2**20)
        value, *totals = np.concatenate(
            [(np.exp(np.outer(some, 1j * self.times / self.hbar)) @ damped).real for some in chunks]
        ).T
        if len(totals) < 2:  # a single trajectory, or a method that does not sample
            return Spectrum(energies, value, np.full(len(value), self.error.max()))
        return Spectrum(energies, value, spread_error(totals, self.counts.tolist(), np.square))

    def sheets(self, view: View) -> Iterator[Sheet]:
        from hkverify.observables.drawing import with_band

        order = np.argsort(self.times)
        curves = self.times[order], np.abs(self.value[order]), self.error[order]
        quantum = None if view.quantum is None else np.abs(view.quantum[order])
        labels = {"xlabel": "time (a.u.)", "ylabel": "autocorrelation |C(t)|"}
        yield Sheet("", self._table(view, {}), with_band(*curves, quantum, **labels))
        if has_spectrum(self.steps):
            yield self._spectrum_sheet(view)

    def _spectrum_sheet(self, view: View) -> Sheet:
        import pandas as pd

        from hkverify.observables.drawing import with_band

        tau = view.damping_time
        energies = np.linspace(*view.energies) if view.energies else self._lines(view.energy, tau)
        found, quantum = self.spectrum(energies, tau), None
        table = pd.DataFrame({"energy": energies, "intensity": found.value, "error": found.error})
        if view.quantum is not None:
            quantum = replace(self, value=view.quantum).spectrum(energies, tau).value
            table["quantum_intensity"] = quantum
        labels = {"xlabel": "energy (hartree)", "ylabel": "spectrum (1/hartree)"}
        return Sheet("_spectrum", table, with_band(*found, quantum, **labels))

    def _lines(self, energy: float, tau: float | None) -> Array:
        """The range that holds the lines, among the energies around the state's own."""
        times = self.times
        tau, period = tau or times[-1] / 4, 2 * math.pi * self.hbar / times[1]
        damped = self.value * np.exp(1j * energy * times / self.hbar - (times / tau) ** 2 / 2)
        damped[0] /= 2
        heights = np.fft.ifft(damped, 4 * len(times)).real
        lines = energy + period * np.fft.fftfreq(len(heights))[heights >= 0.01 * heights.max()]
        width = self.hbar / tau
        low = max(lines.min() - 6 * width, energy - period / 2)
        high = min(lines.max() + 6 * width, low + period)
        return np.linspace(low, high, min(max(int(5 * (high - low) / width), 500), 8000))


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

    def check_view(self, problem: Problem, view: View) -> None:
        steps = self.steps(problem)
        if (view.energies or view.damping_time) and not has_spectrum(steps):
            raise ValueError("a spectrum needs evenly spaced steps from 0")
        if view.energies:
            check_energies(np.array(view.energies[:2]), steps[1] * problem.dt, problem.hbar)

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
            steps, steps * problem.dt, value, error, problem.hbar, subtotals, counts
        )

    def from_quantum(self, problem: Problem, solution: Quantum) -> Array:
        return solution.autocorrelation[self.steps(problem)]
