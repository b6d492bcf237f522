"""Formulas that are written once and run on both engines.

A formula uses the arithmetic operators and the functions of a namespace `xp`, and never
branches on a value. The NumPy engine calls it with arrays and `ARRAYS`. The compiled engine calls
it with placeholders that record the operations.
"""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from hkverify.checks import Array

#: One real number per trajectory: an array (N,), a float common to all, or a placeholder.
Real = Any
#: The namespace of functions that goes with a kind of `Real`.
Math = Any

#: The functions of `xp`, under their names in the C library.
ARRAYS = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    pow=np.power,
    sin=np.sin,
    cos=np.cos,
    tan=np.tan,
    asin=np.arcsin,
    acos=np.arccos,
    atan=np.arctan,
    sinh=np.sinh,
    cosh=np.cosh,
    tanh=np.tanh,
    asinh=np.arcsinh,
    erf=special.erf,
    erfc=special.erfc,
    atan2=np.arctan2,
)


def total(terms: Iterable[Real]) -> Real:
    """The sum of `terms`, without the array operation that starting from zero would cost."""
    terms = iter(terms)
    return sum(terms, next(terms, 0.0))


def dot(left: Iterable[Real], right: Iterable[Real]) -> Real:
    return total(a * b for a, b in zip(left, right, strict=True))


def apply(matrix: Array, vector: Sequence[Real]) -> list[Real]:
    """A constant matrix times a vector; zero entries cost nothing."""
    return [total(float(row[k]) * vector[int(k)] for k in np.flatnonzero(row)) for row in matrix]


def multiply(a: tuple[Real, Real], b: tuple[Real, Real]) -> tuple[Real, Real]:
    """The product of two complex numbers, each given as (real part, imaginary part)."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
