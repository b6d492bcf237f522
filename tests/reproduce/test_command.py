"""`python -m reproduce`, and the committed outputs."""

import hashlib
import io
import json
import re
import shutil
import signal
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import image

import hkverify.engines
from reproduce import build, paper, plots, report, table, targets, workers
from reproduce.__main__ import TARGETS, main
from reproduce.claims import LEDGER
from reproduce.claims.evidence import agrees
from reproduce.claims.ledger import Trial
from reproduce.figures import FIGURES
from reproduce.resume import Lab
from reproduce.study import Study, one_engine
from tests.reproduce.deliveries import COMMITTED, committed_json, csv_name
from tests.support import doubts_expected, python, start, wait_until

pytestmark = doubts_expected


def whole_manifest(folder):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    for run in manifest, *manifest["other_runs"]:
        for name, digest in run["files"].items():
            assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest, name
    return manifest


def assert_complete(folder, ledger=LEDGER):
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
    fits = pd.read_csv(folder / "tables" / "table1.csv")
    assert list(zip(fits["case"], fits["sampling"], strict=True)) == list(paper.TABLE)
    claims = json.loads((folder / "claims.json").read_bytes())
    assert [(x["id"], x["claim"], x["verdict"], x["strength"], x["remark"]) for x in claims] == [
        (x.id, x.text, x.recorded, x.strength, x.remark) for x in ledger
    ]
    assert sum(bool(x["delivered"]) for x in claims) == len(fits)
    assert not report.surprises(claims)
    return manifest


def assert_picture_shows_its_file(folder, name, quick):
    figure = FIGURES[name]
    drawn = plots.render(figure.draw, pd.read_csv(folder / csv_name(name)), quick)["png"]
    saved = image.imread(folder / "figures" / f"{figure.stem}.png")
    # The file's eight digits move a curve by far less than a pixel.
    assert np.abs(image.imread(io.BytesIO(drawn)) - saved).max() < 0.1


def test_committed_outputs_are_whole_and_of_full_size():
    manifest = assert_complete(COMMITTED)
    assert not manifest["quick"]
    assert manifest["sizes"]["ladder"] == paper.FULL.ladder


@pytest.mark.parametrize("name", FIGURES)
def test_committed_picture_is_current(name):
    if committed_json("manifest.json")["versions"]["matplotlib"] != matplotlib.__version__:
        pytest.skip("another Matplotlib draws other pixels")
    assert_picture_shows_its_file(COMMITTED, name, quick=False)


def test_committed_report_is_current(committed):
    settings, claims = committed_json("manifest.json"), committed_json("claims.json")
    page = report.page(settings, claims, committed.read("table1"))
    assert page == (COMMITTED / "README.md").read_text(encoding="utf-8")


@pytest.mark.heavy
def test_committed_data_are_current(committed, tmp_path):
    lab = Lab(committed.study, tmp_path, {})
    for name, figure in FIGURES.items():
        pd.testing.assert_frame_equal(committed.read(name), figure.data(lab), rtol=1e-5, atol=1e-9)


#: The command with Table I's claims only. The others are slow, and each is a test of its own.
SHORTER = """
from reproduce.__main__ import main
from reproduce.claims import LEDGER

LEDGER[:] = [claim for claim in LEDGER if claim.where == "Table I"]
if __name__ == "__main__":
    raise SystemExit(main())
"""


@pytest.mark.heavy
def test_quick_run_survives_a_kill_and_repeats_exactly(quick, tmp_path, tmp_path_factory):
    script = tmp_path_factory.mktemp("script") / "shorter.py"
    script.write_text(SHORTER)
    options = ["--quick", "--seed", quick.study.seed]
    out, command = tmp_path / "paper_outputs_quick", [script, "all", *options]
    command += ["--workers", 2]  # so that workers judge and draw on any machine
    with start(*command, cwd=tmp_path) as process:
        wait_until((out / "data" / "fig2_initial_error.csv").exists, process)
        process.send_signal(signal.SIGKILL)
    with start(*command, cwd=tmp_path) as process:
        _, log = process.communicate()
    assert process.returncode == 0, log
    assert "resumed morse_errors" in log
    assert "\r" not in log
    manifest = assert_complete(out, [claim for claim in LEDGER if claim.where == "Table I"])
    assert manifest["quick"]
    assert "quick run" in (out / "README.md").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == [out.name]
    assert not (out / ".resume").exists()
    # These are the very files that the other tests hold against the references.
    for name in *FIGURES, "table1":
        assert (out / csv_name(name)).read_bytes() == quick.csv(name)
    for name in "fig1", "fig4":
        assert_picture_shows_its_file(out, name, quick=True)
    assert table.markdown(quick.read("table1")) in (out / "tables/table1.md").read_text("utf-8")
    assert table.latex(quick.read("table1")) in (out / "tables/table1.tex").read_text("utf-8")
    python("-m", "reproduce", "fig6", *options, "--workers", 1, "--out", tmp_path / "alone")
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


def test_a_reused_result_is_announced_by_its_name(tmp_path, capsys):
    for _ in "computed", "reused":
        Lab(Study(paper.QUICK, 1), tmp_path, {}).kept("morse_errors(0.01,)", lambda: 1)
    assert capsys.readouterr().err == "resumed morse_errors\n"


@pytest.fixture
def verify(tmp_path, monkeypatch):
    """Runs `verify` with some claims on a copy of the committed outputs, as if made here."""
    manifest = committed_json("manifest.json")
    shutil.copytree(COMMITTED, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(build, "versions", lambda engine: manifest["versions"])
    monkeypatch.setattr(build, "one_engine", lambda engine: manifest["engine"])
    monkeypatch.setattr(Lab, "frames", None)  # the table is there, so no experiment may run

    def run(*claims):
        monkeypatch.setattr(targets, "LEDGER", claims)
        status = main(["verify", "--workers", "1", "--out", str(tmp_path)])
        return status, json.loads((tmp_path / "claims.json").read_bytes())

    return run


@pytest.mark.parametrize(("recorded", "status"), [("corrected", 0), ("confirmed", 1)])
def test_verify_fails_if_a_verdict_is_not_the_recorded_one(verify, recorded, status):
    found, (entry,) = verify(LEDGER[0]._replace(recorded=recorded))
    assert (found, entry["verdict"]) == (status, "corrected")


def test_verify_fails_if_a_remark_does_not_hold(verify, capsys):
    trial = Trial([agrees("x", 1, 1)], remarked=[agrees("y", 1, 2)])
    assert verify(LEDGER[1]._replace(trial=lambda study: trial))[0] == 1
    assert "our remark fails the check of y" in capsys.readouterr().out


def test_verify_judges_the_table_in_the_folder(verify, tmp_path, capsys):
    name, path = "table-initial-d4-sqrt-husimi", tmp_path / csv_name("table1")
    (claim,) = (x for x in LEDGER if x.id == name)
    claim = claim._replace(trial=lambda study: Trial([agrees("x", 1, 1)]))
    assert verify(claim)[0] == 0
    path.write_text(re.sub("(initial-d4,sqrt-husimi),[^,]*", r"\1,244", path.read_text()))
    status, (entry,) = verify(claim)
    assert (status, entry["verdict"]) == (1, "confirmed")  # our fault is not held against the paper
    assert not entry["delivered"][0]["passed"]
    assert f"{name}: our own entry fails" in capsys.readouterr().out


def test_verify_computes_the_table_if_the_folder_has_none(quick, tmp_path, monkeypatch):
    monkeypatch.setattr(
        targets, "LEDGER", [x for x in LEDGER if x.id == "table-initial-d4-sqrt-husimi"]
    )
    frames = Lab.frames
    monkeypatch.setattr(Lab, "frames", lambda lab, *experiment: frames(quick.lab, *experiment))
    assert main(["verify", "--quick", "--workers", "1", "--out", str(tmp_path)]) == 0
    (entry,) = json.loads((tmp_path / "claims.json").read_bytes())
    measured = {check["quantity"]: check["measured"] for check in entry["delivered"]}
    assert measured["s"] == quick.read("table1")["s"][2]
    assert set(whole_manifest(tmp_path)["files"]) == {"claims.json"}


@pytest.mark.parametrize("file", ["reference.py", "reference/__init__.py"])
def test_a_users_own_reference_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('mine')")
    with start("-m", "reproduce", "fig7", "--quick", cwd=tmp_path) as process:
        output, log = process.communicate()
    assert (process.returncode, output, log.count("\n")) == (2, "", 1)
    assert log.startswith(f"error: {tmp_path / file.partition('/')[0]} hides")


def test_a_users_folder_of_reference_data_hides_nothing(tmp_path):
    (tmp_path / "reference").mkdir()
    code = "from reproduce.__main__ import _clash; print(_clash())"
    assert python("-c", code, cwd=tmp_path) == "None\n"


@pytest.mark.parametrize(
    ("system", "quota", "cores"), [("linux", 96, 96), ("win32", 96, 61), ("win32", 3, 3)]
)
def test_workers_keep_to_the_quota_and_to_what_windows_allows(monkeypatch, system, quota, cores):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr("loky.cpu_count", lambda: quota)
    assert workers.usable_cores() == cores


@pytest.mark.parametrize(("count", "pools"), [(1, []), (2, [2])])
def test_processes_are_started_for_more_than_one_worker(tmp_path, monkeypatch, count, pools):
    started = []
    monkeypatch.setattr(build, "processes", lambda n: started.append(n) or nullcontext())
    monkeypatch.setattr(build, "make", lambda *_: 0)
    assert main(["fig7", "--workers", str(count), "--out", str(tmp_path)]) == 0
    assert started == pools


@pytest.fixture
def without_numba(monkeypatch):
    monkeypatch.delattr(hkverify.engines, "compiled", raising=False)
    monkeypatch.setitem(sys.modules, "hkverify.engines.compiled", None)


@pytest.mark.parametrize(("asked", "hint"), [("auto", True), ("numpy", False)])
def test_it_says_when_numba_is_absent(without_numba, capsys, asked, hint):
    assert one_engine(asked) == "numpy"
    assert ("pip install llvmlite" in capsys.readouterr().err) == hint


def test_it_refuses_the_compiled_engine_by_name_if_that_is_absent(without_numba, tmp_path, capsys):
    assert main(["fig7", "--engine", "numba", "--out", str(tmp_path)]) == 2
    assert "pip install llvmlite" in capsys.readouterr().err


def test_list_names_every_figure(capsys):
    assert main(["list"]) == 0
    assert set(FIGURES) < set(TARGETS) <= set(capsys.readouterr().out.split())
