"""Tables of numbers as people and programs save them."""

import numpy as np
import pytest

from hkverify.problem_file.number_tables import read_table

ROWS = [[1.0, -0.25], [1.5, 2e-3], [2.0, 1250.5]]
SAVED = {
    "spaces": "  1.0  -0.25\n1.5 0.002\n2 1250.5\n",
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


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "table")


@pytest.mark.parametrize("name", SAVED)
def test_saved_differently_reads_the_same(tmp_path, name):
    np.testing.assert_array_equal(read(tmp_path, SAVED[name]).array(), ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings_and_the_header(tmp_path, encoding):
    table = read(tmp_path, "# r/Å\tV\n" + SAVED["spaces"], encoding)
    assert (table.rows, table.lines, table.header) == (ROWS, [2, 3, 4], ["r/Å", "V"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 NaN\n3 4", "line 2: 'NaN' is not finite"),
        ("1 nan\n2 3\n3 4", "line 1: 'nan' is not finite"),
        ("1 2\n2 *****\n3 4", "line 2: .* is not finite"),
        ("1,2\n#DIV/0!,3\n3,4", "line 2: 'NaN' is not finite"),
        ("1 2\n2 1e999", "line 2: '1e999' is not finite"),
        ("1 2\n2\n3 4", "line 2: a column is missing"),
        ("1,2,3\n2,,4\n3,4,5", "line 2: a column is empty"),
        ("1 2\n2 3 4\n3 4", "line 2: a column too many"),
        ("1 2.O\n2 3\n3 4", "line 1: '2.O' is no number"),
        ("1 2\n2 3\nsum 5", "line 3: 'sum' is no number"),
        ("1;2,5\n2;1.250", "decimal point in line 2 and a comma in line 1"),
        ("1;2,5\n2;1.250,5", "line 2: '1.250,5' is no number"),
        ("r V\n", "no line of numbers"),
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
def test_complex_numbers_pass_only_on_request(tmp_path, name):
    with pytest.raises(ValueError, match="number"):
        read(tmp_path, COMPLEX[name])
    table = read_table(tmp_path / "table", any_number=True)
    assert table.rows == [[1, 0.5 - 0.25j], [2, -1 + 0.002j]]


def test_an_imaginary_number_does_not_take_its_neighbour(tmp_path):
    (tmp_path / "table").write_text("1 -2j\n2 1e-05j")
    assert read_table(tmp_path / "table", any_number=True).rows == [[1, -2j], [2, 1e-5j]]


def test_arrays_of_numpy(tmp_path):
    np.save(file := tmp_path / "table.npy", ROWS)
    assert read_table(file).rows == ROWS
    file.write_bytes(file.read_bytes()[:-8])
    with pytest.raises(ValueError, match="damaged"):
        read_table(file)
    for array, message in (
        (np.array([{}, 1]), "objects and not numbers"),
        (np.ones((2, 2, 2)), "no table of real numbers"),
        (np.ones((2, 2), complex), "no table of real numbers"),
        (np.array([[1, 2], [3, np.nan]]), "line 2: a value is not finite"),
    ):
        np.save(file, array)
        with pytest.raises(ValueError, match=message):
            read_table(file)
