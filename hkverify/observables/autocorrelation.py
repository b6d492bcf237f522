"""The autocorrelation, and its spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import checks
from hkverify.checks import Array
from hkverify.engines.base import SUBSETS
from hkverify.model.problem import Problem
from hkverify.observables.base import Estimate, Observable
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
class AutocorrelationEstimate(Estimate):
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

    def gather(self, sums: Array, squares: Array, count: int) -> Sums:
        """What a batch of `count` adds, from the output of `Swarm.correlate`."""
        counts = np.array([len(range(k, count, SUBSETS)) for k in range(SUBSETS)])
        return {"subtotals": sums, "square": squares, "counts": counts}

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
