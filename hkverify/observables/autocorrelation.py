"""The overlap C(t) of the moving state with the initial one or another, and its spectrum."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import SUBSETS
from hkverify.errors import AccuracyWarning
from hkverify.model.problem import Problem
from hkverify.model.states.state import State, as_state
from hkverify.observables.estimate import CLEAR, Estimate, SideSignals
from hkverify.observables.observable import Observable
from hkverify.observables.spectrum import Spectrum
from hkverify.observables.tally import Tally, independent_error, pooled, spread_error
from hkverify.observables.transform import Signal, Transform
from hkverify.texts import Description, short_repr


@dataclass(frozen=True, eq=False, repr=False)
class AutocorrelationEstimate(Estimate):
    """`value` is (T,). `subtotals` (T, G) are sums over G independent sets of `counts` points."""

    hbar: float
    subtotals: Array
    counts: Array
    #: The energies (2,) between which the state lies, if they are known.
    energy_range: Array | None = None
    #: After an audit, what gives each line its whole error.
    side_signals: tuple[SideSignals, ...] = field(default=(), kw_only=True)
    kind: str = field(default="autocorrelation", kw_only=True)

    def known_miss(self) -> Array:
        """An autocorrelation starts at 1."""
        known = (self.steps == 0) & (self.kind == "autocorrelation")
        return np.where(known, np.abs(self.value - 1), 0)

    def least_error(self) -> Array:
        """No overlap of normalised states exceeds 1."""
        return np.maximum(np.abs(self.value) - 1 - CLEAR * self.error, 0)

    def spectrum(
        self,
        energies: ArrayLike | None = None,
        damping_time: float | None = None,
        *,
        zero: float | None = None,
    ) -> Spectrum:
        """σ(E) = Re ∫₀ᵀ C(t) e^(iEt/ħ) exp(−t²/2τ²) dt / πħ, whose integral over E is C(0).

        With no arguments, an estimate from a problem file gives the file's spectrum.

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

        Returns
        -------
        Spectrum

        Raises
        ------
        ValueError
            If the steps are not evenly spaced from 0, or too far apart to show only true lines; if
            the energies span too much, or miss all lines; or if the weights may be complex.

        Warns
        -----
        AccuracyWarning
            If τ is so long that the lines would ring. The default then takes its place.
        """
        if energies is None and damping_time is None and zero is None:
            energies = self.display.energies
            damping_time = self.display.damping_time
            zero = self.display.zero
        zero = 0.0 if zero is None else validate.number("zero", zero)
        if damping_time is not None:
            damping_time = validate.positive("damping_time", damping_time)
        transform = self.transform(damping_time, zero)
        if energies is not None:
            energies = np.atleast_1d(validate.vector("energies", energies))
            validate.within_limit("energies", len(energies), "energies")
        spectrum = Spectrum.of(self.signal, transform, energies, self.display.units)
        from hkverify.diagnostics.on_values import ringing

        for caveat in ringing(spectrum):
            warnings.warn(caveat.text, AccuracyWarning, stacklevel=2)
        return spectrum

    def transform(self, damping_time: float | None, zero: float) -> Transform:
        """The Fourier transform from these times."""
        energy_range = self.display.energy_range(self.energy_range)
        return Transform(self.steps, self.times, self.hbar, energy_range, damping_time, zero)

    @property
    def signal(self) -> Signal:
        """All that a spectrum takes from this estimate."""
        miss = float(self.known_miss().max())
        is_floor = self.error.min() >= miss > CLEAR / np.sqrt(self.counts.sum())
        signal = Signal(
            value=self.value,
            error=self.error,
            subtotals=self.subtotals,
            counts=self.counts,
            budget=self.budget,
            side_signals=self.side_signals,
            quantum=self.quantum,
            quantum_error=self.quantum_error,
            missed=miss if is_floor else 0.0,
        )
        photon = self.display.photon
        return signal.of_photon(photon, self.times) if photon else signal


class Autocorrelation(Observable):
    """C(t) = ⟨ψ₀|ψ(t)⟩, in any dimension.

    Its estimate has a complex `value` (T,), and a method `spectrum`.

    Parameters
    ----------
    at : list of int, optional
        Step numbers; by default every step from 0.

    Raises
    ------
    ValueError
        If `at` holds anything but whole numbers from 0.

    Examples
    --------
    A packet in an oscillator with ħω = 1 has lines at n + ½:

    >>> import hkverify as hk
    >>> result = hk.propagate(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=1.0, gamma=1.0), integrator="exact", dt=0.2,
    ...     steps=300, trajectories=4096, seed=1, observe={"c": hk.Autocorrelation()},
    ... )
    >>> result["c"].spectrum().peaks()["energy"][:3].round(2).tolist()
    [0.5, 1.5, 2.5]
    """

    is_state = False

    def steps(self, problem: Problem) -> Array:
        return np.arange(problem.steps + 1) if self.at is None else self.at

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        times = problem.steps + 1 if self.at is None else len(self.at)
        return 24.0 * SUBSETS * copies * times  # a complex sum, and a real one

    def bra(self, problem: Problem) -> State:
        """The tallies then have "subtotals" (T, S), "square" (T,) and "counts" (S,).

        S is `SUBSETS` for random points, and 1 for a scramble of Sobol points.
        """
        return problem.state

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        totals = [group["subtotals"].sum(axis=1) for group in groups]
        counts = [group.count for group in groups]
        if len(groups) > 1:
            return spread_error(totals, counts, lambda c: np.abs(c) ** 2)
        squared_mean = np.abs(totals[0] / counts[0]) ** 2
        return independent_error(counts[0], groups[0]["square"], squared_mean)

    def estimate(
        self, problem: Problem, groups: Sequence[Tally], error: Array
    ) -> AutocorrelationEstimate:
        total = pooled(groups)
        if len(groups) > 1:  # only whole scrambles are independent
            subtotals = np.column_stack([group["subtotals"].sum(axis=1) for group in groups])
            counts = np.array([group.count for group in groups])
        else:
            used = total["counts"] > 0
            subtotals = total["subtotals"][:, used]
            counts = total["counts"][used]
        steps = self.steps(problem)
        return AutocorrelationEstimate(
            steps=steps,
            times=steps * problem.dt,
            value=subtotals.sum(axis=1) / total.count,
            error=error,
            hbar=problem.hbar,
            subtotals=subtotals,
            counts=counts,
            energy_range=problem.energy_range,
        )


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationEstimate(AutocorrelationEstimate):
    """Its spectrum has a line of weight ⟨state|n⟩⟨n|ψ₀⟩ at each level n, of either sign."""

    #: Whether those weights are sure to be real.
    real_weights: bool = True
    kind: str = field(default="correlation", kw_only=True)

    @property
    def signal(self) -> Signal:
        return super().signal._replace(signed=True, real_weights=self.real_weights)


class Correlation(Autocorrelation):
    """C(t) = ⟨state|ψ(t)⟩, in any dimension. |C|² is the population of that state.

    Its estimate has a complex `value` (T,), and a method `spectrum`.

    Parameters
    ----------
    state : Gaussian, Superposition or HarmonicEigenstate
    at : list of int, optional
        Step numbers; by default every step from 0.

    Raises
    ------
    TypeError, ValueError
        If `state` is no state, or `at` holds anything but whole numbers from 0.
    """

    def __init__(self, state: State, at: ArrayLike | None = None) -> None:
        super().__init__(at)
        self.state = as_state(state)

    def fitted(self, problem: Problem) -> Self:
        super().fitted(problem)
        if self.state.dimension != problem.dimension:
            raise ValueError(
                f"state has dimension {self.state.dimension}, but the initial state has "
                f"{problem.dimension}"
            )
        self.state.check(problem.gamma, problem.hbar)
        return self

    def bra(self, problem: Problem) -> State:
        return self.state

    def estimate(
        self, problem: Problem, groups: Sequence[Tally], error: Array
    ) -> CorrelationEstimate:
        overlap = super().estimate(problem, groups, error)
        same_state = self.state.describe() == problem.state.describe()
        real = same_state or (_is_real(self.state, problem) and _is_real(problem.state, problem))
        entries = {x.name: getattr(overlap, x.name) for x in fields(overlap) if x.name != "kind"}
        return CorrelationEstimate(**entries, real_weights=real)

    def describe(self) -> Description:
        return super().describe() | {"state": self.state.describe()}

    def __repr__(self) -> str:
        return short_repr(self, state=self.state, at=self.at)


def _is_real(state: State, problem: Problem) -> bool:
    """Whether it is a real function: then its overlaps with g(q, p) and g(q, −p) are conjugates."""
    hbar = problem.hbar
    size = problem.dimension
    packets = state.packets(hbar)
    lengths = np.sqrt(hbar / np.diagonal(problem.gamma) / size)[:, None]
    # Any two shares of a width serve that put the probes on no line of symmetry.
    q = np.array([packet.q for packet in packets]).T + 0.6 * lengths
    p = np.array([packet.p for packet in packets]).T + 0.7 * hbar / (size * lengths)
    forward = state.overlaps(q, p, problem.gamma, hbar)
    backward = state.overlaps(q, -p, problem.gamma, hbar)
    return bool(np.abs(forward - backward.conj()).max() <= 1e-9 * np.abs(forward).max())
