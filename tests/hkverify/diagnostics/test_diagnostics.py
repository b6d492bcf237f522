"""The diagnostics are what their definitions say."""

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reference import estimator, morse
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, doubts_expected, small_run

pytestmark = doubts_expected
MORSE = morse.potential(depth=9.0, decay=0.25, q_eq=0.1, v_eq=0.3)


@pytest.mark.parametrize("limit", [None, 1.05])
def test_definitions(engine, limit):
    options = {"sampling": hk.GaussianDensity(6), "observe": {"e": hk.Ensemble([0, 30])}}
    result = small_run(engine=engine, discard_above=limit, **options)
    q, p = result["e"].q[0, :, 0], result["e"].p[0, :, 0]
    alpha = (1.5 * (q - 0.8) + 1j * (p + 0.5)) / np.sqrt(2 * 1.5 * HBAR)
    start = {"q": 0.8, "p": -0.5, "gamma": 1.5, "mass": 1.3, "hbar": HBAR}
    terms = estimator.follow(MORSE, alpha, dt=0.1, at=[0, 30], **start)
    kept = np.abs(terms.prefactor[1]) <= (limit or np.inf)
    weight, prefactor = np.abs(terms.coefficient[0]) / terms.density(6), np.abs(terms.prefactor[1])
    prefactor, kinetic = prefactor * kept, terms.p**2 / (2 * 1.3)
    (change,) = np.abs(np.diff(kinetic + MORSE(terms.q)[0], axis=0))
    husimi = terms.density(2) / terms.density(6)
    expected = {
        "max_prefactor": prefactor.max(),
        "rms_prefactor": np.sqrt(np.average(prefactor**2, weights=husimi)),
        "effective_sample_size": (weight @ prefactor) ** 2 / (weight**2 @ prefactor**2),
        "discarded": (~kept).sum(),
        "discarded_weight": np.average(~kept, weights=weight),
    }
    if limit:
        assert 0 < kept.sum() < len(kept)
    else:
        expected["energy_drift"] = weight @ change / (weight @ kinetic.mean(axis=0))
    found = {name: getattr(result.diagnostics, name) for name in expected}
    assert found == pytest.approx(expected, 1e3 * ROUNDING)  # the drift is a small difference


@pytest.mark.parametrize("scrambles", [4, 16])
def test_a_run_that_may_stop_reports_a_confidence_limit(scrambles):
    options = {"points": hk.Sobol(scrambles), "trajectories": 2**15, "steps": 2}
    options["observe"] = {"c": hk.Autocorrelation([2])}
    plain, cautious = (small_run(tolerance=x, **options)["c"].error[0] for x in (None, 1e-12))
    degrees = scrambles - 1
    level = stats.chi2.cdf(degrees * (plain / cautious) ** 2, degrees)
    assert level == pytest.approx(0.4 / (3 * 2) ** degrees**-0.5)  # after two batches
