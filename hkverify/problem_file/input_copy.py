"""The copy of a problem file in an output folder, which names the copies of its tables."""

import json
import re
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from hkverify.output.folder import InputFiles
from hkverify.problem_file.decoding import table_paths
from hkverify.text_files import plain_text

#: A comment, or one of TOML's four kinds of string. Comments are matched so as to pass over them.
_COMMENT_OR_STRING = re.compile(
    r"#[^\n]*"
    r'|"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:\\.|[^\\"])*"'
    r"|'[^']*'",
    re.DOTALL,
)


def input_files(file: Path, source: bytes, tables: Mapping[str, bytes]) -> InputFiles:
    """What `Folder.fill` copies. `source` is the contents of `file`, and `tables` are by path."""
    return InputFiles(file, tables, partial(_naming_copies, file, source))


def _naming_copies(file: Path, source: bytes, copies: Mapping[str, str]) -> bytes:
    """The `source`, with each table's path replaced by its name in `copies`, and a comment on that.

    If all are the same, so are the bytes. Otherwise it is in UTF-8, with its layout and comments.
    """
    moved = {path: name for path, name in copies.items() if path != name}
    if not moved:
        return source
    text = plain_text(source, file)
    for token in reversed(list(_COMMENT_OR_STRING.finditer(text))):
        if token[0].startswith("#"):
            continue
        value = tomllib.loads(f"value = {token[0]}")["value"]
        if value in moved:
            literal = json.dumps(moved[value], ensure_ascii=False)  # which is TOML's form too
            changed = text[: token.start()] + literal + text[token.end() :]
            if _moves_a_table(text, changed, moved[value]):
                text = changed
    comments = [f"# {name} is a copy of {path!r}.\n" for path, name in moved.items()]
    return "".join([text.rstrip("\n"), "\n\n", *comments]).encode()


def _moves_a_table(text: str, changed: str, name: str) -> bool:
    """Whether the string that was replaced was a table's path, and no other word spelt alike."""
    before = table_paths(tomllib.loads(text))
    after = table_paths(tomllib.loads(changed))
    return after.count(name) > before.count(name)
