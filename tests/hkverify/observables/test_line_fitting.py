"""The parts of the search for lines, on sums of oscillations that are known exactly."""

import numpy as np
import pytest
from scipy import optimize, stats

from hkverify.observables import line_fit, line_search, peaks
from hkverify.observables.line_fit import Fitter, Oscillations
from hkverify.observables.line_search import Found, LineSearch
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


def test_a_damped_step_solves_the_equations_with_a_larger_diagonal(rng):
    root, right = rng.normal(size=(2, 4, 4)) * [1, 30, 0.02, 0]
    normal = root.T @ root
    found = line_fit._solve(normal, right.T, 0.3)
    same((normal + 0.3 * np.diag(np.diag(normal))) @ found, right.T)


def test_a_terms_height_is_the_top_of_its_spectrum():
    one = terms((-0.6, 0, 1.3))
    top = np.trapezoid(FITTER.weights * FITTER.signal(one).real, U) / (np.pi / 2) ** 0.5
    same(one.heights, -top)


def test_the_width_is_that_of_the_damping_or_of_a_run_that_ends_before_it():
    same(LineSearch(transform(), (0, 1), False).width, WIDTH, 1e-6)
    search = LineSearch(transform(tau=1e9), (0, 1), False)
    same(search.width, HBAR * 3**0.5 / (399 * 0.15), 1e-5)
    same(search.mean(STEPS), 399 / 2)


def test_only_the_times_count_that_the_energies_and_the_damping_need():
    period = transform().period
    for strides, factor in (3, BELOW), (2, ABOVE):
        high = 1 + factor * period / 9 - 7 * WIDTH
        assert line_search._needed_rows(transform(high, TAU * BELOW**0.1)) == slice(0, 280, strides)
    assert line_search._needed_rows(transform(99, 0.01)) == slice(0, 2, 1)
    for least, factor in (1e-4, BELOW), (1e-3, ABOVE):
        high = 1 + factor * period / 2 - 7 * WIDTH
        assert LineSearch(transform(high), (0, 1), False).least_weight == least


def test_where_lines_fold_the_period_searched_is_that_of_the_energies_asked_for():
    def start(high, ends):
        return LineSearch(transform(high), ends, False).start

    period, low = transform().period, 1 - ZERO - 3.5 * WIDTH
    same([start(99, (5, low + period * x)) for x in (BELOW, ABOVE)], [low, 5])
    same(start(99, (-5, 70)), low)
    fitting = 1 + period - 7 * WIDTH
    same([start(fitting + x, (5, 70)) for x in (-1e-10, 1e-10)], [low, 5])


SEARCH = LineSearch(transform(), (0, 1), signed=False)
QUIET = np.zeros((len(SEARCH.fitter.times), 1))


def tops(*rows, noises=QUIET, taken=(), search=SEARCH):
    return search._tops(search.fitter.signal(terms(*rows)), noises, list(taken))


def test_a_top_gives_the_area_and_the_broadening_of_its_term():
    # The scan has four or more energies to a width, so a top is missed by at most an eighth.
    found = tops((0.8, 30, 1.5), (0.6, 60, 0))
    assert found.energy == pytest.approx([30, 60], abs=1 / 8)
    assert found.area == pytest.approx([0.8, 0.6], rel=0.02)
    assert 1 + found.broadening == pytest.approx([2.5, 1], rel=0.04)


def test_which_tops_a_round_takes():
    assert [len(tops((0.8, 30, 0), (0.24 * x, 60, 0)).area) for x in (0.98, 1.02)] == [1, 2]
    assert [len(tops((0.8, 30, 0), taken=[30 + x]).area) for x in (-2.2, 1.8, 2.2)] == [1, 0, 1]
    assert [len(tops((1e-4 * x, 30, 0)).area) for x in (0.98, 1.02)] == [0, 1]
    signed = LineSearch(transform(), (0, 1), signed=True)
    assert not len(tops((-0.8, 30, 0)).area)
    assert tops((-0.8, 30, 0), search=signed).area == pytest.approx([-0.8], rel=0.02)


@pytest.mark.parametrize("groups", [1, 5])
def test_noise_passes_for_a_top_once_in_a_hundred_thousand_widths(groups):
    # A noise at t = 0 alone has a flat spectrum.
    noises = np.outer(np.arange(len(QUIET)) == 0, np.full(groups, 0.2))
    deviation = 0.2 * groups**0.5 * SEARCH.fitter.weights[0] / SEARCH.fitter.weights.sum()
    limit = stats.t.isf(1e-5, max(2 * (groups - 1), 2)) * deviation
    assert [len(tops((limit * x, 30, 0), noises=noises).area) for x in (0.98, 1.02)] == [0, 1]


def test_a_line_stands_above_its_neighbours_skirts_its_errors_and_the_lowest_energy():
    def is_line(area=0.1, energy=33.0, error=0.0):
        found = terms((0.8, 30, 1.25), (area, energy, 0))
        changes = Oscillations(error * np.array([[0, 0], [0.6, -0.8]]), None, None)
        return SEARCH._are_lines(found, changes)[1]

    skirt = 0.8 / 1.5 * np.exp(-(2**2) / 2)
    assert [is_line(area=skirt * x) for x in (BELOW, ABOVE)] == [False, True]
    assert [is_line(error=0.025 * x) for x in (BELOW, ABOVE)] == [True, False]
    assert [is_line(energy=(0.6 / WIDTH - 3.5) * x) for x in (BELOW, ABOVE)] == [False, True]
    assert not is_line(area=-0.1)


def test_a_term_is_background_if_it_is_weak_and_may_die_early():
    def lasts(height, broadening):
        found = terms((0.8, 0, 0), (height * (1 + broadening) ** 0.5, 9, broadening))
        changes = Oscillations(None, None, np.array([[0, 0], [0.09, -0.12]]))
        return line_search._lasting(found, changes)[1]

    assert [lasts(0.01, 0.7 * x) for x in (BELOW, ABOVE)] == [True, False]
    assert [lasts(0.04 * x, 3) for x in (BELOW, ABOVE)] == [False, True]


def test_terms_within_two_widths_join_the_stronger_one_pair_at_a_time():
    assert line_search._merged(terms((0.2, 5, 0), (0.3, 3, 0))) is None
    chain = (0.2, 5, 0.1), (0.5, 3.001, 0.2), (0.1, 6, 0.3)
    found = line_search._merged(terms(*chain, (0.3, 20, 0.4), (-0.4, 21, 0.5)))
    same(found, terms((0.7, 3.001, 0.2), (0.1, 6, 0.3), (-0.1, 21, 0.5)))


def test_found_lines_are_in_energies_above_the_zero():
    t = 0.15 * STEPS
    waves = np.exp(-1j * np.outer(t, [6.0, 3.0]) / HBAR)
    waves[:, 0] *= np.exp(-((0.05 * t / HBAR) ** 2) / 2)
    noises = np.column_stack([1e-6 * waves[:, 1], -1j * 2e-6 * t / HBAR * 0.3 * waves[:, 0]])
    found = SEARCH.find(waves @ [0.3, 0.6], noises)
    same(found[:3], [[3 - ZERO, 6 - ZERO], [0.6, 0.3], [0, 0.05]], 1e-6)
    same(found.energy_noise, [[0, 0], [0, 2e-6]], 1e-6)
    same(found.area_noise, [[1e-6, 0], [0, 0]], 1e-6)


def test_a_lines_distance_from_the_truth_has_the_pull_of_levels_that_it_hides():
    found = Found(np.array([1.0, 1.4, 5.0]), np.array([0.5, 0.1, 0.3]), None, None, None)
    true = Found(np.array([1.1, 5.2]), np.array([0.55, 0.4]), np.array([0.06, 0.5]), None, None)
    distance, pull = peaks._from_truth(found, true, width=0.2)
    same(np.array(distance)[..., 0], [[-0.1, 0.3, -0.2], [-0.05, 0.1, -0.1]])
    same(pull, [np.diag([0.06**2 / 0.2] * 2 + [0.5]), np.zeros((3, 3))])
