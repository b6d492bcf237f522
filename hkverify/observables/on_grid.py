"""An operator's mean in a wavefunction on an even grid, to compare with quantum dynamics."""

import math
from collections.abc import Callable

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.symbols import Symbol, Term
from hkverify.model.problem import Problem
from hkverify.observables.operators import Operator, origin

Axes = tuple[Array, ...]


def grid_mean(operator: Operator, problem: Problem, axes: Axes) -> Callable[[Array], float]:
    """The function from ψ on the even `axes` to ⟨ψ|operator|ψ⟩, if it `has_grid_mean`."""
    size = problem.dimension
    q_origin, p_origin = np.split(origin(problem), 2)
    if operator.half_space:
        return _probability(operator.symbol, q_origin, axes)

    points = _mesh(axes)
    momenta = [2 * np.pi * problem.hbar * np.fft.fftfreq(len(a), a[1] - a[0]) for a in axes]
    column = (size, *[1] * size)
    x = points - q_origin.reshape(column)
    p = _mesh(tuple(momenta)) - p_origin.reshape(column)
    potential = np.zeros(x[0].size)  # the part of the operator that its symbol does not hold
    if operator.floor is not None:
        potential = problem.potential.survey(points.reshape(size, -1)) - operator.floor
    volume = math.prod(axis[1] - axis[0] for axis in axes)

    def mean(psi: Array) -> float:
        of_symbol = sum(
            coefficient * np.vdot(psi, _applied(term, psi, x, p))
            for term, coefficient in operator.symbol.terms.items()
        )
        of_potential = np.nan_to_num(np.abs(psi.ravel()) ** 2 * potential).sum()
        return volume * float(np.real(of_symbol) + of_potential)

    return mean


def _mesh(axes: Axes) -> Array:
    """The grid's points, (D, *grid)."""
    return np.array(np.meshgrid(*axes, indexing="ij"))


def has_grid_mean(operator: Operator, size: int) -> bool:
    """False where momenta stand in a half space or an exponent. There are `size` coordinates."""
    # A symbol numbers its variables with the positions first, and then the momenta.
    for term in operator.symbol.terms:
        if any(variable >= size for variable, _ in term.rates):
            return False
        if operator.half_space and any(variable >= size for variable in term.factors):
            return False
    return True


def _applied(term: Term, psi: Array, x: Array, p: Array) -> Array:
    """The term's operator applied to ψ, on a grid with positions x and momenta p (D, *grid).

    In Weyl's order, p f becomes (p f + f p)/2, one momentum after another.
    """
    size = len(x)
    if not term.factors or term.factors[-1] < size:  # they are sorted, so all are positions
        exponent = sum((rate * x[i] for i, rate in term.rates), np.zeros(psi.shape))
        return np.exp(exponent) * x[list(term.factors)].prod(axis=0) * psi
    axis = term.factors[-1] - size
    rest = Term(term.factors[:-1], term.rates)

    def momentum(phi: Array) -> Array:
        return np.fft.ifft(p[axis] * np.fft.fft(phi, axis=axis), axis=axis)

    return (momentum(_applied(rest, psi, x, p)) + _applied(rest, momentum(psi), x, p)) / 2


def _probability(side: Symbol, centre: Array, axes: Axes) -> Callable[[Array], float]:
    """The function from ψ to the probability that the linear `side`, about `centre`, is positive.

    It sums on a finer grid, where a cell that the border cuts counts in part.
    """
    from scipy import signal  # slow to import

    size = len(axes)
    finer = {1: 16, 2: 4, 3: 2}[size]  # at most 16 times the points
    fine_axes = tuple(x[0] + (x[1] - x[0]) / finer * np.arange(finer * len(x)) for x in axes)
    spacings = np.array([x[1] - x[0] for x in fine_axes])
    heights = side(_mesh(fine_axes).reshape(size, -1) - centre[:, None])
    slopes = [side.terms.get(Term((i,)), 0).real for i in range(size)]
    rise_in_cell = np.abs(slopes * spacings).max()
    weights = np.clip(0.5 + heights / rise_in_cell, 0, 1) * spacings.prod()

    def probability(psi: Array) -> float:
        for k, axis in enumerate(fine_axes):
            psi = signal.resample(psi, len(axis), axis=k)
        return float((np.abs(psi.ravel()) ** 2 * weights).sum())

    return probability
