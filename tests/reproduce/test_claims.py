"""The ledger's own trials, run as tests; and evidence that they can fail."""

import math

import numpy as np
import pytest

from reference import limit_law
from reproduce import paper
from reproduce.claims import LEDGER, evidence, replay, variance
from reproduce.claims.ledger import Trial
from reproduce.study import Study
from tests.support import doubts_expected, holds, spend

pytestmark = doubts_expected


@pytest.fixture(scope="module")
def study(request):
    return Study(paper.QUICK, int(request.config.option.seed), workers=2)


@pytest.mark.parametrize("claim", LEDGER, ids=lambda claim: claim.id)
def test_verdict_is_the_recorded_one(study, claim):
    entry = claim.judge(study)
    spend(sum(check["basis"] != "rounding" for check in entry["as_printed"] + entry["mended"]))
    assert entry["verdict"] == claim.recorded, entry


def test_verdict_follows_from_the_checks():
    good, bad, no_number = (evidence.agrees("x", value, 1.0) for value in (1.0, 1.1, math.nan))
    trials = (
        Trial([good], [bad]),
        Trial([good, bad], [good]),
        Trial([bad], [good, bad]),
        Trial([no_number]),
    )
    assert [trial.verdict for trial in trials] == [
        "confirmed",
        "corrected",
        *["not-reproduced"] * 2,
    ]


@pytest.mark.parametrize("dimension", variance.RUNS)
def test_a_variance_ten_percent_off_is_rejected(study, dimension):
    check, runs = variance.initial_variance_check(study, dimension), variance.RUNS[dimension]
    for factor in 0.9, 1.1:
        tails = [
            limit_law.tail(limit / factor, dimension, runs) for limit in (check.low, check.high)
        ]
        assert tails[0] - tails[1] < 1e-3  # the chance that it passes


@pytest.mark.parametrize("case", paper.MORSE_CASES, ids=lambda case: case.name(1))
def test_replayed_runs_have_the_error_of_real_ones(study, case):
    squares = (
        study.once(replay.replays)[case.name(1), "sqrt-husimi"].fitted[5] ** 2 * replay.SIZES[5]
    )
    holds(
        evidence.mean_square_is(
            "N‖ψ_N − ψ_2N‖²", squares, 1.5 * study.once(variance.converged, case).variance
        )
    )


def test_replayed_husimi_runs_are_distributed_like_real_ones(study):
    from scipy import stats

    from reproduce import number_basis

    for dimension in paper.INITIAL_DIMENSIONS:
        terms = number_basis.draw(
            study, "real", dimension, 400 * 400, sampling=paper.SAMPLINGS["husimi"]
        )
        real = np.sqrt(number_basis.squared_errors(number_basis.block_sums(terms, 400), 400))
        replayed = study.once(replay.replays)[f"initial-d{dimension}", "husimi"].errors[2]
        p_value = stats.ks_2samp(real, replayed).pvalue
        holds(evidence.within("p-value", p_value, evidence.FALSE_ALARM, 1, "Kolmogorov–Smirnov"))


def test_table_would_reject_nested_samples(study, monkeypatch):
    (c, s), name = paper.TABLE["morse-0.01-10", "sqrt-husimi"], "table-morse-0.01-10-sqrt-husimi"
    monkeypatch.setitem(paper.TABLE, ("morse-0.01-10", "sqrt-husimi"), (c / math.sqrt(3), s))
    assert (
        next(claim for claim in LEDGER if claim.id == name).judge(study)["verdict"]
        == "not-reproduced"
    )
