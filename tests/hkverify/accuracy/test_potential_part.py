"""What a table leaves open is in an audit's totals. The truth is the curve that it was made of."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import evidence
from reference import morse
from tests.support import FASTEST, doubts_expected

SHAPE = {"depth": 15.0, "decay": 0.18}
WELL = hk.Morse(**SHAPE)
TABLES = {
    "sparse": (np.linspace(-6, 14, 8), 10),
    "rounded": (np.linspace(-6, 12, 25), 1),
    "short": (np.linspace(-1.5, 1.8, 20), 10),
}
OBSERVE = {
    "c": hk.Autocorrelation(),
    "psi": hk.Wavefunction(np.linspace(-7, 10, 90), at=[150, 300]),
    "x": hk.Expectation("x", at=range(0, 301, 60)),
}


def table(name):
    x, decimals = TABLES[name]
    return hk.Tabulated(x, WELL(x).round(decimals))


def run(potential, seed, method=hk.audit, **options):
    return method(
        potential, hk.Gaussian(1.0, gamma=1.0), dt=0.2, steps=300, integrator="order4",
        trajectories=1024, observe=OBSERVE, seed=seed, engine=FASTEST, workers=1, **options,
    )  # fmt: skip


@doubts_expected
@pytest.mark.parametrize("name", TABLES)
def test_the_tables_part_is_the_distance_that_it_causes(name, seed):
    ours, true = (run(potential, seed, quantum=True) for potential in (table(name), WELL))
    assert "table_uncertain" not in [caveat.code for caveat in ours.caveats]
    for key, estimate in ours.items():
        budget = estimate.budget
        caused = true[key].distance(estimate.quantum) - true[key].distance(true[key].quantum)
        assert caused.max() < 3 * budget.potential.max()
        assert estimate.distance(true[key].quantum).max() < 3 * budget.total.max()
        np.testing.assert_allclose(budget.total, np.hypot.reduce([*budget.parts.values()]))
        assert true[key].budget.potential is None
    lines = ours["c"].spectrum().peaks()[:3]
    distances = np.abs(lines["energy"] - morse.levels(**SHAPE)[:3])
    assert (distances < 3 * lines["energy_total_error"]).all()
    assert (lines["energy_total_error"] < lines["spacing"].min() / 2).all()


@doubts_expected
def test_the_part_is_shown_and_stored(seed, tmp_path):
    run(table("rounded"), seed).save(tmp_path / "r")
    c = hk.load(tmp_path / "r")["c"]
    assert "potential is the largest part" in c.budget.advice
    np.testing.assert_array_equal(c.to_dataframe()["potential_error"], c.budget.potential)
    assert (c.spectrum().to_dataframe()["potential_error"] > 0).any()


@doubts_expected
def test_without_a_grid_the_part_is_rougher_but_still_covers(seed, monkeypatch):
    on_grid = run(table("rounded"), seed)["c"].budget.potential
    monkeypatch.setattr(evidence, "_WHOLE_SECONDS", 0.0)
    monkeypatch.setattr(evidence, "_SHARE_OF_RUN", 0.0)
    c = run(table("rounded"), seed)["c"]
    assert not c.budget.measured
    assert on_grid[-1] / 3 < c.budget.potential[-1] <= 2
    assert len(c.side_signals[-1].signals) == 2


def test_without_a_total_a_short_table_warns(seed):
    with pytest.warns(hk.AccuracyWarning) as caught:
        run(table("short"), seed, hk.propagate)
    assert any("Extend the table beyond" in str(each.message) for each in caught)


@doubts_expected
def test_a_flat_tail_leaves_a_fleeing_packet_in_no_doubt(seed):
    x = np.linspace(-3, 12, 40)
    result = hk.audit(
        hk.Tabulated(x, (5 * np.exp(-x)).round(6)), hk.Gaussian(0, gamma=2), dt=0.05, steps=400,
        trajectories=256, observe={"c": hk.Autocorrelation()}, seed=seed, workers=1,
    )  # fmt: skip
    assert result.diagnostics.beyond_table > 0.9
    assert result["c"].budget.potential.max() < 1e-3
