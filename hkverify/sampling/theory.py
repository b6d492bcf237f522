"""The paper's variance formulas, and its power-law fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.sampling.densities import GaussianDensity


def initial_variance(dimension: int, a: float = 4.0) -> float:
    """The wavefunction's variance V(0) = (a²/(2a − 4))^D − 1, Eq. (44).

    It holds for a Gaussian of the frozen width, sampled from ρ_a. The mean squared error of N
    random points is V/N, Eq. (36).

    Parameters
    ----------
    dimension : int
        D, the number of coordinates.
    a : float, default 4
        As for `GaussianDensity`. The default, sqrt-Husimi, gives 4^D − 1, Eq. (39).

    Returns
    -------
    float
        Infinite for a = 2, the Husimi density.

    Raises
    ------
    ValueError
        If `dimension` is no whole number from 1 on, or a is below 2.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.initial_variance(3), hk.initial_variance(1, a=6), hk.initial_variance(1, a=2)
    (63.0, 3.5, inf)
    """
    dimension = validate.count("dimension", dimension)
    validate.within_limit("dimension", dimension, "dimensions")
    density = GaussianDensity(a)
    if not density.finite_variance:
        return math.inf
    with np.errstate(over="ignore"):  # beyond the range of floats it is infinite
        return float(np.power(density.a**2 / (2 * density.a - 4), dimension)) - 1


def harmonic_variance(t: ArrayLike, *, gamma: float, omega: float, mass: float = 1.0) -> Array:
    """V(t) = 4|R(t)|² − 1 for sqrt-Husimi sampling in a 1-D harmonic oscillator, Eq. (54).

    Parameters
    ----------
    t : array_like
        The times, in any shape.
    gamma : float
        The width of the initial Gaussian, and of the frozen ones.
    omega : float
        The oscillator's angular frequency.
    mass : float, default 1

    Returns
    -------
    ndarray
        The wavefunction's variance, in the shape of `t`. For γ = mω it is 3 at all times.

    Raises
    ------
    ValueError
        If `gamma`, `omega` or `mass` is not positive, or a time is not finite.

    Examples
    --------
    The variance swings between the bounds of Eq. (55), with half the oscillator's period.

    >>> import hkverify as hk
    >>> from math import pi
    >>> hk.harmonic_variance([0, pi / 2, pi], gamma=2.0, omega=1.0).tolist()
    [3.0, 4.0, 3.0]
    """
    omega = validate.positive("omega", omega)
    gamma = validate.positive("gamma", gamma)
    mass = validate.positive("mass", mass)
    ratio = gamma / (mass * omega)
    angle = omega * validate.numbers("t", t)
    return 2 * np.hypot(2 * np.cos(angle), (ratio + 1 / ratio) * np.sin(angle)) - 1


class PowerLaw(NamedTuple):
    """error ≈ c · N^(−s), Eq. (56)."""

    c: float
    s: float


def fit_power_law(trajectories: ArrayLike, errors: ArrayLike) -> PowerLaw:
    """Fit c · N^(−s), Eq. (56), by least squares in log(errors) against log(trajectories).

    Parameters
    ----------
    trajectories : array_like (K,)
        The numbers N, of which at least two differ.
    errors : array_like (K,)
        The error at each.

    Returns
    -------
    PowerLaw
        The named tuple (c, s). Random points with a finite variance V have c = √V and s = ½.

    Raises
    ------
    ValueError
        If a number is not positive, the lengths differ, or there is only one N.

    Examples
    --------
    >>> import hkverify as hk
    >>> c, s = hk.fit_power_law([100, 10_000], [0.3, 0.03])
    >>> round(c, 6), round(s, 6)
    (3.0, 0.5)
    """
    n = validate.vector("trajectories", trajectories, above_zero=True)
    error = validate.vector("errors", errors, above_zero=True)
    if n.shape != error.shape or len(np.unique(n)) < 2:
        raise ValueError("trajectories and errors must be equally long, with two or more sizes")
    slope, intercept = np.polyfit(np.log(n), np.log(error), 1)
    return PowerLaw(math.exp(intercept), -float(slope))
