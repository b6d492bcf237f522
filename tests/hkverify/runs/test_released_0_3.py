"""Output folders that release 0.3 wrote open whole, and their runs go on. They never change."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from reproduce.claims.evidence import ROUNDING
from tests.hkverify.runs.test_storage import BATCH, FIXTURES, assert_close
from tests.support import doubts_expected

FOLDERS = FIXTURES / "folders_0.3"
pytestmark = [doubts_expected, pytest.mark.usefixtures("blank_pictures")]


def assert_holds_table(frame, path):
    """Every column of the CSV file is in the frame, with its values."""
    written = pd.read_csv(path).select_dtypes("number").dropna(axis=1)
    np.testing.assert_allclose(frame[written.columns], written, rtol=ROUNDING, atol=ROUNDING)


def test_a_result_with_the_old_defaults_opens_whole():
    stored = hk.load(FOLDERS / "defaults" / "result.npz")
    assert_holds_table(stored["bond"].to_dataframe(), FOLDERS / "defaults" / "bond.csv")
    lines = pd.read_csv(FOLDERS / "defaults" / "spectrum_peaks.csv")
    found = stored["spectrum"].spectrum().peaks()
    for column in "energy", "energy_total_error", "intensity":
        np.testing.assert_allclose(found[column][:3], lines[column][:3], rtol=1e-4)
    assert stored["wavefunction"].budget.advice.endswith("until t = 30 fs.")


@pytest.mark.parametrize("kept", ["checkpoint.npz", "result.npz"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_run_with_the_old_defaults_goes_on_with_them(tmp_path, kept, overwrite):
    shutil.copy(FOLDERS / "defaults" / kept, tmp_path)
    file, done = FOLDERS / "defaults" / "problem.toml", []
    options = {"trajectories": BATCH + 200, "audit": False, "overwrite": overwrite}
    resumed = hk.run(file, tmp_path, progress=lambda n, _: done.append(n), **options)
    assert done[0] == (BATCH + 100 if kept == "checkpoint.npz" else 0)
    assert resumed.problem == hk.load(FOLDERS / "defaults" / "result.npz").problem


def test_an_old_checkpoint_and_an_unbroken_run_agree(tmp_path):
    out = shutil.copytree(FOLDERS / "defaults", tmp_path / "resumed")
    again = shutil.copytree(out, tmp_path / "unbroken")
    (again / "checkpoint.npz").unlink()
    options = {"trajectories": BATCH + 200, "audit": False}
    assert_close(*(hk.run(folder / "problem.toml", folder, **options) for folder in (out, again)))


def test_stored_levels_open_whole():
    stored = hk.load(FOLDERS / "levels" / "result.npz")
    assert_holds_table(stored.to_dataframe(energy="cm^-1"), FOLDERS / "levels" / "levels.csv")


@pytest.mark.parametrize("kept", ["checkpoint.npz", "result.npz"])
def test_levels_go_on_by_trajectories_if_the_file_has_no_count(tmp_path, kept):
    shutil.copy(FOLDERS / "levels" / kept, tmp_path)
    text = (FOLDERS / "levels" / "problem.toml").read_text(encoding="utf-8")
    file = tmp_path / "uncounted.toml"
    file.write_text(text.replace("trajectories = 16484", ""), encoding="utf-8")
    assert main(["levels", str(file), "--out", str(tmp_path)]) == 0
    stored, resumed = (hk.load(folder / "result.npz") for folder in (FOLDERS / "levels", tmp_path))
    assert resumed.problem == stored.problem
    assert resumed.trajectories > stored.trajectories


def test_levels_go_on_from_their_checkpoint(tmp_path):
    out = shutil.copytree(FOLDERS / "levels", tmp_path / "levels")
    longer = tmp_path / "longer.toml"
    longer.write_text((out / "problem.toml").read_text().replace("16484", "16584"))
    assert main(["levels", str(longer), "--out", str(out)]) == 0
    stored, resumed = (hk.load(folder / "result.npz") for folder in (FOLDERS / "levels", out))
    assert (resumed.trajectories, resumed.problem) == (BATCH + 200, stored.problem)
    # The two share all but a hundred trajectories, so they differ by a fraction of the noise.
    distance = np.abs(resumed["levels"].value - stored["levels"].value)
    assert (distance < stored["levels"].error).all()
