"""Where a line of a table stops being a title or a row, and a row a repeat."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hkverify.problem_file import curve_tables, force_constants, values
from hkverify.problem_file.force_constants import _Constant
from hkverify.problem_file.number_tables import Leeway, NumberTable, table_in
from tests.small import ABOVE, BELOW

PLAIN = "1.5 2.5 3.5 4.5\n2.5 3.5 4.5 5.5\n3.5 4.5 5.5 6.5\n"
LABELLED = "".join(f"point at {line}" for line in PLAIN.splitlines(keepends=True))


def read(text, **leeway):
    return table_in(text, Path("table"), Leeway(**leeway))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("a b c 0.5\n" + PLAIN, None),
        ("a b 0.5 0.5\n" + PLAIN, "line 1: 'a'"),
        ("a 0.5 0.5\n" + PLAIN, None),
        ("state 1 2 3\nr a b c\n" + PLAIN, None),
        ("r a b c\nstate 1 2 3\n" + PLAIN, "line 2: 'state'"),
        (PLAIN + "done in 3.5", None),
        (PLAIN + "took 3.5", "line 4: 'took'"),
        (PLAIN + "1x a b c", "line 4: '1x'"),
        (PLAIN + "1x a b c d", None),
        (PLAIN + "next\n" + PLAIN, "line 4: 'next'.*more rows follow"),
        (LABELLED + "point at a b c 0.5", None),
        (LABELLED + "point at a 0.5 b 0.5", "line 4: 'b'"),
        (LABELLED + "Total: of 1.5 2.5 3.5 4.5", "line 4: it seems to sum up"),
    ],
)
def test_a_line_is_a_mistyped_row_if_half_of_what_is_no_label_is_numbers(text, fault):
    labels = text.startswith("point")
    if fault:
        with pytest.raises(ValueError, match=fault):
            read(text, labels=labels)
    else:
        table = read(text, labels=labels)
        assert table.rows == read(PLAIN).rows
        assert table.label_columns == ((1, 2) if labels else ())


def test_labels_are_dropped_only_where_most_rows_have_them():
    assert read("scan 1.5 2.5\nr V\n1.5 2.5\n2.5 3.5", labels=True).lines == [3, 4]
    assert read("1 2 title here now\n1.5 2.5 minimum\n2.5 3.5\n3.5 4.5", labels=True).lines == [
        2,
        3,
        4,
    ]
    ragged = "1 1 1 0.5\n1 1 2 0.5\n1 1 2 2 0.5 weak\n"
    assert read(ragged, labels=True, blocks=True).lines == [1, 2, 3]
    with pytest.raises(ValueError, match="line 3: 'weak'"):
        read(ragged, labels=True)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("2\n1 2\n3 4", 2),
        ("4\n1 2 3 4\n5 6 7 8", 2),
        ("3\n1 2\n3 4", 3),
        ("2\n1\n3", 3),
        ("1\n1 2", 2),
    ],
)
def test_a_first_line_that_counts_the_rows_or_their_pairs_is_none_of_them(text, rows):
    assert len(read(text).rows) == rows


def pairs(*rows):
    rows = [[y for x in row for y in (x, x**2)] for row in rows]
    found = curve_tables._several_pairs(NumberTable(None, rows, [7, 8, 9], [], {}))
    return found and (found.numbers[:, 0].tolist(), found.lines.tolist())


def test_blocks_of_columns_join_if_their_seam_is_at_most_three_steps():
    assert pairs([1, 2], [3, 4], [5]) == ([1, 2, 3, 4, 5], [7, 7, 8, 8, 9])
    assert pairs([9, 3], [7, 2], [5]) == ([9, 7, 5, 3, 2], [7, 8, 9, 7, 8])
    for before, after in (2, 0.5), (0.5, 2):
        for factor in BELOW, ABOVE:
            last = 11 + before
            first = last + 6 * factor
            found = pairs([1, first], [11, first + after], [last, first + 99])
            assert bool(found) == (factor < 1)


def test_turns_are_counted_in_the_order_of_the_positions():
    assert curve_tables._turns(np.array([3, 0, 1, 2, 4]), np.array([0.1, 0.3, 0.1, 0.2, 0.2])) == 3
    assert curve_tables._turns(np.arange(4), np.array([1, 1.5, 1.5, 2])) == 0


def test_repeated_derivatives_agree_to_a_hundredth_and_count_with_their_mean():
    def once(difference, convention="derivatives", other=(1, 2, 1), groups=2):
        rows = [((1, 1, 2), 3.0), (other, 3 + difference), ((1, 2, 2), -50.0), ((2, 2, 1), -50.0)]
        constants = [_Constant("a", f"line {k}", *row) for k, row in enumerate(rows[: 2 + groups])]
        indices = [tuple(sorted(constant.modes)) for constant in constants]
        section = SimpleNamespace(convention=convention)
        return force_constants._each_once(section, indices, constants, lambda _: None)

    assert once(0.08 * BELOW) == pytest.approx({(1, 1, 2): 3 + 0.04 * BELOW, (1, 2, 2): -50})
    for wrong in (0.08 * ABOVE,), (0, "monomials"), (0, "derivatives", (1, 1, 2)):
        with pytest.raises(ValueError, match="a, line 1: line 0 has the same modes"):
            once(*wrong)
    with pytest.raises(ValueError, match="same modes"):
        once(0, groups=1)


@pytest.mark.parametrize(
    ("modes", "first", "said"),
    [
        ([1, 2, 3], 1, ""),
        ([0, 2], 0, "count from 0,"),
        ([1, 2], 1, "set first_mode = 0"),
        ([7, 9], 7, "count from 7,"),
        ([6, 8], 6, "count from 6,"),
        ([7, 8, 9, 2], 7, ""),
        ([], 1, ""),
    ],
)
def test_the_number_of_the_first_of_three_modes(modes, first, said):
    notes, section = [], SimpleNamespace(first_mode=None)
    constants = [_Constant("", "", modes, 0.1)]
    assert force_constants._first_mode(section, constants, 3, notes.append) == first
    assert [said in note for note in notes] == [True] * bool(said)


def test_a_constant_has_three_to_the_most_modes_and_each_within_the_count():
    def indices(*modes):
        return force_constants._indices(_Constant("", "", modes, 0.1), 7, 3)

    most = force_constants.MAX_ORDER
    assert (indices(9, 7, 8), indices(*[7] * most)) == ((0, 1, 2), (0,) * most)
    for count in 2, most + 1:
        with pytest.raises(ValueError, match=f"3 to {most} mode numbers"):
            indices(*[7] * count)
    for mode in 6, 10, 7.5:
        with pytest.raises(ValueError, match=f"{mode} is no mode; they count from 7 to 9"):
            indices(7, 8, mode)


def test_a_whole_last_number_in_a_short_row_may_be_a_lost_value():
    def noted(*rows):
        notes = []
        table = NumberTable("a", [[float(x) for x in row] for row in rows], [1, 2, 3], [], {})
        force_constants._note_lost_values(table, 3, notes.append)
        return [note[:29] for note in notes]

    quartic = [1, 1, 2, 2, 0.5]
    assert noted(quartic, [1, 1, 2, 3], [1, 1, 1, 1, 1]) == ["a, line 2: the last number, 3"]
    assert not noted(quartic, [1, 1, 2, 3], [1, 1, 1, 4]) + noted(quartic, [1, 1, 2], quartic)


def test_a_span_rises_and_has_two_points_or_more():
    assert values.span("length", [-1, 0.5, 2]) == (-1, 0.5, 2)
    for wrong in [1, 1, 2], [2, 1, 2], [0, 1, 1], [0, 1], [0, 1, 2, 3]:
        with pytest.raises(ValueError, match="first, last"):
            values.span("length", wrong)
    assert [values.moment(x) for x in ("0 fs", "0.5 a.u.", 0, 3.0)] == [0, 0.5, 0, 3]
