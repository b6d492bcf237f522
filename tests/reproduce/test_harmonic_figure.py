"""Every column of Fig. 4, against the closed forms."""

import math
from functools import cache

import numpy as np
import pytest

from reference import estimator, harmonic
from reproduce import laws, number_basis, paper
from reproduce.claims.evidence import all_within
from tests.reproduce.deliveries import DIGITS, WIDTHS
from tests.support import doubts_expected

pytestmark = doubts_expected
TIMES, START = np.linspace(0, 2 * math.pi, 49), {"q": -1.0, "p": 0.0, "gamma": 2.0}
GRID = np.linspace(-11.8, 11.8, 64)


@cache
def laws_over_time():
    """The law depends on the time through sin² t alone, so a quarter of the period has them all."""
    alpha, cell = estimator.lattice(spacing=0.2, radius=6.0)
    run = {"dt": TIMES[1] / 20, "at": 20 * np.arange(13)}
    lattice = estimator.follow(lambda x: (x**2 / 2, x, 1 + 0 * x), alpha, **run, **START)
    quarter = [laws.LatticeLaw(lattice, cell, k, GRID) for k in range(13)]
    return [quarter[min(k % 24, -k % 24)] for k in range(49)]


def error_of_run(study, sampling, size, index, t):
    label = "harmonic", sampling, size, 2.0, index
    start = number_basis.initial_ensemble(study, label, 1, size, sampling=paper.SAMPLINGS[sampling])
    q, p, a = start.q[0, :, 0], start.p[0, :, 0], WIDTHS[sampling]
    radius = (q + 1) ** 2 + p**2 / 4
    phase = p * (q + 1) / 2 + harmonic.action(t, q=q, p=p, omega=1.0)
    weights = a / 2 * np.exp((2 / a - 0.5) * radius + 1j * phase) / size
    q, p = harmonic.trajectory(t, q=q, p=p, omega=1.0)
    psi = np.array([weights @ np.exp((x - q) * (1j * p - (x - q))) for x in GRID])
    psi *= (2 / math.pi) ** 0.25 * harmonic.prefactor(t, gamma=2.0, omega=1.0)
    exact = harmonic.wavefunction(GRID, t, omega=1.0, **START)
    return np.linalg.norm(psi - exact) * math.sqrt(GRID[1] - GRID[0])


def test_rows_and_prediction(delivery):
    rows, (size, repeats) = delivery.read("fig4"), delivery.harmonic
    assert rows[["sampling", "trajectories", "repeats"]].to_numpy().tolist() == [
        [sampling, size, repeats] for sampling in WIDTHS for _ in TIMES
    ]
    np.testing.assert_allclose(rows["time"], [*TIMES, *TIMES], DIGITS)
    variance = 4 * np.abs(harmonic.prefactor(TIMES, gamma=2.0, omega=1.0)) ** 2 - 1
    np.testing.assert_allclose(
        rows["predicted"], [*np.sqrt(variance / size), *[np.inf] * 49], DIGITS
    )


@pytest.mark.parametrize("sampling", WIDTHS)
@pytest.mark.parametrize("column", ["error", "single_run"])
def test_errors_follow_the_limit_law(delivery, sampling, column):
    rows, (size, repeats) = delivery.read("fig4").query("sampling == @sampling"), delivery.harmonic
    run = sampling, size, repeats if column == "error" else 1, delivery.rate(sampling) / len(TIMES)
    limits = np.log([law.limits(*run) for law in laws_over_time()])
    found = np.log(size * rows[column] ** 2)
    delivery.holds(all_within(f"ln(N·{column}²)", found, *limits.T, "the limit law"))


@pytest.mark.parametrize("sampling", WIDTHS)
def test_errors_are_those_of_their_points(delivery, sampling):
    rows, (size, repeats) = delivery.read("fig4").query("sampling == @sampling"), delivery.harmonic
    for k in 9, 41:
        runs = range(repeats if delivery.quick else 1)
        errors = [error_of_run(delivery.study, sampling, size, run, TIMES[k]) for run in runs]
        assert rows["single_run"].iloc[k] == pytest.approx(errors[0], DIGITS)
        if delivery.quick:
            assert rows["error"].iloc[k] ** 2 == pytest.approx(np.square(errors).mean(), DIGITS)
