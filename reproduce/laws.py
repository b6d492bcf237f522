"""What the references say of a run's sampling error, in each case of Table I.

N‖error‖² is a weighted sum of χ² variables once N is large. The weights are the eigenvalues of one
term's covariance. Husimi terms have none, so the rarest and largest are set aside: what is left
gives a sharp lower limit. The upper limit must allow for the largest term that a run may meet,
and for Husimi sampling it is therefore loose.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from reference import estimator, limit_law
from reference import morse as morse_reference
from reproduce import paper
from reproduce.number_basis import Array

#: The lattice gives a variance to this share: a finer one moves it by 2% at most.
LATTICE_ERROR = 0.03
#: With this many of a run's largest terms set aside, the sum of the others is near normal.
_SET_ASIDE = 32
_LEADING = 20
_GRID = np.arange(-150.0, 600.0, 5.0)


class Law(ABC):
    #: The sqrt-Husimi variance V, and the share by which it may be off.
    variance: float
    inaccuracy = 0.0

    @abstractmethod
    def weights(self, sampling: str, share: float) -> tuple[Array, Array]:
        """The weights and degrees of the χ² variables, without that share of the largest terms."""

    @abstractmethod
    def largest(self, sampling: str, share: float) -> float:
        """The ‖term‖² that only that share of the terms exceeds."""

    def limits(self, sampling: str, size: int, repeats: int, rate: float) -> tuple[float, float]:
        """The mean of N‖error‖² over `repeats` runs falls outside these with probability `rate`."""
        share = 0.0 if paper.SAMPLINGS[sampling].finite_variance else _SET_ASIDE / size
        low = _quantile(self, sampling, share, repeats, rate / 2)
        high = _quantile(self, sampling, 0.0, repeats, 1 - rate / 4)
        high += self.largest(sampling, rate / 4 / (size * repeats)) / (size * repeats)
        return low * (1 - self.inaccuracy), high * (1 + self.inaccuracy)

    def scatter(self) -> float:
        """The standard deviation of one sqrt-Husimi run's ‖error‖², as a share of its mean."""
        values, degrees = _weights(self, "sqrt-husimi", 0.0)
        return math.sqrt(2 * degrees @ values**2) / self.variance


@cache
def _weights(law: Law, sampling: str, share: float) -> tuple[Array, Array]:
    """The leading weights, and one χ² with the mean and variance of all the others."""
    values, degrees = law.weights(sampling, share)
    leading, others = np.split(np.argsort(-values), [_LEADING])
    mean, square = (degrees[others] @ values[others] ** power for power in (1, 2))
    return np.append(values[leading], square / mean), np.append(degrees[leading], mean**2 / square)


@cache
def _quantile(law: Law, sampling: str, share: float, repeats: int, probability: float) -> float:
    values, degrees = _weights(law, sampling, share)
    return limit_law.weighted_quantile(probability, values / repeats, degrees * repeats)


class InitialLaw(Law):
    """At t = 0, in closed form."""

    def __init__(self, dimension: int) -> None:
        self.dimension, self.variance = dimension, float(np.dot(*limit_law.eigenvalues(dimension)))

    def _reach(self, share: float) -> float:
        """The |α|² beyond which that share of Husimi points lies. No run meets one in 10²⁰."""
        return float(special.gammainccinv(self.dimension, max(share, 1e-20)))

    def weights(self, sampling: str, share: float) -> tuple[Array, Array]:
        if paper.SAMPLINGS[sampling].finite_variance:
            return limit_law.eigenvalues(self.dimension)
        return limit_law.husimi_eigenvalues(self.dimension, self._reach(share))

    def largest(self, sampling: str, share: float) -> float:
        finite = paper.SAMPLINGS[sampling].finite_variance
        return 4.0**self.dimension if finite else math.exp(self._reach(share))


class LatticeLaw(Law):
    """In one dimension, from a lattice in phase space at one of its steps, on an even `grid`."""

    inaccuracy = LATTICE_ERROR

    def __init__(self, lattice: estimator.Terms, cell: float, index: int, grid: Array) -> None:
        self._lattice, self._cell = lattice, cell
        self._square = np.abs(lattice.coefficient[index]) ** 2
        integrand = lattice.integrand(grid, index) * math.sqrt(grid[1] - grid[0])
        integrand[np.abs(integrand) < 1e-100] = 0  # products that underflow are slow
        self._vectors = np.vstack([integrand.real, integrand.imag]).T.copy()
        density = lattice.density(4)
        second = cell * (self._square / density).sum()
        self.variance = float(second - np.square(cell * self._vectors.sum(axis=0)).sum())
        #: The standard deviation of one sqrt-Husimi term's squared norm.
        self.term_scatter = math.sqrt(cell * (self._square**2 / density**3).sum() - second**2)

    def _kept(self, sampling: str, share: float) -> tuple[Array, Array]:
        """The indices of the terms that remain, largest first, and the density there."""
        density = self._lattice.density(paper.SAMPLINGS[sampling].a)
        falling = np.argsort(-self._square / density**2)
        kept = falling[np.cumsum(self._cell * density[falling]) >= share]
        return kept, density[kept]

    def weights(self, sampling: str, share: float) -> tuple[Array, Array]:
        kept, density = self._kept(sampling, share)
        scaled = self._vectors[kept] * np.sqrt(self._cell / density)[:, None]
        mean = np.sqrt(density / density.sum()) @ scaled
        values = np.maximum(np.linalg.eigvalsh(scaled.T @ scaled - np.outer(mean, mean)), 0)
        # Terms that have left the grid are too far apart to interfere.
        second = self._cell * (self._square[kept] / density).sum()
        escaped = max(second - np.square(scaled).sum(), 0) / len(kept)
        return np.append(values, escaped), np.append(np.ones(len(values)), len(kept))

    def largest(self, sampling: str, share: float) -> float:
        kept, density = self._kept(sampling, share)
        return float(self._square[kept[0]] / density[0] ** 2)


def follow(case: paper.MorseCase, alpha: Array, at: Any) -> estimator.Terms:
    """The reference's trajectories for the paper's Morse problem."""
    start: dict[str, Any] = {"q": 0.0, "p": 0.0, "gamma": paper.MORSE_GAMMA}
    return estimator.follow(morse_potential(case), alpha, dt=paper.DT, at=at, **start)


def morse_potential(case: paper.MorseCase) -> Any:
    return morse_reference.potential(
        depth=paper.OMEGA / (4 * case.chi),
        decay=math.sqrt(2 * paper.OMEGA * case.chi),
        q_eq=paper.Q_EQ,
        v_eq=paper.V_EQ,
    )


@cache
def _morse_laws(case: paper.MorseCase) -> dict[str, Law]:
    alpha, cell = estimator.lattice(spacing=0.1, radius=6.0)
    lattice = follow(case, alpha, case.steps)
    names = map(case.name, paper.OSCILLATIONS)
    return {name: LatticeLaw(lattice, cell, k, _GRID) for k, name in enumerate(names)}


@cache
def law(name: str) -> Law:
    """The law for a case of Table I, or for "initial-d…" in any dimension."""
    if name.startswith("initial-d"):
        return InitialLaw(int(name.removeprefix("initial-d")))
    (case,) = (case for case in paper.MORSE_CASES if name in map(case.name, paper.OSCILLATIONS))
    return _morse_laws(case)[name]
