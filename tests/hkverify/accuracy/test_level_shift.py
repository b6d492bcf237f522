"""The shift of the levels: its arithmetic, perturbation theory, and packets that have no levels."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy.findings import level_shift
from hkverify.accuracy.modes import find_modes, has_levels, pilot_paths
from hkverify.model.problem import pose
from tests.small import same
from tests.support import HBAR


@pytest.mark.parametrize("shift", [0.0, 1e-4, -0.02, 0.08])
def test_a_common_shift_of_up_to_some_line_widths_is_found(shift):
    times = np.linspace(0, 60, 601)
    true = np.exp(-1j / HBAR * np.outer(times, [0.4, 1.1, 1.75])) @ [0.5, 0.3, 0.2]
    ours = true * np.exp(-1j / HBAR * shift * times)
    assert level_shift(ours, true, times, HBAR) == pytest.approx(shift, abs=1e-12)


@pytest.mark.parametrize("observe", [hk.Autocorrelation(), hk.Expectation("x", [400])], ids=repr)
def test_a_weak_quartic_term_lowers_the_levels_as_first_order_says(measured, observe):
    # At short times the method moves in V − ħ²V⁗/32γ², which for λx⁴ is lower by 3λ/4.
    result = hk.audit(
        hk.Expression("x^2/2 + 0.002*x^4", "x"),
        hk.Gaussian(0.5, 0, 1),
        dt=0.02,
        steps=400,
        trajectories=4096,
        points="sobol",
        seed=1,
        observe={"it": observe},
    )
    # The next order is λ·t·⟨x²⟩ times some tens, and the noise as much.
    assert result["it"].budget.level_shift == pytest.approx(-0.75 * 0.002, rel=0.2)


@pytest.mark.parametrize(
    ("formula", "bound"),
    [
        *[(x, False) for x in ("2*sech(x)^2", "exp(-x)", "x", "-1.5*exp(-x^2)", "-tanh(2*x)")],
        *[(x, True) for x in ("x^2/2", "0.01*x^4 - 0.5*x^2", "9*(1 - exp(-0.2*(x + 3)))^2")],
    ],
)
def test_only_a_packet_between_walls_has_levels(formula, bound):
    potential = hk.Expression(f"{formula} + y^2", ["x", "y"])
    options = {"dt": 0.05, "steps": 20, "mass": 1.0, "hbar": 1.0, "integrator": "verlet"}
    problem = pose(potential, hk.Gaussian([-3, 0], [1, 0], 1), **options)
    assert has_levels(problem, find_modes(problem, pilot_paths(problem, "numpy", 20))) == bound


def test_a_level_shift_weighs_times_as_the_square_of_a_spectrums_window():
    times = np.linspace(0, 12, 400)
    # A small turn of the phase is fitted by a straight line through the origin.
    turn, weights = 1e-5 * times**2, np.exp(-((times / 3) ** 2))
    expected = HBAR * (weights * times) @ turn / ((weights * times) @ times)
    same(level_shift(0.8 * np.exp(-1j * turn), np.full(400, 0.6), times, HBAR), expected, 1e-6)
