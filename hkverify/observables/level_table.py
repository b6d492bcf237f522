"""Vibrational levels with their errors. `vibrations/` computes them."""

from dataclasses import dataclass

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import Estimate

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
        time step and potential. The method's is infinite for a state too far from harmonic.
    harmonic : (K,)
        The energies in the harmonic approximation.
    phase_estimate : (K,)
        The energies from the phase of the signal alone: Herman–Kluk's own levels.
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
        Those of the signal.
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
