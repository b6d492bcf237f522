"""A kill at any point loses neither a result nor a user's file, and the same command recovers."""

import errno
import itertools
import os
import shutil
from contextlib import contextmanager, suppress

import pytest

import hkverify as hk
from tests.support import doubts_expected

pytestmark = doubts_expected

#: Every call that changes a folder. A file is created just before its `fsync`, or by `open`.
CALLS = "replace", "rename", "unlink", "mkdir", "chmod", "fsync"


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


def assert_whole(out, name):
    """The folder has the files of the problem of that name, and the user's."""
    assert list(hk.load(out / "result.npz")) == [name]
    assert (out / "input.toml").read_bytes() == (out.parent / f"{name}.toml").read_bytes()
    assert f"on {name}.toml" in (out / "summary.txt").read_text("utf-8")
    assert (out / f"{name}.csv").read_text().count("\n") == 5
    assert (out / "shortcut").read_text() == "mine"


def names(out):
    return {path.name for path in out.iterdir() if path.suffix != ".lock"}


OTHERS = {"result.npz", "checkpoint.npz", "input.toml", "summary.txt"}
OTHERS |= {"notes.txt", "data", "shortcut"}


def test_an_overwrite_that_is_killed_at_any_point(tmp_path, runs):
    first, new = runs
    (first / "summary.txt").chmod(0o600)
    found = []
    for count in itertools.count():
        out = shutil.copytree(first, tmp_path / str(count), symlinks=True)
        with killed_after(count) as was_killed:
            hk.run(new, out, audit=False, overwrite=True)
        found += hk.load(out / "result.npz")
        if found[-1] == "new":
            assert_whole(out, "new")
        hk.run(new, out, audit=False, overwrite=True)
        assert_whole(out, "new")
        assert names(out) - {"old.csv"} == OTHERS | {"new.csv"}
        assert (out / "summary.txt").stat().st_mode & 0o777 == 0o600
        if not was_killed:
            break
    assert found == sorted(found, reverse=True) and set(found) == {"old", "new"}
    assert "old.csv" not in names(out)


def test_a_first_run_that_is_killed_at_any_point_resumes_without_overwrite(tmp_path, runs):
    _, new = runs
    for count in itertools.count():
        out = tmp_path / str(count)
        with killed_after(count) as was_killed:
            hk.run(new, out, audit=False)
        hk.run(new, out, audit=False)
        assert names(out) == {
            "result.npz",
            "checkpoint.npz",
            "input.toml",
            "summary.txt",
            "new.csv",
        }
        if not was_killed:
            break


def test_a_file_that_another_program_holds_is_replaced_by_the_next_run(runs, monkeypatch):
    out, new = runs
    replace = os.replace

    def held(source, file):
        if os.path.basename(file) == "input.toml":  # as on Windows
            raise OSError(errno.EACCES, "Permission denied")
        replace(source, file)

    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(os, "replace", held)
        hk.run(new, out, audit=False, overwrite=True)
    hk.run(new, out, audit=False)
    assert_whole(out, "new")
    assert names(out) == OTHERS | {"new.csv"}


@pytest.mark.parametrize("side", ["old", "new"])
def test_a_folder_in_which_release_0_3_was_killed(tmp_path, runs, side):
    """Each name is a link through the switch `now`, which points to one side."""
    out, new = runs
    hk.run(new, tmp_path / "second", audit=False)
    home = out / ".hkverify-changeover"
    changes = dict.fromkeys(["result.npz", "input.toml", "summary.txt", "new.csv"], "write")
    changes |= {"checkpoint.npz": "adopt", "old.csv": "remove"}
    for part in "old", "new", "write", "adopt", "remove":
        (home / part).mkdir(parents=True)
    (home / "new" / ".turned").touch()
    (home / "now").symlink_to(side)
    for name, change in changes.items():
        (home / change / name).touch()
        for part, source, role in ("old", out, "last"), ("new", tmp_path / "second", "next"):
            if (source / name).exists():
                (source / name).rename(out / f".{role}.{name}")
                (home / part / name).symlink_to(f"../../.{role}.{name}")
        (out / name).symlink_to(f"{home.name}/now/{name}")
    assert_whole(out, side)
    hk.run(tmp_path / f"{side}.toml", out, audit=False)
    assert_whole(out, side)
    assert names(out) - {".next.checkpoint.npz"} == OTHERS | {f"{side}.csv"}
    assert [name for name in names(out) if (out / name).is_symlink()] == ["shortcut"]
