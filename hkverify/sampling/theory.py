"""The paper's variance formulas, and its power-law fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.sampling.densities import GaussianDensity


def initial_variance(dimension: int, a: float = 4.0) -> float:
    """V(0) = (a² / (2a − 4))^D − 1 for one Gaussian sampled from ρ_a; infinite for a = 2.

    The mean squared error of N random points is V/N. For a = 4, V(0) = 4^D − 1.
    """
    dimension, density = validate.count("dimension", dimension), GaussianDensity(a)
    if not density.finite_variance:
        return math.inf
    return (density.a**2 / (2 * density.a - 4)) ** dimension - 1


def harmonic_variance(t: ArrayLike, *, gamma: float, omega: float, mass: float = 1.0) -> Array:
    """V(t) = 4|R(t)|² − 1 for sqrt-Husimi sampling in a 1-D harmonic oscillator."""
    omega = validate.positive("omega", omega)
    ratio = validate.positive("gamma", gamma) / (validate.positive("mass", mass) * omega)
    angle = omega * validate.numbers("t", t)
    return 2 * np.hypot(2 * np.cos(angle), (ratio + 1 / ratio) * np.sin(angle)) - 1


class PowerLaw(NamedTuple):
    """error ≈ c · N^(−s)."""

    c: float
    s: float


def fit_power_law(trajectories: ArrayLike, errors: ArrayLike) -> PowerLaw:
    """The least-squares line through log(errors) against log(trajectories)."""
    n = validate.vector("trajectories", trajectories, above_zero=True)
    error = validate.vector("errors", errors, above_zero=True)
    if n.shape != error.shape or len(np.unique(n)) < 2:
        raise ValueError("trajectories and errors must be equally long, with two or more sizes")
    slope, intercept = np.polyfit(np.log(n), np.log(error), 1)
    return PowerLaw(math.exp(intercept), -float(slope))
