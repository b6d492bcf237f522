"""A spectrum is right, or is refused with a remedy that makes it so."""

import dataclasses
import math
import re

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reference import harmonic
from tests.hkverify.runs.test_storage import FIXTURES, STORED, own, rewrite
from tests.support import HBAR, doubts_expected, shared, small_run

OMEGA, MASS, Q, DT, STEPS = 0.9, 1.3, 1.6, 0.05, 2400
QUANTA = MASS * OMEGA * Q**2 / (2 * HBAR)


@shared
def correlation(every, v_eq=0.0):
    """A coherent state's estimate, with the exact C(t) put in."""
    c = small_run(
        potential=hk.Harmonic(MASS * OMEGA**2, v_eq=v_eq),
        state=hk.Gaussian(Q, 0, MASS * OMEGA),
        dt=DT,
        steps=STEPS,
        integrator="exact",
        trajectories=1,
        observe={"c": hk.Autocorrelation(range(0, STEPS + 1, every))},
    )["c"]
    start = {"q": Q, "p": 0.0, "gamma": MASS * OMEGA, "omega": OMEGA, "mass": MASS, "hbar": HBAR}
    value = harmonic.autocorrelation(c.times, **start) * np.exp(-1j * v_eq * c.times / HBAR)
    return dataclasses.replace(c, value=value, error=0 * c.times)


def miss(spectrum, tau, v_eq=0.0):
    """The largest distance from the true lines, over the highest one's height."""
    n = np.arange(40)
    weights, levels = stats.poisson.pmf(n, QUANTA), v_eq + HBAR * OMEGA * (n + 0.5)
    true = stats.norm.pdf(spectrum.energies[:, None], levels, HBAR / tau) @ weights
    return np.abs(spectrum.value - true).max() * HBAR / tau * math.sqrt(2 * math.pi) / weights.max()


# A thousandth of the state may fold, against a highest line of a quarter; ripples add 0.3%.
FALSE_LINE = 0.007


@pytest.mark.parametrize("every", [1, 7, 13, 16, 20, 30, 48, 150])
def test_lines_that_would_fold_are_refused_with_a_spacing_that_serves(every):
    c = correlation(every)
    if every > 13:
        with pytest.raises(ValueError, match="would fold") as refusal:
            c.spectrum()
        c = correlation(int(re.search(r"every = (\d+)", str(refusal.value))[1]))
    spectrum = c.spectrum()
    assert miss(spectrum, c.times[-1] / 4) < FALSE_LINE
    assert np.trapezoid(spectrum.value, spectrum.energies) > 0.99


def test_energies_that_no_folded_line_reaches_are_not_refused():
    with pytest.raises(ValueError, match="would fold"):
        correlation(20).spectrum(np.linspace(0, 1, 50))
    assert miss(correlation(20).spectrum(np.linspace(2.6, 4, 99)), 30) < FALSE_LINE


def test_a_window_far_from_the_lines_is_refused_and_told_where_they_are():
    c = correlation(4, v_eq=-39.4)
    with pytest.raises(ValueError, match=r"empty.*between -39\.\d+ and -3\d\."):
        c.spectrum(np.linspace(0, 20, 400))
    for energies in None, np.linspace(-56, -36, 999), np.linspace(-37, -17, 999):
        assert miss(c.spectrum(energies), 30, -39.4) < FALSE_LINE


def test_too_long_a_damping_time_gives_way_and_names_one_that_does_not_ring():
    c = correlation(4)
    with pytest.warns(hk.AccuracyWarning, match="ring") as caught:
        assert miss(c.spectrum(damping_time=1000), c.times[-1] / 4) < FALSE_LINE
    tau = float(re.search(r"at most (\S+),", str(caught[0].message))[1])
    assert miss(c.spectrum(damping_time=tau), tau) < FALSE_LINE


def test_a_correlation_that_has_died_needs_no_damping():
    c = small_run(
        potential=hk.Expression("-2*x", "x"), steps=50, observe={"c": hk.Autocorrelation()}
    )["c"]
    spectrum = c.spectrum(damping_time=1e6)
    assert spectrum.value.max() > 0.2


@pytest.mark.parametrize(
    "state",
    [
        hk.HarmonicEigenstate(9, 0, 0, 1.3),
        hk.Superposition([hk.Gaussian(0, 0, 1.3), hk.Gaussian(0, 4.2, 1.3)], [5, 1]),
    ],
    ids=["eigenstate", "superposition"],
)
def test_other_states_know_their_energies(state):
    low, high = small_run(potential=hk.Harmonic(1.3), state=state, steps=0)["c"].energy_range
    assert 0 < low < 9.5 * HBAR < high < 25 * HBAR


@doubts_expected
def test_a_result_of_the_first_release_learns_its_energies_on_loading():
    stored = hk.load(FIXTURES / "result_format1.npz")["c"]
    np.testing.assert_allclose(stored.energy_range, small_run(**STORED)["c"].energy_range)


@doubts_expected
@pytest.mark.parametrize(
    "changes",
    [
        {
            "potential": hk.Expression("k*x^2", "x", {"k": 0.5}),
            "state": hk.HarmonicEigenstate(2, 0, 0, 1),
        },
        {
            "potential": hk.Harmonic(1),
            "state": hk.Superposition([hk.Gaussian(1, 0, 1)] * 2, [1, 1j]),
        },
        {"potential": own(1.0)},
    ],
    ids=["expression", "superposition", "python"],
)
def test_so_does_any_whose_potential_is_stored(tmp_path, changes):
    result, path = small_run(observe={"c": hk.Autocorrelation()}, **changes), tmp_path / "r.npz"
    result.save(path)
    with np.load(path) as arrays:
        np.savez(path, **{name: x for name, x in dict(arrays).items() if "range" not in name})
    rewrite(path, provenance=result.provenance | {"hkverify": "0.1.0"})
    c = hk.load(path)["c"]
    if changes["potential"].compiles:
        np.testing.assert_allclose(c.energy_range, result["c"].energy_range)
    else:
        with pytest.raises(ValueError, match="does not know"):
            c.spectrum([1.0])
