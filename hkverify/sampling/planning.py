"""How many random trajectories keep the wavefunction's error below a tolerance."""

import math
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import special

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.states.overlaps import coherent, overlaps

#: Terms of a pilot run whose covariance is diagonalised. The work grows as its cube.
_TERMS = 2048


@runtime_checkable
class Pilot(Protocol):
    """The weighted Gaussians of a small run, as an `Ensemble` gives them."""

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
    tolerance, probability
        ε and p; p is at most 0.2.

    Notes
    -----
    For large N, N‖error‖² is distributed as Σ λ_k ξ_k², with standard normal ξ_k and the
    eigenvalues λ_k of the terms' covariance. `estimated` is that law's quantile over ε². It needs
    N well above the pilot's `trajectories / effective_sample_size`. For p ≤ 0.2 a single λ is the
    worst case (Székely and Bakirov, Probab. Theory Relat. Fields 126, 184 (2003)).
    """
    tolerance = validate.positive("tolerance", tolerance)
    probability = validate.positive("probability", probability)
    if probability > 0.2:
        raise ValueError(f"probability, that of missing, must be at most 0.2; got {probability:g}")
    if isinstance(pilot, Pilot):
        if pilot.value.shape[1] < 100 or not np.isfinite(pilot.error[-1]):
            raise ValueError("pilot needs 100 or more trajectories, and a finite variance")
        variance = pilot.value.shape[1] * float(pilot.error[-1]) ** 2
        quantile = _quantile(_covariance_shares(pilot), probability)
    else:
        variance = validate.positive("pilot (a variance)", pilot)
        quantile = special.chdtri(1, probability)
    unit = variance / tolerance**2
    return TrajectoryCount(math.ceil(unit / probability), math.ceil(unit * quantile))


def _covariance_shares(pilot: Pilot) -> Array:
    """λ_k / V, from the real Gram matrix of the centred terms."""
    last = -1, slice(_TERMS)
    alpha, c = coherent(pilot.q[last], pilot.p[last], pilot.value[last], pilot.gamma, pilot.hbar)
    gram = (c.conj()[:, None] * overlaps(alpha, alpha) * c).real
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    values = np.maximum(np.linalg.eigvalsh(gram), 0)
    return values / values.sum()


def _quantile(shares: Array, probability: float) -> float:
    """x with P(Σ shares·ξ² > x) = probability, by the Lugannani–Rice saddle-point formula."""
    from scipy.optimize import brentq

    def point(t: float) -> float:
        return float((shares / (1 - 2 * t * shares)).sum())

    def excess(t: float) -> float:
        w = math.sqrt(2 * t * point(t) + np.log1p(-2 * t * shares).sum())
        u = t * math.sqrt(2 * ((shares / (1 - 2 * t * shares)) ** 2).sum())
        tail = special.ndtr(-w) + math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * (1 / u - 1 / w)
        return float(tail - probability)

    pole = 0.5 / shares.max()
    return point(brentq(excess, 1e-3 * pole, (1 - 1e-6) * pole))
