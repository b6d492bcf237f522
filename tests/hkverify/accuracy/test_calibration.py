"""The audit's total against quantum dynamics. `make calibration` publishes the whole table."""

import pandas as pd
import pytest

from tests.calibration import publish
from tests.calibration.problems import FITTED, HELD_OUT
from tests.support import ROOT, needs_numba

CASES = FITTED | HELD_OUT
QUICK = [
    *("strong quartic", "pure quartic", "soft Coulomb", "double well", "Eckart barrier"),
    *("coarse step", "Lennard-Jones", "exponential wall", "x²y², low energy"),
]


def meets_its_promise(rows):
    score = publish.score(rows)
    assert score["within a factor 3"] >= 0.9 * score["comparisons"] > 0
    assert score["under a fifth, unwarned"] == 0


@needs_numba
@pytest.mark.parametrize(
    "names", [QUICK, pytest.param(list(CASES), marks=pytest.mark.heavy)], ids=["some", "all"]
)
def test_total_is_near_the_true_error(seed, names):
    meets_its_promise(publish.table({name: CASES[name] for name in names}, seed))


def test_the_published_table_has_every_case_and_bears_the_manual_out():
    rows = pd.read_csv(ROOT / "docs" / "calibration" / "errors.csv")
    assert list(rows["potential"].unique()) == list(CASES)
    manual = (ROOT / "docs" / "accuracy.md").read_text(encoding="utf-8")
    for _, part in rows.groupby("held_out"):
        meets_its_promise(part)
        score = publish.score(part)
        assert f"{score['within a factor 3']} of {score['comparisons']}" in manual
