"""Polynomials through values or gradients at scattered points, by least squares."""

import math

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial, all_powers, factors_of, keys, root_factorial

#: A fit has at least this many equations for each of its coefficients.
SURPLUS = 3


def terms(dimension: int, degree: int) -> int:
    """The number of monomials up to that degree."""
    return math.comb(dimension + degree, degree)


def fit_values(points: Array, values: Array, degree: int, weights: Array) -> tuple[Array, Array]:
    """The powers (K, D), and the coefficients (K, M) for M functions with `values` (n, M).

    The squared misses at the `points` (n, D) count with the `weights` (n,).
    """
    powers = all_powers(points.shape[1], degree)
    padded = np.column_stack([points, np.ones(len(points))])
    root = np.sqrt(weights)[:, None]
    monomials = math.prod((padded[:, k] for k in factors_of(powers).T), start=root)
    scales = np.linalg.norm(monomials, axis=0)
    monomials /= scales
    coefficients = np.linalg.lstsq(monomials.T @ monomials, monomials.T @ (root * values))[0]
    return powers, coefficients / scales[:, None]


class GradientFit:
    """Finds polynomials that vanish at the origin with their slope, from gradients at `points`.

    For Gaussian points, the gradients of Hermite polynomials are nearly orthogonal. So a few dozen
    steps of an iterative solver do, and the matrix of the equations is never formed: with 30 modes
    it would take 50 GB. The gradient of a series hₘ is again one, since ∂ₖ hₘ = √mₖ hₘ₋ₖ.
    """

    def __init__(self, points: Array, degree: int) -> None:
        size = points.shape[1]
        self.widths = np.sqrt((points**2).mean(axis=0))
        self.powers = all_powers(size, degree)
        lower = self.powers[: terms(size, degree - 1)]

        # (n, lower): the normalised Hermite polynomials, less their values at the origin.
        scaled = np.vstack([np.zeros(size), points / self.widths])
        of_mode = np.polynomial.hermite_e.hermevander(scaled, degree - 1)
        table = np.tile(1 / root_factorial(lower), (len(scaled), 1))
        for mode in range(size):
            having = np.flatnonzero(lower[:, mode])
            table[:, having] *= of_mode[:, mode, lower[having, mode]]
        table -= table[0]
        self.table = table[1:]

        # (lower, D): the term whose derivative along each mode is that one, and its factor.
        order = np.argsort(keys(self.powers))
        raised = keys((lower[:, None] + np.eye(size, dtype=np.int8)).reshape(-1, size))
        self.raised = order[np.searchsorted(keys(self.powers)[order], raised)].reshape(-1, size)
        # Each unknown is scaled so that its gradient has the mean square 1.
        self.scales = 1 / np.sqrt(self.powers.sum(axis=1).clip(min=1))
        self.factors = np.sqrt(lower + 1.0) * self.scales[self.raised]
        self._first: Array | None = None

    def __call__(self, gradients: Array, weights: Array) -> Polynomial:
        """The best for `gradients` (n, D), whose squared misses count with the `weights` (n,).

        The first call's answer is where later ones start, and they find only a digit or two of
        their distance from it.
        """
        from scipy.sparse import linalg  # slow to import

        root = np.sqrt(weights)[:, None]

        def forward(unknowns: Array) -> Array:
            return (root * (self.table @ (unknowns[self.raised] * self.factors))).ravel()

        def backward(misses: Array) -> Array:
            parts = self.table.T @ (root * misses.reshape(gradients.shape)) * self.factors
            return np.bincount(self.raised.ravel(), parts.ravel(), len(self.powers))

        equations = linalg.LinearOperator((gradients.size, len(self.powers)), forward, backward)
        target = (root * gradients * self.widths).ravel()
        tolerance = 1e-5 if self._first is None else 1e-3
        unknowns = linalg.lsqr(equations, target, 0, tolerance, 1e-9, x0=self._first)[0]
        self._first = unknowns if self._first is None else self._first
        series = Polynomial(self.powers, unknowns * self.scales / root_factorial(self.powers))
        plain = series.smoothed(-1.0).stretched(1 / self.widths)
        return plain.select(plain.powers.sum(axis=1) >= 2)
