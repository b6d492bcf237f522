"""A smooth band is no line, and does not hide or swell one. Energies are in a line's widths."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from tests.support import doubts_expected

STEPS = np.arange(801)
TIMES = 0.005 * STEPS


def lines(energies, weights):
    return np.exp(-1j * np.outer(TIMES, energies)) @ weights


def band(width):
    """Of area 1 around 70, and lopsided, as from a repulsive wall."""
    x = np.linspace(-1.05, 1.05, 2001)
    weights = np.exp(x - 4.5 * x**2 / (1.2 - x**2))
    return lines(70 + 3 * width * np.expm1(x), weights / weights.sum())


def resonance(half_width):
    return np.exp(-(70j + half_width) * TIMES)


def peaks(c):
    energies = np.array([5.0, 220.0])
    exact = AutocorrelationEstimate(STEPS, TIMES, c, 0 * TIMES, 1, c[:, None], np.ones(1), energies)
    return exact.spectrum().peaks()[["energy", "intensity"]].to_numpy()


@pytest.mark.parametrize("width", [2, 3, 5, 10, 20])
@pytest.mark.parametrize("shape", [band, resonance])
def test_a_band_or_a_broad_resonance_has_no_line(shape, width):
    assert not len(peaks(shape(width)))


@pytest.mark.parametrize("power", [0.5, 1, 1.5])
def test_nor_has_the_edge_of_a_band(power):
    assert not len(peaks(np.exp(-20j * TIMES) / (1 + 10j * TIMES) ** power))


@pytest.mark.parametrize("width", [6, 10, 20])
@pytest.mark.parametrize("area", [0.01, 0.05, 0.25])
def test_lines_on_a_band_have_their_own_areas(width, area):
    found = peaks((1 - 2 * area) * band(width) + lines([70, 80], [area, area]))
    # A line is taken as it stands if the band under it is below a twentieth of its height.
    # Otherwise it may take up what is left of the band after one damping time.
    left = np.abs(band(width)[TIMES >= 1]).max()
    np.testing.assert_allclose(found[:, 1], [area, area], rtol=0.1, atol=left)
    np.testing.assert_allclose(found[:, 0], [70, 80], atol=0.1)


def test_a_narrow_resonance_and_a_group_of_close_levels_are_lines():
    np.testing.assert_allclose(peaks(resonance(0.1)), [[70, 1]], rtol=0.1)
    np.testing.assert_allclose(peaks(lines([68.5, 70, 71.5], [0.3, 0.4, 0.3])), [[70, 1]], rtol=0.1)


@doubts_expected
@pytest.mark.parametrize(("formula", "gamma"), [("5*exp(-x)", 4), ("4/cosh(x)^2", 2), ("0*x", 1)])
def test_a_packet_that_leaves_has_no_line(formula, gamma, seed):
    c = hk.propagate(
        hk.Expression(formula, ["x"]), hk.Gaussian(0, gamma=gamma), dt=0.04, steps=600,
        trajectories=2048, observe={"c": hk.Autocorrelation()}, seed=seed, workers=1,
    )["c"]  # fmt: skip
    assert c.spectrum().peaks().empty
