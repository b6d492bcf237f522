"""The energy that Herman–Kluk's levels lack, against perturbation theory and exact levels."""

import numpy as np
import pytest
from scipy import linalg, special

import hkverify as hk
from hkverify.accuracy.level_shift import missing_energy
from hkverify.model.problem import pose
from tests.support import HBAR


def missing(potential, state, mass=1.0, hbar=1.0):
    options = {"dt": 1e-3, "steps": 0, "integrator": "verlet"}
    return missing_energy(pose(potential, state, mass=mass, hbar=hbar, **options))


def test_morse_levels_lack_nothing():
    assert abs(missing(hk.Morse([9, 14], 0.25), hk.Gaussian([0.8, -1], 0, 1.5), 1.3, HBAR)) < 1e-8


@pytest.mark.parametrize("formula", ["2*sech(x)^2", "exp(-x)", "x", "-x^2 + x^3/1e9"])
def test_no_well_no_shift(formula):
    assert missing(hk.Expression(formula, "x"), hk.Gaussian(-3, 1, 1)) == pytest.approx(0, abs=1e-9)


def test_weak_quartic_and_cubic_terms():
    mass, omega, cubic, quartic = 1.3, 0.9, 2e-3, 1e-5
    potential = hk.Expression(f"{mass * omega**2 / 2}*x^2 + {cubic}*x^3 + {quartic}*x^4", "x")
    square = HBAR / (mass * omega)
    expected = 3 / 8 * quartic * square**2 - 7 / 16 * cubic**2 * square**3 / (HBAR * omega)
    found = missing(potential, hk.Gaussian(0.3, 0.1, 1.0), mass, HBAR)
    assert found == pytest.approx(expected, rel=2e-3)  # the next order is 100 times the terms


def test_a_purely_quartic_well_where_no_expansion_holds():
    level, x, dx = 6, *np.linspace(-5, 5, 8001, retstep=True)
    bands = 1 / dx**2 + x**4, np.full(len(x) - 1, -0.5 / dx**2)
    true = linalg.eigvalsh_tridiagonal(*bands, select="i", select_range=(level, level))[0]
    torus = (2 * np.pi * (level + 0.5) / (2**0.5 * special.beta(0.25, 1.5))) ** (4 / 3)
    state = hk.Gaussian(0, np.sqrt(2 * (true - 0.7)), 2.0)  # its zero-point energy is 0.7
    # The shift falls like E^(−1/2), and is averaged from E/2 to 3E/2; the grid is off by 2e-4.
    assert missing(hk.Expression("x^4", "x"), state) == pytest.approx(true - torus, rel=0.1)


@pytest.mark.parametrize("powers", [(1, 2, 0), (2, 1, 0), (1, 1, 1)], ids=str)
def test_cubic_couplings_against_the_sum_over_states(powers):
    omega, coupling, size = np.array([1.0, 1.37, 2.9]), 1e-3, 8
    lower = np.diag(np.sqrt(np.arange(1, size)), 1)
    q = (lower + lower.T) / np.sqrt(2)
    squares = [np.linalg.matrix_power(q, n) ** 2 for n in powers]
    energies = np.tensordot(omega, np.indices((size,) * 3), 1)

    def second_order(*n):
        weights = np.einsum("a,b,c->abc", *(s[k] for s, k in zip(squares, n, strict=True)))
        gaps = np.where(weights > 0, energies[n] - energies, 1)
        return coupling**2 * (weights / gaps).sum()

    # That is a quadratic in each n + ½. Its constant term is what the tori lack.
    to_zero = [15 / 8, -10 / 8, 3 / 8]
    expected = sum(np.prod([to_zero[k] for k in n]) * second_order(*n) for n in np.ndindex(3, 3, 3))
    term = "*".join(f"{x}^{n}" for x, n in zip("xyz", powers, strict=True))
    potential = hk.Expression(f"(x^2 + 1.37*y^2 + 2.9*z^2)/2 + {coupling}*{term}", ["x", "y", "z"])
    found = missing(potential, hk.Gaussian([0.3] * 3, 0, 1), 1 / omega)
    assert found == pytest.approx(expected, rel=1e-3)
