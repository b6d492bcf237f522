"""The first stage of reading a problem file: its syntax, its keys, its units and its tables' paths.

Most mistakes show here. So that they are told at once, each step imports only what it needs.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hkverify.problem_file.decoding import TomlTable, parse_toml, standard_key
from hkverify.text_files import read_bytes

if TYPE_CHECKING:  # pydantic is slow to import
    from hkverify.problem_file.schema import ProblemFile


class CheckedFile(NamedTuple):
    """A file as its bytes, as TOML reads those, and as tables in atomic units."""

    path: Path
    source: bytes
    content: TomlTable
    tables: ProblemFile


@contextmanager
def blaming(file: Path) -> Iterator[None]:
    """Make any complaint about a value a `ValueError` that begins with the file's name."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None


def read_problem(path: Path, must_observe: bool = True, levels: bool = False) -> CheckedFile:
    """A file for a run; for a check, which need not observe anything; or for `levels`."""
    source = read_bytes(path)
    content = parse_toml(source, path)
    if not must_observe and "observe" not in map(standard_key, content):
        content["observe"] = {"autocorrelation": {"at": [0]}}

    from hkverify.problem_file import schema

    with blaming(path):
        tables = schema.parse(content, levels)
        _look_at_files(tables, path.parent)
    return CheckedFile(path, source, content, tables)


def _look_at_files(tables: ProblemFile, folder: Path) -> None:
    """Refuse a table that is not there. A Gaussian log sets the default unit of energy."""
    paths = [folder / name for name in tables.potential.tables]
    for path in paths:
        if not path.is_file():
            raise ValueError(
                f"potential: there is no file {path}; a table's path starts at the problem file"
            )
    if not paths:
        return
    from hkverify.molecules.gaussian_log import is_log

    for path, _, text in tables.potential.files(folder):
        if not is_log(text):
            continue
        if not tables.potential.is_force_field:
            raise ValueError(
                f'potential: {path} holds a force field: add convention = "derivatives"'
            )
        if tables.output.energy is None:
            tables.output = tables.output.model_copy(update={"energy": "cm^-1"})
