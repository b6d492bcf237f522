"""The time step that is chosen when only a time is given."""

import math

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import step_choice
from hkverify.engines.step_error import term_error
from hkverify.model.problem import pose
from reference import estimator, morse
from tests.support import HBAR

MASS, START = 1.3, {"q": 0.8, "p": -0.5, "gamma": 1.5}


def posed(potential):
    options = {"dt": 0.1, "steps": 0, "mass": MASS, "hbar": HBAR, "integrator": "verlet"}
    return pose(potential, hk.Gaussian(**START), **options)


MORSE = posed(hk.Morse(9.0, 0.25))


@pytest.mark.parametrize(("time", "dt", "steps"), [(4.99, 0.05, 100), (30.0, 0.01, 1000)])
def test_pilots_error_is_twice_the_distance_of_a_typical_term(time, dt, steps):
    (q,), (p,) = MORSE.scatter(64)
    alpha = (1.5 * (q - 0.8) + 1j * (p + 0.5)) / math.sqrt(2 * 1.5 * HBAR)
    x, stops = np.linspace(-12, 20, 321), (steps * np.array([5, 7, 9, 10])) // 10
    options = {"mass": MASS, "hbar": HBAR, **START}
    coarse, fine = (
        estimator.follow(
            morse.potential(depth=9.0, decay=0.25), alpha, dt=dt / n, at=n * stops, **options
        )
        for n in (1, 2)
    )
    shares = [
        np.linalg.norm(coarse.integrand(x, k) - fine.integrand(x, k), axis=0)
        / np.linalg.norm(fine.integrand(x, k), axis=0)
        for k in range(4)
    ]
    expected = 2 * np.median(shares, axis=1).max() * max(time / (steps * dt), 1)
    # The library keeps the leading order of a distance that is below 0.001.
    assert term_error(MORSE, "numpy", time, dt, "verlet") == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize(
    ("given", "order", "chosen"),
    [(None, 4, "order4"), ("verlet", 2, "verlet"), ("order6", 6, "order6")],
)
@pytest.mark.parametrize("enough", [0.05, 0.006])
def test_step_is_just_short_enough(monkeypatch, given, order, chosen, enough):
    def error(problem, engine, time, dt, integrator):
        return 1e-3 * (dt / enough) ** order if integrator == chosen else 1.0

    monkeypatch.setattr(step_choice, "term_error", error)
    dt, integrator = step_choice.choose(MORSE, "numpy", 25.0, given, [])
    assert integrator == chosen
    # A tenth is kept in hand, and rounding the count to two digits may cost another.
    assert 0.9 / 1.1 * enough <= dt <= enough


@pytest.mark.parametrize(("given", "floor"), [("order4", 30), ("order6", 30), ("verlet", 900)])
def test_chaos_cannot_shorten_the_step_without_end(monkeypatch, given, floor):
    monkeypatch.setattr(step_choice, "term_error", lambda *_: 1.0)
    assert step_choice.choose(MORSE, "numpy", 2.0, given, [])[0] == pytest.approx(0.01 / floor)


def test_verlet_is_taken_where_it_suffices(monkeypatch):
    monkeypatch.setattr(step_choice, "term_error", lambda *_: 0.99e-3)
    assert step_choice.choose(MORSE, "numpy", 2.0, None, []) == (0.01, "verlet")


def test_an_exact_step_resolves_the_states_energies():
    problem = posed(hk.Harmonic(1.3))
    dt, integrator = step_choice.choose(problem, "numpy", 500.0, None, [])
    assert integrator == "exact"
    assert 2.5 / 1.1 < dt * np.ptp(problem.energy_range) / HBAR <= 2.5


@pytest.mark.parametrize(
    ("marks", "on_steps"),
    [
        ([], [6.0]),
        ([0, 2.0], [2.0, 6.0]),
        ([6 / 7, 6 / 53], [6 / 7, 6 / 53, 6.0]),
        ([6 / 1000], [6 / 1000, 6.0]),
        ([6 / 97, 6 / 59], [6 / 97]),  # both would take far more steps than the accuracy does
    ],
)
def test_steps_divide_the_time_and_the_marks_unless_that_is_costly(marks, on_steps):
    problem = posed(hk.Harmonic(1.3))
    plain, _ = step_choice.choose(problem, "numpy", 6.0, None, [])
    dt, _ = step_choice.choose(problem, "numpy", 6.0, None, marks)
    counts = np.array(on_steps) / dt
    np.testing.assert_allclose(counts, counts.round())
    assert plain / 6 < dt <= plain
