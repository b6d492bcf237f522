"""The ledger's own trials, run as tests; and evidence that they can fail."""

import dataclasses
import math
import re
from functools import cache

import numpy as np
import pytest
from scipy import special

from reference import limit_law
from reproduce import laws, paper
from reproduce.claims import LEDGER, evidence, morse, replay, variance
from reproduce.claims.ledger import Trial
from reproduce.claims.table import claim_id
from reproduce.study import Study
from tests.reproduce.deliveries import committed_json
from tests.support import ROOT, doubts_expected, holds, spend

pytestmark = doubts_expected
CLAIMS = {claim.id: claim for claim in LEDGER}


@pytest.fixture(scope="module")
def study(request):
    return Study(paper.QUICK, int(request.config.option.seed))


@cache
def judged(study, claim):
    return claim.judge(study)


def leaves(tree):
    if not isinstance(tree, dict | list):
        return [tree]
    return [x for part in (tree.values() if isinstance(tree, dict) else tree) for x in leaves(part)]


def verdict(study, name):
    return CLAIMS[name].judge(study)["verdict"]


@pytest.mark.parametrize("claim", LEDGER, ids=lambda claim: claim.id)
def test_verdict_is_the_recorded_one(study, claim):
    entry = judged(study, claim)
    checks = entry["as_printed"] + entry["mended"] + entry["remarked"]
    spend(sum(check["basis"] != "rounding" and check["uncertainty"] != 0 for check in checks))
    assert entry["verdict"] == claim.recorded, entry
    assert all(check["passed"] for check in entry["remarked"]), entry


@pytest.mark.parametrize("claim", LEDGER, ids=lambda claim: claim.id)
def test_committed_entry_is_current(study, claim):
    if study.seed != committed_json("manifest.json")["seed"]:
        pytest.skip("the committed entries have another seed")
    if np.__version__ != committed_json("manifest.json")["versions"]["numpy"]:
        pytest.skip("another NumPy may draw other multinomial counts, as 2.5 does")
    (entry,) = (x for x in committed_json("claims.json") if x["id"] == claim.id)
    found = judged(study, claim)
    assert leaves([entry[key] for key in found]) == [
        # Another machine or engine rounds differently, and a long trajectory amplifies that.
        pytest.approx(x, rel=1e-4, abs=1e-9) if isinstance(x, float) else x
        for x in leaves(found)
    ]


def test_a_reading_is_stated_and_never_counts_against_the_paper():
    for claim in LEDGER:
        assert claim.strength in ("decisive", "consistent", "reading")
        stated = re.search(r"\bread (as|at)\b|compared as", claim.reference)
        assert bool(stated) == (claim.strength == "reading"), claim.id
        assert claim.recorded == "confirmed" or claim.strength == "decisive", claim.id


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


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("number", ["c", "s"])
@pytest.mark.parametrize("key", paper.TABLE, ids="-".join)
def test_a_false_entry_of_the_table_changes_the_verdict(study, monkeypatch, key, number, sign):
    # The steps clear what one fit, or the exact law, can resolve. Nested samples would give c/√3.
    factor, step = (4, 0.15) if key[1] == "husimi" else (math.sqrt(3), 0.06)
    if key[0].startswith("initial") and key[1] != "husimi":
        factor, step = 1.001, 0.02
    c, s = paper.TABLE[key]
    false = (c * factor**sign, s) if number == "c" else (c, s + sign * step)
    monkeypatch.setitem(paper.TABLE, key, false)
    assert verdict(study, claim_id(*key)) == "not-reproduced"


@pytest.mark.parametrize("case", sorted({case for case, _ in paper.TABLE}))
def test_strength_of_an_entry_says_whether_its_rival_fails(study, monkeypatch, case):
    assert CLAIMS[claim_id(case, "sqrt-husimi")].strength == "decisive"
    monkeypatch.setitem(paper.TABLE, (case, "sqrt-husimi"), paper.TABLE[case, "husimi"])
    assert verdict(study, claim_id(case, "sqrt-husimi")) == "not-reproduced"
    (entry,) = (x for x in committed_json("claims.json") if x["id"] == claim_id(case, "husimi"))
    exponent = entry["as_printed"][0]
    assert entry["strength"] == "consistent"
    assert abs(0.5 - exponent["measured"]) < (exponent["high"] - exponent["low"]) / 2


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("name", "claim"),
    [
        ("GAMMA_WAVENUMBER", "unit-conversions"),
        ("OMEGA_WAVENUMBER", "unit-conversions"),
        ("DT_FEMTOSECONDS", "unit-conversions"),
        ("END_FEMTOSECONDS", "final-time"),
    ],
)
def test_a_false_conversion_changes_the_verdict(study, monkeypatch, name, claim, sign):
    value, digit = getattr(paper, name)
    monkeypatch.setattr(paper, name, (value + sign * digit * (3 if "END" in name else 1), digit))
    assert verdict(study, claim) == "not-reproduced"


@pytest.mark.parametrize("case", paper.MORSE_CASES, ids=lambda case: case.name(1))
@pytest.mark.parametrize(
    ("claim", "shift", "grid_end"),
    [
        ("oscillation-period", -5, 600.0),
        ("oscillation-period", 5, 600.0),
        ("grids-suffice", 0, 90.0),
    ],
)
@pytest.mark.filterwarnings("ignore::reference.edges.EdgeWarning")
def test_a_false_period_or_grid_changes_the_verdict(
    study, monkeypatch, case, claim, shift, grid_end
):
    false = paper.MorseCase(case.chi, (case.steps[0] + shift, 300), grid_end, 512)
    monkeypatch.setattr(paper, "MORSE_CASES", [false])
    assert verdict(study, claim) == "not-reproduced"


def test_interference_needs_the_fringes(study, monkeypatch):
    # Filling the last dip misplaces under 2% more of the probability.
    psi, x = study.once(morse.precise)["psi"], paper.STRONG.grid
    modulus, dip = np.abs(psi.value[0]), (x > 52) & (x < 72)
    modulus[dip] = np.interp(x[dip], x[~dip], modulus[~dip])
    smoothed = {"psi": dataclasses.replace(psi, value=modulus[None])}
    monkeypatch.setattr(morse, "precise", lambda study: smoothed)
    checks = CLAIMS["interference"].trial(study).printed
    assert ["fringes" in check.quantity for check in checks if not check.passed] == [True]


def test_boundedness_needs_finite_moments(study, monkeypatch):
    def outgrowing_the_density(case, alpha, at):
        terms = follow(case, alpha, 0)
        return dataclasses.replace(terms, prefactor=np.exp(np.abs(alpha) ** 2 / 8))

    follow = laws.follow
    monkeypatch.setattr(laws, "follow", outgrowing_the_density)
    assert verdict(study, "prefactor-bounded") == "not-reproduced"


@pytest.mark.parametrize(("dimension", "exponent"), [(1, 0.44), (4, 0.34)])
def test_exponents_that_the_errata_derive(dimension, exponent):
    sizes = np.array(paper.FULL.ladder)
    reach = special.gammainccinv(dimension, 1 / sizes)
    errors = np.sqrt(reach**dimension / math.factorial(dimension) / sizes)
    assert round(-np.polyfit(np.log(sizes), np.log(errors), 1)[0], 2) == exponent
    text = " ".join((ROOT / "docs" / "errata.md").read_text(encoding="utf-8").split())
    assert f"{exponent} for D = {dimension}" in text
