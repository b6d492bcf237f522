"""Installed in a fresh environment and run outside the checkout. These tests download packages."""

import json
import os
import subprocess
import sys
import tarfile

import pytest

from hkverify.cli.example_command import shipped
from tests.support import ROOT

pytestmark = pytest.mark.heavy
EXAMPLES = sorted(
    x.name for x in (ROOT / "examples").rglob("*") if x.is_file() and x.suffix != ".pyc"
)


def call(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


def repository(folder):
    """The working tree as one commit, so that uncommitted changes are tested too."""
    folder.mkdir()
    git = "git", f"--git-dir={folder / '.git'}", f"--work-tree={ROOT}"
    call("git", "init", cwd=folder)
    call(*git, "add", "--all", cwd=ROOT)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    call(*git, *identity, "commit", "--no-gpg-sign", "--message=Snapshot", cwd=ROOT)
    return folder


@pytest.mark.parametrize(("source", "engine"), [("wheel", "numpy"), ("git", "numba")])
def test_installed_package_reproduces_the_paper(tmp_path, source, engine):
    if source == "wheel":  # with the required packages alone
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT, cwd=tmp_path)
        packages = list((tmp_path / "dist").glob("*.whl"))
        (sdist,) = (tmp_path / "dist").glob("*.tar.gz")
        with tarfile.open(sdist) as archive:
            paths = [x.name.split("/") for x in archive if x.isfile()]
        assert sorted(path[-1] for path in paths if path[1] == "examples") == EXAMPLES
    else:  # older pips refuse an extra together with a URL that has no host
        packages = [f"git+{repository(tmp_path / 'clone').as_uri()}", "llvmlite"]
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    programs = tmp_path / "env" / "bin"
    call(programs / "pip", "install", "-c", ROOT / "constraints.txt", *packages, cwd=tmp_path)
    log = call(programs / "python", "-m", "reproduce", "all", "--quick", cwd=tmp_path)
    manifest = json.loads((tmp_path / "paper_outputs_quick" / "manifest.json").read_bytes())
    assert manifest["engine"] == engine
    assert ("pip install llvmlite" in log) == (engine == "numpy")
    examples_run_from_an_empty_folder(programs, tmp_path / "empty")


def examples_run_from_an_empty_folder(programs, folder):
    folder.mkdir()
    listed = call(programs / "hkverify", "example", cwd=folder)
    assert {line.split()[0] for line in listed.splitlines()} >= set(shipped())
    script = f"from hkverify.cli import main\nfor x in {list(shipped())}: main(['example', x])"
    call(programs / "python", "-c", script, cwd=folder)
    assert sorted(os.listdir(folder)) == EXAMPLES
    for name, sign in ("cat_state", "wrote result.npz"), ("morse", "agrees"):
        printed = call(programs / "hkverify", "example", name, cwd=folder)
        program, *arguments = printed.splitlines()[-1].split()
        assert sign in call(programs / program, *arguments, cwd=folder)
