"""`hkverify example`: list the shipped examples, or write one into the current folder.

An example is a problem file or a script. Its first line says what it is, and the head of a problem
file has the command that runs it.
"""

import os
import re
import shlex
import shutil
import sys
from argparse import Namespace
from pathlib import Path

from hkverify import validate
from hkverify.problem_file.decoding import parse_toml, table_paths

_PACKAGE = Path(__file__).resolve().parents[1]
#: A command in a problem file's comment, from the word after "hkverify" on.
_COMMAND = re.compile(r"^#\s+hkverify (\w+ \S+\.toml.*)$", re.MULTILINE)
#: Where a command for the checker has this, the example's own expected output is put.
_THEIRS = "YOURS.csv"


def example_command(arguments: Namespace) -> int:
    """List the examples or write one, and return the exit status. A failure is raised."""
    examples = shipped()
    if arguments.name is None:
        width = max(map(len, examples))
        for name, file in examples.items():
            print(f"{name:<{width}}  {_description(file)}", flush=True)
        print("`hkverify example NAME` writes one into the current folder.", file=sys.stderr)
        return 0
    file = examples[validate.choice("the example", Path(arguments.name).stem, examples)]
    files = [file, *_companions(file)]
    _write_here(files)
    print(f"wrote {', '.join(each.name for each in files)}. Run it with\n    {_command(file)}")
    return 0


def shipped() -> dict[str, Path]:
    """Each example's main file, by name: the problems, the scripts, and then the checker's."""
    folder = _PACKAGE / "examples"
    if not folder.is_dir():  # in a clone they lie beside the package
        folder = _PACKAGE.parent / "examples"
    patterns = "*.toml", "*.py", "check/*.toml"
    files = [file for pattern in patterns for file in sorted(folder.glob(pattern))]
    if not files:
        raise ValueError(f"the examples are missing from {_PACKAGE}; install hkverify again")
    return {file.stem: file for file in files}


def _description(file: Path) -> str:
    first_line = file.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
    if file.suffix == ".py":
        return f"(script) {first_line}"
    return f"({_command(file).split()[1]}) {first_line}"


def _companions(file: Path) -> list[Path]:
    """The tables that a problem file names, and its expected outputs."""
    if file.suffix == ".py":
        return []
    tables = [file.with_name(path) for path in table_paths(parse_toml(file.read_bytes(), file))]
    return list(dict.fromkeys(tables + _expected_outputs(file)))


def _expected_outputs(file: Path) -> list[Path]:
    return sorted(file.parent.glob(f"{file.stem}_*.csv"))


def _command(file: Path) -> str:
    """The command that runs it in the current folder."""
    if file.suffix == ".py":
        return f"{_python()} {file.name}"
    given = _COMMAND.search(file.read_text(encoding="utf-8"))
    words = (given[1] if given else f"run {file.name} --out {file.stem}").split()
    words[1] = file.name
    if _THEIRS in words:
        words[words.index(_THEIRS)] = _expected_outputs(file)[0].name
    return " ".join(["hkverify", *words])


def _python() -> str:
    """How to call the Python that has hkverify: by its path, unless `python` is that one."""
    found = shutil.which("python")
    is_ours = found is not None and Path(found).parent == Path(sys.executable).parent
    return "python" if is_ours else shlex.quote(sys.executable)


def _write_here(files: list[Path]) -> None:
    """Copy all of them, or none if a name is taken. A file that is the same already may stay."""
    missing = {}
    for file in files:
        copy = Path(file.name)
        contents = file.read_bytes()
        if not os.path.lexists(copy):
            missing[copy] = contents
        elif not copy.is_file() or copy.read_bytes() != contents:
            raise ValueError(
                f"{copy} exists here, and is not the example's. Nothing was written; move it "
                "away, or go to another folder"
            )
    for copy, contents in missing.items():
        with copy.open("xb") as new:
            new.write(contents)
