"""`hkverify run`, as a user meets it."""

import json
import signal

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from tests.support import assert_same_bits, python, small_run, start, wait_until

pytestmark = pytest.mark.usefixtures("unrendered")

PROBLEM = """\
[potential]
depth = 9.0
decay = 0.25
q_eq = 0.1
v_eq = 0.3

[initial]
q = 0.8
p = -0.5
gamma = 1.5

[propagation]
dt = 0.1
steps = 30
trajectories = 300
mass = 1.3
hbar = 0.7
seed = 5

[observe.wavefunction]
grid = [-8, 14, 160]

[observe.autocorrelation]
"""


def problem_file(folder, *changes, text=PROBLEM):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    return folder / "problem.toml"


def run(folder, *changes, flags=()):
    return main(["run", str(problem_file(folder, *changes)), "--out", str(folder / "out"), *flags])


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}


@pytest.mark.usefixtures("rendered")
def test_writes_what_the_library_computes(tmp_path, capsys):
    assert (
        run(
            tmp_path, ("[observe.autocorrelation]", "[observe.autocorrelation]\n[observe.ensemble]")
        )
        == 0
    )
    out, expected = tmp_path / "out", small_run()
    result = hk.load(out / "result.npz")
    np.testing.assert_array_equal(result["wavefunction"].value, expected["psi"].value)
    for name, key in ("wavefunction", "psi"), ("autocorrelation", "c"):
        table = pd.read_csv(out / f"{name}.csv")
        np.testing.assert_allclose(
            table["real"] + 1j * table["imag"], expected[key].value.ravel(), atol=1e-15
        )
    assert len(pd.read_csv(out / "ensemble.csv")) == 300
    for name in "wavefunction", "autocorrelation", "autocorrelation_spectrum":
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "300 trajectories" in capsys.readouterr().out


@pytest.mark.parametrize("initial", ["gamma = 1.5", "gamma = 1.5\nquanta = 2"])
def test_quantum_comparison_leaves_only_noise_in_an_oscillator(tmp_path, capsys, initial):
    changes = [
        ("depth = 9.0\ndecay = 0.25", "omega = 0.9"),
        ("gamma = 1.5", initial),
        ("300", '65536\npoints = "sobol"\nintegrator = "exact"'),
    ]
    assert run(tmp_path, *changes, flags=["--quantum"]) == 0
    table = pd.read_csv(tmp_path / "out" / "autocorrelation.csv")
    miss = np.hypot(table["real"] - table["quantum_real"], table["imag"] - table["quantum_imag"])
    # The solver's tolerance, and the error of as many random points, far above that of these.
    assert miss.max() < 1e-3 + 2 / 256
    assert "distance from quantum dynamics" in capsys.readouterr().out


def test_other_results_are_replaced_only_on_request(tmp_path, capsys):
    assert run(tmp_path) == 0
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before, other = contents(tmp_path), ("observe.wavefunction", "observe.psi")
    for change in other, ("dt = 0.1", "dt = 0.05"), ("= 300", "= 200"):
        for flags in [], ["--no-checkpoint"]:
            assert run(tmp_path, change, flags=flags) == 2
            assert "--overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert run(tmp_path, other, flags=["--overwrite"]) == 0
    assert set(contents(tmp_path)) ^ set(before) == {
        f"{a}.{b}" for a in ("psi", "wavefunction") for b in ("csv", "png")
    }


def test_a_file_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "wavefunction.csv").write_text("mine")
    assert run(tmp_path) == 2
    assert contents(tmp_path)["wavefunction.csv"] == b"mine"


def test_more_trajectories_continue_even_without_a_seed(tmp_path, capsys):
    seeds = []
    for count in 20000, 40000:
        assert run(tmp_path, ("seed = 5", ""), ("= 300", f"= {count}")) == 0
        seeds.append(hk.load(tmp_path / "out" / "result.npz").problem["seed"])
    assert seeds[0] == seeds[1]
    assert "resuming after 20000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("signals", "extra"),
    [
        ((signal.SIGKILL, signal.SIGINT), 'points = "sobol"'),
        ((signal.SIGTERM, signal.SIGKILL), 'tolerance = 0.0015\npoints = "random"'),
    ],
    ids=["sobol", "tolerance"],
)
def test_killed_runs_end_with_the_same_bits(tmp_path, capsys, signals, extra):
    file = problem_file(
        tmp_path,
        ("= 300", f"= 2097152\ncheckpoint_every = 0.01\n{extra}"),
        ("[observe.autocorrelation]", ""),
    )
    command, path = (
        ["run", str(file), "--out", str(tmp_path / "out")],
        tmp_path / "out" / "checkpoint.npz",
    )

    def saved():
        if not path.exists():
            return 0
        with np.load(path) as stored:
            return sum(json.loads(stored["header"].tobytes())["counts"])

    for number in signals:
        before = saved()
        with start("-m", "hkverify", *command) as process:
            wait_until(lambda before=before: saved() > before, process)
            process.send_signal(signal.SIGSTOP)
            assert main(command) == 2
            assert "another run" in capsys.readouterr().err
            process.send_signal(number)
            process.send_signal(signal.SIGCONT)
            _, errors = process.communicate()
        assert process.returncode == (-number if number == signal.SIGKILL else 130)
        assert "Traceback" not in errors
    assert main(command) == 0
    assert "resuming after" in capsys.readouterr().err
    assert main([*command[:3], str(tmp_path / "unbroken"), "--no-checkpoint"]) == 0
    assert_same_bits(*(hk.load(tmp_path / name / "result.npz") for name in ("out", "unbroken")))
    assert not list(path.parent.glob("*.tmp"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trajectories", "trajectorys", "did you mean 'trajectories'?"),
        ("[initial]", "[inital]", "did you mean 'initial'?"),
        ("observe.autocorrelation", "observe.autocorelation", "did you mean 'autocorrelation'?"),
        ("observe.wavefunction", 'observe."../up"', "cannot name a file"),
        ("steps = 30", "", "'steps' or 'time' is missing"),
        ("steps = 30", "steps = 2.5", "whole number"),
        ("steps = 30", "steps = 30\nSTEPS = 4", "twice"),
        ("steps = 30", "steps = 1e15", "memory"),
        ("decay = 0.25", "", "'decay' is missing"),
        ("decay = 0.25", "decay = 0.25\nchi = 0.1", "'chi' does not go with"),
        ("decay = 0.25", 'decay = 0.25\nkind = "harmonic"', "kind is 'harmonic'"),
        ("dt = 0.1", 'dt = "0.1 eV"', "unit of energy, but time is needed"),
        ("dt = 0.1", 'dt = "0.1 fss"', "did you mean 'fs'?"),
        ("dt = 0.1", "dt = 0.1 fs", "need quotes"),
        ("dt = 0.1", "dt = 0,1", "decimal point"),
        ("dt = 0.1", "dt = .1", "digit on each side"),
        ("dt = 0.1", "dt = nan", "not finite"),
        ("dt = 0.1", "dt = true", "expected a number"),
        ("dt = 0.1", "dt = 1" + "0" * 400, "too large"),
        ("dt = 0.1", "dt = 5", "unstable"),
        ("gamma = 1.5", 'gamma = "900 cm^-1"', "write omega ="),
        ("gamma = 1.5", "gamma = -1", "initial: gamma must be positive definite"),
        ("seed = 5", 'sampling = "hussimi"', "did you mean 'husimi'?"),
        ("seed = 5", 'scrambles = 4\npoints = "random"', "scrambles needs"),
        ("160]", "160]\nat = [31]", "step 31"),
        ("160]", "1e12]", "memory"),
        ("[-8, 14, 160]", "[-8, 14]", "first, last, number of points"),
        (
            "[observe.autocorrelation]",
            "[observe.autocorrelation]\nenergies = [0, 900, 9]",
            "resolve only",
        ),
        (
            "depth = 9.0\ndecay = 0.25\nq_eq = 0.1\nv_eq = 0.3",
            'expression = "x^2 + z"\nvariables = ["x"]',
            "unknown name 'z'",
        ),
    ],
    ids=lambda value: value[:18],
)
def test_a_mistake_gets_a_message_and_writes_nothing(tmp_path, capsys, old, new, message):
    assert run(tmp_path, (old, new)) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_missing_file_and_overflow_are_messages(tmp_path, capsys):
    assert main(["run", str(tmp_path / "none.toml"), "--out", str(tmp_path)]) == 2
    assert "none.toml: No such file" in capsys.readouterr().err
    cubic = PROBLEM.partition("[initial]")[0], '[potential]\nexpression = "x^3"\nvariables = "x"\n'
    assert run(tmp_path, cubic, ("seed = 5", 'discard_above = "never"')) == 2
    assert "overflowed" in capsys.readouterr().err


@pytest.mark.parametrize("package", ["hkverify", "reproduce"])
def test_help_loads_nothing_heavy(package):
    script = f"""
import atexit, runpy, sys
atexit.register(lambda: print({{"llvmlite", "matplotlib", "pandas"}} & set(sys.modules)))
sys.argv[1:] = ["--help"]
runpy.run_module("{package}", run_name="__main__")
"""
    output = python("-c", script)
    assert output.startswith("usage:")
    assert output.endswith("set()\n")
