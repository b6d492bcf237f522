import math

import numpy as np
import pytest

import hkverify as hk
from reference import morse, quadrature
from reproduce.claims.evidence import ROUNDING


@pytest.mark.parametrize(("dimension", "a"), [(1, 4.0), (3, 2.5), (8, 9.0)])
def test_initial_variance_is_the_integral(dimension, a):
    exact = float(quadrature.initial_variance(a, dimension))
    assert hk.initial_variance(dimension, a) == pytest.approx(exact, rel=ROUNDING)


def test_husimi_variance_is_infinite():
    assert hk.initial_variance(2, a=2) == math.inf


@pytest.mark.parametrize("gamma", [0.3, 1.17, 5.0])
def test_harmonic_variance_is_the_integral(gamma):
    problem = {"gamma": gamma, "omega": 0.9, "mass": 1.3}
    exact = float(quadrature.harmonic_variance(2.0, **problem))
    assert hk.harmonic_variance(2.0, **problem) == pytest.approx(exact, rel=ROUNDING)


def test_fit_recovers_a_power_law():
    n = 100 * 2 ** np.arange(9)
    assert hk.fit_power_law(n, 2.5 * n**-0.43) == pytest.approx((2.5, 0.43), rel=ROUNDING)


def test_morse_from_anharmonicity_has_the_promised_levels():
    potential = hk.Morse.from_anharmonicity(0.9, 0.02, v_eq=0.3, mass=1.3, hbar=0.7)
    levels = morse.levels(
        depth=float(potential.depth), decay=float(potential.decay), v_eq=0.3, mass=1.3, hbar=0.7
    )
    n = np.arange(len(levels)) + 0.5
    np.testing.assert_allclose(levels, 0.3 + 0.7 * 0.9 * (n - 0.02 * n**2), rtol=ROUNDING)
