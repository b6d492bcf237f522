"""The names of our files and columns collide on no system, and CSV files open everywhere."""

import codecs
import io
import os
import unicodedata

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from hkverify.output import file_names, tables
from hkverify.output.folder import opened
from hkverify.units import Units
from reproduce.claims.evidence import ROUNDING
from tests.support import doubts_expected, prepare

pytestmark = doubts_expected

HEAD = """
potential = {omega = 1}
initial = {q = 1, gamma = 1}
propagation = {mass=1, dt=0.1, steps=64, trajectories=16, seed=1, engine="numpy", workers=1}
"""


def run(folder, text, **keywords):
    (folder / "problem.toml").write_text(text, "utf-8")
    return hk.run(folder / "problem.toml", folder / "out", audit=False, **keywords)


def ensembles(*names):
    """Each at a step of its own, by which its table can be told."""
    return "".join(
        f'observe."{name}" = {{kind = "ensemble", at = [{k}]}}\n' for k, name in enumerate(names)
    )


def test_names_that_release_0_2_ran_get_files_of_their_own(tmp_path, capsys):
    stems = {
        "aux": "aux_.2",
        "aux_": "aux_",
        "COM1": "COM1_",
        "com10": "com10",
        "console": "console",
        "maße": "maße",
        "masse": "masse.2",
        "é": "é",
        r"e\u0301": "e\u0301.2",
        "σ": "σ",
        "ς": "ς.2",
        "波" * 100: "波" * 75,
    }
    (tmp_path / "problem.toml").write_text(HEAD + ensembles(*stems), "utf-8")
    command = ["run", str(tmp_path / "problem.toml"), "--out", str(tmp_path / "out"), "--no-audit"]
    for _ in range(2):
        assert main(command) == 0
        assert len(list((tmp_path / "out").glob("*.csv"))) == len(stems)
    for step, stem in enumerate(stems.values()):
        assert set(pd.read_csv(tmp_path / "out" / f"{stem}.csv")["step"]) == {step}
    said = capsys.readouterr().err
    assert "note: observe.aux: its files are named 'aux_.2'" in said
    assert said.count("its files are named") == 2 * 6
    assert {"aux", "COM1", "masse"} <= set(hk.load(tmp_path / "out" / "result.npz"))


@pytest.mark.parametrize("names", [("psi", "PSI"), ("c", "C_spectrum")])
def test_names_that_were_always_refused(tmp_path, names):
    with pytest.raises(ValueError, match="names of another table's"):
        run(tmp_path, HEAD + ensembles(*names))


def test_an_observable_keeps_its_name_against_anothers_suffix(tmp_path):
    spectrum = 'observe.c = {kind = "spectrum"}\n'
    run(tmp_path, HEAD + spectrum + ensembles("C_peaks", "c_autocorrelation"))
    columns = {file.name: set(pd.read_csv(file)) for file in (tmp_path / "out").glob("*.csv")}
    assert "p_x" in columns["C_peaks.csv"] & columns["c_autocorrelation.csv"]
    assert "spacing" in columns["c_peaks.2.csv"]
    assert "p_x" not in columns["c_autocorrelation.2.csv"]
    assert (tmp_path / "out" / "c_autocorrelation.2.png").exists()


def test_a_name_that_changes_its_case_survives_where_case_does_not_count(tmp_path, monkeypatch):
    run(tmp_path, HEAD + ensembles("Psi"))
    out = tmp_path / "out"
    os.link(out / "Psi.csv", out / "psi.csv")  # one file under both names, as on macOS
    run(tmp_path, HEAD + ensembles("psi"), overwrite=True)
    assert (out / "Psi.csv").exists()  # there, removing it would remove the new file


@pytest.mark.parametrize(
    ("name", "portable"),
    [
        ("NUL.tar.gz", "NUL_.tar.gz"),
        ("lpt¹ .dat", "lpt¹_ .dat"),
        ('a:b\\c?"*.dat', "a_b_c___.dat"),
        (".next.result.npz", "_next.result.npz"),
        ("../up.", "_._up_"),
        ("nullable.csv", "nullable.csv"),
    ],
)
def test_a_name_is_made_valid_on_windows(name, portable):
    assert file_names.first_free(name, lambda _: True) == portable


def test_folding_joins_every_letter_with_its_other_forms():
    for letter in map(chr, range(0x2200)):
        forms = letter.lower(), letter.upper(), unicodedata.normalize("NFD", letter)
        assert set(map(file_names.folded, forms)) == {file_names.folded(letter)}


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        (["x", "p_x"], ["x", "p_x", "p_x_", "p_p_x"]),
        (["p_x", "x"], ["p_x", "x", "p_p_x", "p_x_"]),
        (["x", "p_x", "p_x_"], ["x", "p_x", "p_x_", "p_x__", "p_p_x", "p_p_x_"]),
        (["time", "r"], ["x", "y", "p_x", "p_y"]),
    ],
)
def test_each_position_and_momentum_has_its_own_column(tmp_path, variables, columns):
    formula = " + ".join(f"{name}^2" for name in variables)
    text = HEAD.replace("omega = 1", f'expression = "{formula}", variables = {variables}')
    text = text.replace("q = 1", f"q = {[1] * len(variables)}")
    points = run(tmp_path, text + ensembles("points"))["points"]
    table = pd.read_csv(tmp_path / "out" / "points.csv")
    assert list(table) == ["step", "time", *columns, "real", "imag", "error"]
    np.testing.assert_allclose(table[columns], np.hstack([points.q[0], points.p[0]]), atol=ROUNDING)


def test_no_variable_takes_a_column_of_ours(tmp_path):
    (tmp_path / "problem.toml").write_text(HEAD + "observe.psi = {grid = [-6, 6, 32], at = [1]}")
    psi = hk.run(tmp_path / "problem.toml", quantum=True)["psi"]
    usual = psi.to_dataframe(length="Å")
    assert {"total_error", "quantum_density (1/Å)"} <= set(usual)
    for column in psi.to_dataframe():
        vars(psi)["display"] = psi.display._replace(variables=(column,))
        table = psi.to_dataframe(length="Å")
        np.testing.assert_array_equal(table, usual)
        assert list(table)[3:] == list(usual)[3:]


def test_only_a_header_beyond_ascii_is_marked_for_spreadsheets(tmp_path):
    result = run(tmp_path, HEAD + ensembles("points") + 'output = {length = "Å"}')
    file = tmp_path / "out" / "points.csv"
    table = result["points"].to_dataframe(length="Å")
    assert file.read_bytes() == codecs.BOM_UTF8 + table.to_csv(index=False).encode()
    pd.testing.assert_frame_equal(pd.read_csv(file), table)
    np.testing.assert_array_equal(np.loadtxt(file, delimiter=",", skiprows=1), table)
    named = np.genfromtxt(file, delimiter=",", names=True, encoding="utf-8-sig")
    assert named.dtype.names[:3] == ("step", "time", "x_Å")

    result = run(tmp_path, HEAD + ensembles("points") + 'output = {length = "pm"}')
    table = result["points"].to_dataframe(length="pm")
    assert file.read_bytes() == table.to_csv(index=False).encode("ascii")


def test_a_further_table_is_marked_too_and_stays_in_the_folder(tmp_path):
    observe = {"points": hk.Ensemble()}
    prepared = prepare(
        hk.Harmonic(1.0), hk.Gaussian(1, 0, 1), observe=observe, dt=0.1, steps=1, trajectories=4
    )
    text = "energy (cm⁻¹)\n1\n".encode()
    with opened(tmp_path / "out") as folder:
        claimed = folder.claim(prepared, overwrite=False, checkpoint=False)
        folder.fill(claimed, claimed.execute(), Units(), [("a.csv", text), ("../b.txt", text)])
    assert os.listdir(tmp_path) == ["out"]
    assert (tmp_path / "out" / "a.csv").read_bytes() == codecs.BOM_UTF8 + text
    assert list(pd.read_csv(io.BytesIO(tables.marked(tables.marked(text))))) == ["energy (cm⁻¹)"]
