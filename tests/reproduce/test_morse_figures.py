"""Every column of Figs. 1 and 5 to 8, against the references."""

import dataclasses
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import hkverify as hk
from reference import estimator, split_operator, states, thawed
from reproduce import laws, paper
from reproduce.claims.delivered import errors_follow_law
from reproduce.claims.evidence import FALSE_ALARM, all_within, within
from reproduce.experiments import morse
from tests.reproduce.deliveries import (
    DIGITS,
    GRIDS,
    MORSE_START,
    STEPS,
    WIDTHS,
    follow,
    morse_potential,
    offsets,
)
from tests.support import doubts_expected

pytestmark = doubts_expected
CASES = {0.005: paper.MILD, 0.01: paper.STRONG}
LADDERS = {0.005: "fig5", 0.01: "fig6"}
X, EVERY_TENTH = GRIDS[0.01], np.arange(0, 2021, 10)
ENERGIES = np.linspace(0.098, 0.128, 1501)
#: Every fourth point still resolves the fastest trajectory, so a norm on them is exact.
FEWER = slice(None, None, 4)
#: |ψ_HK| after ten oscillations on `X[FEWER]` up to x = 1000, by `finely_integrated(0.01)`.
CONVERGED = Path(__file__).parent / "fixtures" / "herman_kluk_modulus.txt"
#: A bound on its error: its distance from the lattice of twice the spacing. A heavy test has it.
CONVERGED_ERROR = 0.0043


def same(found, expected):
    np.testing.assert_allclose(found, expected, DIGITS, 1e-9 * np.max(expected))


def spectrum(correlation):
    """The damped Fourier integral of C (203, ...), by the trapezoid rule."""
    times = 8.0 * EVERY_TENTH
    weights = np.exp(-0.5 * (4 * times / times[-1]) ** 2) * np.r_[40, [80] * 201, 40] / math.pi
    return (weights * np.exp(1j * np.outer(ENERGIES, times)) @ correlation).real


def panel(delivery, name):
    return delivery.read("fig1").query("panel == @name")


def start_of(study, label, chi, size, sampling):
    options = {"sampling": paper.SAMPLINGS[sampling], "observe": {"start": hk.Ensemble([0])}}
    return offsets(morse.run(study, label, CASES[chi], size, **options)["start"], 0.0, 0.00456)[
        :, 0
    ]


@cache
def pool(delivery, chi, sampling, rungs):
    """The reference's terms for the points of that many rungs, in the order of the pool."""
    plan = [(100, k) for k in range(3 * delivery.repeats)]
    plan += [(n, k) for n in delivery.ladder[1:rungs] for k in range(3 * delivery.repeats // 2)]
    starts = [start_of(delivery.study, ("pool", sampling, x), chi, x[0], sampling) for x in plan]
    return follow(chi, np.concatenate(starts), STEPS[chi])


def estimate(terms, sampling, x, first, size):
    """ψ_N (2, len(x)) from a stretch of the terms."""
    arrays = {k: v for k, v in vars(terms).items() if isinstance(v, np.ndarray)}
    run = dataclasses.replace(terms, **{k: v[..., first : first + size] for k, v in arrays.items()})
    return run.wavefunction(x, 1 / (size * run.density(WIDTHS[sampling])))


@cache
def quantum():
    psi0, values = states.gaussian(X, **MORSE_START), morse_potential(0.01)(X)[0]
    return split_operator.solve(values, psi0, X, dt=8.0, steps=2020)


def finely_integrated(spacing):
    alpha, cell = estimator.lattice(spacing, radius=5.5)
    return np.abs(follow(0.01, alpha, 2020).wavefunction(X[FEWER][:482], cell)[0])


@pytest.mark.parametrize("chi", CASES)
def test_ladder_rows_and_predictions(delivery, chi):
    rows, top = delivery.read(LADDERS[chi]), delivery.ladder[-1]
    assert rows.iloc[:, :5].to_numpy().tolist() == [
        [chi, count, sampling, size, min(delivery.repeats, top // size)]
        for sampling in WIDTHS
        for count in (1, 10)
        for size in delivery.ladder
    ]
    # The table's own checks hold its predicted c against the lattice.
    table = delivery.read("table1").set_index(["case", "sampling"])["predicted_c"]
    keys = [(f"morse-{chi}-{row.oscillations}", row.sampling) for row in rows.itertuples()]
    np.testing.assert_allclose(rows["predicted"] * rows["trajectories"] ** 0.5, table[keys], DIGITS)


@pytest.mark.parametrize("sampling", WIDTHS)
@pytest.mark.parametrize("chi", CASES)
def test_ladder_follows_the_limit_law(delivery, chi, sampling):
    rows, rate = delivery.read(LADDERS[chi]).query("sampling == @sampling"), delivery.rate(sampling)
    delivery.holds(
        *(
            errors_follow_law(f"morse-{chi}-{count}", sampling, curve, column, rate)
            for count, curve in rows.groupby("oscillations")
            for column in ("error", "single_run")
        )
    )


@pytest.mark.parametrize("sampling", WIDTHS)
@pytest.mark.parametrize("chi", CASES)
def test_ladder_holds_the_distances_of_its_points(delivery, chi, sampling):
    # The quick run of Fig. 6 is followed on every rung. Its pool ends at the fifth.
    whole = delivery.quick and chi == 0.01
    terms, x = pool(delivery, chi, sampling, 5 if whole else 1), GRIDS[chi][FEWER]
    rows = delivery.read(LADDERS[chi]).query("sampling == @sampling")
    for size in delivery.ladder if whole else [100]:
        rung = rows[rows["trajectories"] == size]
        differences = [
            estimate(terms, sampling, x, first, size)
            - estimate(terms, sampling, x, first + size, 2 * size)
            for first in 3 * size * np.arange(rung["repeats"].iloc[0])
        ]
        squares = np.square(np.abs(differences)).sum(axis=-1) * (x[1] - x[0])
        same(rung[["error", "single_run"]].T ** 2, [squares.mean(axis=0), squares[0]])


def test_quantum_columns_are_the_split_operators(delivery):
    density = np.abs(quantum().psi[0]) ** 2
    same(panel(delivery, "density")[["abscissa"]] + 200, X[:, None] + 200)
    same(panel(delivery, "density")["exact"], density)
    same(panel(delivery, "spectrum")["abscissa"], ENERGIES)
    same(panel(delivery, "spectrum")["exact"], spectrum(quantum().autocorrelation[EVERY_TENTH]))
    for name, size in ("fig7", 800), ("fig8", 2 * delivery.ladder[-1]):
        rows = delivery.read(name)
        same(rows["x"] + 200, X + 200)
        same(rows["exact"], density)
        assert set(rows["trajectories"]) == {size}
        for sampling in WIDTHS:
            miss = np.abs(rows[sampling] - density)
            np.testing.assert_allclose(rows[f"{sampling}_error"], miss, 0, DIGITS * miss.max())


def test_thawed_columns_are_the_reference_thawed_gaussian(delivery):
    near = X[X < 500]
    psi = thawed.wavefunction(morse_potential(0.01), near, dt=8.0, at=EVERY_TENTH, **MORSE_START)
    density = np.pad(np.abs(psi[-1]) ** 2, (0, len(X) - len(near)))
    same(panel(delivery, "density")["thawed"], density)
    same(panel(delivery, "spectrum")["thawed"], spectrum(psi @ psi[0].conj() * (X[1] - X[0])))


@pytest.mark.parametrize("sampling", WIDTHS)
def test_density_of_few_trajectories_is_that_of_its_points(delivery, sampling):
    terms = follow(0.01, start_of(delivery.study, ("few", sampling), 0.01, 800, sampling), 2020)
    same(delivery.read("fig7")[sampling], np.abs(estimate(terms, sampling, X, 0, 800)[0]) ** 2)


@pytest.mark.parametrize("sampling", WIDTHS)
def test_converged_density_is_that_of_its_points(quick, sampling):
    psi = estimate(pool(quick, 0.01, sampling, 5), sampling, X[FEWER], 0, 2 * quick.ladder[-1])
    same(quick.read("fig8")[sampling][FEWER], np.abs(psi[1]) ** 2)


def test_spectrum_is_that_of_its_points(quick):
    terms = follow(0.01, pool(quick, 0.01, "husimi", 5).alpha[: 2 * quick.ladder[-1]], EVERY_TENTH)
    correlation = (terms.correlation / terms.density(2)).mean(axis=1)
    same(panel(quick, "spectrum")["herman_kluk"], spectrum(correlation))


@pytest.mark.parametrize("sampling", WIDTHS)
def test_converged_density_is_the_herman_kluk_integral(delivery, sampling):
    found, size = np.sqrt(delivery.read("fig8")[sampling][FEWER]), 2 * delivery.ladder[-1]
    exact = np.loadtxt(CONVERGED)
    # Two moduli are no further apart than the wavefunctions.
    miss = states.norm(found - np.pad(exact, (0, len(found) - len(exact))), X[FEWER])
    _, high = laws.law("morse-0.01-10").limits(sampling, size, 1, delivery.rate(sampling))
    limit = math.sqrt(high / size) + CONVERGED_ERROR
    delivery.holds(within("distance of the moduli", miss, 0, limit, "the limit law"))


def test_overview_shows_the_converged_density(delivery):
    same(panel(delivery, "density")["herman_kluk"], delivery.read("fig8")["sqrt-husimi"])


@cache
def integrated_spectrum(spacing):
    """The spectrum at every tenth energy, and the standard deviation of one Husimi term of it."""
    alpha, cell = estimator.lattice(spacing, radius=6.0)
    lattice = follow(0.01, alpha, EVERY_TENTH)
    transforms = [spectrum(unit * np.eye(203))[::10] for unit in (1, 1j)]
    terms = transforms[0] @ lattice.correlation.real + transforms[1] @ lattice.correlation.imag
    mean = cell * terms.sum(axis=1)
    return mean, np.sqrt(cell * (terms**2 / lattice.density(2)).sum(axis=1) - mean**2)


def test_spectrum_is_the_herman_kluk_integral(delivery):
    # A term is an overlap at t over one at 0. Energy is conserved, so all its moments are finite.
    (exact, deviation), (coarse, _) = integrated_spectrum(0.1), integrated_spectrum(0.14)
    reach = -special.ndtri(FALSE_ALARM / 2 / len(exact)) / math.sqrt(2 * delivery.ladder[-1])
    allowance = reach * deviation + np.abs(exact - coarse).max()
    found = panel(delivery, "spectrum")["herman_kluk"][::10]
    delivery.holds(all_within("spectrum", found, exact - allowance, exact + allowance, "normal"))


@pytest.mark.heavy
def test_stored_modulus_is_converged():
    miss = finely_integrated(0.02) - np.loadtxt(CONVERGED)
    assert states.norm(miss, X[FEWER][:482]) < CONVERGED_ERROR


@pytest.mark.heavy
@pytest.mark.parametrize("chi", CASES)
def test_lattice_of_the_laws_is_fine_enough(chi):
    alpha, cell = estimator.lattice(spacing=0.04, radius=6.0)
    finer = follow(chi, alpha, STEPS[chi])
    for index, count in enumerate((1, 10)):
        variance = laws.LatticeLaw(finer, cell, index, np.arange(-150.0, 600.0, 5.0)).variance
        assert laws.law(f"morse-{chi}-{count}").variance == pytest.approx(
            variance, laws.LATTICE_ERROR
        )
