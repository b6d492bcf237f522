"""What a problem refuses or remarks on, on both sides of each limit."""

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from hkverify.model import barriers
from tests.small import ABOVE, BELOW, FS, UNITS, posed, same, states_numbers
from tests.support import HBAR


def test_a_step_is_unstable_from_two_radians_and_a_tenth_is_proposed():
    oscillator = hk.Harmonic(1.3 * 2.5**2)
    posed(oscillator, dt=0.8 * BELOW)
    posed(oscillator, dt=9, steps=0)
    with pytest.raises(ValueError, match="unstable") as refusal:
        posed(oscillator, dt=0.8 * ABOVE, units=UNITS)
    states_numbers(str(refusal.value), 0.8 / FS, 2, 0.04 / FS)


@pytest.mark.parametrize(("kink", "is_smooth"), [(BELOW, True), (ABOVE, False)])
def test_a_centre_where_the_formula_fails_moves_aside_unless_it_is_a_kink(kink, is_smooth):
    # Across ±h the gradient jumps by 2h + 2k, and out to 100h it changes by 99h.
    h = 1e-4 * (HBAR / 1.5) ** 0.5
    formula = "(x - 0.8)^2/2 + k*sqrt((x - 0.8)^2)"
    potential = hk.Expression(formula, "x", {"k": (9.9 - 2) / 2 * h * kink})
    if is_smooth:
        same(posed(potential).centres - 0.8, h)
    else:
        with pytest.raises(ValueError, match="not finite"):
            posed(potential)


def test_the_range_of_energies_leaves_out_about_a_thousandth():
    # In an oscillator's ground state the energy has an exponential law, with the mean ħω/2.
    problem = posed(hk.Harmonic(5.2, 0.8, 3.0), hk.Gaussian(0.8, 0, 2.6))
    below, above = stats.expon.cdf(problem.energy_range, 3, HBAR)
    # The chance beyond the k-th of N points has a gamma law.
    for share, k in (below, 2), (1 - above, 5):
        assert 1e-3 < stats.gamma.cdf(4096 * share, k) < 1 - 1e-3


def test_gaussians_cancel_below_a_millionth_and_those_without_a_share_are_left_out():
    one, other = hk.Gaussian(0.8, 0, 1.5), hk.Gaussian(9.0, 0, 1.5)
    posed(state=hk.Superposition([one, one], [3, -3 * (1 - 2.1e-6)]))
    with pytest.raises(ValueError, match="cancel"):
        posed(state=hk.Superposition([one, one], [3, -3 * (1 - 1.9e-6)]))
    state = hk.Superposition([one, other, one], [0.3, 0, -0.4j])
    same([x.share for x in state.clouds(4, one.gamma, HBAR)], [3 / 7, 4 / 7])
    same([x.share for x in state.packets(HBAR)], [0.36, 0.64])


def test_a_force_field_takes_its_own_masses_to_seven_digits():
    field = hk.ForceField([2.5], {(0, 0, 0): 0.1})
    assert posed(field, mass=0.4 * (1 + 0.9e-6)).mass == 0.4
    with pytest.raises(ValueError, match="its own masses"):
        posed(field, mass=0.4 * (1 + 1.1e-6))


def test_barriers_are_opaque_if_each_lets_less_than_forty_e_folds_through():
    def opaque(*heights):
        v = np.array([x for height in heights for x in (-1, height / 4, height, height / 4, -1)])
        return barriers._opaque(v, np.full(len(v), 2.5))  # the action is 5·√(2·height)

    assert opaque(8 * ABOVE, 99)
    assert not any([opaque(99, 8 * BELOW), opaque(99, -0.1)])


@pytest.mark.parametrize(("cubic", "offset"), [(0.4, 0), (0, 1e4)])
def test_a_gradient_may_miss_by_ten_truncation_errors_or_a_thousand_roundings(cubic, offset):
    def check(miss):
        potential = hk.PythonPotential(
            lambda q: cubic * q[:, 0] ** 3 + offset,
            lambda q: 3 * cubic * q**2 + miss,
            lambda q: 6 * cubic * q[..., None],
        )
        potential.check_derivatives(np.array([[0.1]]), np.array([2.0]))

    # The central difference of x³ over ±h is too large by h².
    error = cubic * 0.002**2
    allowed = 10 * 3 * error + 1e3 * np.finfo(float).eps * offset / 0.002
    check(error + allowed * BELOW)
    with pytest.raises(ValueError, match=r"gradient\[0\] is .* differences of its value"):
        check(error + allowed * ABOVE)


def test_a_function_that_refuses_one_position_is_still_asked_for_those_not_beside_it():
    def value(q):
        assert (q != 9).all()
        return q[:, 0]

    found = hk.PythonPotential(value, value, value).survey(np.arange(32.0)[None])
    same(found, np.where(np.arange(32) // 8 == 1, np.nan, np.arange(32)))


def test_a_sparse_force_field_has_the_derivatives_of_its_formula(rng):
    constants = {(k, k, k): 0.1 * (k - 4) for k in range(9)} | {(0, 3, 8): 0.7}
    field = hk.ForceField(np.full(9, 1.2), constants)
    q = rng.normal(size=(9, 3))
    found = field.terms(list(q), None)
    phi = 0.1 * np.arange(-4, 5)[:, None]
    same(found.value, (0.6 * q**2 + phi * q**3 / 6).sum(axis=0) + 0.7 * q[[0, 3, 8]].prod(axis=0))
    same([found.hessian[k, k] for k in range(9)], 1.2 + phi * q)
    same([found.hessian[x] for x in ((3, 8), (0, 8), (0, 3))], 0.7 * q[[0, 3, 8]])
