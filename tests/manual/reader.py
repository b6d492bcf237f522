"""Follow a page of the manual as a reader would: block by block, in an empty folder.

| Kind   | What is done with it                                                              |
|--------|-----------------------------------------------------------------------------------|
| python | it is run, with the names that the page's earlier blocks made                     |
| sh     | each line is run                                                                  |
| toml   | it is saved under the name in its first line and run, or is a part of an example  |
| text   | it must be what the block before it printed; a line "..." stands for any lines    |

A warning that the page does not show fails it, as does a block of any other kind.
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib import pyplot

import hkverify as hk
from hkverify.cli import main
from hkverify.cli.example_command import shipped
from hkverify.output.styles import STYLES
from tests.manual import blocks, commands
from tests.support import ROOT

#: A block with one of these texts is only checked by `make test`, and run by `make test-heavy`.
SLOW = {
    "hkverify run ionise.toml": "it is a full run on a fitted surface",
    "python chain_energy.py": "tests/test_examples.py runs it with fewer trajectories",
    "python vibronic.py": "likewise",
    "--quick": "it draws the paper's figures",
    "tcp://127.0.0.1": "it needs a Dask cluster",
}
#: A command that begins with one of these is checked, and never run from here.
NOT_RUN = {
    "pip install": "tests/test_install.py installs the package in a fresh environment",
    "make ": "it installs packages, and may be the very command that runs this test",
    "python -m tests.benchmarks": "no test may depend on a timing",
    "#!/bin/bash": "this script needs SLURM",
}
#: The port of the manual's Dask scheduler. A free one takes its place.
_PORT = "8786"


def is_slow(block):
    return block.kind in ("python", "sh") and any(text in block.text for text in SLOW)


class Reader:
    """Follows one page in `folder`.

    `done` is shared between pages. It keeps the output and the folder of each `hkverify` command
    with `--out`, so that a run which two pages show is made once.
    """

    def __init__(self, folder, done, slow=False):
        self.folder = folder
        self.done = done
        self.slow = slow
        self.names = {}
        self.printed = ""  # by the last block; None if that was not run
        self.cleanup = contextlib.ExitStack()
        self.port = _free_port() if slow else _PORT

    def follow(self, text, page=""):
        pyplot.switch_backend("agg")
        with contextlib.chdir(self.folder), mock.patch.dict(STYLES), self.cleanup:
            self.cleanup.callback(pyplot.close, "all")
            for block in blocks.fenced(text, page):
                try:
                    self._take(block)
                except Exception as error:
                    error.add_note(f"in the block at {block.place}")
                    raise

    def _take(self, block):
        if block.kind == "text":
            if self.printed is not None:
                assert blocks.shows(block.text, self.printed), f"it printed:\n{self.printed}"
            return
        run = {"python": self._python, "sh": self._shell, "toml": self._toml}.get(block.kind)
        assert run, f"no test runs a block of the kind {block.kind!r}"
        if block.text.startswith("#!/bin/bash") or (is_slow(block) and not self.slow):
            _check(block)
            self.printed = None
            return
        with contextlib.redirect_stdout(io.StringIO()) as output:
            run(block._replace(text=block.text.replace(_PORT, self.port)))
        self.printed = output.getvalue()

    def _python(self, block):
        exec(compile(block.text, block.place, "exec"), self.names)

    def _toml(self, block):
        comment, _, content = block.text.partition("\n")
        found = re.fullmatch(r"# (?:from )?((\w+)\.toml)", comment)
        assert found, "a problem file begins with its name, as in '# bond.toml'"
        name, stem = found.groups()
        if stem in shipped():
            assert content in shipped()[stem].read_text(encoding="utf-8")
        else:
            Path(name).write_text(block.text, encoding="utf-8")
            hk.run(name, audit=False)

    def _shell(self, block):
        if is_slow(block):
            self._bash(block.text)
            return
        for line in block.text.splitlines():
            match shlex.split(line, comments=True):
                case _ if line.startswith(tuple(NOT_RUN)):
                    commands.check(line)
                case ["hkverify", *arguments]:
                    self._hkverify(arguments)
                case ["python", script]:
                    runpy.run_path(script, run_name="__main__")
                case _:
                    self._bash(line)

    def _hkverify(self, arguments):
        """In this process, which saves starting Python and loading the kernels each time."""
        if "--out" not in arguments:
            _call_main(arguments)
            return
        out = Path(arguments[arguments.index("--out") + 1])
        key = *arguments, Path(arguments[1]).read_bytes()
        if key in self.done and not out.exists():
            printed, made = self.done[key]
            shutil.copytree(made, out)
        else:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                _call_main(arguments)
            printed = output.getvalue()
            self.done[key] = printed, out.resolve()
        print(printed, end="")

    def _bash(self, script):
        """What the script leaves in the background runs until the page ends."""
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
        with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
            process = subprocess.Popen(
                ["bash", "-ec", script], env=environment, stdout=output, start_new_session=True
            )
            self.cleanup.callback(_end_group, process.pid)
            assert process.wait() == 0
            output.seek(0)
            print(output.read(), end="")


def _call_main(arguments):
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        status = main(arguments)
    assert status == 0, errors.getvalue()
    assert "warning" not in errors.getvalue()


def _check(block):
    """The syntax of a block that is not run, and the arguments of our own commands in it."""
    if block.kind == "python":
        compile(block.text, block.place, "exec")
        return
    subprocess.run(["bash", "-n"], input=block.text, encoding="utf-8", check=True)
    for line in block.text.splitlines():
        if line.startswith(("hkverify ", "python -m ")):
            commands.check(line)


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def _end_group(leader):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)
