"""Each caveat on both sides of its limit, and the numbers that it then states."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.diagnostics import (
    health,
    on_audit,
    on_points,
    on_potential,
    on_trajectories,
    on_values,
)
from hkverify.model.potentials.curve_jumps import Jump
from hkverify.model.potentials.curve_noise import Noise
from hkverify.observables.tally import Tally
from tests.small import ABOVE, ANGSTROM, BELOW, EV, FS, UNITS, posed, same, states_numbers
from tests.support import HBAR

HEALTHY = health.Diagnostics(1, 1, 500, 0, 0, 0)
X = np.linspace(-3, 4, 15)
AT = np.array([4, 9, 2])


def text_of(caveats):
    (caveat,) = caveats
    return caveat.text


def test_caveats_on_an_audit():
    states_numbers(on_audit.side_run_noisy("method", 9 * FS, 0.37, UNITS.time).text, 9, 0.37)
    assert on_audit.side_run_failed("it", MemoryError()).text.endswith("MemoryError")
    assert on_audit.side_run_failed("it", OSError("disk full")).text.endswith("disk full")
    assert "position" in on_audit.quantum_grid("c", 0.02, in_position=True).text
    assert "momentum" in on_audit.quantum_grid("c", 0.02, in_position=False).text


def test_caveats_on_the_count_of_points():
    assert not on_points.tolerance_missed(900, 0.02, 0.02 * BELOW)
    assert on_points.tolerance_missed(900, 0.02, 0.02)
    states_numbers(text_of(on_points.tolerance_missed(900, 0.02, 0.037)), 900, 0.02, 0.037)
    assert [len(on_points.other_points(Path("c"), n)) for n in (1, 2, 3)] == [0, 1, 1]


def test_caveats_on_a_tables_noise_and_jumps():
    curve = hk.Tabulated(X, X**2)
    curve.noise = Noise(np.full(15, 0.04 * EV), effect=0.37)
    assert not on_potential.table_noise(curve, UNITS)  # it is rounding, and was smoothed away
    curve.noise = curve.noise._replace(effect=1.6, unexplained=True)
    states_numbers(text_of(on_potential.table_noise(curve, UNITS)), 0.04, 1.6, 0.06)
    jumps = [Jump(3, 0.7 * EV, False), Jump(9, -0.4 * EV, True), Jump(12, 0.2 * EV, True)]
    named = 0.7, 2, 3, X[3] / ANGSTROM, 9, X[9] / ANGSTROM, -0.4, 12, X[12] / ANGSTROM, 0.2
    for more in 0, 1, 4:
        curve.jumps = jumps + jumps[:1] * more
        text = text_of(on_potential.table_jump(curve, UNITS))
        states_numbers(text, *named, *[more][:more], digits=3)


def test_an_open_table_warns_from_a_tenth_of_a_radian():
    problem = posed(hk.Tabulated(X, X**2), units=UNITS)

    def caveats(phase):
        pilot = health.TablePilot(0, phase * HBAR / 7, 1.9 * ANGSTROM, (0, 1))
        return on_potential.table_uncertain(problem, pilot, 70)

    assert not caveats(0.1 * BELOW)
    states_numbers(text_of(caveats(0.1 * ABOVE)), 0.01 / EV, 0.1, 1.9)


def test_a_tables_pilot_on_a_free_flight(monkeypatch):
    curve = hk.Tabulated(X, 0 * X)
    monkeypatch.setattr(curve, "doubts", lambda q: 0.3 * q[None] * (np.abs(q - 1.25) < 0.25))
    problem = posed(curve, hk.Gaussian(2.0, 0.4, 1.5))
    for trajectories, size in (100, 1024), (32000, 2000), (10**6, 4096):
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
    def text(function, *more, **fields):
        return text_of(function(replace(HEALTHY, **fields), *more))

    states_numbers(text(on_trajectories.energy_drift, energy_drift=0.37), 0.37)
    states_numbers(
        text(on_trajectories.prefactor_growth, rms_prefactor=23, max_prefactor=71), 23, 71
    )
    states_numbers(text(on_trajectories.few_effective, 900, effective_sample_size=17), 17, 900)
    states_numbers(text(on_trajectories.discarded_weight, discarded=8, discarded_weight=0.3), 8, 30)


def test_a_grid_may_miss_a_thousandth():
    for function, name in (
        (on_values.grid_too_narrow, "outside"),
        (on_values.grid_too_coarse, "aliased"),
    ):
        for share in 1e-3 * BELOW, 1e-3 * ABOVE:
            total = Tally(9, {name: np.array([0, 7 * share, 1e-4]), "probability": np.full(3, 7)})
            assert len(function(AT, total)) == (share > 1e-3)
        states_numbers(text_of(function(AT, total)), 9, 0.1)
    assert not on_values.grid_loses_norm(np.sqrt([1 - 1e-3 * BELOW, 1 + 1e-3 * BELOW]))
    assert on_values.grid_loses_norm(np.sqrt([1, 1 + 1e-3 * ABOVE]))
    states_numbers(text_of(on_values.grid_loses_norm(np.array([1, 0.7]))), 51)


def expectation(norm, error):
    """Stands for an observable whose sums give these."""
    return SimpleNamespace(
        normalise=True,
        steps=lambda problem: AT,
        value_and_norm=lambda groups: (None, np.array(norm)),
        errors_of_value_and_norm=lambda problem, groups: (None, np.array(error)),
    )


def test_caveats_on_pairs():
    problem = posed(state=hk.Gaussian([0, 0, 0], 0, 1.5))

    def tally(close_pairs):
        return Tally(70, {"pairs": np.full((3, 2), close_pairs * 3.2**3 / 2)})

    assert not on_values.few_pairs(problem, tally(2 * ABOVE))  # each pair is counted both ways
    assert on_values.few_pairs(problem, tally(2 * BELOW))
    states_numbers(text_of(on_values.few_pairs(problem, tally(0.4))), 3, 350)
    noisy = expectation([0.6 * BELOW, 0.1, 0.6 * ABOVE], [0.2] * 3)
    states_numbers(text_of(on_values.norm_in_noise(noisy, problem, None)), 4)

    def caveats(norm, close_pairs=2001, all_kept=True):
        what = expectation([1.4, norm, 1], [0.3, 0.03, 0])
        return on_values.norm_of_pairs(what, problem, tally(close_pairs), all_kept)

    assert [len(caveats(norm)) for norm in (0.789, 0.791, 1.209, 1.211)] == [1, 0, 0, 1]
    assert [len(caveats(norm, all_kept=False)) for norm in (0.1, 1.209, 1.211)] == [0, 0, 1]
    assert not caveats(3, close_pairs=1999)
    states_numbers(text_of(caveats(0.73)), 0.73, 9, 1)
