"""The outcome of a check: as attributes, text, JSON's types and a picture."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.output import TRAJECTORY, WAVEFUNCTION, Output, trajectory_names
from hkverify.checker.slips import FAULTS, Slip
from hkverify.model.problem import Problem

#: The chance that normal noise takes a correct program outside its allowance anywhere.
FALSE_ALARM = 1e-3


class Explanation(NamedTuple):
    """One or two slips, and the values (T, K) of a program that makes them."""

    slips: tuple[Slip, ...]
    value: Array


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `check` found. `ours` and `allowance` are (T, K), like `theirs.values`."""

    verdict: str
    explanations: tuple[Explanation, ...]
    #: The faults that this comparison could not have shown.
    unseen: tuple[str, ...]
    #: The first time at which theirs is outside the allowance.
    differs_from: float | None
    notes: tuple[str, ...]
    theirs: Output
    ours: Array
    allowance: Array
    problem: Problem

    @property
    def faults(self) -> list[str]:
        """Likeliest first."""
        return list(dict.fromkeys(slip.fault for x in self.explanations for slip in x.slips))

    def to_dict(self) -> dict[str, Any]:
        def plain(slip: Slip) -> dict[str, Any]:
            x = slip.value
            value = [x.real, x.imag] if isinstance(x, complex) else x
            return {"fault": slip.fault, "text": slip.text, "value": value}

        shares = self.allowance / self.theirs.peaks(self.ours)
        return {
            "verdict": self.verdict,
            "faults": self.faults,
            "explanations": [[plain(slip) for slip in x.slips] for x in self.explanations],
            "unseen": list(self.unseen),
            "kind": self.theirs.kind,
            "differs_from": self.differs_from,
            "largest_difference": float(self._differences().max()),
            "allowance": [float(shares.min()), float(shares.max())],
            "false_alarm_rate": FALSE_ALARM,
            "notes": list(self.notes),
        }

    def _differences(self) -> Array:
        return np.abs(self.theirs.values - self.ours) / self.allowance

    def __repr__(self) -> str:
        facts, time = self.to_dict(), self.problem.units.time
        least, most = (
            f"{100 * share:.2g}%" if share < 1 else "over 100%" for share in facts["allowance"]
        )
        gap = float(f"{facts['largest_difference']:.3g}")
        lines = [f"{self.verdict}: the {self.theirs.kind} is up to {gap:g} allowances from ours"]
        if self.differs_from is not None:
            lines[0] += f", and first outside at t = {time(self.differs_from)}"
        for number, explanation in enumerate(self.explanations):
            for index, slip in enumerate(explanation.slips):
                lead = "  with" if index else "or" if number else "fault"
                lines += [f"{lead} {slip.fault}: {slip.text}", f"    look at: {FAULTS[slip.fault]}"]
        if self.verdict == "differs" and not self.explanations:
            lines += [
                "no known fault explains it. Check that the potential, the state and dt are the "
                "problem's, and the notes below"
                + ". Then try one trajectory"
                * (self.theirs.kind != TRAJECTORY)
            ]
        span = least if least == most else f"{least} to {most}"
        lines += [
            f"allowance: {span} of the largest value, for 1 false alarm in {1 / FALSE_ALARM:g}"
        ]
        if self.unseen:
            lines += [f"could not have shown: {', '.join(self.unseen)}"]
        return "\n".join([*lines, *(f"note: {text}" for text in self.notes)])

    def plot(self, ax: Any = None) -> Any:
        """Theirs, ours and the first explanation, where they differ most. Returns the axes."""
        from hkverify.output.drawing import axes_or_new

        ax, theirs, units = axes_or_new(ax), self.theirs, self.problem.units
        row, column = np.unravel_index(self._differences().argmax(), self.ours.shape)
        cut: Any = np.s_[:, column]
        x, axis, name = theirs.times / units.time.size, f"time ({units.time.label})", "C(t)"
        if theirs.kind == WAVEFUNCTION:
            cut, name = np.s_[row], f"ψ(x) at t = {units.time(theirs.times[row])}"
            x, axis = theirs.columns / units.length.size, f"x ({units.length.label})"
        elif theirs.kind == TRAJECTORY:
            name = trajectory_names(self.problem.dimension)[theirs.columns[column]]
        gap = (theirs.values - self.ours)[cut]
        part = np.imag if np.abs(gap.imag).max() > 1.5 * np.abs(gap.real).max() else np.real
        if self.ours[cut].imag.any():
            name = f"{'Re' if part is np.real else 'Im'} {name}"
        ours, band = part(self.ours[cut]), self.allowance[cut]
        ax.plot(x, part(theirs.values[cut]), "k.", markersize=4, label="theirs", zorder=3)
        ax.plot(x, ours, color="#0072B2", linewidth=1.2, label="ours")
        for slips, value in self.explanations[:1]:
            label = f"ours with {' and '.join(slip.fault for slip in slips)}"
            ax.plot(x, part(value[cut]), color="#D55E00", linewidth=1.2, label=label)
        ax.set(xlabel=axis, ylabel=name, ylim=ax.get_ylim())  # a wide band must not set the scale
        ax.fill_between(
            x, ours - band, ours + band, color="#0072B2", alpha=0.2, lw=0, label="allowance"
        )
        ax.legend(frameon=False, fontsize="small")
        return ax
