"""`hkverify check`: its exit status, its JSON and its picture."""

import json

import pandas as pd
import pytest

from hkverify.cli import main
from tests.programs import FOLDER

PROBLEM, TRAJECTORY = str(FOLDER / "morse.toml"), FOLDER / "morse_trajectory.csv"


def test_a_right_file_agrees(capsys):
    assert main(["check", PROBLEM, str(TRAJECTORY)]) == 0
    said = capsys.readouterr()
    assert said.out.startswith("agrees: the trajectory")
    assert not said.err


def test_a_wrong_file_differs(tmp_path, capsys):
    table = pd.read_csv(TRAJECTORY)[:8]
    table.assign(action=-table["action"]).to_csv(file := tmp_path / "theirs.csv", index=False)
    assert main(["check", PROBLEM, str(file), "--json", "--plot", str(tmp_path / "a.png")]) == 1
    said = json.loads(capsys.readouterr().out)
    assert (said["verdict"], said["faults"]) == ("differs", ["action"])
    assert said["differs_from"] == pytest.approx(0.2)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_too_few_trajectories_cannot_be_judged(capsys):
    file = str(FOLDER / "morse_wavefunction.csv")
    assert main(["check", PROBLEM, file, "--trajectories", "2e1"]) == 2
    assert capsys.readouterr().out.startswith("inconclusive")


@pytest.mark.parametrize("text", [None, "0 1\n1 2\n2 3"])
def test_an_unreadable_file_still_gets_json(tmp_path, capsys, text):
    if text:
        (tmp_path / "theirs").write_text(text)
    assert main(["check", PROBLEM, str(tmp_path / "theirs"), "--json"]) == 2
    said = capsys.readouterr()
    assert json.loads(said.out)["verdict"] == "inconclusive"
    assert said.err.startswith(f"error: {tmp_path / 'theirs'}")
