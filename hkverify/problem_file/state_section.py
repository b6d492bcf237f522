"""The state in a problem file's `[initial]`, or in a correlation's `state`."""

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, Superposition
from hkverify.model.states.state import State
from hkverify.problem_file import schema
from hkverify.problem_file.potential_section import times_mass
from hkverify.problem_file.values import times_hbar


def build_state(section: schema.InitialSection, mass: Array, hbar: float) -> State:
    """`mass`, () or (D,), and `hbar` turn a frequency, a deviation or an inverse area into γ."""
    if section.form == "superposition":
        parts = section.gaussians
        gaussians = [Gaussian(part.q, part.p, _gamma(part, mass, hbar)) for part in parts]
        return Superposition(gaussians, [_coefficient(part.coefficient) for part in parts])
    gamma = _gamma(section, mass, hbar)
    if section.quanta is not None:
        return HarmonicEigenstate(section.quanta, q=section.q, p=section.p, gamma=gamma)
    return Gaussian(section.q, section.p, gamma)


def _gamma(section: schema.PacketSection, mass: Array, hbar: float) -> ArrayLike:
    if section.form == "frequency":
        return times_mass(section.omega, 1, mass)
    if section.form == "spread":  # sigma is the standard deviation of the Gaussian's |ψ|²
        sigma = validate.vector("sigma", section.sigma, above_zero=True)
        return hbar / (2 * sigma**2)
    return times_hbar(section.gamma, hbar)


def _coefficient(value: ArrayLike) -> complex:
    parts = validate.vector("coefficient", value)
    if parts.shape not in ((), (2,)):
        raise ValueError("coefficient must be a number, or [real part, imaginary part]")
    return complex(*np.atleast_1d(parts))
