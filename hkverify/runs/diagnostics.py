"""Signs that a run cannot be trusted: chaos, escape, or too long a step."""

import math
from dataclasses import dataclass

import numpy as np

from hkverify.engines.interface import Frame
from hkverify.model.problem import Problem
from hkverify.observables.tally import Sums, Tally

#: Ends a warning that explains all the others.
CONSEQUENCES = "The other warnings probably follow from this"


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
        Their share of the initial weights' absolute sum. With Husimi sampling that sum has an
        infinite variance, and this is their share of the probability, which is that of the count.
    beyond_table : float or None
        For a `Tabulated` potential, the share of the state that passed an end of it at some time.
    """

    max_prefactor: float
    rms_prefactor: float
    effective_sample_size: float
    energy_drift: float
    discarded: int
    discarded_weight: float
    beyond_table: float | None = None


def look(problem: Problem, frame: Frame) -> Sums:
    sample, kept = frame.sample, frame.kept
    weight, prefactor = np.abs(sample.weight), np.abs(frame.prefactor)
    before, after = problem.kinetic_energy(sample.p), problem.kinetic_energy(frame.p)
    change = after - before + problem.terms(frame.q).value - problem.terms(sample.q).value
    return {
        "max_prefactor": prefactor.max(),
        "growth": (sample.probability * prefactor**2).sum(),
        "probability": sample.probability.sum(),
        "modulus": (weight * prefactor).sum(),
        "square": frame.square,
        "energy_change": (weight * np.abs(change))[kept].sum(),
        "kinetic_energy": (weight * (before + after) / 2).sum(),
        "discarded": np.count_nonzero(~kept),
        "discarded_weight": weight[~kept].sum(),
        "weight": weight.sum(),
    }


def diagnose(total: Tally, even_weights: bool) -> Diagnostics:
    def ratio(top: str, bottom: str) -> float:
        return float(total[top] / total[bottom]) if total[bottom] else 0.0

    return Diagnostics(
        max_prefactor=float(total["max_prefactor"]),
        rms_prefactor=math.sqrt(ratio("growth", "probability")),
        effective_sample_size=float(total["modulus"]) * ratio("modulus", "square"),
        energy_drift=ratio("energy_change", "kinetic_energy"),
        discarded=int(total["discarded"]),
        discarded_weight=ratio("discarded_weight", "weight")
        if even_weights
        else int(total["discarded"]) / total.count,
    )


def doubts(problem: Problem, found: Diagnostics, count: int, even_weights: bool) -> list[str]:
    """The warnings that the diagnostics call for. Husimi weights are uneven by design."""
    texts = []
    if problem.steps and problem.integrator != "exact" and problem.phase_per_step > 1:
        texts.append(
            f"dt does not resolve the motion: ω·dt = {problem.phase_per_step:.2g} at the initial "
            "state. Reduce dt"
        )
    if found.energy_drift > 0.1:
        texts.append(
            f"the energy drifted by {found.energy_drift:.2g} times the kinetic energy: dt is too "
            "long or unstable, or trajectories escape. Reduce dt"
        )
    if found.rms_prefactor > 10:
        texts.append(
            f"the prefactor grew to {found.rms_prefactor:.3g} (root mean square; largest "
            f"{found.max_prefactor:.3g}). Chaos, escape or a long time makes Herman–Kluk "
            "unreliable: shorten the run, or drop its outliers with discard_above"
        )
    if even_weights and found.effective_sample_size < min(100, count / 20):
        texts.append(
            f"the effective sample size is {found.effective_sample_size:.3g} of {count}: a few "
            "trajectories carry the result, so its error estimate is unreliable too. Run more, "
            "or for a shorter time"
        )
    if found.discarded_weight > 0.01:
        texts.append(
            f"{found.discarded} trajectories with {found.discarded_weight:.1%} of the weight were "
            "discarded. The sampling error leaves out the bias from this; an audit estimates it"
        )
    if problem.potential.extent and (found.beyond_table or 0) > 0.01:
        first, last = (problem.units.length(end) for end in problem.potential.extent)
        texts.append(
            f"{found.beyond_table:.1%} of the state goes beyond the table, which reaches from "
            f"{first} to {last}. The potential there is a guess: extend the table"
        )
    return texts


def with_likely_cause(problem: Problem, found: Diagnostics, doubts: list[str]) -> list[str]:
    """Put a forgotten mass first, if the motion was too fast for dt as that would make it."""
    too_fast = found.energy_drift > 0.1 or problem.phase_per_step > 1
    cause = doubts and too_fast and problem.forgotten_mass
    return [f"{cause}. {CONSEQUENCES}", *doubts] if cause else doubts
