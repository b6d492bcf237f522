"""Each tolerance is the number of digits asked for, or the rounding of a double."""

import math

import mpmath as mp
import pytest

from reference import _integrate, harmonic, quadrature

# ωt reaches 22 and the exponents 10; both multiply the rounding error of the closed forms.
ROUNDING = 220 * math.ulp(1.0)


def digits_agree(value, expected, digits=30):
    """Compare with a function of no arguments, evaluated in higher precision."""
    with mp.workdps(digits + 20):
        return abs(value - expected()) < mp.mpf(10) ** -digits * max(1, abs(expected()))


@pytest.mark.parametrize(("p", "digits"), [(-1.25, 30), (40.0, 30), (2.0, 60)])
def test_overlap_of_equal_widths(p, digits):
    def closed():
        q, q0, p0, gamma, hbar = map(mp.mpf, (0.7, -0.2, 0.4, 1.9, 0.6))
        distance = gamma * (q - q0) ** 2 + (p - p0) ** 2 / gamma
        return mp.exp((-distance / 4 + 0.5j * (p + p0) * (q - q0)) / hbar)

    value = quadrature.overlap((0.7, p, 1.9), (-0.2, 0.4, 1.9), hbar=0.6, digits=digits)
    assert digits_agree(value, closed, digits)


def test_overlap_of_very_different_widths():
    value = quadrature.overlap((3, 1, 2**-10), (3, 1, 2**10), hbar=0.6)
    assert digits_agree(value, lambda: mp.sqrt(2 / mp.mpf(2**10 + 2**-10)))


@pytest.mark.parametrize("a", [2, 3.3, 4])
def test_densities_are_normalised_against_dz(a):
    assert digits_agree(quadrature.density_norm(a, gamma=0.00456, hbar=0.6), lambda: 1)


@pytest.mark.parametrize(("power", "radius"), [(1, math.inf), (2, math.inf), (0.5, 3), (-1, 4)])
def test_overlap_moments(power, radius):
    value = quadrature.overlap_moment(power, gamma=0.3, hbar=0.6, radius=radius)
    assert digits_agree(value, lambda: -2 * mp.expm1(-power * mp.mpf(radius) ** 2 / 2) / power)


def test_husimi_second_moment_is_the_area_and_diverges():
    assert digits_agree(quadrature.overlap_moment(0, gamma=0.3, radius=30), lambda: 30**2)
    assert quadrature.overlap_moment(0, gamma=0.3) == mp.inf
    assert quadrature.initial_variance(2, 3) == mp.inf


@pytest.mark.parametrize(("a", "dimension"), [(4, 1), (4, 8), (2.001, 3), (50, 2), (4, 64)])
def test_initial_variance(a, dimension):
    value = quadrature.initial_variance(a, dimension)
    assert digits_agree(value, lambda: (mp.mpf(a) ** 2 / (2 * (mp.mpf(a) - 2))) ** dimension - 1)


def test_harmonic_variance():
    system = {"gamma": 2.9, "omega": 1.3, "mass": 0.8}
    expected = 4 * abs(harmonic.prefactor(17.0, **system)) ** 2 - 1
    assert abs(quadrature.harmonic_variance(17.0, **system) / expected - 1) < ROUNDING


@pytest.mark.parametrize("t", [0.0, 3.9, 17.0])
def test_herman_kluk_is_exact_for_an_oscillator(t):
    system = {"q": 0.7, "p": -0.9, "gamma": 1.9, "omega": 1.3, "mass": 0.8, "hbar": 0.6}
    value = quadrature.herman_kluk_harmonic(0.3, t, digits=16, **system)
    assert abs(complex(value) - harmonic.wavefunction(0.3, t, **system)) < ROUNDING


def test_global_precision_is_neither_used_nor_changed():
    with mp.workdps(7):
        value = quadrature.harmonic_variance(0.0, gamma=2.9, omega=1.3)
        assert mp.mp.dps == 7
    assert digits_agree(value, lambda: 3)


def test_unconverged_quadrature_raises():
    with mp.workdps(40):
        with pytest.raises(ArithmeticError, match="missed 30 digits"):
            _integrate.gaussian_integral(lambda x: -(x**4), 1, 30)
        with pytest.raises(ArithmeticError, match="missed 30 digits"):
            _integrate.line_integral(lambda x: abs(x - 0.3), [0, 1], 30)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("gamma of ket", lambda: quadrature.overlap((0, 0, 1), (0, 0, -1))),
        ("bra", lambda: quadrature.overlap((0, 0), (0, 0, 1))),
        ("digits", lambda: quadrature.density_norm(4, gamma=1, digits=0)),
        ("radius", lambda: quadrature.overlap_moment(1, gamma=1, radius=math.nan)),
        ("dimension", lambda: quadrature.initial_variance(4, 1.5)),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"^{name} "):
        call()
