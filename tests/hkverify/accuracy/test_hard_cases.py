"""Budgets where no formula would do: humps, steps, resonances and free packets.

The truth is from `reference`. A measured total must be within a factor 1.5, an estimated one 2.
"""

import numpy as np
import pytest
from scipy.stats import special_ortho_group

import hkverify as hk
from reference import split_operator, states
from tests.calibration.generator import Rotated
from tests.support import doubts_expected, shared

RUN = {"trajectories": 8192, "points": "sobol", "seed": 1}
X = np.linspace(-10, 10, 256)
LONG = np.linspace(-80, 80, 1024)


@shared
def solved(formula, axes, packet, dt, steps):
    """C at every step and the last ψ, with a sixteenth of the step's error."""
    potential = hk.Expression(formula, list("xy"[: len(axes)]))
    start = states.gaussian(axes, **packet)
    values = potential(*np.meshgrid(*axes, indexing="ij"))
    found = split_operator.solve(values, start, axes, dt=dt / 4, steps=4 * steps)
    return found.autocorrelation[::4], found.psi


def audited(formula, axes, packet, dt, steps, **observe):
    potential = hk.Expression(formula, list("xy"[: len(axes)]))
    state = hk.Gaussian(**packet)
    result = hk.audit(potential, state, dt=dt, steps=steps, observe=observe, **RUN)
    return result, *solved(formula, axes, packet, dt, steps)


def assert_right(estimate, true, about, measured):
    error = estimate.distance(true).max()
    assert error == pytest.approx(about, rel=0.15)
    assert estimate.budget.measured == measured
    factor = 1.5 if measured else 2
    assert error / factor < estimate.budget.total.max() < error * factor


def test_a_hump_narrower_than_the_packet(measured):
    packet = {"q": 2.5, "p": 0, "gamma": 1}
    observe = {"c": hk.Autocorrelation(), "psi": hk.Wavefunction(X), "e": hk.Ensemble()}
    result, c, psi = audited("x^2/2 + 0.1*exp(-8*x^2)", (X,), packet, 0.04, 2000, **observe)
    assert_right(result["c"], c, 0.28, measured)
    assert_right(result["psi"], psi, 0.38, measured)
    assert result["e"].budget.measured == measured
    assert result["e"].budget.method == pytest.approx(result["psi"].budget.method, rel=0.1)


def test_a_result_that_breaks_its_own_bound_is_not_trusted(measured):
    packet = {"q": 0, "p": 0, "gamma": 1}
    with pytest.warns(hk.AccuracyWarning, match="cannot exceed 1"):
        result, c, _ = audited(
            "x^2/2 + 0.1*exp(-2*x^2)", (X,), packet, 0.04, 1500, c=hk.Autocorrelation()
        )
    assert_right(result["c"], c, 0.73, measured)
    assert "throughout" not in result["c"].budget.advice
    assert "trajectories" not in result["c"].budget.advice


def test_reflection_from_a_step(measured):
    packet = {"q": -12, "p": 1, "gamma": 0.15}
    reflected = hk.Expectation("x < 0", [500])
    result, _, psi = audited("-tanh(2*x)", (LONG,), packet, 0.05, 500, reflected=reflected)
    true = (np.abs(psi[0, LONG < 0]) ** 2).sum() * (LONG[1] - LONG[0])
    assert true == pytest.approx(0.0744, abs=5e-4)
    assert_right(result["reflected"], true, 0.048, measured)


def test_a_free_packet_has_no_levels_to_shift(measured):
    packet = {"q": -12, "p": 1, "gamma": 0.15}
    result, c, _ = audited("-1.5*exp(-x^2)", (LONG,), packet, 0.05, 500, c=hk.Autocorrelation())
    budget = result["c"].budget
    assert (budget.level_shift, budget.measured) == (0, measured)
    assert max(budget.total.max(), result["c"].distance(c).max()) < 0.003


DEGENERATE = "(x^2 + y^2)/2 + 0.03*x^2*y^2"
PLANE = (np.linspace(-6, 6, 32),) * 2


def test_degenerate_modes_coupled_by_their_squares(measured):
    packet = {"q": [0, 0], "p": 0, "gamma": 1}
    result, c, _ = audited(DEGENERATE, PLANE, packet, 0.05, 1000, c=hk.Autocorrelation())
    assert_right(result["c"], c, 0.17, measured)


@doubts_expected
@pytest.mark.parametrize(
    ("formula", "strengths", "axes", "q", "about"),
    [
        ("x^2/2 + 0.1*exp(-8*x^2)", {"hump": 0.1, "coupling": 0}, (X,), [2.5], 0.14),
        (DEGENERATE, {"hump": 0, "coupling": 0.03}, PLANE, [0, 0], 0.15),
    ],
    ids=["hump", "x²y²"],
)
def test_the_same_among_five_rotated_modes_of_one_frequency(formula, strengths, axes, q, about):
    dt, steps = 0.05, 800
    c, _ = solved(formula, axes, {"q": q, "p": 0, "gamma": 1}, dt, steps)
    c = c * np.exp(-0.5j * (5 - len(q)) * dt * np.arange(steps + 1))
    # One formula for both, and so one kernel.
    both = "(x^2 + y^2 + z^2 + u^2 + v^2)/2 + hump*exp(-8*x^2) + coupling*x^2*y^2"
    whole = hk.Expression(both, list("xyzuv"), strengths)
    rotation = special_ortho_group.rvs(5, random_state=3)
    result = hk.audit(
        Rotated(whole, rotation),
        hk.Gaussian(np.pad(q, (0, 5 - len(q))) @ rotation, 0, 1),
        dt=dt,
        steps=steps,
        observe={"c": hk.Autocorrelation(range(0, steps + 1, 2))},
        sampling="husimi",
        **RUN,
    )
    assert_right(result["c"], c[::2], about, measured=False)
    # The potential separates, so no other width was needed.
    step, cuts = result["c"].side_signals
    assert (step.part, cuts.part, cuts.stencils.tolist()) == ("time_step", "method", [[1, -1]])
    # The cuts' quantum product is the truth, but for their own step's error, (ω·dt)²·E·t/24.
    assert np.abs(cuts.signals[1] - c[::2]).max() < 0.2**2 * 6 * dt * steps / 24
