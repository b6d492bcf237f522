"""The numbers behind the warnings."""

import math

import numpy as np
import pytest

import hkverify as hk
from hkverify.diagnostics import on_values
from hkverify.engines import step_error as step_bias
from hkverify.model.states.gaussian import normalisation
from hkverify.observables.tally import Tally
from tests.support import HBAR, HESSIAN, MASS, packet, prepare, small_run


def posed(**changes):
    return small_run(run=prepare, **{"observe": {"c": hk.Autocorrelation()}} | changes).job.problem


def oscillator(**changes):
    state = hk.Gaussian(**packet(3))
    return posed(potential=hk.Harmonic(np.abs(HESSIAN)), state=state, mass=MASS, **changes)


def squares(problem):
    """F·F/m and v·V″·v at the points that the estimates start from."""
    (q, p), hessian = problem.scatter(64), np.abs(HESSIAN)
    v = p / MASS[:, None]
    return (hessian @ q) ** 2 / MASS[:, None], hessian[..., None] * v[:, None] * v


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("order4", 4), ("order6", 6)])
def test_rough_bias_adds_the_moduli_of_verlets_error_terms(integrator, order):
    problem = oscillator(integrator=integrator)
    force, bending = squares(problem)
    turn = 0.1 * math.sqrt(np.linalg.eigvals(np.abs(HESSIAN) / MASS).real.max())
    expected = (force.sum() + np.abs(bending).sum()) / 64 * 0.1**2 / 48 * turn ** (order - 2)
    assert step_bias.rough_bias(problem) == pytest.approx(expected, rel=1e-12, abs=0)


def test_step_bias_is_that_of_verlets_shadow_hamiltonian():
    problem = oscillator(dt=0.001)
    force, bending = squares(problem)
    expected = (2 * bending.sum() - force.sum()) / 64 * 0.001**2 / 24
    # The terms change by a few ω·dt within the step.
    assert step_bias.step_bias(problem, "numpy", 1) == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("outside", "all_kept", "too_low"), [(0, True, True), (0.1, True, False), (0, False, False)]
)
def test_a_low_norm_warns_only_if_nothing_is_known_to_be_lost(outside, all_kept, too_low):
    problem, count, error = posed(), 400, 0.1
    what = hk.Wavefunction(np.arange(4) / 4, [7])

    def warns(norm):
        square = norm**2 + error**2
        height = count * math.sqrt(square) / normalisation(problem.gamma, HBAR)
        sums = {
            "total": np.full((1, 4), height + 0j),
            "square": np.array([count * (error**2 * (count - 1) + square * (not outside))]),
            "probability": np.ones(1),
            "outside": np.array([outside]),
            "aliased": np.zeros(1),
        }
        found = on_values.of_value(what, problem, Tally(count, sums), all_kept)
        return any(x.code == "norm_not_one" and "the norm is" in x.text for x in found)

    assert [warns(norm) for norm in (0.6, 0.9, 1.1, 1.4)] == [too_low, False, False, True]
