"""The drawings of values against time, and of an ensemble in phase space."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Estimate
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.output.drawing import Curve, with_band
from hkverify.output.wording import error_unit
from hkverify.units import Units

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes


def _against_time(estimate: Estimate, curve: Curve, label: str, ax: Axes, units: Units) -> None:
    order = np.argsort(estimate.times)
    times = estimate.times[order] / units.time.size
    with_band(ax, times, curve.map(lambda x: x[order]), bool(np.isfinite(estimate.quantum_error)))
    ax.set(xlabel=f"time ({units.time.label})", ylabel=label)


def draw_modulus(estimate: Estimate, ax: Axes, units: Units) -> None:
    """|value| against time."""
    total = estimate.budget.total if estimate.budget else None
    quantum = None if estimate.quantum is None else np.abs(estimate.quantum)
    curve = Curve(np.abs(estimate.value), estimate.error, total, quantum)
    _against_time(estimate, curve, f"|{estimate.kind}|", ax, units)


def draw_correlation(estimate: Estimate, ax: Axes, units: Units) -> None:
    draw_modulus(estimate, ax, units)
    ax.set(ylabel=f"{estimate.kind} |C(t)|")


def expectation_name(mean: ExpectationEstimate) -> str:
    """Such as ⟨energy⟩, or P(x > 0)."""
    if mean.operator.strip().lower() == "norm":
        return "⟨ψ|ψ⟩"
    return f"P({mean.operator})" if mean.quantity == "probability" else f"⟨{mean.operator}⟩"


def draw_expectation(mean: ExpectationEstimate, ax: Axes, units: Units) -> None:
    unit = error_unit(mean, units)
    total = mean.budget.total if mean.budget else None
    curve = Curve(mean.value, mean.error, total, mean.quantum).map(lambda x: x / unit.size)
    label = expectation_name(mean)
    if mean.quantity != "probability":
        label += f" ({unit.label})"
    _against_time(mean, curve, label, ax, units)


def draw_ensemble(ensemble: EnsembleEstimate, ax: Axes, units: Units) -> None:
    """The first coordinate's phase space at the last time, coloured by |coefficient|."""
    last = ensemble.steps.argmax()
    name = ensemble.display.axes(ensemble.q.shape[2])[0]
    q = ensemble.q[last, :, 0] / units.length.size
    p = ensemble.p[last, :, 0]
    dots = ax.scatter(q, p, 2, np.abs(ensemble.value[last]) * len(q), vmin=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label="|weight · prefactor|")
    ax.set(xlabel=f"{name} ({units.length.label})", ylabel=f"p_{name} (a.u.)")
    ax.set_title(f"t = {units.time(ensemble.times[last], 5)}", fontsize="medium")
