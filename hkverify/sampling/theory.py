"""What the paper's variance formulas predict: errors, and the trajectories that are needed."""

import math
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.states.gaussian import coherent, overlaps
from hkverify.sampling.densities import GaussianDensity

# The paper's variance formulas, and its power-law fit.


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


# How many random trajectories keep the wavefunction's error below a tolerance.

#: Terms of a pilot run whose covariance is diagonalised. The work grows as its cube.
_TERMS = 2048
#: The fewest trajectories of a pilot run; a convention.
_FEWEST = 100
#: Up to about this probability a single eigenvalue is the worst case; see `trajectories_needed`.
_MAX_PROBABILITY = 0.2
#: The saddle point is sought between these shares of the first pole. The formula is singular at
#: both 0 and 1; how far to keep off them is a convention.
_BRACKET = 1e-3, 1 - 1e-6


@runtime_checkable
class Pilot(Protocol):
    """The weighted Gaussians of a small run, as an `Ensemble` gives them.

    `q` and `p` are (T, N, D), the coefficients `value` (T, N), `error` (T,) and `gamma` (D, D).
    """

    q: Array
    p: Array
    value: Array
    error: Array
    gamma: Array
    hbar: float


class TrajectoryCount(NamedTuple):
    """`guaranteed` is Chebyshev's V/(pε²). `estimated` attains p, and is usually far smaller."""

    guaranteed: int
    estimated: int


def trajectories_needed(
    pilot: Pilot | float, *, tolerance: float, probability: float
) -> TrajectoryCount:
    """N such that ‖ψ_N − ψ_HK‖ exceeds `tolerance` with at most that `probability`.

    Parameters
    ----------
    pilot : an ensemble, or float
        The `Ensemble` of a run with a few thousand random points, whose last time is used. Or the
        variance V alone: `estimated` then assumes the worst covariance, and overshoots.
    tolerance : float
        ε, the error allowed in the wavefunction's L² norm.
    probability : float
        p, the chance of a larger error; at most 0.2.

    Returns
    -------
    TrajectoryCount
        The named tuple of `guaranteed`, which is Chebyshev's V/(pε²) of Eq. (B2), and
        `estimated`, at which the chance is about p.

    Raises
    ------
    ValueError
        If a number is out of range, or the pilot has under 100 trajectories or no finite variance.

    Notes
    -----
    For large N, N‖error‖² is distributed as Σ λ_k ξ_k², with standard normal ξ_k and the
    eigenvalues λ_k of the terms' covariance. `estimated` is that law's quantile over ε². It needs
    N well above the pilot's `trajectories / effective_sample_size`. For p ≤ 0.2 a single λ is the
    worst case (Székely and Bakirov, Probab. Theory Relat. Fields 126, 184 (2003)).

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.trajectories_needed(hk.initial_variance(1), tolerance=0.125, probability=0.05)
    TrajectoryCount(guaranteed=3840, estimated=738)
    """
    tolerance = validate.positive("tolerance", tolerance)
    probability = validate.positive("probability", probability)
    if probability > _MAX_PROBABILITY:
        raise ValueError(
            f"probability, that of missing, must be at most {_MAX_PROBABILITY}; got {probability:g}"
        )
    if isinstance(pilot, Pilot):
        size = pilot.value.shape[1]
        error = float(pilot.error[-1])
        if size < _FEWEST or not math.isfinite(error):
            raise ValueError(f"pilot needs {_FEWEST} or more trajectories, and a finite variance")
        variance = size * error**2  # Eq. (36)
        quantile = _quantile(_covariance_shares(pilot), probability)
    else:
        from scipy import special  # slow to import

        variance = validate.positive("pilot (a variance)", pilot)
        quantile = special.chdtri(1, probability)
    typical = variance / tolerance**2  # the N whose root mean square error is the tolerance
    return TrajectoryCount(math.ceil(typical / probability), math.ceil(typical * quantile))


def _covariance_shares(pilot: Pilot) -> Array:
    """λ_k / V at the last time, from the real Gram matrix of the centred terms."""
    last = -1, slice(_TERMS)
    alpha, c = coherent(pilot.q[last], pilot.p[last], pilot.value[last], pilot.gamma, pilot.hbar)
    gram = (c.conj()[:, None] * overlaps(alpha, alpha) * c).real
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    values = np.maximum(np.linalg.eigvalsh(gram), 0)
    return values / values.sum()


def _quantile(shares: Array, probability: float) -> float:
    """x with P(Σ shares·ξ² > x) = probability, by the Lugannani–Rice saddle-point formula.

    The sum's cumulant generating function is K(t) = −Σ ln(1 − 2t·shares)/2. Each t belongs to the
    x = K′(t) whose saddle point it is, so the search runs over t.
    """
    from scipy import optimize, special  # slow to import

    def tilted(t: float) -> Array:
        """K′ is the sum of these, and K″ twice the sum of their squares."""
        return shares / (1 - 2 * t * shares)

    def x(t: float) -> float:
        return float(tilted(t).sum())

    def excess(t: float) -> float:
        """The chance to exceed x(t), less `probability`. w² = 2(tx − K), and u² = t²K″."""
        w = math.sqrt(2 * t * x(t) + np.log1p(-2 * t * shares).sum())
        u = t * math.sqrt(2 * (tilted(t) ** 2).sum())
        normal_density = math.exp(-w * w / 2) / math.sqrt(2 * math.pi)
        tail = special.ndtr(-w) + normal_density * (1 / u - 1 / w)
        return float(tail - probability)

    pole = 0.5 / shares.max()
    low, high = _BRACKET
    return x(optimize.brentq(excess, low * pole, high * pole))
