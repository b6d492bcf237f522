"""A hook of MkDocs that fills docs/reference.md with the names of docs/api.md, and links the two.

The entries are directives for mkdocstrings, which puts the docstrings in their place.
"""

import json
from itertools import groupby

import public_names
from mkdocs.structure.pages import Page

#: In the plain file, what follows this says how to get the entries.
_MARK = "<!-- docstrings -->"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The page's Markdown, completed if it is one of those two."""
    if page.file.src_uri == "docs/reference.md":
        return markdown[: markdown.index(_MARK)] + _directives()
    if page.file.src_uri == "docs/api.md":
        return _with_links()
    return markdown


def _directives() -> str:
    entries = public_names.entries()
    parts = []
    for section, within in groupby(entries, lambda entry: entry.section):
        parts.append(f"## {section}")
        for owner in dict.fromkeys(entry.owner for entry in within):
            own = [entry for entry in entries if entry.owner == owner]
            options = {
                # A class's own docstring describes its fields.
                "members": [entry.member for entry in own if _is_method(entry)],
                # Only what users make themselves shows how it is made.
                "merge_init_into_class": own[0].parameters is not None,
            }
            parts.append(f"::: hkverify.{owner}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)


def _with_links() -> str:
    lines = public_names.PAGE.read_text(encoding="utf-8").splitlines()
    for entry in public_names.entries():
        anchor = f"hkverify.{entry.owner}"
        if _is_method(entry):
            anchor += f".{entry.member}"
        code = f"`{entry.code}`"
        lines[entry.line] = lines[entry.line].replace(code, f"[{code}](reference.md#{anchor})", 1)
    return "\n".join(lines)


def _is_method(entry: public_names.Entry) -> bool:
    return bool(entry.member) and entry.parameters is not None
