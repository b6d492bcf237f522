"""Output folders that release 0.2 wrote open whole, and their runs go on. They never change."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from reproduce.claims.evidence import ROUNDING
from tests.hkverify.runs.test_storage import BATCH, FIXTURES, assert_close
from tests.support import doubts_expected

FOLDERS = FIXTURES / "folders_0.2"
pytestmark = doubts_expected


def repeated(folder, scratch, **options):
    """The folder's run computed anew, with the choices that its result has stored."""
    out = scratch / "repeated"
    out.mkdir()
    shutil.copy(folder / "result.npz", out)
    return hk.run(folder / "problem.toml", out, **options)


@pytest.mark.parametrize("name", ["table", "force_field", "chosen"])
@pytest.mark.usefixtures("blank_pictures")
def test_a_run_goes_on_from_its_checkpoint(tmp_path, name):
    out, done = shutil.copytree(FOLDERS / name, tmp_path / name), []
    options = {"trajectories": BATCH + 200, "audit": False}
    resumed = hk.run(out / "problem.toml", out, progress=lambda n, _: done.append(n), **options)
    assert done[0] == BATCH + 100
    stored = hk.load(FOLDERS / name / "result.npz").problem
    assert resumed.problem == stored
    assert_close(resumed, repeated(FOLDERS / name, tmp_path, **options))


@pytest.mark.usefixtures("blank_pictures")
def test_an_audited_result_opens_whole(tmp_path):
    stored = hk.load(FOLDERS / "budgets" / "result.npz")
    assert_close(stored, repeated(FOLDERS / "budgets", tmp_path, audit=False))
    for name, file in ("bond", "bond.csv"), ("spectrum", "spectrum_autocorrelation.csv"):
        written = pd.read_csv(FOLDERS / "budgets" / file)
        pd.testing.assert_frame_equal(stored[name].to_dataframe(), written, atol=ROUNDING)
    budget = stored["ground"].budget
    assert budget.advice.endswith("Trust it to 0.1 throughout, until t = 40 fs.")
    assert budget.level_shift / hk.atomic("cm^-1") == pytest.approx(2.21, abs=0.005)
    # Release 0.2 printed these two lines, with these errors.
    lines = stored["ground"].spectrum().peaks(energy="cm^-1")
    assert (np.abs(lines["energy (cm^-1)"][:2] - [1490, 4376]) < [4, 5]).all()
    assert stored["spectrum"].plot().get_xlabel() == "time (fs)"
