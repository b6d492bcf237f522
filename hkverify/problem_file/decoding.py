"""Read TOML as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hkverify.text_files import plain_text

#: A table as `tomllib` gives it, before anything is checked.
TomlTable = dict[str, object]

#: A faulty line is quoted up to this many characters; a convention.
_QUOTED = 200


def parse_toml(data: bytes, path: Path) -> TomlTable:
    """Raises a ValueError that quotes the faulty line. `path` is for messages."""
    text = plain_text(data, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path} has brackets nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        message = f"{path} is not valid TOML: {error}"
        # Before Python 3.14, tomllib tells the line in no other way than in its text.
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1]
            message += f"\n    {line[:_QUOTED]}\n{_advice(line)}"
        raise ValueError(message.rstrip()) from None


def standard_key(key: str) -> str:
    """A key as the schema spells it."""
    return key.strip().lower().replace("-", "_")


def table_paths(content: TomlTable) -> list[str]:
    """The paths of the tables and molecules that a problem file names, as it has them."""
    found: list[Any] = []
    for section, key in ("potential", "table"), ("potential", "molecule"), ("initial", "molecule"):
        paths = entry(entry(content, section), key)
        found += paths if isinstance(paths, list) else [paths] * isinstance(paths, str)
    return found


def entry(table: object, key: str) -> object:
    """The value under a key in any spelling; None if there is none, or no table."""
    items = table.items() if isinstance(table, dict) else ()
    return next((value for name, value in items if standard_key(name) == key), None)


def _advice(line: str) -> str:
    """How to mend a line that is no TOML, if it has one of the usual mistakes."""
    value = line.partition("=")[2].partition("#")[0]
    if re.fullmatch(r"\s*-?\d+,\d+\s*", value):
        return "Write a decimal point, and no thousands separator."
    if re.search(r"(?<!\d)\.\d|\d\.(?!\d)", value) and '"' not in value:
        return "A decimal point needs a digit on each side, as in 0.5 and 1.0."
    if re.search(r"[^\W\d]", value) and '"' not in value:
        return 'Text, and a number with a unit, need quotes: dt = "0.2 fs".'
    return ""
