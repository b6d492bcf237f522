"""What comes of an observable: values with errors, and what an audit adds to them."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.units import Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes


class Budget(NamedTuple):
    """The errors of an estimate, each (T,) and in the measure of its `error`.

    A part that could not be measured is infinite, and so is the total then.

    Attributes
    ----------
    sampling
        The estimate's own `error`.
    time_step, method, discarded
        The errors from dt, of Herman–Kluk itself, and from `discard_above`, each the largest up to
        that time. None is a bound.
    potential : (T,) or None
        For a `Tabulated` potential, the same from its gaps, its noise and the guess beyond it. For
        a `Molecule`, that from its surface, and from a Gaussian in place of its ground state.
    total
        The root of the sum of their squares.
    level_shift : float
        By how much the state's levels lie above the true ones on average; 0 if it has none.
    advice : str
        The largest part, what would shrink it, and until when the estimate can be trusted.
    measured : bool
        Whether `method` and `time_step` were measured against the whole problem's quantum
        solution. If not, they are estimates.
    """

    sampling: Array
    time_step: Array
    method: Array
    discarded: Array
    total: Array
    level_shift: float
    #: Those of `advice`.
    sentences: tuple[str, ...] = ()
    measured: bool = False
    potential: Array | None = None

    @property
    def advice(self) -> str:
        return " ".join(self.sentences)

    @property
    def parts(self) -> dict[str, Array]:
        parts = {
            "sampling": self.sampling,
            "time_step": self.time_step,
            "method": self.method,
            "discarded": self.discarded,
        }
        return parts if self.potential is None else parts | {"potential": self.potential}

    def __repr__(self) -> str:
        from hkverify.output.wording import budget_text

        return budget_text(self)


class SideSignals(NamedTuple):
    """C(t) under S settings, and how their differences measure one part of the error.

    Whatever is read off a signal, such as a line's energy, has S values x. Its error from this
    part is the length of the vector `stencils @ x`.
    """

    #: The name of a budget's part; or "quantum" for the true C(t), which has no stencil.
    part: str
    #: (S, T), complex, at the estimate's own times.
    signals: Array
    #: (K, S). Each row sums to zero.
    stencils: Array


#: What exceeds this many sampling errors stands clear of the noise.
CLEAR = 3
#: Columns of our own, which no coordinate may share its name with.
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


class Photon(NamedTuple):
    """The photon of a transition between two electronic states."""

    #: The initial level, on the scale of the final state's potential.
    origin: float
    is_emitted: bool

    def energies(self, levels: Array) -> Array:
        """Its energies for those `levels` of the final state."""
        return self.origin - levels if self.is_emitted else levels - self.origin

    def signal(self, correlation: Array, times: Array) -> Array:
        """The correlation (..., T) whose lines lie at those energies, for ħ = 1."""
        shifted = correlation * np.exp(1j * self.origin * times)
        return shifted.conj() if self.is_emitted else shifted


class Display(NamedTuple):
    """What a problem file says about showing an observable. It changes no computed value."""

    #: The coordinates' names.
    variables: tuple[str, ...] = ()
    #: For plots and messages.
    units: Units = Units()
    #: A spectrum's first and last energy and their number, counted from `zero`.
    span: tuple[float, float, int] | None = None
    damping_time: float | None = None
    zero: float = 0.0
    #: Whether the spectrum is what was asked for, and so takes the observable's own name.
    spectrum_first: bool = False
    #: If there is one, a spectrum's energies are this photon's.
    photon: Photon | None = None

    def energy_range(self, of_levels: Array | None) -> Array | None:
        """The least and greatest energy of a spectrum, from those of the state's levels."""
        if self.photon is None or of_levels is None:
            return of_levels
        return np.sort(self.photon.energies(np.asarray(of_levels)))

    @property
    def energies(self) -> Array | None:
        return np.linspace(*self.span) if self.span else None

    def axes(self, dimension: int) -> list[str]:
        """The coordinates' names: the user's if they can be columns, else x, y, z or x1, x2, …"""
        if self.variables and not _RESERVED & set(self.variables):
            return list(self.variables)
        if dimension <= 3:
            return list("xyz"[:dimension])
        return [f"x{k + 1}" for k in range(dimension)]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An observable's values. Time is the first axis of every array.

    Attributes
    ----------
    steps, times : (T,)
    value : (T, ...)
        Complex, but for an expectation value.
    error : (T,)
        The estimated root-mean-square sampling error; infinite where the variance is.
    budget : Budget or None
        After an `audit`, the whole error and its parts.
    quantum : like `value`, or None
        If asked for, `value` from quantum dynamics.
    quantum_error : float
        The error of `quantum`, as a share of the value's scale, which is 1 for C(t) and ψ.
    """

    steps: Array
    times: Array
    value: Array
    error: Array
    _: KW_ONLY
    #: The name under which it is stored, and under which `output/styles.py` has its drawing.
    kind: str = "estimate"
    budget: Budget | None = None
    quantum: Array | None = None
    quantum_error: float = 0.0
    display: Display = field(default_factory=Display)

    #: Whether a shift of all energies turns the value's phase.
    has_phase: ClassVar[bool] = True

    @property
    def scale(self) -> float:
        """The size beside which its errors are judged."""
        return 1.0

    def known_miss(self) -> Array:
        """The distance (T,) from the true value where that is known, and else nought."""
        return np.zeros_like(self.error)

    def least_error(self) -> Array:
        """An error (T,) that the value itself proves, by breaking a conservation law."""
        return np.zeros(len(self.steps))

    def inner(self, other: Self) -> Array:
        """The real inner product (T,) with another run's estimate, in the measure of `error`."""
        return (self.value.conj() * other.value).real

    def distance(self, other: ArrayLike) -> Array:
        """The distance (T,) to other values, in the measure of `error`."""
        return np.abs(self.value - np.asarray(other))

    def to_dataframe(self, **units: str) -> pd.DataFrame:
        """The table that the command writes as CSV: one row for each entry of `value`.

        Parameters
        ----------
        **units
            `time=`, `length=` or `energy=`, such as `time="fs"`; by default atomic units.

        Returns
        -------
        pandas.DataFrame
            A converted column has its unit in its name.
        """
        from hkverify.output.styles import table_of

        return table_of(self, Units().but(**units))

    def plot(self, ax: Axes | None = None, **units: str) -> Axes:
        """Draw the value with its errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.
        **units
            `time=`, `length=` or `energy=`; by default the problem file's, or atomic units.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hkverify.output.styles import draw

        return draw(self, ax, self.display.units.but(**units))

    def __repr__(self) -> str:
        from hkverify.output.styles import style_of

        return style_of(self).text(self)


# Vibrational levels with their errors. `vibrations/` computes them.

#: The parts of a level's total error, in the order of `LevelsEstimate.energy_parts`.
PARTS = ("sampling", "method", "damping", "resonance", "time_step", "potential")


def state_name(quanta: Array) -> str:
    """A state (D,) as chemists write it, with modes from 1: "ground", "v3" or "2v1+v4"."""
    terms = [f"{n if n > 1 else ''}v{mode}" for mode, n in enumerate(quanta.tolist(), 1) if n]
    return "+".join(terms) or "ground"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LevelsEstimate(Estimate):
    """K levels, the ground state first. The first axis is that of the levels, and not time.

    Attributes
    ----------
    states : (K, D)
        The quanta of the harmonic state to which each level is assigned.
    value, error, total_error : (K,)
        The energies, on the potential's own scale, with their sampling and total errors.
    transition, transition_error, transition_total_error : (K,)
        The same above the ground state.
    energy_parts, transition_parts : (6, K)
        The parts of the total errors, whose squares add: sampling, method, damping, resonance,
        time step and potential. The method's is that of the level's solver.
    harmonic : (K,)
        The energies in the harmonic approximation.
    phase_estimate : (K,)
        The energies from the phase of the signal alone: Herman–Kluk's own levels. NaN without
        trajectories.
    weight : (K,)
        |⟨state|level⟩|².
    partners : (K, D)
        In a resonance, the harmonic state with which this one mixes; else all −1.
    other_energy, other_weight : (K,)
        In a resonance, the level that has the next largest part of the state, and that part; else
        NaN.
    bottom : float
        The potential at the minimum.
    lost : float
        The share of the damped signal that discarded trajectories would have carried.
    steps, times : (T,)
        Those of the signal; empty without trajectories.
    solver : (K,) of str
        What found each level: "grid", "diagonalisation" or "trajectories"; or, with an unknown
        error, "vpt2" or "harmonic".
    vpt2 : (K,) or None
        The transitions by second-order perturbation theory.
    intensity, intensity_total_error, other_intensity : (K,) or None
        For a molecule with dipoles, in km/mol: the infrared intensity of each transition, its
        error, and in a resonance the other level's.
    """

    kind: str = "levels"
    states: Array
    harmonic: Array
    phase_estimate: Array
    energy_parts: Array
    transition_parts: Array
    weight: Array
    partners: Array
    other_energy: Array
    other_weight: Array
    bottom: float
    lost: float
    #: None stands for trajectories, which were the only solver of the results that lack it.
    solver: Array = None  # type: ignore[assignment]
    vpt2: Array | None = None
    intensity: Array | None = None
    intensity_total_error: Array | None = None
    other_intensity: Array | None = None

    def __post_init__(self) -> None:
        if self.solver is None:
            object.__setattr__(self, "solver", np.array(["trajectories"] * len(self.states), "U16"))

    @property
    def total_error(self) -> Array:
        return np.sqrt((self.energy_parts**2).sum(axis=0))

    @property
    def transition(self) -> Array:
        return np.asarray(self.value - self.value[0])

    @property
    def transition_error(self) -> Array:
        return np.asarray(self.transition_parts[0])

    @property
    def transition_total_error(self) -> Array:
        return np.sqrt((self.transition_parts**2).sum(axis=0))

    @property
    def resonant(self) -> Array:
        """Whether each level (K,) is one of a resonance."""
        return np.asarray(self.partners[:, 0] >= 0)
