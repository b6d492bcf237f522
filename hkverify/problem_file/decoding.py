"""Read text, and TOML, as people save them."""

import math
import re
import tomllib
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

#: A table as `tomllib` gives it, before anything is checked.
TomlTable = dict[str, object]

#: A faulty line is quoted up to this many characters; a convention.
_QUOTED = 200
#: No file of more bytes is read. The logs of large anharmonic jobs have a few tens of MB.
_MOST_BYTES = 200_000_000
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
#: What word processors and web pages put in place of ASCII. Each has one meaning in a problem.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def read_bytes(path: Path) -> bytes:
    """The file's contents. Raises a ValueError, before it reads any, if they are too large."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} has over {_MOST_BYTES // 10**6} MB, the most that is read")
    return path.read_bytes()


def plain_text(data: bytes, path: Path) -> str:
    """With "\\n" for line ends, and ASCII for typography. `path` is for messages."""
    # Numbers and formulas are no prose, so no text is refused for looking like a mess.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # They are ranked as prose, by which a short table's UTF-8 may lose to Windows-1252.
    found = min(matches, key=lambda x: x.encoding != "utf_8" or b"\0" in data, default=None)
    if found is None:
        raise ValueError(f"{path} is not text in a known encoding; save it as UTF-8")
    text = unicodedata.normalize("NFC", str(found)).translate(_TYPOGRAPHY)
    return re.sub(r"\r+\n?", "\n", text)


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
    """The paths of the tables that a problem file names, as it has them."""
    potential = _entry(content, "potential")
    paths = _entry(potential, "table") if isinstance(potential, dict) else None
    if isinstance(paths, list):
        return paths
    return [paths] if isinstance(paths, str) else []


def _entry(table: TomlTable, key: str) -> object:
    return next((value for name, value in table.items() if standard_key(name) == key), None)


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
