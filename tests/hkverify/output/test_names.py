"""The names of our files and columns collide on no system, and CSV files open everywhere."""

import codecs
import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from reproduce.claims.evidence import ROUNDING
from tests.support import doubts_expected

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


@pytest.mark.parametrize(
    ("names", "file"),
    [
        (("psi", "PSI"), "PSI.csv"),
        (("C_spectrum",), "c_spectrum.csv"),
        (("c_peaks",), "c_peaks.csv"),
        (("aux_", "aux"), "aux_.csv"),
        (("masse", "maße"), "maße.csv"),
        ((r"e\u0301", "é"), "é.csv"),
        (("波" * 100,), "too long"),
    ],
)
def test_files_that_would_collide_are_refused_before_the_run(tmp_path, names, file):
    text = HEAD + 'observe.c = {kind = "autocorrelation"}\n' + ensembles(*names)
    with pytest.raises(hk.StorageError, match=file):
        run(tmp_path, text, progress=lambda *_: pytest.fail("it ran"))
    assert not (tmp_path / "out").exists()


def test_a_name_that_windows_reserves_gets_an_underscore(tmp_path):
    run(tmp_path, HEAD + ensembles("aux", "COM1", "com10", "console"))
    stems = {file.stem for file in (tmp_path / "out").glob("*.csv")}
    assert stems == {"aux_", "COM1_", "com10", "console"}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("has_result", [False, True])
@pytest.mark.parametrize("name", ["c.png", "c_peaks.csv", "c_autocorrelation.csv"])
def test_a_users_file_is_never_replaced(tmp_path, name, has_result, overwrite):
    out = tmp_path / "out"
    out.mkdir()
    if has_result:
        run(tmp_path, HEAD + ensembles("points"))
    (out / name).write_text("mine")
    before = {file: file.read_bytes() for file in out.glob("[!.]*")}
    cause = "another problem" if has_result and not overwrite else re.escape(name)
    with pytest.raises(hk.StorageError, match=cause):
        run(tmp_path, HEAD + 'observe.c = {kind = "spectrum"}', overwrite=overwrite)
    assert {file: file.read_bytes() for file in out.glob("[!.]*")} == before


def test_a_users_file_that_appears_during_the_run_stays(tmp_path):
    mine = tmp_path / "out" / "summary.txt"
    with pytest.raises(hk.StorageError, match=r"summary\.txt has appeared"):
        run(tmp_path, HEAD + ensembles("points"), progress=lambda *_: mine.write_text("mine"))
    assert mine.read_text() == "mine"
    mine.unlink()
    run(tmp_path, HEAD + ensembles("points"))


def test_a_folder_keeps_the_numbered_names_of_release_0_3(tmp_path):
    out = tmp_path / "out"
    result = run(tmp_path, HEAD + ensembles("points"))
    files = "points.csv/summary.2.txt/input.toml/result.npz"
    replace(result, provenance=result.provenance | {"files": files}).save(out / "result.npz")
    (out / "summary.txt").rename(out / "summary.2.txt")
    (out / "summary.txt").write_text("mine")
    run(tmp_path, HEAD + ensembles("points"), trajectories=32)
    assert "32 trajectories" in (out / "summary.2.txt").read_text("utf-8")
    assert (out / "summary.txt").read_text() == "mine"
    (out / "summary.txt").unlink()
    run(tmp_path, HEAD + ensembles("other"), overwrite=True)
    left = {file.name for file in out.glob("[!.]*")}
    assert left == {"other.csv", "summary.txt", "input.toml", "result.npz", "checkpoint.npz"}


def test_a_name_that_changes_its_case_survives_where_case_does_not_count(tmp_path, monkeypatch):
    run(tmp_path, HEAD + ensembles("Psi"))
    out = tmp_path / "out"
    os.link(out / "Psi.csv", out / "psi.csv")  # one file under both names, as on macOS
    run(tmp_path, HEAD + ensembles("psi"), overwrite=True)
    assert (out / "Psi.csv").exists()  # there, removing it would remove the new file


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
