"""For tests of single formulas and messages, which need no run."""

import re

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.problem import pose
from hkverify.observables.estimate import Display, LevelsEstimate
from hkverify.units import Units
from hkverify.vibrations.well import NormalModes, find_well
from tests.support import HBAR

UNITS = Units().but(energy="eV", time="fs", length="Å")
EV, FS, ANGSTROM = (unit.size for unit in UNITS)
#: Factors that put a number on either side of a limit.
BELOW, ABOVE = 1 - 1e-3, 1 + 1e-3


def posed(potential=None, state=None, **changes):
    """A problem in which nothing is 0 or 1; by default a Morse oscillator."""
    settings = {"dt": 0.1, "steps": 30, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    potential = potential or hk.Morse(9.0, 0.25, 0.1, 0.3)
    return pose(potential, state or hk.Gaussian(0.8, -0.5, 1.5), **settings | changes)


def same(found, expected, share=1e-9):
    """Equal but for that share of the largest finite value; by default, amplified rounding."""
    sizes = np.abs(np.asarray(expected, complex))
    scale = np.max(sizes, where=np.isfinite(sizes), initial=0) or 1
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * scale)


def numbers_in(text):
    return [float(x) for x in re.findall(r"(?<![\w.^])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?", text)]


def states_numbers(text, *expected, digits=2):
    """Assert that the text has just these numbers, each to that many digits or more."""
    assert numbers_in(text) == pytest.approx(expected, rel=5.01 * 10**-digits, abs=0), text


def normal_modes(potential, start, mass, hbar):
    """Those of the well downhill from `start`."""
    return NormalModes.of(potential, find_well(potential, start, mass, hbar), hbar)


def made_up_levels():
    """Three levels with round numbers in eV. The last is one of a resonance."""

    def parts(sampling, method):
        return np.array([sampling, method, *np.zeros((4, 3))]) * EV

    value = np.array([-1.3, -0.1, 0.8]) * EV
    energy_parts = parts([0.0007, 0.006, 0.008], [0.0024, 0.008, 0.015])
    return LevelsEstimate(
        steps=np.arange(2),
        times=np.arange(2),
        value=value,
        error=energy_parts[0],
        states=np.array([(0, 0), (1, 0), (0, 1)]),
        harmonic=np.array([-1.25, 0.05, 0.95]) * EV,
        phase_estimate=value,
        energy_parts=energy_parts,
        transition_parts=parts([0, 0.003, 0.005], [0, 0.004, 0.012]),
        weight=np.array([0.99, 0.95, 0.6]),
        partners=np.array([(-1, -1), (-1, -1), (2, 0)]),
        other_energy=np.array([np.nan, np.nan, 1.2]) * EV,
        other_weight=np.array([np.nan, np.nan, 0.35]),
        bottom=-3 * EV,
        lost=0.0,
        solver=np.full(3, "trajectories"),
        vpt2=np.array([0, 1.19, 2.4]) * EV,
        display=Display(units=UNITS),
    )
