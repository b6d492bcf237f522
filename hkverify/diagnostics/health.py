"""The trajectories' health: numbers that show chaos, escape, or too long a step."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkverify.engines.interface import Frame
from hkverify.engines.pilot import follow
from hkverify.engines.step_error import scattered_steps
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.observables.tally import Sums, Tally


@dataclass(frozen=True)
class Diagnostics:
    """The trajectories' health at the last observed step.

    Attributes
    ----------
    max_prefactor, rms_prefactor : float
        The largest |R|, and its root mean square over the initial Husimi density. Both start at 1.
    effective_sample_size : float
        (Σ|c|)² / Σ|c|² over the Gaussians' coefficients c: how many of them share the work.
    energy_drift : float
        The mean change of a trajectory's energy, as a share of the mean kinetic energy.
    discarded : int
        Trajectories dropped because of `discard_above`.
    discarded_weight : float
        Their share of the initial weights' absolute sum. With Husimi sampling, or if only
        correlations are observed, it is their share of the probability instead.
    beyond_table : float or None
        For a `Tabulated` potential, the share of the state that passed an end of it at some time.
    table_uncertainty : float or None
        For such a potential, the energy by which its gaps, noise and ends may shift a trajectory,
        in the root mean square.
    """

    max_prefactor: float
    rms_prefactor: float
    effective_sample_size: float
    energy_drift: float
    discarded: int
    discarded_weight: float
    beyond_table: float | None = None
    table_uncertainty: float | None = None


def health_sums(problem: Problem, frame: Frame) -> Sums:
    """What a batch's last frame adds to the diagnostics."""
    sample = frame.sample
    weight = np.abs(sample.weight)
    prefactor = np.abs(frame.prefactor)
    before = problem.kinetic_energy(sample.p)
    after = problem.kinetic_energy(frame.p)
    change = after - before + problem.terms(frame.q).value - problem.terms(sample.q).value
    return {
        "max_prefactor": prefactor.max(),
        "growth": (sample.probability * prefactor**2).sum(),
        "probability": sample.probability.sum(),
        "modulus": (weight * prefactor).sum(),
        "square": frame.square,
        "energy_change": (weight * np.abs(change))[frame.kept].sum(),
        "kinetic_energy": (weight * (before + after) / 2).sum(),
        "discarded": np.count_nonzero(~frame.kept),
        "discarded_weight": weight[~frame.kept].sum(),
        "discarded_probability": sample.probability[~frame.kept].sum(),
        "weight": weight.sum(),
    }


def diagnose(total: Tally, even_weights: bool) -> Diagnostics:
    """From the merged `health_sums`. `even_weights` says that the weights are meant to be."""

    def ratio(top: str, bottom: str) -> float:
        return float(total[top] / total[bottom]) if total[bottom] else 0.0

    measure = "weight" if even_weights else "probability"
    return Diagnostics(
        max_prefactor=float(total["max_prefactor"]),
        rms_prefactor=math.sqrt(ratio("growth", "probability")),
        effective_sample_size=float(total["modulus"]) * ratio("modulus", "square"),
        energy_drift=ratio("energy_change", "kinetic_energy"),
        discarded=int(total["discarded"]),
        discarded_weight=ratio(f"discarded_{measure}", measure),
    )


class TablePilot(NamedTuple):
    """What a pilot from within the state meets on a table."""

    #: As in `Diagnostics`.
    beyond: float
    uncertainty: float
    #: The position at which the most of that uncertainty comes about; an end, if beyond it.
    worst: float
    #: The positions between which all of the pilot stays, but for a hundredth on either side.
    reach: tuple[float, float]


def table_pilot_size(problem: Problem, trajectories: int) -> int:
    """The pilot's trajectories for a run of that many; 0 if the potential is no table."""
    if not isinstance(problem.potential, Tabulated):
        return 0
    # The smallest gives a share of 1% to a third of itself.
    return min(max(trajectories // 16, 1024), 4096)


def pilot_on_table(
    problem: Problem, engine: str, steps: int, trajectories: int
) -> TablePilot | None:
    """For a run of that many steps and trajectories; None if the potential is no table."""
    curve = problem.potential
    if not isinstance(curve, Tabulated):
        return None
    q, p = problem.scatter(table_pilot_size(problem, trajectories))
    stops = np.unique([0, *scattered_steps(steps, 128), steps])
    frames = follow(replace(problem, discard_above=None), engine, q, p, stops)
    positions = np.array([frame.q[0].copy() for frame in frames])  # (times, size)
    inside = ((curve.x[0] <= positions) & (positions <= curve.x[-1])).all(axis=0)
    positions = np.nan_to_num(positions, nan=curve.x[-1])
    # To first order, a change of the potential shifts an energy by its mean along the path.
    changes = curve.doubts(positions.ravel())
    shifts = changes.reshape(-1, *positions.shape).mean(axis=1)
    borders = np.concatenate([[-np.inf], curve.x, [np.inf]])
    by_interval, _ = np.histogram(positions.ravel(), borders, weights=np.hypot.reduce(changes))
    middles = np.concatenate([curve.x[:1], (curve.x[:-1] + curve.x[1:]) / 2, curve.x[-1:]])
    lowest = np.quantile(positions.min(axis=0), 0.01)
    highest = np.quantile(positions.max(axis=0), 0.99)
    return TablePilot(
        beyond=float(1 - inside.mean()),
        uncertainty=float(np.sqrt(np.mean(shifts**2, axis=1).sum())),
        worst=float(middles[by_interval.argmax()]),
        reach=(float(lowest), float(highest)),
    )
