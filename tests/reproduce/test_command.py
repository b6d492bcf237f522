"""`python -m reproduce`, and the committed outputs."""

import hashlib
import json
import signal

import pandas as pd
import pytest

from reproduce import build, paper
from reproduce.__main__ import TARGETS, main
from reproduce.claims import LEDGER
from reproduce.figures import FIGURES
from reproduce.resume import Lab
from reproduce.study import Study
from tests.support import ROOT, python, start, wait_until


def whole_manifest(folder):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    for run in manifest, *manifest["other_runs"]:
        for name, digest in run["files"].items():
            assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest, name
    return manifest


def assert_complete(folder):
    manifest = whole_manifest(folder)
    expected = {
        "claims.json",
        "README.md",
        *(f"tables/table1.{end}" for end in ("csv", "md", "tex")),
    }
    for figure in FIGURES.values():
        expected |= {
            f"figures/{figure.stem}.pdf",
            f"figures/{figure.stem}.png",
            f"data/{figure.stem}.csv",
        }
    assert set(manifest["files"]) == expected
    table = pd.read_csv(folder / "tables" / "table1.csv")
    assert list(zip(table["case"], table["sampling"], strict=True)) == list(paper.TABLE)
    claims = json.loads((folder / "claims.json").read_bytes())
    assert [(x["id"], x["claim"], x["verdict"]) for x in claims] == [
        (x.id, x.text, x.recorded) for x in LEDGER
    ]
    return manifest


def test_committed_outputs_are_whole_and_of_full_size():
    manifest = assert_complete(ROOT / "paper_outputs")
    assert not manifest["quick"]
    assert manifest["sizes"]["ladder"] == paper.FULL.ladder


def test_quick_run_survives_a_kill_and_repeats_exactly(tmp_path):
    out, command = tmp_path / "paper_outputs_quick", ["-m", "reproduce", "all", "--quick"]
    with start(*command, cwd=tmp_path) as process:
        wait_until((out / "data" / "fig2_initial_error.csv").exists, process)
        process.send_signal(signal.SIGKILL)
    with start(*command, cwd=tmp_path) as process:
        _, log = process.communicate()
    assert process.returncode == 0, log
    assert "resumed morse_errors" in log
    assert "\r" not in log
    manifest = assert_complete(out)
    assert manifest["quick"]
    assert "quick run" in (out / "README.md").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == [out.name]
    assert not (out / ".resume").exists()
    python("-m", "reproduce", "fig6", "--quick", "--workers", 1, "--out", tmp_path / "alone")
    assert whole_manifest(tmp_path / "alone")["files"].items() < manifest["files"].items()


def test_manifest_keeps_track_of_mixed_runs(tmp_path):
    for target, seed in ("fig4", "1"), ("fig7", "2"):
        assert main([target, "--quick", "--seed", seed, "--out", str(tmp_path)]) == 0
    manifest = whole_manifest(tmp_path)
    assert [(run["seed"], len(run["files"])) for run in (manifest, *manifest["other_runs"])] == [
        (2, 3),
        (1, 3),
    ]


def test_only_results_of_the_same_code_and_settings_are_reused(tmp_path, monkeypatch):
    def kept(seed, fresh):
        return Lab(Study(paper.QUICK, seed), tmp_path, {"seed": seed}).kept("x", lambda: fresh)

    assert [kept(1, "first"), kept(1, "again"), kept(2, "other seed")] == [
        "first",
        "first",
        "other seed",
    ]
    for path in (tmp_path / ".resume").glob("*/*"):
        path.write_bytes(path.read_bytes().replace(b"first", b"fir5t"))
    assert kept(1, "after damage") == "after damage"
    monkeypatch.setattr("reproduce.resume._code", lambda: b"edited")
    assert kept(1, "other code") == "other code"


@pytest.mark.parametrize(("recorded", "status"), [("corrected", 0), ("confirmed", 1)])
def test_verify_fails_if_a_verdict_is_not_the_recorded_one(tmp_path, monkeypatch, recorded, status):
    monkeypatch.setattr(build, "LEDGER", [LEDGER[0]._replace(recorded=recorded)])
    assert main(["verify", "--out", str(tmp_path)]) == status
    assert json.loads((tmp_path / "claims.json").read_bytes())[0]["verdict"] == "corrected"


def test_list_names_every_figure(capsys):
    assert main(["list"]) == 0
    assert set(FIGURES) < set(TARGETS) <= set(capsys.readouterr().out.split())
