"""A kill at any point leaves the old folder or the new one, and the next run puts it in order."""

import errno
import itertools
import os
import shutil
import signal
from contextlib import contextmanager, suppress

import pytest

import hkverify as hk
from hkverify.output.changeover import Changeover, staged
from hkverify.output.folder import opened
from hkverify.runs.archive import CHANGEOVER
from tests.support import doubts_expected, start

pytestmark = doubts_expected

#: Every call that changes a folder. A file is created just before its `fsync`, or by `open`.
CALLS = (
    "replace",
    "rename",
    "symlink",
    "link",
    "unlink",
    "mkdir",
    "rmdir",
    "chmod",
    "utime",
    "fsync",
)


class Killed(BaseException):
    pass


@contextmanager
def killed_after(count):
    """That many calls succeed. No later one does, so no handler can tidy up, as after SIGKILL."""
    made = itertools.count()
    refused = []

    def mortal(function):
        def call(*arguments, **keywords):
            if next(made) >= count:
                refused.append(function)
                raise Killed
            return function(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        for name in CALLS:
            patch.setattr(os, name, mortal(getattr(os, name)))
        yield refused


def lacking(monkeypatch, *calls, where=""):
    def without(function):
        def call(source, link, *rest, **keywords):
            if where in str(link):
                raise OSError(errno.EPERM, "Operation not permitted")
            return function(source, link, *rest, **keywords)

        return call

    for name in calls:
        monkeypatch.setattr(os, name, without(getattr(os, name)))


def visible(folder):
    """What a reader finds: each file's contents and permissions."""
    files = (x for x in folder.iterdir() if x.is_file() and not x.name.startswith("."))
    return {x.name: (x.read_bytes(), x.stat().st_mode) for x in files}


def layout(root):
    """Every name but the locks', hidden or not, and where it points if it is a link."""
    found = (x for x in root.rglob("*") if x.suffix != ".lock")
    return {str(x.relative_to(root)): x.is_symlink() and str(x.readlink()) for x in found}


def old_folder(root):
    out = root / "out"
    out.mkdir(parents=True)
    (root / "far").mkdir()
    (out / "linked").symlink_to("../far/elsewhere")
    for name in "chief", "linked", "stale", "mine":
        (out / name).write_text(f"old {name}")
    (out / "chief").chmod(0o600)
    staged(out / "work").write_text("new work")
    return out


def change(out):
    changeover = Changeover(out, "chief")
    for name in "chief", "linked":
        changeover.stage(name).write_text(f"new {name}")
    changeover.adopt("work")
    changeover.remove("stale")
    changeover.carry_out()


@pytest.mark.parametrize(
    ("missing", "where"),
    [((), ""), (("link",), ""), (("link", "symlink"), ""), (("symlink",), ".link.elsewhere")],
    ids=["all links", "no hard links", "no links", "no links where one file lies"],
)
def test_kills_during_the_change_and_during_its_repair(tmp_path, monkeypatch, missing, where):
    model = old_folder(tmp_path / "model")
    old, old_layout = visible(model), layout(model.parent)
    change(model)
    new, new_layout = visible(model), layout(model.parent)
    assert set(new) == {"chief", "linked", "mine", "work"}
    assert new["chief"] == (b"new chief", old["chief"][1])
    assert new_layout["out/linked"] == "../far/elsewhere"

    def state(out):
        found = visible(out)
        assert os.readlink(out / "linked") == "../far/elsewhere"
        if "symlink" not in missing:
            assert found in (old, new)
        assert found.items() <= old.items() or found.items() <= new.items()
        if "chief" in found and not where:
            assert found in (old, new)
        return found

    outcomes = []
    for count in itertools.count():
        out = old_folder(tmp_path / str(count))
        with monkeypatch.context() as patch:
            lacking(patch, *missing, where=where)
            with killed_after(count) as was_killed:
                change(out)
        out = out.parent.rename(tmp_path / f"moved {count}") / "out"
        before = state(out)
        for repairs in itertools.count(1, 2):
            with killed_after(repairs) as was_killed_again:
                Changeover(out, "chief").settle()
            assert state(out).items() >= before.items()
            if not was_killed_again:
                break
        outcomes.append((visible(out), layout(out.parent)))
        if not was_killed:
            break
    undone = outcomes.count((old, old_layout))
    assert 0 < undone < len(outcomes) - 1
    assert outcomes[undone:] == [(new, new_layout)] * (len(outcomes) - undone)


def test_a_file_that_another_program_holds_leaves_the_old_folder(tmp_path, monkeypatch):
    out = old_folder(tmp_path)
    before = visible(out), layout(tmp_path)
    with monkeypatch.context() as patch:
        lacking(patch, "link", "symlink")
        lacking(patch, "replace", where=".last.stale")  # as on Windows
        with pytest.raises(PermissionError):
            change(out)
    Changeover(out, "chief").settle()
    assert (visible(out), layout(tmp_path)) == before


PROBLEM = """
potential = {{omega = {omega}}}
initial = {{q = 1, gamma = 1}}
propagation = {{dt = 0.1, steps = 1, trajectories = 4, seed = 1, engine = "numpy", workers = 1}}
observe.{name} = {{kind = "ensemble"}}
"""


@pytest.fixture
def runs(tmp_path):
    """A folder with the old problem's results and a user's files, and the new problem's file."""
    for omega, name in (1, "old"), (2, "new"):
        (tmp_path / f"{name}.toml").write_text(PROBLEM.format(omega=omega, name=name))
    out = tmp_path / "first"
    hk.run(tmp_path / "old.toml", out, audit=False)
    (out / "notes.txt").write_text("mine")
    (out / "data").mkdir()
    (out / "shortcut").symlink_to("notes.txt")
    return out, tmp_path / "new.toml"


def whose(out):
    """The name of the problem whose files, all of them and no others, are in the folder."""
    result = hk.load(out / "result.npz")
    (name,) = result
    ours = {"result.npz", "checkpoint.npz", "input.toml", "summary.txt", f"{name}.csv"}
    assert set(visible(out)) == ours | {"notes.txt", "shortcut"}
    assert (out / "input.toml").read_bytes() == (out.parent / f"{name}.toml").read_bytes()
    assert f"on {name}.toml" in (out / "summary.txt").read_text("utf-8")
    assert f'"name": "{name}"'.encode() in (out / "checkpoint.npz").read_bytes()
    assert (out / f"{name}.csv").read_text().count("\n") == 5
    return name


def test_a_run_that_is_killed_at_any_point(tmp_path, runs):
    first, new = runs
    found = []
    for count in itertools.count():
        out = shutil.copytree(first, tmp_path / str(count), symlinks=True)
        with killed_after(count) as was_killed:
            hk.run(new, out, audit=False, overwrite=True)
        found.append(whose(out))
        with opened(out):
            assert whose(out) == found[-1]
        left = {name for name in layout(out) if name.startswith(".")}
        assert all(".next.checkpoint.npz" in name for name in left)  # the new run's work
        assert [name for name, link in layout(out).items() if link] == ["shortcut"]
        if not was_killed:
            break
    assert found == sorted(found, reverse=True)
    assert min(found.count("old"), found.count("new")) > 10


@pytest.mark.parametrize(("victim", "survivor"), [("now", "old"), ("new.csv", "new")])
def test_a_real_kill_just_before_and_just_after_the_turn(runs, victim, survivor):
    out, new = runs
    script = f"""
import os, signal, sys, hkverify
def kill_at_second_rename(event, arguments, renames=[]):
    if event == "os.rename" and os.path.basename(arguments[1]) == {victim!r}:
        renames.append(arguments)
        if len(renames) == 2:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(kill_at_second_rename)
hkverify.run({str(new)!r}, {str(out)!r}, audit=False, overwrite=True)
"""
    with start("-c", script) as process:
        process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert (out / CHANGEOVER).exists()
    assert whose(out) == survivor
    hk.run(out / "input.toml", out, audit=False)
    assert hk.load(out / "result.npz").keys() == {survivor}
    assert not (out / CHANGEOVER).exists()
    assert not (out / "result.npz").is_symlink()
