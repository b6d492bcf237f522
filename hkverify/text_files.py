"""Read text as people save it."""

import math
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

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
