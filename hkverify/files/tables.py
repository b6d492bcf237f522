"""Estimates as data frames, in atomic units."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hkverify.checks import Array
from hkverify.files.schema import Observe
from hkverify.model.problem import Problem


def _frame(estimate: Any, places: dict[str, Any], quantum: Array | None) -> pd.DataFrame:
    """One row for each entry of the estimate's value."""
    each = estimate.value[0].size
    columns = {"step": estimate.steps.repeat(each), "time": estimate.times.repeat(each)}
    columns |= {
        name: np.broadcast_to(x, estimate.value.shape).ravel() for name, x in places.items()
    }
    for prefix, values in ("", estimate.value), ("quantum_", quantum):
        if values is not None:
            columns[f"{prefix}real"], columns[f"{prefix}imag"] = (
                values.real.ravel(),
                values.imag.ravel(),
            )
    return pd.DataFrame(columns | {"error": estimate.error.repeat(each)})


def autocorrelation(estimate: Any, quantum: Array | None) -> pd.DataFrame:
    return _frame(estimate, {}, quantum)


def wavefunction(estimate: Any, axes: Sequence[str], quantum: Array | None) -> pd.DataFrame:
    places = dict(zip(axes, np.meshgrid(*estimate.grid, indexing="ij"), strict=True))
    frame = _frame(estimate, places, quantum).assign(density=np.abs(estimate.value.ravel()) ** 2)
    return frame if quantum is None else frame.assign(quantum_density=np.abs(quantum.ravel()) ** 2)


def ensemble(estimate: Any, axes: Sequence[str]) -> pd.DataFrame:
    places = {name: estimate.q[..., k] for k, name in enumerate(axes)}
    return _frame(
        estimate, places | {f"p_{x}": estimate.p[..., k] for k, x in enumerate(axes)}, None
    )


def spectrum(
    estimate: Any, table: Observe, problem: Problem, quantum: Array | None
) -> pd.DataFrame:
    tau = table.damping_time
    energies = np.linspace(*table.energies) if table.energies else _energies(estimate, problem, tau)
    found = estimate.spectrum(energies, tau)
    frame = pd.DataFrame({"energy": energies, "intensity": found.value, "error": found.error})
    if quantum is None:
        return frame
    exact = dataclasses.replace(estimate, value=quantum).spectrum(energies, tau)
    return frame.assign(quantum_intensity=exact.value)


def _energies(estimate: Any, problem: Problem, tau: float | None) -> Array:
    """The range that holds the lines, among the energies around the state's own."""
    times, cloud = estimate.times, problem.state.clouds(2, problem.gamma, problem.hbar)[0]
    tau, period = tau or times[-1] / 4, 2 * math.pi * problem.hbar / times[1]
    classical = problem.potential(*cloud.q) + problem.kinetic_energy(cloud.p[:, None])[0]
    damped = estimate.value * np.exp(1j * classical * times / problem.hbar - (times / tau) ** 2 / 2)
    damped[0] /= 2
    heights = np.fft.ifft(damped, 4 * len(times)).real
    lines = classical + period * np.fft.fftfreq(len(heights))[heights >= 0.01 * heights.max()]
    width = problem.hbar / tau
    low = max(lines.min() - 6 * width, classical - period / 2)
    high = min(lines.max() + 6 * width, low + period)
    return np.linspace(low, high, min(max(int(5 * (high - low) / width), 500), 8000))
