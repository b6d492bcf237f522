"""Curves and force fields in problem files."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.cli import main

pytestmark = pytest.mark.usefixtures("unrendered")

REST = """
[propagation]
dt = "0.1 fs"
steps = 20
trajectories = 64
seed = 1
{}
[observe.autocorrelation]
at = [20]
"""
CURVE = """[initial]\nq = "1.4 Å"\nomega = "2990 cm^-1"\n""" + REST.format('mass = "0.98 amu"')
FIELD = "[initial]\nq = [0.5, 0.2]\ngamma = 1\n" + REST.format("")
TABLE = 'table = "data/v.dat"\n'
IN_UNITS = TABLE + 'units = ["Å", "eV"]\n'
MODES = 'omega = [1600, 3800]\nunits = "cm^-1"\n'
LISTED = MODES + TABLE + 'convention = "derivatives"\n'
R = np.linspace(0.6, 3.5, 60).round(4)
V = (4.62 * (1 - np.exp(-1.87 * (R - 1.275))) ** 2).round(10)
ROWS = [f"{r} {v}" for r, v in zip(R, V, strict=True)]


def write(folder, potential, rest, lines=(), encoding="utf-8"):
    (folder / "data").mkdir(exist_ok=True)
    (folder / "data" / "v.dat").write_text("\n".join(lines), encoding)
    (folder / "p.toml").write_text(f"[potential]\n{potential}\n{rest}", "utf-8")
    return folder / "p.toml"


def described(*arguments):
    return hk.run(write(*arguments), audit=False).problem


@pytest.mark.parametrize(
    ("keys", "lines", "encoding"),
    [
        ("", [ROWS[k] for k in V.argsort()], "utf-8"),
        (
            "",
            ["HCl", "r (Å);V (eV)", *(x.replace(" ", ";").replace(".", ",") for x in ROWS)],
            "cp1252",
        ),
        (
            "",
            [f"{r:.12E}\t{v:.12E}".replace("E", "D") for r, v in zip(R, V, strict=True)][::-1],
            "utf-16",
        ),
        ("columns = [3, 1]", [f"{v},7,{r}" for r, v in zip(R, V, strict=True)], "utf-8"),
    ],
)
def test_a_curve_is_read_in_its_units(tmp_path, keys, lines, encoding):
    found = described(tmp_path, IN_UNITS + keys, CURVE, lines, encoding)["potential"]
    np.testing.assert_allclose([found["x"], found["v"]], [R * hk.atomic("Å"), V * hk.atomic("eV")])


def test_the_folder_keeps_the_table_and_notices_a_change(tmp_path, capsys):
    command = ["run", str(write(tmp_path, IN_UNITS, CURVE, ROWS)), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    said = capsys.readouterr()
    assert "table: from 0.6 Å to 3.5 Å" in said.out and "0.00% of the state went beyond" in said.out
    assert not said.err
    assert (tmp_path / "out" / "v.dat").read_text() == "\n".join(ROWS)
    write(tmp_path, IN_UNITS, CURVE, ROWS[:-1])
    assert main(command) == 2
    assert "differs in potential" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("potential", "lines"),
    [
        (MODES + 'convention = "derivatives"\nconstants = [[2, 1, 1, -90], [1, 1, 2, 2, 12]]', []),
        (MODES + 'convention = "Monomials"\nconstants = [[1, 1, 2, -45], [1, 2, 1, 2, 3]]', []),
        (
            'omega = ["1600 cm^-1", "3800 cm^-1"]\nconvention = "monomials"\nkind = "force field"\n'
            'constants = [[1, 1, 2, "-45 cm^-1"], [1, 1, 2, 2, "3 cm^-1"]]',
            [],
        ),
        (LISTED, ["1 1 2 -90 taken from Table 3 of the paper", "1 1 2 2 12"]),
        (LISTED, ["# i j k l phi", "1 1 2 -9.0D1", "2 2 1 1 12."]),
    ],
)
def test_a_field_counts_from_one_in_either_convention(tmp_path, potential, lines):
    problem, cm = described(tmp_path, potential, FIELD, lines), hk.atomic("cm^-1")
    assert problem["potential"]["indices"] == [[0, 0, 1], [0, 0, 1, 1]]
    np.testing.assert_allclose(problem["potential"]["constants"], [-90 * cm, 12 * cm])
    np.testing.assert_allclose(problem["mass"], [1 / (1600 * cm), 1 / (3800 * cm)])


@pytest.mark.parametrize(
    ("potential", "rest", "lines", "message"),
    [
        (IN_UNITS, CURVE, [*ROWS, ROWS[4]], "line 61: it repeats the position of line 5"),
        (IN_UNITS, CURVE, [*ROWS[:9], "1.05 NaN"], "line 10: nan is not a finite"),
        (IN_UNITS, CURVE, [*ROWS[:9], "1.05"], "line 10: a column is missing"),
        (IN_UNITS, CURVE, map(str, R), "line 1: column 2 is missing"),
        (IN_UNITS, CURVE, [f"{x} 1" for x in ROWS], "has 3 columns. Say which"),
        (IN_UNITS, CURVE, [f"{v} {r}" for r, v in zip(R, V, strict=True)], "columns swapped"),
        (IN_UNITS + "columns = [0, 1]", CURVE, ROWS, "from 1"),
        (
            IN_UNITS,
            CURVE,
            [f"{x}eV" for x in ROWS],
            "eV' is no number.* rows of a position and an energy",
        ),
        (IN_UNITS, CURVE, ROWS[:5], "5 points, and a curve needs at least 6"),
        (TABLE + 'units = ["eV", "Å"]', CURVE, ROWS, "'eV' is no unit of length"),
        (TABLE + 'units = "eV"', CURVE, ROWS, "unit of length and of energy"),
        ('table = "w.dat"', CURVE, [], "there is no file .*w.dat"),
        (MODES + TABLE, FIELD, ["1 1 2 5.5"], "say what the constants are"),
        (LISTED, FIELD, ["1 1 2 5.5", "0 0 1 5.5"], "line 2: 0 is no mode; they count from 1 to 2"),
        (LISTED, FIELD, ["1 1 2 5.5", "2 1 1 5.5"], "line 2: line 1 has the same modes"),
        (LISTED, FIELD, ["1\t1\t2\t-93", "2\t2\t2\t-1,808"], "line 2: .* -1808 or -1.808"),
        (LISTED, FIELD, ['"","i","j","k","c"', '"2",1,1,2,5.5'], "first column may number"),
        (LISTED, FIELD, ["1 1 1 2 5.5", "2 2 2 2 6.5"], "first column may number"),
        (LISTED, FIELD, ["1 1 1 5.5 A", "1 1 2 2 ? A", "2 2 2 6.5 A"], "line 2: .* or a mode"),
        (LISTED, FIELD, ["1 1 2 5.5", "1 1 2 2 S.5"], "line 2: 'S.5' is no number"),
        (LISTED, FIELD, ["1 1 2 5.5", "1 1 " * 7 + "5.5"], "line 2: expected 3 to 12 mode"),
        (LISTED, FIELD, ["1 1 2 5.5", "1 1 5.5"], "line 2: expected 3 to 12 mode numbers"),
        (LISTED, FIELD.replace("0.5", '"0.5 Å"'), ["1 1 2 5.5"], "dimensionless"),
        (LISTED, FIELD.replace("seed", "mass = 1\nseed"), ["1 1 2 5.5"], "its own masses"),
        (LISTED, FIELD.replace("a = 1", 'a = "9 cm^-1"'), ["1 1 2 5.5"], "is a frequency"),
    ],
)
def test_a_mistake_is_refused_by_its_place(tmp_path, potential, rest, lines, message):
    with pytest.raises(ValueError, match=message):
        described(tmp_path, potential, rest, lines)


@pytest.mark.parametrize(
    ("potential", "rest", "lines", "note"),
    [
        (LISTED, FIELD, ["1 1 2 2", "1 1 1 1 5.5"], "line 1: the last number, 2, is taken as"),
        (TABLE, CURVE, [f"{k} {k * k / 100}" for k in range(-9, 9)], "taken to be in atomic units"),
        (LISTED, FIELD, ["1 1 2 2.5", "1 1 1 1 2"], ""),
    ],
)
def test_a_likely_slip_gets_a_note(tmp_path, potential, rest, lines, note):
    hk.run(write(tmp_path, potential, rest, lines), tmp_path / "out", audit=False)
    notes = [
        x for x in (tmp_path / "out/summary.txt").read_text("utf-8").splitlines() if "note:" in x
    ]
    assert [note in line for line in notes] == [True] * bool(note)
