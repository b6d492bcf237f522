"""What the system or the user's settings forbid costs no result, and leaves no stale file."""

import errno
import os

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.cli import main
from hkverify.runs import checkpoint as lease
from tests.hkverify.cli.test_command import contents, problem_file, run
from tests.support import ROOT, doubts_expected, python

pytestmark = [doubts_expected, pytest.mark.usefixtures("unrendered")]

QUICK = ["--no-audit"]
CHECK = [str(ROOT / "examples/check" / x) for x in ("oscillator.toml", "oscillator_trajectory.csv")]
OSCILLATOR = """
potential = {omega = 1}
initial = {q = 1, gamma = 1}
propagation = {dt = 0.1, steps = 4, trajectories = 16}
observe.autocorrelation = {}
"""
#: Linux 6.3 and later let a process deny itself new executable memory, as systemd's
#: MemoryDenyWriteExecute does.
NO_EXECUTABLE_MEMORY = """
import ctypes, sys
import hkverify as hk
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    sys.exit(print("cannot"))
problem = hk.Morse(12.0, 0.2), hk.Gaussian(1.0, 0.0, 1.0)
options = dict(dt=0.05, steps=1500, trajectories=2**14, observe={"c": hk.Autocorrelation()})
print(hk.propagate(*problem, **options).provenance["engine"])
try:
    hk.propagate(*problem, engine="numba", **options)
except ValueError as error:
    print(error)
"""


def test_without_executable_memory_numpy_takes_over():
    pytest.importorskip("llvmlite")
    said = python("-c", NO_EXECUTABLE_MEMORY)
    if said.startswith("cannot"):
        pytest.skip("this system cannot forbid executable memory")
    assert said.startswith("numpy\n")
    assert "cannot allocate executable memory" in said


def test_a_notebooks_back_end_and_latex_cost_no_picture(tmp_path):
    (tmp_path / "p.toml").write_text(OSCILLATOR)
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    env = {"MPLBACKEND": "no_such_inline", "MATPLOTLIBRC": str(tmp_path)}
    python("-m", "hkverify", "run", tmp_path / "p.toml", "--out", tmp_path, *QUICK, env=env)
    assert (tmp_path / "autocorrelation.png").read_bytes().startswith(b"\x89PNG")


def test_the_users_own_plots_keep_their_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        assert run(tmp_path, flags=QUICK) == 0
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize("failing", [(Figure, "__init__"), (FigureCanvasAgg, "print_png")])
@pytest.mark.filterwarnings("default:.*could not be drawn")
def test_a_picture_that_fails_costs_nothing_else(tmp_path, capsys, monkeypatch, failing):
    def fail(*_, **__):
        raise RuntimeError("no fonts")

    assert run(tmp_path, flags=QUICK) == 0
    expected = {name for name in contents(tmp_path) if not name.endswith(".png")}
    monkeypatch.setattr(*failing, fail)
    assert run(tmp_path, flags=QUICK) == 0
    assert set(contents(tmp_path)) == expected
    assert "wavefunction.png could not be drawn" in capsys.readouterr().err

    out = tmp_path / "levels"
    assert main(["levels", str(ROOT / "examples/hcl_table.toml"), "--out", str(out)]) == 0
    assert (out / "levels.csv").exists()
    assert "curve.png could not be drawn" in capsys.readouterr().err

    assert main(["check", *CHECK, "--plot", str(tmp_path / "check.png")]) == 0
    assert "no fonts" in capsys.readouterr().err


@pytest.mark.parametrize("lost", [["result.npz"], ["result.npz", "checkpoint.npz"], []], ids=str)
def test_an_overwrite_needs_no_result_to_replace_the_old_files(tmp_path, lost):
    assert run(tmp_path, flags=QUICK) == 0
    before = contents(tmp_path)
    (tmp_path / "out" / "result.npz").write_bytes(b"damaged")
    for name in lost:
        (tmp_path / "out" / name).unlink()
    other = "depth = 9.0", "depth = 8.0"
    assert run(tmp_path, other, flags=QUICK) == 2
    assert run(tmp_path, other, flags=["--overwrite", *QUICK]) == 0
    after = contents(tmp_path)
    assert set(after) == set(before)
    assert b"depth = 8.0" in after["input.toml"]
    assert after["summary.txt"] != before["summary.txt"]


def test_such_an_overwrite_spares_the_users_files(tmp_path, capsys):
    out = tmp_path / "out"
    out.mkdir()
    (out / "curve.png").write_text("mine")
    own = problem_file(tmp_path).rename(out / "input.toml")
    assert main(["run", str(own), "--out", str(out), *QUICK]) == 0
    (out / "result.npz").unlink()
    before = contents(tmp_path)
    assert run(tmp_path, ("depth = 9.0", "depth = 8.0"), flags=["--overwrite", *QUICK]) == 2
    assert "input.toml: it exists" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert run(tmp_path, flags=["--overwrite", *QUICK]) == 0
    assert (out / "curve.png").read_text() == "mine"


def test_crays_answer_to_flock_leads_to_a_lease(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert run(tmp_path, flags=QUICK) == 0


def test_a_passing_read_error_is_no_lost_lease(tmp_path, monkeypatch):
    def flaky(path, *arguments, **keywords):
        if str(path).endswith(".lease") and errors:
            raise errors.pop()
        return honest(path, *arguments, **keywords)

    honest, errors = os.open, []
    monkeypatch.setattr(lease, "DURATION", 0.5)
    monkeypatch.setattr(os, "open", flaky)
    with lease.leased(tmp_path / "c") as confirm:
        errors += [OSError(errno.ESTALE, "Stale file handle")] * 3
        confirm()
        assert not errors
        errors += [OSError(errno.EIO, "Input/output error")] * 10_000
        with pytest.raises(hk.StorageError, match="cannot read"):
            confirm()
        errors.clear()
        lease.lease_of(tmp_path / "c").unlink()
        with pytest.raises(hk.StorageError, match="lost its lock on"):
            confirm()
