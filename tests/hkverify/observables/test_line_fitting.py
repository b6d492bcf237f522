"""The parts of the search for lines, on sums of oscillations that are known exactly."""

import numpy as np
import pytest
from scipy import optimize

from hkverify.observables.line_search import Fitter, LineSearch, Oscillations
from hkverify.observables.transform import Transform
from tests.small import ABOVE, BELOW, same
from tests.support import HBAR

U = np.linspace(0, 5, 80)
FITTER = Fitter(U, np.exp(-(U**2) / 2))
TRUE = Oscillations(np.array([0.7, -0.3]), np.array([1.4, 5.2]), np.array([0.2, -0.1]))
STEPS = np.arange(400)
TAU, ZERO = 7.0, 0.4
WIDTH = HBAR / TAU


def transform(high=9.0, tau=TAU, steps=STEPS):
    return Transform(steps, 0.15 * steps, HBAR, np.array([1.0, high]), tau, ZERO)


def terms(*rows):
    return Oscillations(*np.array(rows, float).T.copy())


def test_a_fit_is_scipys_least_squares_and_keeps_a_term_damped(rng):
    def residuals(x):
        area, energy, broadening = x.reshape(3, -1, 1)
        misses = (area * np.exp(-1j * energy * U - broadening * U**2 / 2)).sum(axis=0) - signal
        return (misses * np.sqrt(FITTER.weights)).view(float)

    for true in TRUE, TRUE._replace(broadening=np.array([0.2, -0.7])):
        signal = FITTER.signal(true) + 0.01 * rng.standard_normal(80)
        start = np.array(TRUE) + np.array([[0.1], [0.8], [0.3]])
        lowest = np.repeat([-np.inf, -np.inf, -0.5], 2)
        best = optimize.least_squares(residuals, start.ravel(), bounds=(lowest, np.inf))
        found = np.ravel(FITTER.fit(Oscillations(*start), signal))
        assert (found >= lowest).all()
        assert (residuals(found) ** 2).sum() < 2 * best.cost * (1 + 1e-4)


def test_the_response_is_the_derivative_of_the_fit(rng):
    change = rng.normal(size=(80, 2)) @ [1, 1j]
    moved, left = FITTER.response(TRUE, change[:, None])
    signal = FITTER.signal(TRUE) + 1e-5 * change
    fit = FITTER.fit(TRUE, signal)
    # The second order is 1e-5 of the first, and more where the weights are small.
    same(np.subtract(fit, TRUE) / 1e-5, np.array(moved)[..., 0], 1e-2)
    same(FITTER.weights * (signal - FITTER.signal(fit)) / 1e-5, FITTER.weights * left[:, 0], 1e-3)


def test_a_terms_height_is_the_top_of_its_spectrum():
    one = terms((-0.6, 0, 1.3))
    top = np.trapezoid(FITTER.weights * FITTER.signal(one).real, U) / (np.pi / 2) ** 0.5
    same(one.heights, -top)


def test_the_width_is_that_of_the_damping_or_of_a_run_that_ends_before_it():
    same(LineSearch(transform(), (0, 1), False).width, WIDTH, 1e-6)
    search = LineSearch(transform(tau=1e9), (0, 1), False)
    same(search.width, HBAR * 3**0.5 / (399 * 0.15), 1e-5)
    same(search.mean(STEPS), 399 / 2)


def test_where_lines_fold_the_period_searched_is_that_of_the_energies_asked_for():
    def start(high, ends):
        return LineSearch(transform(high), ends, False).start

    period, low = transform().period, 1 - ZERO - 3.5 * WIDTH
    same([start(99, (5, low + period * x)) for x in (BELOW, ABOVE)], [low, 5])
    same(start(99, (-5, 70)), low)
    fitting = 1 + period - 7 * WIDTH
    same([start(fitting + x, (5, 70)) for x in (-1e-10, 1e-10)], [low, 5])


SEARCH = LineSearch(transform(), (0, 1), signed=False)


def test_found_lines_are_in_energies_above_the_zero():
    t = 0.15 * STEPS
    waves = np.exp(-1j * np.outer(t, [6.0, 3.0]) / HBAR)
    waves[:, 0] *= np.exp(-((0.05 * t / HBAR) ** 2) / 2)
    noises = np.column_stack([1e-6 * waves[:, 1], -1j * 2e-6 * t / HBAR * 0.3 * waves[:, 0]])
    found = SEARCH.find(waves @ [0.3, 0.6], noises)
    same(found[:3], [[3 - ZERO, 6 - ZERO], [0.6, 0.3], [0, 0.05]], 1e-6)
    same(found.energy_noise, [[0, 0], [0, 2e-6]], 1e-6)
    same(found.area_noise, [[1e-6, 0], [0, 0]], 1e-6)


def lines_of(*rows, search=SEARCH, noise=0.0):
    """For rows of an area and an energy. The noise is at t = 0 alone, so its spectrum is flat."""
    areas, energies = np.transpose(rows)
    signal = np.exp(-1j * np.outer(0.15 * STEPS, energies + ZERO) / HBAR) @ areas
    return search.find(signal, np.outer(STEPS == 0, np.full(8, noise)))


def test_a_weak_line_is_found_beside_a_strong_one_unless_it_is_within_the_noise():
    rows = (0.8, 3), (0.002, 3 + 5 * WIDTH)
    same(lines_of(*rows)[:2], np.transpose(rows)[::-1], 1e-6)
    assert len(lines_of(*rows, noise=0.05).area) == 1  # an area's error is then 0.002


def test_levels_within_a_width_are_one_line_with_their_area_and_spread():
    found = lines_of((0.4, 3 - WIDTH / 4), (0.4, 3 + WIDTH / 4))
    # ln cos(u/4) is −u²/32 − u⁴/3072, and under the window u⁴ counts as 6u². That adds a sixteenth
    # to the variance, and the next order is about a sixteenth of that.
    assert np.ravel(found[:3]) == pytest.approx([3, 0.8, WIDTH / 4 * (17 / 16) ** 0.5], rel=0.004)


def test_a_negative_line_is_found_only_in_a_signed_search():
    assert not len(lines_of((-0.8, 3)).area)
    same(lines_of((-0.8, 3), search=LineSearch(transform(), (0, 1), signed=True)).area, [-0.8])
