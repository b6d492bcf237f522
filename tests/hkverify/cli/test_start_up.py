"""What is imported, and when. Each test starts a Python of its own."""

import json
import pickle

import pytest

import hkverify as hk
from hkverify.observables.estimate import Estimate
from tests.hkverify.cli.test_command import PROBLEM
from tests.support import ROOT, python, small_run

SLOW = {"numpy", "pydantic", "scipy", "pandas", "matplotlib", "llvmlite"}
MORSE = "depth = 9.0\ndecay = 0.25\nq_eq = 0.1\nv_eq = 0.3"
MISTAKES = {
    "key.toml": ("steps", "stpes"),
    "type.toml": ("dt = 0.1", "dt = true"),
    "unit.toml": ("dt = 0.1", 'dt = "0.1 eV"'),
    "no_table.toml": (MORSE, 'table = "none.dat"'),
    "table.toml": (MORSE, 'table = "bad.dat"'),
    "formula.toml": (MORSE, 'expression = "exp(-x)^2 / (1 + x"\nvariables = ["x"]'),
    "name.toml": (MORSE, 'expression = "k*x^2"\nvariables = ["x"]'),
    "dimension.toml": (MORSE, "depth = [9, 8]\ndecay = [1, 2, 3]"),
}
COMMANDS = """
import contextlib, io, json, sys
from hkverify.cli import main

for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            status = main(arguments.split())
        except SystemExit as stop:
            status = stop.code
    print(json.dumps([status, list(sys.modules)]))
"""


def refusals(*files):
    forms = "run {} --out out", "levels {}", "check {} bad.dat"
    return [form.format(file) for file in files for form in forms]


def test_an_answer_loads_only_what_it_needs(tmp_path):
    for name, change in MISTAKES.items():
        (tmp_path / name).write_text(PROBLEM.replace(*change))
    (tmp_path / "good.toml").write_text(PROBLEM)
    (tmp_path / "syntax.toml").write_text("dt = 0,1")
    (tmp_path / "bad.dat").write_text("1 2\n2 x\n3 4 5\n")
    helps = [f"{command} --help" for command in ("", "run", "levels", "check", "example")]
    # Modules stay loaded, so the commands stand in the order of what they may load.
    stages = [
        ([*helps, "--version"], 0, set()),
        (["", "run --fast", *refusals("none.toml", "syntax.toml")], 2, set()),
        (["example", "example water"], 0, {"numpy"}),
        ([*refusals(*MISTAKES), "check good.toml bad.dat"], 2, {"numpy", "pydantic"}),
    ]
    expected = [(each, status, needs) for commands, status, needs in stages for each in commands]
    lines = python("-c", COMMANDS, json.dumps([each for each, _, _ in expected]), cwd=tmp_path)
    for line, (command, status, needs) in zip(lines.splitlines(), expected, strict=True):
        found, modules = json.loads(line)
        assert found == status, command
        assert SLOW & set(modules) <= needs, command


def test_a_small_run_loads_no_library_that_it_does_not_use():
    script = """
import sys
import hkverify as hk

print("numpy" in sys.modules, set(hk.__all__) <= set(dir(hk)))
result = hk.propagate(
    hk.Morse(9, 0.25), hk.Gaussian(0.8, -0.5, 1.5), dt=0.1, steps=10, trajectories=300, seed=1,
    observe={"c": hk.Autocorrelation()}, engine="numpy",
    sampling=4, points="random", discard_above=None,
)
str(result)
print(*sys.modules)
"""
    first, modules = python("-c", script).splitlines()
    assert first == "False True"
    assert not {"scipy.special", "scipy.linalg", *SLOW - {"numpy", "scipy"}} & set(modules.split())


def kinds_of(parent):
    children = [x for x in parent.__subclasses__() if x.__module__.startswith("hkverify.")]
    return {parent.__name__}.union(*map(kinds_of, children))


def test_a_fresh_process_shows_a_pickled_result(tmp_path):
    result = small_run()
    (tmp_path / "result").write_bytes(pickle.dumps(result))
    script = "import pickle; print(pickle.load(open('result', 'rb')))"
    assert python("-c", script, cwd=tmp_path) == f"{result}\n"


def test_a_fresh_process_that_loads_a_file_knows_every_kind():
    """A worker that is sent `load` imports its module alone."""
    script = """
import sys
from hkverify.runs.result import Estimate, Result, load

load(sys.argv[1])
classes = [Estimate, Result]
for each in classes:
    classes += each.__subclasses__()
print(*(each.__name__ for each in classes))
"""
    known = python("-c", script, ROOT / "tests/hkverify/fixtures/result_format1.npz").split()
    for name in hk.__all__:
        getattr(hk, name)
    assert set(known) == kinds_of(Estimate) | kinds_of(hk.Result)


def test_an_unknown_name_is_no_attribute():
    for name in "propogate", "__main__", "runs.run":
        with pytest.raises(AttributeError, match=name):
            getattr(hk, name)
