"""The first stage of reading a problem file: its syntax, its keys, its units and its tables' paths.

Most mistakes show here. So that they are told at once, each step imports only what it needs.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hkverify.problem_file.decoding import TomlTable, entry, parse_toml, standard_key
from hkverify.text_files import read_bytes

if TYPE_CHECKING:  # pydantic is slow to import
    from hkverify.problem_file.schema import ProblemFile

#: What a file with two electronic states may leave out. Its lines are then 500 cm⁻¹ wide.
_TWO_STATES = {
    "propagation": {"time": "100 fs", "trajectories": 2**14},
    "observe": {"spectrum": {}},
}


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
    return _checked(path, read_bytes(path), must_observe, levels)


def read_for_levels(path: Path) -> CheckedFile:
    """A problem file; or a program's file or a geometry, for which one is made up beside it."""
    if path.suffix.lower() != ".toml":
        from hkverify.molecules import record
        from hkverify.problem_file.table_reader import read_file

        text = read_file(path).text
        is_problem = re.search(r"^\W*potential\b", text, re.IGNORECASE | re.MULTILINE)
        is_molecule = record.is_program_file(text) or record.is_part_of_log(text)
        if is_molecule or not is_problem:
            source = f"[potential]\nmolecule = {json.dumps(path.name, ensure_ascii=False)}\n"
            return _checked(path, source.encode(), must_observe=False, levels=True)
    return read_problem(path, levels=True)


def _checked(path: Path, source: bytes, must_observe: bool, levels: bool) -> CheckedFile:
    content = parse_toml(source, path)
    given = set(map(standard_key, content))
    if not levels and entry(entry(content, "initial"), "molecule"):
        content |= {key: table for key, table in _TWO_STATES.items() if key not in given}
    elif not (must_observe or levels) and "observe" not in given:
        content["observe"] = {"autocorrelation": {"at": [0]}}

    from hkverify.problem_file import schema

    with blaming(path):
        tables = schema.parse(content, levels)
        _look_at_files(tables, path.parent)
    return CheckedFile(path, source, content, tables)


def _look_at_files(tables: ProblemFile, folder: Path) -> None:
    """Refuse a file that is not there. A molecule or a log sets the default unit of energy."""
    for path in (folder / name for name in tables.data_paths):
        if not path.is_file():
            raise ValueError(
                f"potential: there is no file {path}; a table's path starts at the problem file"
            )
    if tables.initial.molecule and not tables.potential.molecule:
        raise ValueError("initial: a molecule here needs one under [potential] too")
    is_molecular = bool(tables.potential.molecule)
    for path, _, text in tables.potential.files(folder):
        from hkverify.molecules.gaussian_log import is_log

        if not is_log(text):
            continue
        is_molecular = True
        if not tables.potential.is_force_field:
            raise ValueError(
                f'potential: {path} holds a force field: add convention = "derivatives"'
            )
    if is_molecular and tables.output.energy is None:
        tables.output = tables.output.model_copy(update={"energy": "cm^-1"})
