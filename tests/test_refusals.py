"""Arguments of the wrong kind or shape are refused by their names."""

from dataclasses import replace

import numpy as np
import pytest

import hkverify as hk
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.wavefunction import WavefunctionEstimate, with_grids
from tests.small import posed
from tests.support import GAMMA, HBAR

ONE = np.ones(1)
STATE = hk.Gaussian(0.8, -0.5, 1.5)
CAT = hk.Superposition([STATE, hk.Gaussian(0, 0, 1.5)])
PSI = WavefunctionEstimate(ONE, ONE, np.ones((1, 3)), ONE, (np.arange(3.0),))
CENTRES = np.zeros((1, 99, 1))
TERMS = EnsembleEstimate(ONE, ONE, np.ones((1, 99)) / 99, ONE, CENTRES, CENTRES, STATE.gamma, HBAR)
STEPS = {"dt": 0.1, "steps": 3}
OBSERVE = {"observe": {"c": hk.Autocorrelation()}}


def grid_for(problem):
    return with_grids({"psi": hk.Wavefunction().fitted(problem)}, problem, "numpy")


REFUSED = {
    "text must be a string": lambda: hk.Expression(3, "x"),
    "variables must be a list": lambda: hk.Expression("1", []),
    "'2x' is no valid name": lambda: hk.Expression("1", ["2x"]),
    "3 is no valid name": lambda: hk.Expression("1", [3]),
    "constants must map": lambda: hk.ForceField([1.0], [0.1]),
    "modes count from 0 to 1": lambda: hk.ForceField([1.0, 2.0], {(0, 1, 2): 0.1}),
    "gradient must be a function": lambda: hk.PythonPotential(abs, 1, abs),
    "takes 2 coordinates": lambda: hk.Harmonic([1.0, 2.0])(0.3),
    "gamma is missing: write": lambda: hk.Gaussian(0.8, 1.5),
    "gamma is missing: it is": lambda: hk.HarmonicEigenstate(1, 0.8, 1.5),
    "frozen_gamma must be diagonal": lambda: posed(
        state=hk.HarmonicEigenstate([0, 1], 0, 0, 1.5), frozen_gamma=GAMMA[:2, :2]
    ),
    "list of Gaussian": lambda: hk.Superposition([STATE, CAT]),
    "operator must be text": lambda: hk.Expectation(3),
    "normalise must be True or False": lambda: hk.Expectation("q", normalise=1),
    "at must list": lambda: hk.Autocorrelation([2**53]),
    "at most 3 axes": lambda: grid_for(posed(state=hk.Gaussian([0] * 4, 0, 1.5))),
    "more than 1e.07 steps": lambda: grid_for(posed(steps=10**7 + 1)),
    "as it spreads": lambda: grid_for(posed(hk.Harmonic(-9.0))),
    "another grid": lambda: PSI.distance(replace(PSI, grid=(np.arange(3.0) + 1,))),
    "must have shape": lambda: PSI.distance(np.ones(4)),
    "an ensemble or a Gaussian": lambda: TERMS.distance(CAT),
    "another dimension": lambda: TERMS.distance(hk.Gaussian([0, 0], 0, 1.5)),
    "another number of times": lambda: TERMS.distance(replace(TERMS, steps=np.ones(2))),
    "another frozen width": lambda: TERMS.distance(replace(TERMS, gamma=STATE.gamma / 2)),
    "width or hbar": lambda: TERMS.distance(replace(TERMS, hbar=HBAR / 2)),
    "100 or more": lambda: hk.trajectories_needed(TERMS, tolerance=0.1, probability=0.1),
    "equally long": lambda: hk.fit_power_law([1, 2, 3], [0.3, 0.2]),
    "two or more sizes": lambda: hk.fit_power_law([2, 2], [0.3, 0.2]),
    "whose centre starts": lambda: hk.trajectory(hk.Harmonic(1.0), CAT, **STEPS),
    "for the thawed": lambda: hk.thawed_gaussian(hk.Harmonic(1.0), CAT, **STEPS, **OBSERVE),
    "'order6' for a thawed": lambda: hk.thawed_gaussian(
        hk.Harmonic(1.0), STATE, integrator="exact", **STEPS, **OBSERVE
    ),
    "Matplotlib's Axes": lambda: PSI.plot("fs"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_says_what_is_wrong(words):
    with pytest.raises((TypeError, ValueError), match=words):
        REFUSED[words]()
