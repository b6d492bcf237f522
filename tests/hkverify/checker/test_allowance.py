"""The allowance, the fits and the verdict's limits, on results that are made up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from hkverify.checker import comparison, judge
from hkverify.checker.comparison import Comparison, Guess
from hkverify.checker.fits import Fit
from hkverify.checker.imitation import Imitation, Moments
from hkverify.checker.mistake import Mistake
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Series
from reference import states
from tests.small import ABOVE, BELOW, EV, UNITS, posed, same, states_numbers
from tests.support import HBAR

PROBLEM = posed(hk.Harmonic(1.3 * 2.0**2), units=UNITS)  # ω = 2
TIMES = 0.3 * np.arange(6)
T = TIMES[:, None]
OURS = 0.8 * np.exp(-1.1j * T - 0.2 * T)
VARIANCE = 0.6 + T
OUR_COUNT = 2**13


def made_up(values=OURS, kind=AUTOCORRELATION, effects=None, **fields):
    """Runs in which each mistake adds the effect that stands under the start of its text."""

    def moments(mistakes, count=None):
        found = (x for m in mistakes for k, x in (effects or {}).items() if m.text.startswith(k))
        return Moments(OURS + sum(found), VARIANCE)

    runs = Imitation(PROBLEM, hk.Husimi(), Series(kind, TIMES, values, **fields), 0.1)
    runs.moments = moments
    return runs


def compared(runs, count=700, told=True):
    return Comparison(runs, runs.theirs, count, told)


def noise(their_variance, values=100):
    """Each value's share of one false alarm in 1000, and a ten-thousandth of the peak."""
    return stats.norm.isf(1e-3 / values / 2) * np.sqrt(their_variance + VARIANCE / OUR_COUNT) + 8e-5


def test_the_noise_is_that_of_both_samples():
    same(compared(made_up()).correct.allowance, noise(VARIANCE / 700))
    wide = made_up(np.tile(OURS, 50), WAVEFUNCTION, columns=np.arange(50))
    wide.moments = lambda *_: Moments(wide.theirs.values, VARIANCE)
    same(compared(wide).correct.allowance, np.tile(noise(VARIANCE / 700, 300), 50))


@pytest.mark.parametrize(("count", "told", "counted"), [(90, 1, 90), (900, 1, 300), (90, 0, 300)])
def test_an_error_column_counts_even_where_it_is_too_low(count, told, counted):
    error = np.sqrt(VARIANCE / 300) * (T > 0)
    same(compared(made_up(error=error), count, told).correct.allowance, noise(VARIANCE / counted))


@pytest.mark.parametrize(
    ("kind", "safety", "outlier"),
    [(AUTOCORRELATION, 2, 1.5), (WAVEFUNCTION, 2, 3), (TRAJECTORY, 4, 1)],
)
def test_the_allowance_for_steps_never_shrinks(kind, safety, outlier):
    effects = {"Verlet": 0.01j * np.c_[[0, 3, 1, 2, 5, 4]], "S is summed": -0.02 * T}
    found = compared(made_up(kind=kind, effects=effects))
    steps = safety * 0.01 * np.c_[[0, 3, 3, 3, 5, 5]] + 1.2 * 0.02 * T
    same(found.correct.allowance, noise(VARIANCE / 700) + steps)
    assert found.tolerated_excess == outlier
    runs = made_up(effects=effects)
    guessed = comparison._step_error(runs, (comparison.verlet_steps(0.3),))
    same(guessed, 0.005 * np.c_[[0, 3, 3, 3, 5, 5]] + 1.2 * 0.02 * T)


def test_without_a_count_the_noise_of_a_hundred_trajectories_is_tolerated():
    expected = math.sqrt((1 / 100 + 1 / OUR_COUNT) / (1 / 700 + 1 / OUR_COUNT))
    same(compared(made_up(), told=False).tolerated_excess, expected)


def test_a_trials_excess_misfit_and_score():
    allowed, bias = noise(VARIANCE / 700), 0.012 * T
    shares = np.c_[[0.1, 0.3, 0.9, 0.2, 1.1, 0.8]]
    effects = {"S is summed": 0.01 * T}
    found = compared(made_up(OURS + 1j * (shares * allowed + bias), effects=effects))
    misfit = np.mean((shares * allowed + bias) ** 2 / (allowed + bias) ** 2)
    usual = 0.006 + np.mean((bias / 2) ** 2 / (allowed + bias) ** 2)
    same(found.correct[3:], [misfit, 1.1, misfit + usual])
    assert found.first_time_outside(found.correct) == TIMES[4]
    guess = found.trial(Guess((Mistake("mass", "none", fitted=2),)))
    same(guess[3:], [misfit, 2 * np.sqrt(np.mean(shares**2)), 8 * (misfit + usual)])


def test_a_factor_scales_our_noise_and_our_steps_error():
    found = compared(made_up(0.3 * OURS, effects={"S is summed": 0.01 * T}))
    trial = found.trial(Guess(fit=Fit(factor="positive")))
    same(trial.allowance, 0.3 * found.correct.allowance)


@pytest.mark.parametrize("form", [".3f", ".5f", ".4e", ".1f", ".12f"])
def test_rounding_is_allowed_seven_units_of_the_last_digit(rng, form):
    parts = np.append(rng.uniform(-6, 6, 119), 0.91237).reshape(60, 2)
    values = [complex(*(float(f"{x:{form}}") for x in z)) for z in parts]
    theirs = Series(AUTOCORRELATION, np.arange(60), 0.37 * np.c_[values], printed_in=0.37)
    # In scientific notation the last digit is that of the values just below 1.
    bound = {".3f": 7e-3, ".5f": 7e-5, ".4e": 7e-5, ".1f": 0.07, ".12f": 0}[form]
    same(comparison._rounding(theirs), [0.37 * bound])


def test_the_action_by_rectangles_is_the_sum_over_the_ends_of_the_steps():
    theirs = Series(TRAJECTORY, T[:, 0], T, np.arange(3), start=np.array([[0.8], [-0.5]]))
    runs = Imitation(PROBLEM, hk.Husimi(), theirs, 0.01, phase_per_step=0.1)
    q, p, action = runs.moments(()).value.real.T
    lagrangian = p**2 / 2.6 - 2.6 * q**2
    by_trapezoids = np.cumsum([0, *(lagrangian[1:] + lagrangian[:-1])]) * 0.15
    found = runs.moments((comparison._action_by_rectangles(0.3),)).value[:, 2].real
    same(found - action, np.cumsum([0, *lagrangian[1:]]) * 0.3 - by_trapezoids)


@pytest.mark.parametrize("energy", [0.9, -5.1])
def test_an_offset_and_a_complex_factor_are_fitted(energy):
    theirs = 1.7 * np.exp(0.6j - 1j * energy * T / HBAR) * OURS.conj()
    fit = Fit(conjugate=True, factor="complex", offset=True)
    found = fit.apply(PROBLEM, Series(AUTOCORRELATION, TIMES, theirs), OURS, VARIANCE)
    same(found.value, theirs, 1e-5)
    same(found.scale, 1.7 + 0 * T)
    _, offset, factor = found.mistakes
    states_numbers(offset.text + factor.text, abs(energy) / EV, 1.7, 0.6, digits=4)
    assert ("too high" in offset.text) == (energy > 0)
    assert [x.fitted for x in found.mistakes] == [0, 1, 2]


def test_a_trajectorys_offset_is_in_its_action_and_its_factor_in_its_prefactor():
    ours = np.hstack([T + 1, T - 1, T**2, OURS, T + 2])
    theirs = np.hstack([T + 1, T - 1, T**2 - 0.9 * T, np.where(T > 0, 1.7, 1) * OURS, T + 2])
    series = Series(TRAJECTORY, TIMES, theirs, np.arange(5))
    found = Fit(factor="positive", offset=True).apply(
        PROBLEM, series, ours, VARIANCE + 0 * ours.real
    )
    same(found.value, theirs)
    same([x.value for x in found.mistakes], [0.9, 1.7])


def test_thinned_times_crowd_at_the_start():
    series = Series(AUTOCORRELATION, np.arange(200.0), np.zeros((200, 1)))
    assert series.thinned(5, 100).times.tolist() == [0, 1 + 6, 2 + 24, 3 + 54, 100]
    assert series.thinned(5, 4).times.tolist() == [0, 1, 2, 3, 4]
    for positions, kept in (512, 512), (513, 257), (1500, 500):
        psi = Series(WAVEFUNCTION, series.times, np.zeros((200, positions)), np.arange(positions))
        assert [psi.thinned(n).values.shape for n in (20, 130)] == [(3, kept), (8, kept)]


@pytest.mark.parametrize(
    ("times", "compared_until"),
    [([1, 2, 3, 4, 12, 12.1], 12), ([0, 20, 40, 60, 80], 60), ([0, 150, 150.1], 150)],
)
def test_times_are_compared_up_to_four_times_the_end_or_else_a_few(times, compared_until):
    theirs = Series(AUTOCORRELATION, np.array(times, float), np.zeros((len(times), 1)))
    assert judge.imitate(PROBLEM, hk.Husimi(), theirs).theirs.times[-1] == compared_until


def test_their_step_is_the_shortest_that_the_problem_and_the_rows_suggest():
    def step(spacing, **changes):
        theirs = Series(AUTOCORRELATION, spacing * np.arange(6), OURS)
        return judge.imitate(replace(PROBLEM, **changes), hk.Husimi(), theirs).their_step

    same([step(0.3), step(0.04), step(0.3, integrator="order4")], [0.1, 0.0404, 0.15 / 2])


@pytest.mark.parametrize(("density", "widened"), [(hk.SqrtHusimi(), 1), (hk.Husimi(), 6)])
def test_the_variances_at_the_start(density, widened):
    x = np.linspace(-2, 3, 9)
    psi = Series(WAVEFUNCTION, np.zeros(1), np.zeros((1, 9)), x)
    value, variance = Imitation(PROBLEM, density, psi, 0.1).moments(())
    # Every weight has the modulus 2. |g|² is half of its top on average, where Gaussians crowd.
    same(variance, widened * 4 * math.sqrt(1.5 / (math.pi * HBAR)) / 2)
    expected = states.gaussian(x, q=0.8, p=-0.5, gamma=1.5, hbar=HBAR)
    assert np.abs(value - expected).max() < math.sqrt(variance.item() / widened / 1024)
    c = Series(AUTOCORRELATION, np.zeros(1), np.zeros((1, 1)))
    _, variance = Imitation(PROBLEM, density, c, 0.1).moments(())
    assert variance.item() == pytest.approx(4 / 3 - 1, abs=1024**-0.5)


@pytest.mark.parametrize(
    ("excess", "verdict"),
    [(BELOW, "agrees"), (ABOVE, "inconclusive"), (1.499, "inconclusive"), (1.501, "differs")],
)
def test_the_verdict_on_a_difference_that_nothing_explains(monkeypatch, excess, verdict):
    monkeypatch.setattr(judge, "explanations", lambda _: [])
    allowed = noise(VARIANCE / 700)
    check = judge.judge(compared(made_up(OURS + excess * allowed * (TIMES[3] == T))), [])
    found = check.to_dict()
    assert (found["verdict"], found["differs_from"]) == (verdict, TIMES[3] if excess > 1 else None)
    same(found["largest_difference"], excess)
    same(found["allowance"], allowed[[0, -1], 0] / 0.8)
    (line,) = [x for x in repr(check).splitlines() if x.startswith("allowance")]
    states_numbers(line, *allowed[[0, -1], 0] / 0.008, 1, 1000)


def test_a_note_says_from_when_the_allowance_passes_half_the_peak():
    for count in 700, 150:
        notes = judge.judge(compared(made_up(), count), []).notes
        wide = TIMES[noise(VARIANCE / count)[:, 0] > 0.4]
        assert [x.split(" the")[0] for x in notes] == [f"at t = {UNITS.time(t)}" for t in wide[:1]]
