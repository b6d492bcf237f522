"""Tables of numbers as people and programs save them."""

import tracemalloc

import numpy as np
import pytest

from hkverify.problem_file.table_reader import read_file, read_table

ROWS = [[1.0, -0.25], [1.5, 2e-3], [2.0, 1250.5]]
SAVED = {
    "spaces": "  1.0  -0.25\n1.5 0.002\n2 1250.5\n",
    "bars": "| r | V |\n|---|---|\n| 1 | -0.25 |\n| 1.5 | 0.002 |\n| 2 | 1250.5 |",
    "titles with numbers": "Table 3\nRun of 05.01.2024 10:00\nfrom 1.0 to 2.0\n"
    "1 -0.25\n1.5 0.002\n2 1250.5\n3 points in all",
    "remarks": "1 -0.25 from Table 3 of the paper\n1.5 0.002\n2 1250.5 50% off",
    "labels that look like comments": 'MP2//HF 1 -0.25\n50% 1.5 0.002\n"#3" 2 1250.5',
    "an empty first column": ";r;V\n;1;-0,25\n;1,5;0,002\n;2;1250,5",
    "tabs and empty lines": "1\t-.25\t\n\n1.5\t2e-3\t\n\t\t\n2.\t+1250.5",
    "commas": "r,V\n1,-0.25\n1.5, 0.002\n2,1250.5\n,\n",
    "quotes": '"r, Å","V"\n"1","-0.25"\n"1.5","0.002"\n"2","1250.5"',
    "semicolons": "sep=;\nr;V\n1;-0,25\n1,5;2,0E-3\n2;1250,5;\n",
    "decimal commas and tabs": "1\t-0,25\n1,5\t0,002\n2\t1250,5",
    "comments": "# HCl\n! r V\n1 -0.25 # first\n% more\n1.5 0.002\n2 1250.5\n# end",
    "title": "2024 scan of HCl, MRCI\n\nr (Å)  V (eV)\n-----\n1 -0.25\n1.5 0.002\n2 1250.5",
    "fortran": "3\n 0.1D+01 -0.25D0\n 1.5d0 0.2-002\n 2.0 0.12505+004",
    "typography": "1\u00a0−0.25\r\n1.5 0.002\r\n2 1250.5",
}


def table_in(path, any_number=False):
    return read_table(read_file(path), "Our layout", any_number)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    return table_in(tmp_path / "table")


@pytest.mark.parametrize("name", SAVED)
def test_saved_differently_reads_the_same(tmp_path, name):
    np.testing.assert_array_equal(read(tmp_path, SAVED[name]).array(), ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings_and_the_header(tmp_path, encoding):
    table = read(tmp_path, "# r/Å\tV\n" + SAVED["spaces"], encoding)
    assert (table.rows(), [*table.lines], table.above()) == (ROWS, [2, 3, 4], ["# r/Å\tV"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 NaN\n3 4", "line 2: nan is not a finite"),
        ("1 nan\n2 3\n3 4", "line 1: nan is not a finite"),
        ("1 2\n2 *****\n3 4", "line 2: nan is not a finite"),
        ("1,2\n#DIV/0!,3\n3,4", "line 2: nan is not a finite"),
        ("1 2\n2 1e999", "line 2: inf is not a finite"),
        ("1 2\n2 3\n3 failed", "line 3: 'failed' is no number"),
        ("0.5 did not converge\n1 2\n2 3", "line 1: 'did' is no number"),
        ("at the wall 0.5 9\n1 2\n2 3", "line 1: 'at' is no number.*Our layout"),
        ("1 2 is a title\n1.5 2\n2 3", "line 1: 'is' is no number"),
        ("1\t12\n2\t1,808", "line 2: 1,808 could be 1808 or 1.808"),
        ("1;12\n2;1.808", "line 2: 1.808 could be 1808 or 1.808"),
        ("1\t12\n2\t1 808", "line 2: '1 808' may be one number or two"),
        ("1 1 2, 5.5\n1 2 2, 6.5", "line 1: '2,' is no number"),
        ("1 2\n2\n3 4", "line 2: a column is missing"),
        ("1,2,3\n2,,4\n3,4,5", "line 2: a column is empty"),
        ("1 2\n2 3 4\n3 4", "line 2: a column too many"),
        ("1 2.O\n2 3\n3 4", "line 1: '2.O' is no number"),
        ("1 2\n2 3\nsum 5.5", "line 3: 'sum' is no number"),
        ("1;2,5\n2;1.250", "line 1: 2,5 has a comma, and line 2 a decimal point"),
        ("1;2,5\n2;1.250,5", "line 2: '1.250,5' is no number"),
        ("r V\n", "no row of numbers"),
    ],
)
def test_a_fault_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text).array()


COMPLEX = {
    "fortran": " 1.0 (0.5,-2.5E-01)\n 2.0 ( -1.0D+00 , 0.2-002 )",
    "fortran and commas": "t,C\n1,(0.5,-0.25)\n2,(-1,2e-3)",
    "numpy": " (1.0e+00+0.0e+00j)  (5.0e-01-2.5e-01j)\n (2.0e+00+0.0e+00j)  (-1.0e+00+2.0e-03j)",
    "old numpy": "1 (0.5+-0.25j)\n2 (-1+0.002j)",
    "python": "1,(0.5-0.25j)\n2,-1+2e-3j",
    "matlab": "1\t0.5-0.25i\n2\t-1+0.002i",
    "julia": "1 0.5 - 0.25im\n2 -1.0 + 0.002im",
}


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_number_may_take_one_column(tmp_path, name):
    (tmp_path / "table").write_text(COMPLEX[name])
    table = table_in(tmp_path / "table", any_number=True)
    assert table.rows() == [[1, 0.5 - 0.25j], [2, -1 + 0.002j]]


def test_an_imaginary_number_does_not_take_its_neighbour(tmp_path):
    (tmp_path / "table").write_text("1 -2j\n2 1e-05j")
    assert table_in(tmp_path / "table", any_number=True).rows() == [[1, -2j], [2, 1e-5j]]


def test_arrays_of_numpy(tmp_path):
    np.save(file := tmp_path / "table.npy", ROWS)
    assert table_in(file).rows() == ROWS
    file.write_bytes(file.read_bytes()[:-8])
    with pytest.raises(ValueError, match="damaged"):
        table_in(file)
    for array, message in (
        (np.array([{}, 1]), "objects and not numbers"),
        (np.ones((2, 2, 2)), "no table of numbers"),
        (np.full((2, 2), 1j), "not a finite, real number"),
        (np.array([[1, 2], [3, np.nan]]), "line 2: nan is not a finite"),
    ):
        np.save(file, array)
        with pytest.raises(ValueError, match=message):
            table_in(file)


def test_no_slip_in_one_character_loses_a_row(tmp_path):
    lines = ["0.95 3.231", "1.05 1.25 remark", "1.15 -0.32", "1.25 0.01"]
    for row, line in enumerate(lines):
        for place in range(len(line)):
            slipped = [*lines[:row], f"{line[:place]}O{line[place + 1 :]}", *lines[row + 1 :]]
            try:
                assert read(tmp_path, "\n".join(slipped)).array().shape == (4, 2)
            except ValueError as refusal:
                assert f"line {row + 1}:" in str(refusal)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "table").open("wb") as stream:
        stream.truncate(201 * 10**6)
    tracemalloc.start()
    with pytest.raises(ValueError, match="has over 200 MB"):
        table_in(tmp_path / "table")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6
    with pytest.raises(ValueError, match="has over 2,000,000 lines"):
        read(tmp_path, "1 2\n" * 2_000_001)
