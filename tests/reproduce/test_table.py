"""Table I as delivered, the fits in the figures' files, and the checks that judge them."""

import re

import numpy as np
import pytest

from reproduce import table
from reproduce.claims import delivered
from reproduce.claims.table import claim_id
from tests.reproduce.deliveries import COMMITTED, DIGITS, committed_json
from tests.support import doubts_expected, spend

pytestmark = doubts_expected
NUMBERS = ["c", "s", "paper_c", "paper_s", "predicted_c"]


def failures(entries, ladders):
    checks = delivered.judge(entries, ladders)
    return {key for key in checks if not all(check.passed for check in checks[key])}


def test_every_entry_passes_its_checks(delivery):
    judged = delivered.judge(delivery.read("table1"), table.ladders(delivery.read))
    checks = [check for entry in judged.values() for check in entry]
    assert len(judged) == len(delivery.read("table1")) == 12
    assert not [check for check in checks if not check.passed]
    spend(delivery.quick * sum(check.basis in ("normal", "the limit law") for check in checks))


def test_printed_columns_are_the_papers(delivery):
    rows = delivery.read("table1")
    c = [3**0.5, 2.56, 255**0.5, 19.3, 2.19, 2.14, 4.68, 3.24, 3.35, 3.57, 8.24, 8.59]
    s = [0.5, 0.48, 0.5, 0.36, 0.49, 0.41, 0.51, 0.36, 0.5, 0.42, 0.5, 0.38]
    np.testing.assert_allclose(rows[["paper_c", "paper_s"]].T, [c, s], DIGITS)


def test_figures_carry_the_tables_fits(delivery):
    rows = table.ladders(delivery.read).merge(
        delivery.read("table1"), on=["case", "sampling"], suffixes=("", "_table")
    )
    assert len(rows) == 12 * delivery.rungs
    np.testing.assert_array_equal(rows[["c", "s"]], rows[["c_table", "s_table"]])
    np.testing.assert_allclose(rows["fit"], rows["c"] / rows["trajectories"] ** rows["s"], DIGITS)


@pytest.mark.parametrize(
    ("write", "end", "separator"), [(table.markdown, "md", "|"), (table.latex, "tex", "&")]
)
def test_typeset_tables_show_the_same_numbers(committed, write, end, separator):
    entries = committed.read("table1")
    text = write(entries)
    lines = [line.strip("|\\ ").split(separator) for line in text.splitlines() if "usimi" in line]
    for cells, row in zip(lines, entries.to_dict("records"), strict=True):
        case, sampling, *numbers = (cell.strip() for cell in cells)
        digits = re.findall(r"\d[\d.]*", row["case"])
        assert re.findall(r"\d[\d.]*", case) == ["0"] * ("initial" in row["case"]) + digits
        assert sampling.lower() == row["sampling"]
        rounded = [round(row[x], 2) if x.endswith("s") else float(f"{row[x]:.3g}") for x in NUMBERS]
        assert [float(cell.replace("none", "inf")) for cell in numbers] == rounded
    assert text == (COMMITTED / "tables" / f"table1.{end}").read_text(encoding="utf-8")


@pytest.mark.parametrize("column", NUMBERS)
def test_each_wrong_number_is_noticed(committed, column):
    entries, ladders = committed.read("table1"), table.ladders(committed.read)
    for rows in slice(0, 12, 2), slice(1, 12, 2):
        wrong = entries.copy()
        wrong.loc[wrong.index[rows], column] = (1.05 * entries[column][rows]).replace(np.inf, 5.0)
        assert failures(wrong, ladders) == set(entries[rows].set_index(["case", "sampling"]).index)


@pytest.mark.parametrize(
    ("factor", "tilt", "caught"), [(1.5, 0, 6), (0.2, 0, 12), (1, 0.15, 6), (1, -0.15, 6)]
)
def test_wrong_errors_are_noticed_though_the_fit_follows_them(committed, factor, tilt, caught):
    entries, ladders = committed.read("table1"), table.ladders(committed.read)
    middle = np.sqrt(100 * 819200)
    ladders["error"] *= factor * (ladders["trajectories"] / middle) ** -tilt
    entries = entries.assign(c=entries["c"] * factor * middle**tilt, s=entries["s"] + tilt)
    checks = delivered.judge(entries, ladders)
    assert all(entry[0].passed for entry in checks.values())
    for (case, sampling), entry in checks.items():
        if sampling != "husimi":  # the fit's own limits see it, and not only those of the rungs
            assert not all(check.passed for check in entry[3:]), case
    assert len(failures(entries, ladders)) >= caught


@pytest.mark.parametrize("value", [np.nan, -1.0, 0.0])
@pytest.mark.parametrize("column", ["c", "predicted_c"])
def test_nonsense_fails_and_breaks_nothing(committed, column, value):
    entries, ladders = committed.read("table1"), table.ladders(committed.read)
    assert len(failures(entries.assign(**{column: value}), ladders)) == 12


def test_a_missing_entry_is_noticed(committed):
    entries, ladders = committed.read("table1"), table.ladders(committed.read)
    assert failures(entries[1:], ladders) == {("initial-d1", "sqrt-husimi")}


def test_limits_of_a_fit_bound_the_scatter_of_nested_runs():
    # Nested means of independent numbers attain the largest correlation between rungs.
    sizes, weights = 2 ** np.arange(5), np.array([0.3, 0.1, 0.2, 0.5, 0.4])
    means = (np.arange(16) < sizes[:, None]) / sizes[:, None]
    found = delivered._scatter(weights, sizes**-0.5)
    assert found == pytest.approx(np.linalg.norm(weights @ means))
    assert delivered._scatter(np.array([-3.0, 4.0]), np.ones(2)) == 5


def test_committed_judgement_is_current(committed):
    judged = delivered.judge(committed.read("table1"), table.ladders(committed.read))
    stored = {entry["id"]: entry["delivered"] for entry in committed_json("claims.json")}
    for key, checks in judged.items():
        for check, entry in zip(checks, stored[claim_id(*key)], strict=True):
            # Another BLAS rounds the laws' eigenvalues differently.
            assert check.as_json() == {
                name: pytest.approx(x, rel=1e-6, abs=1e-9) if isinstance(x, float) else x
                for name, x in entry.items()
            }
