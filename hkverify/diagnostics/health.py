"""The health of the dynamics, and the caveats on it: on trajectories, step, barriers and tables."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.engines.interface import Frame
from hkverify.engines.pilot import follow
from hkverify.engines.step_error import rough_bias, scattered_steps, step_bias, step_for_goal
from hkverify.model.barriers import tunnelling
from hkverify.model.potentials.curve_noise import Jump
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.observables.tally import Sums, Tally
from hkverify.units import Units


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


# The caveats.


def of_trajectories(
    problem: Problem, health: Diagnostics, count: int, even_weights: bool
) -> list[Caveat]:
    """Chaos, escape or too long a step, among `count`. Husimi weights are uneven by design."""
    found = []
    # This is half of Verlet's limit of stability. Its frequency is 5% off there.
    if problem.steps and problem.integrator != "exact" and problem.phase_per_step > 1:
        text = (
            f"dt does not resolve the motion: ω·dt = {problem.phase_per_step:.2g} at the initial "
            "state. Reduce dt"
        )
        found.append(Caveat(Code.STEP_TOO_LONG, text))
    # Verlet's energy swings by about so much at ω·dt = 0.7.
    if health.energy_drift > 0.1:
        text = (
            f"the energy drifted by {health.energy_drift:.2g} times the kinetic energy: dt is too "
            "long or unstable, or trajectories escape. Reduce dt"
        )
        found.append(Caveat(Code.ENERGY_DRIFT, text))
    # By Eq. (37), the variance has then grown a hundredfold.
    if health.rms_prefactor > 10:
        text = (
            f"the prefactor grew to {health.rms_prefactor:.3g} (root mean square; largest "
            f"{health.max_prefactor:.3g}). Chaos, escape or a long time makes Herman–Kluk "
            "unreliable: shorten the run"
        )
        found.append(Caveat(Code.PREFACTOR_GROWTH, text))
    # A hundred terms give an error bar to about 7%. A small run has fewer by choice.
    if even_weights and health.effective_sample_size < min(100, count / 20):
        text = (
            f"the effective sample size is {health.effective_sample_size:.3g} of {count}: a few "
            "trajectories carry the result, so its error estimate is unreliable too. Run more, "
            "or for a shorter time"
        )
        found.append(Caveat(Code.FEW_EFFECTIVE, text))
    # A lost share P puts a state off by up to √P: here, by a tenth.
    if health.discarded_weight > 0.01:
        text = (
            f"{health.discarded} trajectories with {health.discarded_weight:.1%} of the weight "
            "were discarded: they escape, are chaotic, or need a shorter dt. The sampling error "
            "leaves out the bias from this; an audit counts it"
        )
        found.append(Caveat(Code.DISCARDED_WEIGHT, text))
    return found


#: A phase error of so many radians, which is also the relative error, is plain to the eye.
_PHASE = 0.3


def of_problem(problem: Problem, engine: str, steps: int) -> list[Caveat]:
    """Cheap signs of errors that sampling does not show, in a run of that many steps."""
    if not steps:
        return []
    found = []
    if (phase := _phase_error(problem, engine, steps)) > _PHASE:
        goal = 0.01  # a usual sampling error
        shorter = step_for_goal(problem.dt, phase, goal, problem.integrator)
        other = ', or integrator "order4"' if problem.integrator == "verlet" else ""
        text = (
            f"the time step turns the phase by about {phase:.2g} rad over the run, which the "
            f"sampling error does not show. For {goal} rad take "
            f"dt = {problem.units.time(shorter, 2)}{other}"
        )
        found.append(Caveat(Code.STEP_PHASE, text))
    # The method gets about half of it right, and a misplaced 1% puts a state off by a tenth.
    if (share := tunnelling(problem, steps * problem.dt)) > 0.02:
        text = (
            f"a barrier holds the packet back, though roughly {share:.0%} of it would tunnel "
            "through. Classical trajectories miss much of that, however many there are: use a "
            "quantum method, or a shorter time"
        )
        found.append(Caveat(Code.TUNNELLING, text))
    return found


@lru_cache(maxsize=8)
def step_is_suspect(problem: Problem, steps: int) -> bool:
    """Whether a rough guess of the phase is large enough for a pilot to measure it."""
    phase = rough_bias(problem) * (steps * problem.dt / problem.hbar)
    return not phase < _PHASE / 3  # the guess may be low by that factor


def _phase_error(problem: Problem, engine: str, steps: int) -> float:
    """The angle by which the step's bias of the energy turns the state; 0 if it is surely small."""
    per_energy = steps * problem.dt / problem.hbar
    try:
        if not step_is_suspect(problem, steps):
            return 0.0
        return abs(step_bias(problem, engine, steps)) * per_energy
    except Exception:
        if problem.potential.compiles:
            raise
        return 0.0  # a user's function may refuse a position that the run itself never reached


def of_potential(potential: Potential, units: Units) -> list[Caveat]:
    """Those on the points of a table, which need no run."""
    if not isinstance(potential, Tabulated):
        return []
    found = []
    noise = potential.noise
    if noise.effect and noise.unexplained:
        effect = f"{noise.effect:.0%}" if noise.effect < 1 else f"{noise.effect:.1f} times its size"
        # The measured size may be low by a third. Too high a value costs little, and too low a
        # one leaves noise in.
        proposed = units.energy(1.5 * noise.size, 2)
        value = f'"{proposed}"' if units.energy.name else proposed
        text = (
            f"the table's energies scatter by about {units.energy(noise.size, 2)}, which puts the "
            f"curvature off by up to {effect}. If that is noise, smooth it with noise = {value}"
        )
        found.append(Caveat(Code.TABLE_NOISY, text))
    if potential.jumps:
        named = [_described(jump, potential, units) for jump in potential.jumps[:3]]
        if more := len(potential.jumps) - len(named):
            named.append(f"and {more} more")
        text = (
            f"the table is not one smooth curve: {'; '.join(named)}. The electronic state may have "
            "changed there, or a number is mistyped. Correct those points, or leave them out"
        )
        found.append(Caveat(Code.TABLE_JUMP, text))
    return found


def _described(jump: Jump, curve: Tabulated, units: Units) -> str:
    size = units.energy(jump.size, 3)
    place = f"{curve.label(jump.point)} ({units.length(curve.x[jump.point])})"
    if jump.alone:
        return f"{place} is {size} out of line"
    return f"the energy jumps by {size} from {curve.label(jump.point - 1)} to {place}"


def table_uncertain(problem: Problem, pilot: TablePilot | None, steps: int) -> list[Caveat]:
    """For a result without a total error."""
    if pilot is None:
        return []
    phase = pilot.uncertainty * steps * problem.dt / problem.hbar
    if not phase > 0.1:  # the relative error at which an audit stops trusting a result
        return []
    assert problem.potential.extent
    place = problem.units.length(pilot.worst, 3)
    remedy = f"Add points or digits, first near {place}"
    if pilot.worst in problem.potential.extent:
        remedy = f"Extend the table beyond {place}"
    text = (
        "the table leaves the curve open: others that it allows shift energies by about "
        f"{problem.units.energy(pilot.uncertainty, 2)}, or the phase by {phase:.2g} rad over the "
        f"run, which only an audit's total error shows. {remedy}"
    )
    return [Caveat(Code.TABLE_UNCERTAIN, text)]
