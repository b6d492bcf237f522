"""Each caveat, and the numbers that it states."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hkverify as hk
from hkverify.diagnostics import health, on_values
from hkverify.diagnostics.health import of_potential, of_trajectories, table_uncertain
from hkverify.model.potentials.curve_noise import Jump, Noise
from tests.small import ANGSTROM, EV, FS, UNITS, posed, same, states_numbers
from tests.support import HBAR

HEALTHY = health.Diagnostics(1, 1, 500, 0, 0, 0)
X = np.linspace(-3, 4, 15)


def text_of(caveats):
    (caveat,) = caveats
    return caveat.text


def test_caveats_on_an_audit():
    states_numbers(on_values.side_run_noisy("method", 9 * FS, 0.37, UNITS.time).text, 9, 0.37)
    assert on_values.side_run_failed("it", MemoryError()).text.endswith("MemoryError")
    assert on_values.side_run_failed("it", OSError("disk full")).text.endswith("disk full")


def test_caveats_on_the_count_of_points():
    assert not on_values.tolerance_missed(900, 0.02, 0.019)
    states_numbers(text_of(on_values.tolerance_missed(900, 0.02, 0.037)), 900, 0.02, 0.037)
    assert [len(on_values.other_points(Path("c"), n)) for n in (1, 2, 3)] == [0, 1, 1]


def test_caveats_on_a_tables_noise_and_jumps():
    curve = hk.Tabulated(X, X**2)
    curve.noise = Noise(np.full(15, 0.04 * EV), effect=0.37)
    assert not of_potential(curve, UNITS)  # it is rounding, and was smoothed away
    curve.noise = curve.noise._replace(effect=1.6, unexplained=True)
    text = text_of(of_potential(curve, UNITS))
    states_numbers(text, 0.04, 1.6, 0.06)
    assert text.endswith('noise = "0.06 eV"')  # as a problem file takes it
    curve = hk.Tabulated(X, X**2)
    jumps = [Jump(3, 0.7 * EV, False), Jump(9, -0.4 * EV, True), Jump(12, 0.2 * EV, True)]
    named = 0.7, 2, 3, X[3] / ANGSTROM, 9, X[9] / ANGSTROM, -0.4, 12, X[12] / ANGSTROM, 0.2
    for more in 0, 1, 4:
        curve.jumps = jumps + jumps[:1] * more
        text = text_of(of_potential(curve, UNITS))
        states_numbers(text, *named, *[more][:more], digits=3)


def test_an_open_table_warns_if_it_may_turn_the_phase_much():
    problem = posed(hk.Tabulated(X, X**2), units=UNITS)

    def caveats(phase):
        pilot = health.TablePilot(0, phase * HBAR / 7, 1.9 * ANGSTROM, (0, 1))
        return table_uncertain(problem, pilot, 70)

    assert not caveats(0.01)
    states_numbers(text_of(caveats(0.7)), 0.07 / EV, 0.7, 1.9)


def test_a_tables_pilot_on_a_free_flight(monkeypatch):
    curve = hk.Tabulated(X, 0 * X)
    monkeypatch.setattr(curve, "doubts", lambda q: 0.3 * q[None] * (np.abs(q - 1.25) < 0.25))
    problem = posed(curve, hk.Gaussian(2.0, 0.4, 1.5))
    for trajectories in 100, 32000:
        size = health.table_pilot_size(problem, trajectories)
        (q,), (p,) = problem.scatter(size)
        paths = q + np.outer(np.arange(8) * 0.1, p / 1.3)
        found = health.pilot_on_table(problem, "numpy", 7, trajectories)
        assert found.beyond > 0
        same(found.beyond, (paths > 4).any(axis=0).mean())
        same(found.uncertainty, np.linalg.norm(curve.doubts(paths).mean(axis=1)) / size**0.5)
        same(found.worst, 1.25)
        outside = (paths < found.reach[0]).any(axis=0), (paths > found.reach[1]).any(axis=0)
        assert np.sum(outside, axis=1) == pytest.approx([size / 100] * 2, abs=1)


def test_caveats_on_trajectories_state_their_numbers():
    def text(**fields):
        return text_of(of_trajectories(posed(), replace(HEALTHY, **fields), 900, True))

    assert not of_trajectories(posed(), HEALTHY, 900, True)
    states_numbers(text(energy_drift=0.37), 0.37)
    states_numbers(text(rms_prefactor=23, max_prefactor=71), 23, 71)
    states_numbers(text(effective_sample_size=17), 17, 900)
    states_numbers(text(discarded=8, discarded_weight=0.3), 8, 30)


def test_a_grid_that_loses_norm_says_how_much():
    assert not on_values.grid_loses_norm(np.ones(2))
    states_numbers(text_of(on_values.grid_loses_norm(np.array([1, 0.7]))), 51)


def codes_of_a_mean(potential, state, **options):
    options = {"dt": 0.05, "trajectories": 4096, "seed": 1, "engine": "numpy"} | options
    observe = {"q": hk.Expectation("q1", [options["steps"]])}
    with pytest.warns(hk.AccuracyWarning):
        result = hk.propagate(potential, state, observe=observe, **options)
    return [caveat.code for caveat in result.caveats]


def test_each_doubt_on_pairs_comes_from_a_run_that_deserves_it():
    wide = hk.Gaussian(np.zeros(12), 0, 1)
    assert codes_of_a_mean(hk.Harmonic(1.0), wide, steps=0, trajectories=64) == ["few_pairs"]
    # On a summit the Gaussians part exponentially, and soon no two of them overlap.
    summit = codes_of_a_mean(hk.Harmonic(-1.0), hk.Gaussian(0, 0, 1), steps=240, discard_above=None)
    assert "norm_in_noise" in summit
    soft_atom = hk.Expression("-1/sqrt(1 + x^2)", "x")
    options = {"dt": 0.1, "steps": 200, "trajectories": 2**15, "discard_above": None}
    assert "norm_not_one" in codes_of_a_mean(soft_atom, hk.Gaussian(0, 0, 0.45), **options)
