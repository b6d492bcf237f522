"""What a well's series leaves out, and where a well or a request is refused."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.formula.polynomial import Polynomial
from hkverify.vibrations import well
from hkverify.vibrations.hamiltonian import Hamiltonian
from tests.small import ABOVE, BELOW, normal_modes, same
from tests.support import HBAR, MASS

STATES = np.array([[0, 0], [0, 1]])


def test_the_misfit_is_the_norm_of_what_the_series_leaves_out_in_each_state():
    def misfit(left_out):
        # H₂(x)/2 is x² − ½, and H₁(y)/√2 is √2·y.
        series = Polynomial(np.array([[2, 1]]), np.array([0.3]))

        def excess(x):
            return 0.3 * (2 * x[0] ** 2 - 1) * 2**0.5 * x[1] + left_out(x)

        return well.Expansion(Hamiltonian(np.ones(2), series), 0.0, excess).misfit(STATES)

    same(misfit(lambda x: np.where(x[0] < 1, -0.07, np.nan)), 0.07)
    # ⟨y²⟩ is n + ½. Its 2048 points fix the root to 3% or better.
    assert misfit(lambda x: 0.2 * x[1]) == pytest.approx(0.2 * np.sqrt([0.5, 1.5]), rel=3 * 0.03)


def test_quadrature_keeps_to_where_the_potential_has_values():
    def series(reach):
        def excess(x):
            return np.where(np.abs(x[0]) < reach, 0.1 * x[0] ** 2, np.nan)

        return well.by_quadrature(excess, np.ones(1)).coefficients

    outermost = 1.5**0.5  # of three points
    same(series(outermost * ABOVE), series(np.inf))
    with pytest.raises(ValueError, match="not finite within the ground state"):
        series(outermost * BELOW)


@pytest.mark.parametrize("minimum", [-2.01, 3.01])
def test_a_tables_minimum_must_lie_between_its_ends(minimum):
    x = np.linspace(-2, 3, 11)
    with pytest.raises(ValueError, match="no minimum between its ends"):
        normal_modes(hk.Tabulated(x, (x - minimum) ** 2), x[[5]], MASS[:1], HBAR)
    inside = hk.Tabulated(x, (x - 0.99 * minimum) ** 2)
    same(normal_modes(inside, x[[5]], MASS[:1], HBAR).centre, 0.99 * minimum)


def test_a_mode_is_a_zero_mode_if_it_is_ten_thousand_times_slower():
    def omega(ratio):
        potential = hk.Harmonic(MASS[:2] * 9 * np.array([1, ratio]))
        return normal_modes(potential, np.zeros(2), MASS[:2], HBAR).omega

    same(omega(1e-8 * ABOVE), [3e-4 * ABOVE**0.5, 3])
    for ratio, word in (BELOW, "zero mode"), (-BELOW, "zero mode"), (-ABOVE, "saddle"):
        with pytest.raises(ValueError, match=rf"(?=.*{word}).* along \[0, 1\]"):
            omega(1e-8 * ratio)
