"""Arbitrary-precision integration that checks its own convergence."""

import itertools
from collections.abc import Callable, Sequence

import mpmath as mp


def gaussian_integral(exponent: Callable[..., mp.mpc], dimension: int, digits: int) -> mp.mpc:
    """Return ∫exp(exponent(*z)) dz for a complex quadratic exponent, by a trapezoid sum.

    The error is below 10^−digits times the integral of the modulus. The exponent's coefficients
    only place the lattice, and a second, shifted lattice must give the same sum.
    """
    curvature, slope = _coefficients(exponent, dimension)
    spread = curvature.apply(mp.re) ** -1
    peak = spread * slope.apply(mp.re)
    # The integrand's Fourier transform is a Gaussian too; no alias may fall inside it.
    carrier = (slope - curvature * peak).apply(mp.im)
    bandwidth = (curvature**-1).apply(mp.re) ** -1
    sigmas = mp.sqrt(2 * (digits + 3) * mp.log(10))
    indices = range(dimension)
    steps = [2 * mp.pi / (abs(carrier[k]) + sigmas * mp.sqrt(bandwidth[k, k])) for k in indices]
    counts = [int(sigmas * mp.sqrt(spread[k, k]) / steps[k]) + 1 for k in indices]

    def trapezoid(shift: float) -> mp.mpc:
        axes = [
            [peak[k] + steps[k] * (n + shift / (k + 1)) for n in range(-counts[k], counts[k] + 1)]
            for k in indices
        ]
        return mp.fprod(steps) * mp.fsum(mp.exp(exponent(*z)) for z in itertools.product(*axes))

    value = trapezoid(0.0)
    modulus = abs(mp.exp(exponent(*peak))) * mp.sqrt(mp.det(2 * mp.pi * spread))
    _require_converged(abs(value - trapezoid(0.5)) / modulus, digits)
    return value


def line_integral(
    integrand: Callable[[mp.mpf], mp.mpf], points: Sequence[mp.mpf], digits: int
) -> mp.mpf:
    """Return the integral of a positive function through `points`, by tanh-sinh quadrature."""
    # mpmath stops on an absolute error, so a rough first pass brings the integral to order one.
    scale = mp.quad(integrand, points, maxdegree=2)
    value, error = mp.quad(lambda x: integrand(x) / scale, points, error=True)
    _require_converged(error / value, digits)
    return value * scale


def _coefficients(exponent: Callable[..., mp.mpc], dimension: int) -> tuple[mp.matrix, mp.matrix]:
    """Return A and b of the exponent c + b·z − zᵀAz/2, by differences that are exact for it."""

    def at(*directions: int) -> mp.mpc:
        return exponent(*(mp.mpf(directions.count(k)) for k in range(dimension)))

    indices = range(dimension)
    curvature = mp.matrix([[at(j) + at(k) - at(j, k) - at() for j in indices] for k in indices])
    return curvature, mp.matrix([at(k) - at() + curvature[k, k] / 2 for k in indices])


def _require_converged(error: mp.mpf, digits: int) -> None:
    if not error <= mp.mpf(10) ** -digits:
        raise ArithmeticError(f"quadrature missed {digits} digits: error {mp.nstr(error, 3)}")
