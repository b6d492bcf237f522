"""Spectra of made-up lines, for which every column and threshold has a closed form."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.estimate import Budget, SideSignals
from hkverify.observables.transform import Transform
from hkverify.output.spectra import describe_lines
from hkverify.units import Units
from reference import basis
from tests.support import HBAR

STEPS = np.arange(0, 3001, 5)
TIMES, TAU = 0.04 * STEPS, 20.0
WIDTH, PERIOD, RANGE = HBAR / TAU, 2 * math.pi * HBAR / 0.2, np.array([1.5, 4.0])
#: The run ends at 6τ, which leaves ripples of e^(−18). This is far more than they do to a line.
CUT = 2e-5


def lines(energies, weights):
    return np.exp(-1j * np.outer(TIMES, energies) / HBAR) @ weights


def estimate(*groups):
    """From the C(t) of equal groups of points."""
    counts, subtotals = np.full(len(groups), 10), 10 * np.transpose(groups)
    if len(groups) == 1:
        counts, subtotals = counts // 10, np.transpose(groups)
    value = np.mean(groups, axis=0)
    return AutocorrelationEstimate(STEPS, TIMES, value, 0 * TIMES, HBAR, subtotals, counts, RANGE)


def peaks(*groups):
    return estimate(*groups).spectrum(damping_time=TAU).peaks()


def transform(damping_time=TAU, energy_range=RANGE):
    return Transform(STEPS, TIMES, HBAR, energy_range, damping_time, 0.4)


def test_errors_of_lines_are_the_standard_errors_between_groups(rng):
    energies = [2.0, 2.7, 3.5] + 1e-4 * WIDTH * rng.normal(size=(8, 3))
    weights = [0.5, 0.3, 0.2] + 1e-5 * rng.normal(size=(8, 3))
    found = peaks(*map(lines, energies, weights))
    columns = {"energy": energies, "intensity": weights, "spacing": np.diff(energies)}
    for name, values in columns.items():
        np.testing.assert_allclose(found[name].dropna(), values.mean(axis=0), CUT)
        # The errors are linearised, in shifts of 1e-4 widths.
        np.testing.assert_allclose(found[f"{name}_error"].dropna(), stats.sem(values), 1e-3)


@pytest.mark.parametrize(("widths", "weak"), [(5, 0.3), (4, 0.01), (4, 0.001), (2.5, 0.3)])
def test_neighbours_do_not_bias_each_other(widths, weak):
    energies, weights = 2 + WIDTH * np.array([0, widths]), np.array([1 - weak, weak])
    found = peaks(lines(energies, weights))
    np.testing.assert_allclose(found["energy"], energies, atol=CUT * WIDTH)
    np.testing.assert_allclose(found["intensity"], weights, CUT)


def test_levels_that_are_not_resolved_are_one_line_with_their_whole_weight():
    found = peaks(lines(2 + WIDTH * np.array([-0.3, 0.3]), [0.25, 0.25]))
    # The two differ from one Gaussian in the fourth power of their distance.
    np.testing.assert_allclose(found[["energy", "intensity"]], [[2, 0.5]], 0.3**4)


def test_a_signal_without_lines_gives_an_empty_table():
    c = replace(estimate(0 * lines([2], [1])), budget=budget())
    assert c.spectrum([2.0]).peaks().shape == (0, 9)


def budget(**parts):
    names = "sampling", "time_step", "method", "discarded", "total"
    return Budget(*(parts.get(name, 0.0) + 0 * TIMES for name in names), 0.0)


def audited(own, *sides, **parts):
    """The table for noiseless lines with those side signals, each a part, lines and stencils."""
    side_signals = tuple(
        SideSignals(part, np.array([lines(*each) for each in settings]), np.array(stencils))
        for part, settings, stencils in sides
    )
    c = replace(estimate(lines(*own)), budget=budget(**parts), side_signals=side_signals)
    return c.spectrum(damping_time=TAU).peaks()


def totals(table):
    return [table[f"{name}_total_error"] for name in ("energy", "spacing", "intensity")]


def test_each_line_has_its_own_total_error_from_the_side_signals():
    energies, weights = np.array([2.0, 2.7, 3.5]), np.array([0.5, 0.3, 0.2])
    by_step, by_method = np.array([0.003, 0.03, 0.12]), np.array([0.02, 0.02, 0.02])
    areas = np.array([0.01, -0.01, 0])
    own = energies, weights
    found = audited(
        own,
        ("time_step", [own, (energies - 0.75 * by_step, weights)], [[4 / 3, -4 / 3]]),
        ("method", [own, (energies + by_method, weights + areas)], [[1, -1]]),
        discarded=0.1,
    )
    spacing = [np.nan, *np.diff(by_step)]  # what all lines share is in no spacing
    expected = [np.hypot(by_step, by_method), spacing, np.hypot(areas, 0.1 * weights)]
    np.testing.assert_allclose(totals(found), expected, atol=CUT * WIDTH)


def test_a_line_that_quantum_dynamics_lacks_is_left_out():
    true = [2.01, 2.7], [0.6, 0.4]
    found = audited(([2.0, 2.25, 2.7], [0.55, 0.08, 0.37]), ("quantum", [true], np.empty((0, 1))))
    expected = [[0.01, 0], [np.nan, 0.01], [0.05, 0.03]]
    np.testing.assert_allclose(totals(found), expected, atol=CUT * WIDTH)


def test_a_measured_spectrums_budget_covers_a_false_line():
    true = SideSignals("quantum", lines([2], [1])[None], np.empty((0, 1)))
    c = estimate(lines([2, 3], [0.9, 0.1]))
    spectrum = replace(c, budget=budget(method=1e-9), side_signals=(true,)).spectrum([3.0], TAU)
    np.testing.assert_allclose(spectrum.budget.total, spectrum.value, CUT)


def test_a_line_that_hides_two_levels_covers_them():
    true = 2 + WIDTH * np.array([-0.5, 0.5]), [0.5, 0.5]
    found = audited(([2.0], [1.0]), ("quantum", [true], np.empty((0, 1))))
    assert 0.5 * WIDTH / 3 < found["energy_total_error"][0] < 0.5 * WIDTH


@pytest.mark.parametrize("part", ["time_step", "method"])
def test_a_part_without_side_signals_leaves_the_totals_unknown(part):
    found = audited(([2, 3], [0.5, 0.5]), **{part: 0.1})
    np.testing.assert_equal(np.array(totals(found))[:, 1], np.inf)


def test_only_an_audit_gives_total_errors():
    assert not [name for name in peaks(lines([2], [1])) if "total" in name]


@pytest.mark.parametrize(("weight", "count"), [(1.1e-4, 2), (0.9e-4, 1)])
def test_a_line_below_a_ten_thousandth_is_left_out(weight, count):
    assert len(peaks(lines([2, 3], [1, weight]))) == count


@pytest.mark.parametrize(("sigmas", "count"), [(1.1, 2), (0.9, 1)])
def test_a_line_must_stand_out_from_the_noise(sigmas, count):
    # A kick at t = 0 is flat in energy, so the noise is the same everywhere.
    kicks = np.linspace(-1, 1, 8)
    noise = stats.sem(kicks) * 0.2 / (2 * math.pi * HBAR)
    least = stats.t.isf(1e-5, 14) * noise * WIDTH * math.sqrt(2 * math.pi) + 1e-4
    c = lines([2, 3], [10 * least, sigmas * least])
    noisy = estimate(*(c + kick * (STEPS == 0) for kick in kicks))
    noisy = replace(noisy, energy_range=np.array([1.5, 9.0]))  # so wide that every time is needed
    assert len(noisy.spectrum(damping_time=TAU).peaks()) == count


@pytest.mark.parametrize("height", [0.04, 0.06, 3])
def test_a_broad_hump_is_no_line(height):
    hump = 3 * height * lines([3], [1]) * np.exp(-4 * (TIMES / TAU) ** 2)  # three widths wide
    found = peaks(lines([2], [1]) + hump)
    np.testing.assert_allclose(found[["energy", "intensity"]], [[2, 1]], CUT)


def test_default_energies_reach_six_widths_beyond_the_lines_above_a_hundredth():
    energies = estimate(lines([2, 3, 3.9], [1, 0.5, 0.009])).spectrum(damping_time=TAU).energies
    reach = 6 + np.sqrt(2 * np.log([100, 50]))
    # The lines are scanned at four points a width or more.
    ends = [2 - reach[0] * WIDTH, 3 + reach[1] * WIDTH]
    np.testing.assert_allclose(energies[[0, -1]], ends, atol=WIDTH / 4)
    assert len(energies) == 500


def test_the_true_repeat_has_a_quarter_of_its_room_below_the_lines():
    low, high = RANGE - 0.4 + 3.5 * WIDTH * np.array([-1, 1])
    room = PERIOD - (high - low)
    assert transform().occupied == pytest.approx((low, high))
    assert transform().band == pytest.approx((low - room / 4, low - room / 4 + PERIOD))


def refusal(transform, energies=None):
    try:
        transform.check(energies, Units())
    except ValueError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("excess", [-0.01, 0.01, 12.0])
def test_folding_starts_where_the_lines_fill_a_period(excess):
    text = refusal(transform(energy_range=[1, 1 + PERIOD - 7 * WIDTH + excess]))
    assert bool(text) == (excess > 0)
    if text:
        spacing, every = re.search(r"at most (\S+) \(every = (\d+)", text).groups()
        longest = 2 * math.pi * HBAR / (PERIOD + excess)
        assert 0.99 * longest < float(spacing) <= longest
        assert int(every) == int(longest / 0.04)


def test_only_energies_that_show_a_folded_line_or_none_are_refused():
    wide = transform(energy_range=[1.4, 2.4 + PERIOD])  # its lowest and highest unit overlap
    texts = [refusal(wide, np.array([x])) for x in (0.5, 1.5, 5.0, 1.5 + PERIOD, 3.0 + PERIOD)]
    found = [re.findall("empty|fold", text) for text in texts]
    assert found == [["empty"], ["fold"], [], ["fold"], ["empty"]]


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_ringing_starts_where_the_damped_signal_ends_at_the_limit(factor):
    late = 0.012 * factor * math.exp(2)  # at T = 2τ
    c = np.where(STEPS == 1600, late + 3 * 0.01, 1.0 * (STEPS < 1400))
    signal = replace(estimate(1j * c), error=0 * TIMES + 0.01).signal
    assert transform(60.0).rings(signal) == (factor > 1)


def test_a_spectrums_budget_is_the_relative_error_of_each_line():
    c = estimate(lines([2], [0.5]))
    parts = np.outer([0, 0.01, 0.02, 7, 0], 1 + 0 * TIMES)
    spectrum = replace(c, budget=Budget(*parts, 0.3, ("text",))).spectrum([2.0], TAU)
    # No error exceeds twice the value.
    shares = np.array([0, 0.02, 0.04, 2])
    expected = np.append(shares, np.linalg.norm(shares))
    # The modulus of a one-sided transform at a line's top is its real part.
    np.testing.assert_allclose(np.ravel(spectrum.budget[:5]), expected * spectrum.value, CUT)
    assert (spectrum.budget.level_shift, spectrum.budget.advice) == (0.3, "text")


@pytest.mark.parametrize(("shift", "words"), [(0.3, "0.3 too high"), (-0.3, "0.3 too low")])
def test_a_summary_lists_the_strongest_lines_to_the_digits_of_their_errors(shift, words):
    energies, weights = np.linspace(1.6, 3.9, 5), np.array([0.3, 0.1, 0.2, 0.15, 0.25])
    groups = [lines(energies + k * 2e-5, weights + k * 2e-4) for k in (-1, 1)]
    c = replace(estimate(*groups), budget=Budget(*np.zeros((5, len(TIMES))), shift))
    _, _, first, *_, last = describe_lines(c.spectrum(damping_time=TAU))
    assert " ".join(first.split()) == "1.600000 ± 0.000020 (0.000020) 0.30000 ± 0.00020 (0.00020)"
    first = describe_lines(estimate(*groups).spectrum(damping_time=TAU))[2]
    assert first.split() == ["1.600000", "±", "0.000020", "0.30000", "±", "0.00020"]
    assert last.endswith(words)


def test_a_grid_that_is_chosen_holds_the_state_and_little_more():
    # For a Gaussian of its own width, the Husimi density has the variances ħ/γ and ħγ.
    q, p, gamma = np.array([30.0, -4.0]), np.array([-9.0, 0.0]), np.array([1.5, 0.1])
    options = {"dt": 0.1, "steps": 0, "trajectories": 2048, "hbar": HBAR, "seed": 0}
    state, observe = hk.Gaussian(q, p, gamma), {"psi": hk.Wavefunction()}
    grid = hk.propagate(hk.Harmonic(1.0), state, observe=observe, **options)["psi"].grid
    widths, reach = np.sqrt(HBAR / gamma), stats.norm.isf(1e-4 / 6) + 2
    for k, axis in enumerate(grid):
        # The pilot finds the tail to half a width, and the ends are then rounded outwards by 1.
        for beyond in np.array([q[k] - axis[0], axis[-1] - q[k]]) - reach * widths[k]:
            assert -widths[k] / 2 < beyond < widths[k] / 2 + 1
        needed = math.pi * HBAR / (abs(p[k]) + reach * HBAR / widths[k]) / 1.5
        assert 0.7 * needed < axis[1] - axis[0] < 1.1 * needed  # its length is rounded up too


def test_default_energies_have_five_points_to_a_width():
    source = replace(estimate(lines([2, 9], [1, 1])), energy_range=np.array([1.5, 9.5]))
    energies = source.spectrum(damping_time=TAU).energies
    assert len(energies) == int(5 * np.ptp(energies) / WIDTH)


def test_the_methods_own_error_is_not_listed_between_two_levels(seed):
    well, state = hk.Expression("x^2/2 + 0.01*x^4", "x"), hk.Gaussian(q=2.0, gamma=1.0)
    options = {"dt": 0.05, "steps": 1200, "trajectories": 2**15, "seed": seed}
    c = hk.audit(well, state, observe={"c": hk.Autocorrelation()}, **options)["c"]
    levels, _ = basis.levels(omega=[1.0], terms={(4,): 0.01}, cutoff=40)
    found = c.spectrum().peaks()["energy"].to_numpy()
    np.testing.assert_allclose(found[:6], levels[:6], atol=4 / 60)  # a line's width
