"""The cubic couplings' share of the level shift, at and near a Fermi resonance."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import level_shift
from hkverify.model.problem import pose
from tests.support import HBAR


@pytest.mark.parametrize(("detuning", "damping"), [(0, 0), (1, 1 / 2), (-1, 1 / 2), (2, 16 / 17)])
def test_the_coupling_itself_limits_a_small_denominator(detuning, damping):
    # One quantum of y becomes two of x. The detuning is in units of the coupling between them.
    phi, actions = 0.02, np.array([1.7, 0.8])
    gap = detuning * phi * np.sqrt((2 * actions[0] + actions[1]) / 2)
    omega = np.array([0.9, 1.8 - gap / HBAR])
    lengths = np.sqrt(HBAR / omega)
    potential = hk.Expression(f"{phi / 2 / lengths[0] ** 2 / lengths[1]}*x^2*y", ["x", "y"])
    options = {"dt": 1e-3, "steps": 0, "mass": 1.0, "hbar": HBAR, "integrator": "verlet"}
    problem = pose(potential, hk.Gaussian([0, 0], 0, 1), **options)
    found = level_shift._coupling(problem, np.zeros(2), np.eye(2), omega, actions)
    expected = 3 / 128 * phi**2 * (damping / (gap or 1) - 1 / (HBAR * omega @ [2, 1]))
    assert found == pytest.approx(expected, rel=1e-9)
