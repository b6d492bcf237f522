"""Check a command without running it, against its parser, the Makefile or the package's extras."""

import argparse
import importlib
import importlib.util
import re
import shlex
import subprocess
import tomllib
from pathlib import Path
from unittest import mock

from tests.support import ROOT

#: Inline code that begins with one of these, and has more words, is a command.
PROGRAMS = {"hkverify", "python", "pytest", "make", "pip"}


class _Parsed(BaseException):
    """Ends a program once it has accepted its arguments."""


def check(command):
    """Raise unless the program would accept that command."""
    program, *arguments = shlex.split(command, comments=True)
    match program, arguments:
        case "hkverify", _:
            parser_of("hkverify.cli", arguments)
        case ("pytest", rest) | ("python", ["-m", "pytest", *rest]):
            assert all((ROOT / word).exists() for word in rest if word.startswith("tests"))
        case "python", ["-m", module, *rest]:
            parser_of(module, rest)
        case "make", _:
            _check_make(arguments)
        case "pip", ["install", requirement]:
            _check_extras(requirement)
        case _:
            raise AssertionError(f"there is no way to check `{command}`")


def parser_of(name, arguments):
    """Start a module's `main`, and stop it when it has parsed the arguments. Gives its parser."""
    spec = importlib.util.find_spec(name)
    assert spec, f"there is no module {name}"
    if spec.submodule_search_locations and importlib.util.find_spec(f"{name}.__main__"):
        name += ".__main__"
    source = Path(importlib.util.find_spec(name).origin).read_text(encoding="utf-8")
    if "parse_args" not in source:
        assert not arguments, f"{name} takes no arguments"
        return None
    module = importlib.import_module(name)

    parse_args = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser, *_):
        try:
            parse_args(parser, arguments)
        except SystemExit as stop:
            assert stop.code == 0, f"{name} refuses {arguments}"  # --help ends with 0
        raise _Parsed(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop):
        try:
            module.main()
        except _Parsed as parsed:
            return parsed.args[0]
    raise AssertionError(f"{name} ran without reading its arguments")


def _check_make(arguments):
    """The target must exist, and the program that it starts must accept the `ARGS`."""
    makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
    assert f"\n{arguments[0]}:" in makefile  # make itself would accept the name of any folder
    # MAKE=: keeps a recipe from calling make again, which even a dry run would do.
    dry_run = ["make", "--dry-run", "MAKE=:", "RUN=python", *arguments]
    recipe = subprocess.run(dry_run, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert recipe.returncode == 0, recipe.stderr
    if any(word.startswith("ARGS=") for word in arguments):
        check(re.findall(r"^(?:\w+=\S* )*(python -m .*)", recipe.stdout, re.MULTILINE)[-1])


def _check_extras(requirement):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    found = re.fullmatch(r"\.(?:\[(.+)\])?", requirement)
    assert found, f"{requirement} is not this project"
    if found[1]:
        assert set(found[1].split(",")) <= set(project["optional-dependencies"])
