"""The text and the picture of a `Check`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.comparison import FALSE_ALARM
from hkverify.checker.faults import FAULTS
from hkverify.checker.outcome import Check
from hkverify.checker.series import TRAJECTORY, WAVEFUNCTION, trajectory_names
from hkverify.output.drawing import BLUE, VERMILION, axes_or_new
from hkverify.units import Units

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes

#: The imaginary part is drawn if it differs this many times more than the real: a convention.
_PREFER_REAL = 1.5


def check_text(check: Check) -> str:
    lines = [_headline(check), *_fault_lines(check), _allowance_line(check)]
    if check.unseen:
        lines.append(f"could not have shown: {', '.join(check.unseen)}")
    lines.extend(f"note: {note}" for note in check.notes)
    return "\n".join(lines)


def _headline(check: Check) -> str:
    largest = float(f"{check.differences.max():.3g}")
    line = f"{check.verdict}: the {check.theirs.kind} is up to {largest:g} allowances from ours"
    if check.differs_from is not None:
        line += f", and first outside at t = {check.problem.units.time(check.differs_from)}"
    return line


def _fault_lines(check: Check) -> Iterator[str]:
    for number, explanation in enumerate(check.explanations):
        lead = "or" if number else "fault"
        for mistake in explanation.mistakes:
            yield f"{lead} {mistake.fault}: {mistake.text}"
            yield f"    look at: {FAULTS[mistake.fault].advice}"
            lead = "  with"
    if check.verdict == "differs" and not check.explanations:
        line = (
            "no known fault explains it. Check that the potential, the state and dt are the "
            "problem's, and the notes below"
        )
        yield line if check.theirs.kind == TRAJECTORY else f"{line}. Then try one trajectory"


def _allowance_line(check: Check) -> str:
    least, most = map(_percent, check.to_dict()["allowance"])
    span = least if least == most else f"{least} to {most}"
    return f"allowance: {span} of the largest value, for 1 false alarm in {1 / FALSE_ALARM:g}"


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 1 else "over 100%"


class _Profile(NamedTuple):
    """A row or a column of the values (T, K), with its abscissa and the axes' labels."""

    where: tuple[int | slice, int | slice]
    x: Array
    x_label: str
    y_label: str


def _profile_through_largest_difference(check: Check, units: Units) -> _Profile:
    theirs = check.theirs
    row, column = divmod(int(check.differences.argmax()), len(theirs.columns))
    if theirs.kind == WAVEFUNCTION:
        name = f"ψ(x) at t = {units.time(theirs.times[row])}"
        x = theirs.columns / units.length.size
        return _Profile((row, slice(None)), x, f"x ({units.length.label})", name)
    name = "C(t)"
    if theirs.kind == TRAJECTORY:
        name = trajectory_names(check.problem.dimension)[theirs.columns[column]]
    times = theirs.times / units.time.size
    return _Profile((slice(None), column), times, f"time ({units.time.label})", name)


def draw_check(check: Check, ax: Axes | None, units: Units) -> Axes:
    ax = axes_or_new(ax)
    profile = _profile_through_largest_difference(check, units)
    gap = (check.theirs.values - check.ours)[profile.where]
    imaginary = np.abs(gap.imag).max() > _PREFER_REAL * np.abs(gap.real).max()

    def curve(values: Array) -> Array:
        return values[profile.where].imag if imaginary else values[profile.where].real

    y_label = profile.y_label
    if check.ours[profile.where].imag.any():
        y_label = f"Im {y_label}" if imaginary else f"Re {y_label}"
    ours = curve(check.ours)
    ax.plot(profile.x, curve(check.theirs.values), "k.", markersize=4, label="theirs", zorder=3)
    ax.plot(profile.x, ours, color=BLUE, linewidth=1.2, label="ours")
    if check.explanations and check.explanations[0].value is not check.ours:
        best = check.explanations[0]
        label = f"ours with {' and '.join(mistake.fault for mistake in best.mistakes)}"
        ax.plot(profile.x, curve(best.value), color=VERMILION, linewidth=1.2, label=label)
    # The limits are fixed first, since a wide band must not set the scale.
    ax.set(xlabel=profile.x_label, ylabel=y_label, ylim=ax.get_ylim())
    band = check.allowance[profile.where]
    ax.fill_between(
        profile.x, ours - band, ours + band, color=BLUE, alpha=0.2, lw=0, label="allowance"
    )
    ax.legend(frameon=False, fontsize="small")
    return ax
