"""Count what a formula does, by running it once on placeholders that only keep count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Pieces, Real
from hkverify.formula.network import Products
from hkverify.model.problem import Problem
from hkverify.model.states.state import State


class Census:
    """The counts for one trajectory. It also serves the formula as its namespace `xp`."""

    def __init__(self) -> None:
        #: Sums, products and quotients, and calls of functions such as exp, that are spelt out.
        self.arithmetic = 0
        self.functions = 0
        #: Searches in a table.
        self.searches = 0
        #: Passes over data, as in a matrix product or a network's stage, and the dense and the
        #: scattered products in them.
        self.passes = 0
        self.dense_products = 0
        self.scattered_products = 0

    def __getattr__(self, function: str) -> Callable[..., _Counted]:
        return self._function

    def _function(self, *operands: Real) -> _Counted:
        self.functions += 1
        return _Counted(self)

    def piece(self, pieces: Pieces, x: Real) -> list[Real]:
        self.searches += 1
        return [_Counted(self)] * (1 + pieces.coefficients.shape[1])

    def dense(self, matrix: Array, vector: Sequence[Real]) -> list[Real]:
        self.passes += 1
        self.dense_products += matrix.size
        return [_Counted(self)] * len(matrix)


class _Counted:
    __array_ufunc__ = None

    def __init__(self, census: Census) -> None:
        self.tape = census  # the name under which `formula.arithmetic` looks for `dense`

    def _count(self, other: Real = None) -> _Counted:
        self.tape.arithmetic += 1
        return self

    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _count
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _count


def _of_formula(formula: Callable[[list[Real], Math], object], dimension: int) -> Census:
    census = Census()
    formula([_Counted(census)] * dimension, census)
    return census


@lru_cache(maxsize=8)
def of_potential(problem: Problem) -> Census:
    """For V with its gradient and Hessian. The potential must be one that compiles."""
    network = problem.potential.network
    if network is None:
        return _of_formula(problem.potential.terms, problem.dimension)
    census = Census()
    census.passes = len(network.stages)
    for stage in network.stages:
        if isinstance(stage, Products):
            census.scattered_products += len(stage.weights)
        else:
            census.dense_products += stage.matrix.size
    return census


def of_overlaps(problem: Problem, bras: Sequence[State]) -> Census:
    """For a frozen Gaussian's overlaps with all of these states."""

    def overlaps(z: list[Real], xp: Math) -> None:
        for bra in bras:
            bra.overlap(z, z, z[0], problem.gamma, problem.hbar, xp)

    return _of_formula(overlaps, problem.dimension)
