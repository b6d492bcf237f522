"""What a check found. Its text and its picture are in `output/verdicts.py`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.comparison import FALSE_ALARM
from hkverify.checker.mistake import Mistake
from hkverify.checker.series import Series
from hkverify.model.problem import Problem
from hkverify.texts import Description

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes


class Explanation(NamedTuple):
    """Mistakes that together explain a difference, and our values (T, K) with them."""

    mistakes: tuple[Mistake, ...]
    value: Array


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `hkverify.check` found. Printing it gives the command's text.

    Attributes
    ----------
    verdict : str
        "agrees", "differs" or "inconclusive".
    explanations : tuple of Explanation
        The likeliest first.
    unseen : tuple of str
        The faults that this comparison could not have shown.
    differs_from : float or None
        The first time at which their values are outside the allowance, in atomic units.
    notes : tuple of str
        How the file was read, and what was assumed.
    theirs : Series
        Their `values` (T, K) at the `times` (T,) that were compared.
    ours, allowance : ndarray, shape (T, K)
        Our values, and how far from them a right program's may lie.
    problem : Problem
        The problem file's physics and units.
    """

    verdict: str
    explanations: tuple[Explanation, ...]
    unseen: tuple[str, ...]
    differs_from: float | None
    notes: tuple[str, ...]
    theirs: Series
    ours: Array
    allowance: Array
    problem: Problem

    @property
    def faults(self) -> list[str]:
        """The names of the faults that explain the difference, the likeliest first."""
        names = [mistake.fault for each in self.explanations for mistake in each.mistakes]
        return list(dict.fromkeys(names))

    @property
    def differences(self) -> Array:
        """How far (T, K) their values lie from ours, in allowances."""
        return np.abs(self.theirs.values - self.ours) / self.allowance

    def to_dict(self) -> Description:
        """The outcome in JSON's types.

        Returns
        -------
        dict
            What `hkverify check --json` prints. docs/checking.md lists the fields.
        """
        shares = self.allowance / self.theirs.peaks(self.ours)
        return {
            "verdict": self.verdict,
            "faults": self.faults,
            "explanations": [list(map(_describe, each.mistakes)) for each in self.explanations],
            "unseen": list(self.unseen),
            "kind": self.theirs.kind,
            "differs_from": self.differs_from,
            "largest_difference": float(self.differences.max()),
            "allowance": [float(shares.min()), float(shares.max())],
            "false_alarm_rate": FALSE_ALARM,
            "notes": list(self.notes),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw theirs, ours and the first explanation, where they differ most.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hkverify.output.verdicts import draw_check

        return draw_check(self, ax, self.problem.units)

    def __repr__(self) -> str:
        from hkverify.output.verdicts import check_text

        return check_text(self)


def _describe(mistake: Mistake) -> Description:
    size = mistake.value
    value = [size.real, size.imag] if isinstance(size, complex) else size
    return {"fault": mistake.fault, "text": mistake.text, "value": value}
