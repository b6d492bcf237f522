"""The table of lines: where the levels are, with true errors, and nothing else."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reference import morse
from reproduce.claims.evidence import mean_square_is
from tests.hkverify.observables.test_spectrum import OMEGA, QUANTA, correlation
from tests.support import HBAR, doubts_expected, holds, needs_numba, over_seeds, small_run


def exact(every=4):
    c = correlation(every)
    return dataclasses.replace(c, subtotals=c.value[:, None])


def test_exact_lines_are_interpolated_whatever_the_grid():
    n = np.arange(9)  # the tenth has a weight of 1e-3
    for energies in None, np.linspace(0, 5.5, 7):
        peaks = exact().spectrum(energies).peaks()[:9]
        # The cut at T = 4τ leaves ripples of 1e-4, which move a weak line by a like share of ħ/τ.
        np.testing.assert_allclose(peaks["energy"], HBAR * OMEGA * (n + 0.5), atol=0.01 * HBAR / 30)
        np.testing.assert_allclose(peaks["spacing"][1:], HBAR * OMEGA, atol=0.02 * HBAR / 30)
        np.testing.assert_allclose(peaks["intensity"], stats.poisson.pmf(n, QUANTA), atol=1e-4)


@doubts_expected
@pytest.mark.parametrize("damping_time", [8, 30, 60, 1e4])
def test_no_ripple_is_a_line(damping_time):
    peaks = exact().spectrum(damping_time=damping_time).peaks()
    quanta = peaks["energy"].to_numpy() / (HBAR * OMEGA) - 0.5
    np.testing.assert_allclose(quanta, np.rint(quanta), atol=0.02)
    assert len(peaks) >= 3 or damping_time > 60  # without damping, all could be ripples


def test_a_zero_of_energy_moves_the_lines_and_nothing_else():
    plain, moved = (exact().spectrum(zero=zero).peaks() for zero in (0, 0.3))
    np.testing.assert_allclose(moved["energy"], plain["energy"] - 0.3, atol=1e-9)
    np.testing.assert_allclose(moved["intensity"], plain["intensity"], atol=1e-6)
    values = (exact().spectrum([x], zero=zero).value for x, zero in ((0.315, 0), (0.015, 0.3)))
    np.testing.assert_allclose(*values)


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_errors_are_true_and_noise_is_no_line(seed, points):
    options = {
        "dt": 0.2,
        "steps": 300,
        "integrator": "exact",
        "trajectories": 512,
        "points": points,
    }
    problem = {"potential": hk.Harmonic(1.3), "state": hk.Gaussian(1.0, 0, 1.3)}
    observe, mean = {"c": hk.Autocorrelation(range(0, 301, 2))}, 1.3 / (2 * HBAR)
    misses = []
    seeds = range(seed, seed + 60)
    for result in small_run(over_seeds, observe=observe, seed=seeds, **problem, **options):
        peaks = result["c"].spectrum().peaks()
        quanta = peaks["energy"].to_numpy() / HBAR - 0.5
        np.testing.assert_allclose(quanta, np.arange(len(quanta)), atol=0.1)
        miss = peaks["intensity"][1] - stats.poisson.pmf(1, mean)
        misses.append((miss, peaks["intensity_error"][1]))
    true, reported = np.square(misses).T
    holds(mean_square_is("true over reported square", true / reported.mean(), 1.0))


@needs_numba
@doubts_expected
@pytest.mark.parametrize(
    ("stretch", "omega", "count"), [(0.175, 2990, 4), (-0.2, 2990, 4), (0.1, 6000, 0), (0, 2990, 1)]
)
def test_a_morse_diatomics_levels_from_400_femtoseconds(seed, stretch, omega, count):
    depth, decay, mass = map(hk.atomic, ("4.62 eV", "1.87 1/Å", "0.98 amu"))
    peaks = (
        hk.propagate(
            hk.Morse(depth, decay),
            hk.Gaussian(stretch * hk.atomic("Å"), gamma=mass * omega * hk.atomic("cm^-1")),
            mass=mass,
            dt=hk.atomic("0.25 fs"),
            steps=1600,
            integrator="order4",
            trajectories=2**15,
            points="sobol",
            observe={"c": hk.Autocorrelation()},
            seed=seed,
        )["c"]
        .spectrum()
        .peaks(energy="cm^-1")
    )
    levels = morse.levels(depth=depth, decay=decay, mass=mass) / hk.atomic("cm^-1")
    energies, errors = peaks["energy (cm^-1)"].to_numpy(), peaks["energy_error (cm^-1)"].to_numpy()
    # The method's own error, from 2¹⁹ points, is 4.1 in the compressed bond and else below 2.
    # Eight scrambles give t with 7 degrees: 16 for 1e-6.
    own = 4.2 if stretch < 0 else 2
    assert (np.abs(energies[:count] - levels[:count]) < own + 16 * errors[:count]).all()
    assert np.abs(energies[:, None] - levels).min(axis=1).max() < 53  # a line's width
