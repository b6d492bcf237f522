"""What comes of an observable: values with errors."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.observables.budget import Budget
from hkverify.units import Units

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: What exceeds this many sampling errors stands clear of the noise.
CLEAR = 3
#: Columns of our own, which no coordinate may share its name with.
_RESERVED = {"step", "time", "real", "imag", "error", "density"}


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
        The solver's own error: infinite if the state reached the edge of its grid.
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
