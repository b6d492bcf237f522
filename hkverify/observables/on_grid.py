"""An operator's mean in a wavefunction on an even grid, to compare with quantum dynamics."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.symbols import Symbol, Term
from hkverify.model.problem import Problem
from hkverify.observables.operators import Operator, origin

Axes = tuple[Array, ...]


def grid_mean(operator: Operator, problem: Problem, axes: Axes) -> Callable[[Array], float] | None:
    """None where momenta stand in a half space or an exponent."""
    size, terms = problem.dimension, operator.symbol.terms
    rough = [i for term in terms for i, _ in term.rates]
    rough += [i for term in terms for i in term.factors] * operator.half_space
    if max(rough, default=0) >= size:
        return None
    if operator.half_space:
        return _probability(operator.symbol, origin(problem)[:size], axes)
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    x = points - origin(problem)[:size].reshape(-1, *[1] * size)
    waves = [2 * np.pi * problem.hbar * np.fft.fftfreq(len(a), a[1] - a[0]) for a in axes]
    p = np.array(np.meshgrid(*waves, indexing="ij")) - origin(problem)[size:].reshape(
        -1, *[1] * size
    )
    extra = np.zeros(x[0].size)
    if operator.floor is not None:
        extra = problem.potential.survey(points.reshape(size, -1)) - operator.floor
    volume = math.prod(axis[1] - axis[0] for axis in axes)

    def applied(term: Term, psi: Array) -> Array:
        """Weyl's order: p f becomes (p f + f p)/2, one momentum after another."""
        if not term.factors or term.factors[-1] < size:
            exponent = sum((k * x[i] for i, k in term.rates), np.zeros(psi.shape))
            return np.exp(exponent) * x[list(term.factors)].prod(axis=0) * psi
        k, rest = term.factors[-1] - size, partial(applied, Term(term.factors[:-1], term.rates))

        def momentum(phi: Array) -> Array:
            return np.fft.ifft(p[k] * np.fft.fft(phi, axis=k), axis=k)

        return (momentum(rest(psi)) + rest(momentum(psi))) / 2

    def mean(psi: Array) -> float:
        total = sum(c * np.vdot(psi, applied(term, psi)) for term, c in terms.items())
        return volume * float(
            np.real(total) + np.nan_to_num(np.abs(psi.ravel()) ** 2 * extra).sum()
        )

    return mean


def _probability(side: Symbol, centre: Array, axes: Axes) -> Callable[[Array], float]:
    """On a finer grid, where a cell that the border cuts counts in part."""
    from scipy import signal  # slow to import

    finer = (16, 4, 2)[len(axes) - 1]
    fine = [x[0] + (x[1] - x[0]) / finer * np.arange(finer * len(x)) for x in axes]
    spacings = np.array([x[1] - x[0] for x in fine])
    heights = side(np.reshape(np.meshgrid(*fine, indexing="ij"), (len(axes), -1)) - centre[:, None])
    slopes = [side.terms.get(Term((i,)), 0).real for i in range(len(axes))]
    weights = np.clip(0.5 + heights / np.abs(slopes * spacings).max(), 0, 1) * spacings.prod()

    def probability(psi: Array) -> float:
        for k, x in enumerate(fine):
            psi = signal.resample(psi, len(x), axis=k)
        return float((np.abs(psi.ravel()) ** 2 * weights).sum())

    return probability
