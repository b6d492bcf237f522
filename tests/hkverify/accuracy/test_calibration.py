"""The audit's total against quantum dynamics. `make calibration` publishes the whole table."""

import pandas as pd
import pytest
from scipy import stats

from tests.calibration import generator, publish
from tests.support import ROOT, needs_numba

PUBLISHED = pd.read_csv(ROOT / "docs" / "calibration" / "errors.csv")
KINDS = generator.KINDS.values()


def test_the_published_table_keeps_the_promises_and_bears_the_manual_out():
    groups = publish.groups(PUBLISHED)
    assert publish.within(groups["measured, 1 to 3 dimensions"], 1.5) >= 0.95
    for rows in (groups[f"{x}, measured"] for x in KINDS):
        # Too few to resolve 95%, so the misses are held to what that rate gives 4 times in 5.
        misses = round((1 - publish.within(rows, 1.5)) * len(rows))
        assert misses <= stats.binom.ppf(0.8, len(rows), 0.05)
    for name in ["estimated, all", *(f"{x}, estimated" for x in KINDS)]:
        assert publish.within(groups[name], 2) >= 0.8
        assert publish.within(groups[name], 3) >= 0.95
    estimated = groups["estimated, all"]
    assert estimated["warned"][publish.ratios(estimated) < 0.2].all()
    manual = (ROOT / "docs" / "accuracy.md").read_text(encoding="utf-8")
    assert "\n".join(publish.scores(PUBLISHED)) in manual


def test_the_published_problems_are_those_of_the_generator():
    for index, name in PUBLISHED.groupby("problem")["blocks"].first().items():
        assert generator.draw(publish.SEED, index).name == name
    assert PUBLISHED["problem"].max() == publish.PROBLEMS - 1


@needs_numba
@pytest.mark.parametrize(
    "indices", [[0], pytest.param(range(10), marks=pytest.mark.heavy)], ids=["one", "some"]
)
def test_the_audit_still_gives_the_published_totals(indices):
    found = publish.table(publish.SEED, indices)
    expected = PUBLISHED[PUBLISHED["problem"].isin(indices)]
    # The seeds are the same. Another CPU's rounding may still change a grid, and so a few percent.
    for column in "true", "total":
        assert list(found[column]) == pytest.approx(list(expected[column]), rel=0.1, abs=1e-3)
