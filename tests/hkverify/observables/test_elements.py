"""Matrix elements between two Gaussians against mpmath, and the pair sums on both engines."""

import mpmath
import numpy as np
import pytest
from scipy import special

import hkverify as hk
from hkverify import engines
from hkverify.engines.interface import PAIRED, Form, Frame, Sample
from hkverify.model.problem import pose
from hkverify.observables import pairing as pairs
from hkverify.observables.observable import Snapshot
from hkverify.observables.operators import parse
from reference import states
from reproduce.claims.evidence import ROUNDING, mean_is
from tests.support import HBAR, MASS, holds, needs_numba, packet, shared

mp = mpmath.mp.clone()
mp.dps = 20
GAMMA, BRA, KET = 1.7, (0.9, -0.6), (-0.2, 0.8)
MORSE = hk.Morse(9.0, 0.25, 0.1, 0.3)


def element(text, bra, ket, gamma, potential, engine, copies=1):
    """⟨bra|A|ket⟩ as the library sums it, from the real parts for the weights 1 and −i."""
    size = len(np.atleast_1d(bra[0]))
    options = {"mass": MASS[:size], "hbar": HBAR, "integrator": "verlet", "frozen_gamma": gamma}
    problem = pose(potential, hk.Gaussian(**packet(size)), dt=0.1, steps=0, **options)

    def frame(point, weight):
        q, p = (np.tile(np.reshape(x, (size, 1)), copies) for x in point)
        ones = np.ones(copies)
        return Frame(Sample(q, p, weight * ones + 0j, ones), q, p, ones + 0j, 0 * ones, ones > 0)

    parts = []
    for weight in 1, -1j:
        frames = [frame(bra, 1), frame(ket, weight)]
        snapshot = Snapshot(problem, frames, 4, engines.load(engine), lambda: None)
        sums = pairs.pair_sums([parse(text, problem)], snapshot)[0][0]
        parts.append(sums["sums"][0, 1] / sums["pairs"][1])
    return complex(*parts)


def gaussian(q, p):
    height = (GAMMA / mp.pi / HBAR) ** 0.25
    return lambda x: height * mp.exp((-GAMMA * (x - q) ** 2 / 2 + 1j * p * (x - q)) / HBAR)


def momentum(f, power=1):
    return lambda x: (-1j * HBAR) ** power * mp.diff(f, x, power)


def times(g, f):
    return lambda x: g(x) * f(x)


def weyl(f):
    """q²p² in symmetric order, by McCoy's formula."""
    a, b, c = (momentum(times(lambda x, k=k: x ** (2 - k), f), 2) for k in range(3))
    return lambda x: (a(x) + 2 * x * b(x) + x**2 * c(x)) / 4


def morse(x):
    return 0.3 + 9 * (1 - mp.exp(-0.25 * (x - 0.1))) ** 2


#: What each operator makes of a function.
APPLIED = {
    "norm": lambda f: f,
    "q^4 - 2*x": lambda f: times(lambda x: x**4 - 2 * x, f),
    "p1^3": lambda f: momentum(f, 3),
    "q*p": lambda f: lambda x: x * momentum(f)(x) - 0.5j * HBAR * f(x),
    "q^2*p^2": weyl,
    "q*sin(2*q) + cosh(q)": lambda f: times(lambda x: x * mp.sin(2 * x) + mp.cosh(x), f),
    "potential": lambda f: times(morse, f),
    "kinetic": lambda f: lambda x: momentum(f, 2)(x) / (2 * MASS[0]),
    "energy": lambda f: lambda x: momentum(f, 2)(x) / (2 * MASS[0]) + morse(x) * f(x),
    "q > 0.5": lambda f: times(lambda x: x > 0.5, f),
    "2*q <= -2": lambda f: times(lambda x: x < -1, f),
}


@shared
def by_quadrature(text):
    bra, ket = gaussian(*BRA), APPLIED[text](gaussian(*KET))
    limits = [-6, -1, 0.5, 6]
    return complex(mp.quad(lambda x: mp.conj(bra(x)) * ket(x), limits, method="gauss-legendre"))


@pytest.mark.parametrize("text", APPLIED)
def test_elements_against_quadrature(engine, text):
    exact = by_quadrature(text)
    assert element(text, BRA, KET, GAMMA, MORSE, engine) == pytest.approx(exact, abs=ROUNDING)


def test_a_slanted_half_space_and_a_mixed_polynomial_with_a_full_width_matrix(engine):
    gamma, bra, ket = packet(2)["gamma"], ([0.9, 0.1], [-0.6, 0.3]), ([0.2, -0.5], [0.8, 0.1])
    # In u = x − y and y, the border is a line of the grid, where Gauss's points converge fast.
    nodes, weights = np.polynomial.legendre.leggauss(90)

    def integral(u_from, function):
        half = (9 - u_from) / 2
        u, y = np.meshgrid(u_from + half * (nodes + 1), 7 * nodes)
        points = np.array([u + y, y])
        left, right = (value(z, np.moveaxis(points, 0, -1)) for z in (bra, ket))
        return 7 * half * weights @ (left.conj() * function(points) * right) @ weights

    def value(z, x):
        d, height = x - z[0], np.linalg.det(gamma / (np.pi * HBAR)) ** 0.25
        return height * np.exp((-(d @ gamma * d).sum(axis=-1) / 2 + 1j * d @ z[1]) / HBAR)

    def x_times_py(x):  # p_y applied to the ket
        return x[0] * (
            ket[1][1] + 1j * np.tensordot(gamma[1], x - np.reshape(ket[0], (2, 1, 1)), 1)
        )

    for text, exact in {
        "q1 - q2 > 0.5": integral(0.5, lambda x: 1),
        "x*py + q1^2*q2^2": integral(-9, lambda x: x_times_py(x) + (x[0] * x[1]) ** 2),
    }.items():
        found = element(text, bra, ket, gamma, hk.Harmonic(1), engine)
        assert found == pytest.approx(exact, abs=ROUNDING)


def test_a_potential_without_a_closed_integral_has_no_bias(engine):
    potential = hk.Expression("3/cosh(x)^2 - 1/(1 + x^2)", ["x"])
    x = np.linspace(-8, 8, 400)
    bra, ket = (states.gaussian(x, q=q, p=p, gamma=GAMMA, hbar=HBAR) for q, p in (BRA, KET))
    exact = np.trapezoid(bra.conj() * potential(x) * ket, x)
    # The noise follows from the points, so each run moves one of them by a negligible amount.
    kets = [(KET[0] + 1e-7 * k, KET[1]) for k in range(30)]
    found = np.array([element("potential", BRA, z, GAMMA, potential, engine, 128) for z in kets])
    holds(mean_is("real", found.real, exact.real), mean_is("imaginary", found.imag, exact.imag))
    assert found.std() < abs(exact) / 2  # so that the comparison can fail


@needs_numba
def test_the_compiled_error_function_holds_everywhere(rng):
    zeta = rng.normal(size=(500, 2)).view(complex)[:, 0] * 10 ** rng.uniform(-3, 1.2, 500)
    # One pair for each value, whose overlap keeps the term at most 1, as Gaussians do.
    exponent = -(zeta.imag**2) + 1j * rng.uniform(-9, 9, 500)
    rows = np.full((2, 2, 1, 500, 2, PAIRED), -1e4 + 0j)
    rows[0, 0, 0, :, 0, 0], rows[1, 0, 0, :, 0, 0], rows[:, 1, 0, :, 1, 0] = exponent, zeta, 0
    forms = [Form("exponent", *rows[0]), Form("half space", *rows[1])]
    found = engines.load("numba").sum_pairs(forms)[:, :, 0, 1]
    safe = np.abs(zeta.imag) < 25
    exact = [np.exp(exponent).real, (np.exp(exponent) * special.erfc(zeta * safe) / 2).real]
    np.testing.assert_allclose(found[:, safe], np.array(exact)[:, safe], atol=ROUNDING)
