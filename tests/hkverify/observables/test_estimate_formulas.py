"""Transforms, jackknives, proven errors and chosen grids, each against its definition."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from hkverify.observables import operators, pairing, wavefunction
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Budget, SideSignals
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.observables.spectrum import Spectrum
from hkverify.observables.tally import Tally
from hkverify.observables.transform import Signal, Transform, has_spectrum
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.units import Units
from tests.small import ABOVE, BELOW, posed, same
from tests.support import GAMMA, HBAR, MASS, P, Q, packet

STEPS = np.arange(200)
TRANSFORM = Transform(STEPS, 0.15 * STEPS, HBAR, np.array([1.0, 9.0]), 4.0, 0.4)
LINE = np.exp(-3j * TRANSFORM.times / HBAR)
THREE = np.array([5, 0, 9])


def test_a_scan_and_a_transform_both_give_the_gaussian_line():
    energies, values = TRANSFORM.scan(LINE[:, None], TRANSFORM.band[0])
    expected = stats.norm.pdf(energies, 3 - 0.4, HBAR / 4)
    same(values[:, 0], expected)
    same(TRANSFORM(LINE[:, None], energies)[:, 0].real, expected)
    same(len(energies) * (energies[1] - energies[0]), 2 * np.pi * HBAR / 0.15)
    assert energies[1] - energies[0] < TRANSFORM.width / 4
    same(replace(TRANSFORM, damping_time=99.0).width, HBAR / (0.15 * 199))


def test_a_spectrum_needs_even_steps_from_zero_and_at_most_a_period():
    assert has_spectrum(np.array([0, 1]))
    assert not any(has_spectrum(np.array(x)) for x in ([0], [0, 0], [1, 2], [0, 2, 3], [0, 1, 3]))
    TRANSFORM.check(np.array([3, 3 + TRANSFORM.period * (1 + 1e-10)]), Units())
    with pytest.raises(ValueError, match="resolve only"):
        TRANSFORM.check(np.array([3, 3 + TRANSFORM.period * (1 + 1e-8)]), Units())


def test_a_measured_spectrums_method_is_what_the_other_parts_leave_unexplained():
    def budget(method):
        parts = [np.full(200, x) for x in (0, 0.03, method, 0.04, 0)]
        truth = SideSignals("quantum", 0.87 * LINE[None], None)
        subtotals = np.outer(LINE, [1.07, 0.93])
        signal = Signal(LINE, parts[0], subtotals, np.ones(2), Budget(*parts, 0), (truth,), None, 0)
        found = Spectrum.of(signal, TRANSFORM, np.array([2.6]), Units())
        return np.ravel(found.budget[:5]) / found.value

    same(budget(0.01), [0.07, 0.03, (0.13**2 - 0.07**2 - 0.05**2) ** 0.5, 0.04, 0.13])
    same([budget(0.2)[2], budget(0)[2], budget(7)[2]], [0.2, 0, 2])


def test_what_a_value_proves_is_its_excess_beyond_three_errors():
    error = np.array([0.01, 0.02, 0.2])
    overlap = AutocorrelationEstimate(
        THREE, THREE, np.array([1.25j, 0.3, -1.5]), error, *[None] * 3
    )
    same(overlap.least_error(), [0.22, 0, 0])
    x = np.linspace(0, 1.75, 8)  # whose cells add up to 2
    values = np.outer([1.25j, 0.3, -1.5], np.full(8, 0.5**0.5))
    psi = WavefunctionEstimate(THREE, THREE, values, error, (x,))
    same(psi.least_error(), [0.219, 0.639, 0])


def mean(operator="q", normalised=True, norm=(1, 1, 1), error=(0.04, 0.03, 0.01), spread=0.7):
    value, norm_error = np.array([2.9, 2.5, 2.45]), np.full(3, 0.02)
    fields = operator, normalised, np.array(norm), norm_error, spread, "", 0
    return ExpectationEstimate(THREE, THREE, value, np.array(error), *fields)


def test_what_an_expectation_value_proves():
    norm = 1.26, 0.95, 0.04
    same(mean(norm=norm).least_error(), 0)
    same(mean(normalised=False, norm=norm).least_error(), [0.2 * 2.9 / 1.26, 0, 0.9 * 2.45 / 0.1])
    same(mean(" Energy").least_error(), [0.4 - 3 * 0.05, 0, 0])
    scales = [mean(error=(0.03 * x, 0.02, 0.01), spread=0.01).scale for x in (BELOW, ABOVE)]
    same(scales, [0.225, 0.025])


def scrambles(terms):
    """The tallies of G groups, with one pair between each two. `terms` is (2, G, G)."""
    pairs = 9 * (1 - np.eye(terms.shape[1]))
    sums = (terms * pairs).swapaxes(0, 1)
    return [Tally(3, {"sums": a[None], "pairs": b[None]}) for a, b in zip(sums, pairs, strict=True)]


def test_the_pseudo_values_of_a_mean_over_pairs_are_those_of_its_groups(rng):
    own = rng.normal(size=6)
    groups = scrambles(np.array([own[:, None] + own, np.ones((6, 6))]))
    found = hk.Expectation("q", [0], False).fitted(posed()).replicas(posed(), groups)
    same([x.value[0] for x in found], 2 * own)


def test_the_covariance_of_sums_over_pairs_is_unbiased_and_has_a_floor():
    # Every outcome of five groups that are each ±1, and so the exact mean.
    signs = np.array([*itertools.product([1.0, -1], repeat=5)])
    a, b = signs[:, :, None], signs[:, None, :]
    pairs = np.broadcast_to(1 - np.eye(5), (32, 5, 5))
    sums = np.array([3 + 0.6 * (a + b) + 0.9 * a * b, 0.2 * (a + b) - 0.5 * a * b]) * pairs
    unbiased, floor = pairing.covariances(sums, pairs)
    same(unbiased.mean(axis=-1), np.cov(sums.sum(axis=(2, 3)), bias=True))
    entries = sums[:, 7][:, *np.triu_indices(5, 1)]
    same(floor[..., 7], 10 * np.cov(2 * entries, bias=True) / 2)


def test_a_ratios_error_is_that_of_its_first_order_and_unknown_if_the_norm_is_lost(rng):
    def errors(terms, normalise):
        what = hk.Expectation("q", [0], normalise)
        return what.errors_of_value_and_norm(posed(), scrambles(terms))[:, 0]

    terms = rng.normal([[[3]], [[0]]], 0.1, (2, 6, 6))
    terms += terms.swapaxes(1, 2)
    value, norm = terms[:, *np.triu_indices(6, 1)].mean(axis=1)
    limit = 3 * errors(terms, False)[1]
    for factor in BELOW, ABOVE:
        terms[1] += limit * factor - norm
        norm = limit * factor
        linear = errors(np.array([terms[0] - value / norm * terms[1], terms[1]]), False)
        same(errors(terms, True), [linear[0] / norm if factor > 1 else np.inf, limit / 3])


@pytest.mark.parametrize(
    ("text", "quantity"),
    [("q1 - q2", ("length", 1)), ("q1*q2^2", ("length", 3)), ("q2 < 1", ("probability", 1))]
    + [(text, ("", 0)) for text in ("3", "q1 + 1", "q1 + q2^2", "p1", "q1*p2", "q1*exp(q2)")],
)
def test_what_an_operator_measures(text, quantity):
    problem = posed(state=hk.Gaussian(**packet(2)))
    assert operators.parse(text, problem).quantity == quantity


def test_an_operators_classical_values_and_their_spread():
    x = np.linspace(-6, 6, 13)
    problem = posed(hk.Tabulated(x, x**2 + 3))
    q, p = problem.scatter(512)
    expected = {"energy": p**2 / 2.6 + q**2 + 3, "potential": q**2 + 3, "q - 2*p": q - 2 * p}
    for text, (values,) in (expected | {"q < p + 1": q < p + 1}).items():
        operator = operators.parse(text, problem)
        same(operator.classical(problem, q, p), values)
        same(operator.spread(problem), 1 if "<" in text else values.std())


@pytest.mark.parametrize("size", [1, 2, 3])
def test_means_on_a_grid_are_those_of_the_wigner_function(size):
    gamma, count = GAMMA[:size, :size], [64, 40, 24][size - 1]
    problem = posed(hk.Harmonic(1.0), hk.Gaussian(**packet(size)), mass=MASS[:size])
    axes = tuple(np.linspace(-4.5, 4.6, count + k) + Q[k] for k in range(size))
    y = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) - Q[:size]
    psi = np.exp((-((y @ gamma) * y).sum(axis=-1) / 2 + 1j * y @ P[:size]) / HBAR)
    psi *= np.linalg.det(gamma / (np.pi * HBAR)) ** 0.25
    variance = HBAR / 2 * np.linalg.inv(gamma)[0, 0]

    def found(text):
        return operators.grid_mean(operators.parse(text, problem), problem, axes)(psi)

    same(found("q1*p1 + p1^2"), 0.8 * -0.5 + 0.25 + HBAR * 1.5 / 2, 1e-4)
    same(found("exp(0.3*q1)"), np.exp(0.24 + 0.09 * variance / 2), 1e-4)
    # The midpoint rule misses by h²/24 times the density's slope, and a cut cell by thrice that.
    h = 9.1 / count / [16, 4, 2][size - 1]
    allowed = h**2 / 6 * 0.25 / variance
    assert found("2*q1 > 2.2") == pytest.approx(stats.norm.sf(1.1, 0.8, variance**0.5), abs=allowed)
    for text, has in ("q1 > 0", True), ("p1 > 0", False), ("exp(p1)", False), ("p1*exp(q1)", True):
        assert operators.has_grid_mean(operators.parse(text, problem), size) == has


def test_a_grid_reaches_two_widths_beyond_a_quantile_of_the_husimi_density():
    problem = posed(state=hk.Gaussian([0.8, 3], [-9, 9], 1.5))
    axes = wavefunction.fitting_grid(problem, "numpy", np.zeros(1, int), 6 * stats.norm.sf(1.5), 1)
    q_width, p_width = (HBAR / 1.5) ** 0.5, (HBAR * 1.5) ** 0.5
    for axis, centre in zip(axes, problem.state.q, strict=True):
        # The 2048 weighted points count as 650, which fix this quantile to 0.075. The ends are
        # then rounded outwards, by less than 1.
        least, most = (3.5 + np.array([-3, 3]) * 0.075) * q_width + [0, 1]
        assert least < centre - axis[0] < most and least < axis[-1] - centre < most
        assert np.pi * HBAR / (axis[1] - axis[0]) > 9 + (3.5 - 3 * 0.075) * p_width


@pytest.mark.parametrize(("times", "counted"), [(1, 128), (2, 64), (8, 32), (600, 16)])
def test_an_ensembles_inner_product_stands_on_its_first_terms(times, counted):
    def ensemble(q, weights):
        steps, centres = np.arange(times), np.full((times, len(weights), 1), q)
        value = np.tile(weights, (times, 1))
        return EnsembleEstimate(steps, steps, value, 0, centres, 0 * centres, np.c_[1.5], HBAR)

    ramp = np.arange(200) * (0.3 + 0.4j)
    found = ensemble(0.8, ramp).inner(ensemble(0.2, np.array([0.5, 0.25j])))
    overlap = np.exp(-1.5 * 0.6**2 / (4 * HBAR))
    same(found, 200 * (counted - 1) / 2 * (0.3 * 0.5 + 0.4 * 0.25) * overlap)


def test_what_cannot_be_measured_of_a_spectrum_is_unknown_and_not_nought():
    def spectrum(error=0.0, method=0.1, side=None, sets=1):
        parts = [np.full(200, x) for x in (error, 0, method, 0, 0)]
        sides = (SideSignals(side, 0 * LINE[None], np.ones((1, 1))),) if side else ()
        subtotals, budget = np.tile(LINE[:, None], sets), Budget(*parts, 0)
        signal = Signal(LINE, parts[0], subtotals, np.ones(sets), budget, sides, None, 0)
        return Spectrum.of(signal, TRANSFORM, None, Units())

    assert np.isinf(spectrum(method=np.inf).budget.total).all()
    assert np.isinf(spectrum(np.inf).lines.energy_error).all()
    assert np.isfinite(spectrum(np.inf, sets=2).lines.energy_error).all()
    for side in "method", "quantum":  # neither has any line
        assert spectrum(side=side).lines.energy_total_error.tolist() == [np.inf]
