"""`hkverify example`, in an empty folder. tests/test_examples.py runs the long ones from there."""

import os
import runpy
import shlex
from pathlib import Path

import pytest

from hkverify.cli import main
from hkverify.cli.example_command import shipped
from hkverify.runs.run import Run
from hkverify.vibrations.levels_problem import LevelsProblem
from tests.support import ROOT


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_list_says_what_each_is(capsys):
    assert main(["example"]) == 0
    rows = [line.split(maxsplit=2) for line in capsys.readouterr().out.splitlines()]
    assert [name for name, _, _ in rows] == list(shipped())
    assert all(text.endswith(".") for _, _, text in rows)
    assert not os.listdir()


def test_together_they_are_all_of_the_repositorys_examples():
    for name in shipped():
        assert main(["example", name]) == 0
    ours = [x for x in (ROOT / "examples").rglob("*") if x.is_file() and x.suffix != ".pyc"]
    assert sorted(os.listdir()) == sorted(file.name for file in ours)
    assert all(Path(file.name).read_bytes() == file.read_bytes() for file in ours)


class Started(BaseException):
    pass


@pytest.mark.filterwarnings("ignore::hkverify.SpeedWarning")
@pytest.mark.parametrize("name", shipped())
def test_the_printed_command_finds_all_that_it_needs(name, capsys, monkeypatch):
    def started(*_):
        raise Started

    assert main(["example", name]) == 0
    program, *arguments = shlex.split(capsys.readouterr().out.splitlines()[-1])
    if program != "hkverify":
        assert "python" in program
        assert runpy.run_path(*arguments)["__doc__"]
        return
    if arguments[0] == "check":
        assert main(arguments) == 0
        return
    monkeypatch.setattr(Run, "_accumulate", started)
    monkeypatch.setattr(LevelsProblem, "execute", started)
    with pytest.raises(Started):  # a run has read and checked all by then
        main(arguments)


def test_nothing_of_the_users_is_replaced(capsys):
    Path("hcl_curve.dat").write_text("mine")
    Path("hcl.toml").symlink_to("elsewhere")
    for name in "hcl_table", "hcl":
        assert main(["example", name]) == 2
        assert "exists here" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["hcl.toml", "hcl_curve.dat"]
    assert Path("hcl_curve.dat").read_text() == "mine"


def test_it_may_be_repeated_and_an_unknown_name_gets_the_choices(capsys):
    assert main(["example", "water"]) == main(["example", "water.toml"]) == 0
    assert main(["example", "steam"]) == 2
    assert "'water'" in capsys.readouterr().err
    assert os.listdir() == ["water.toml"]
