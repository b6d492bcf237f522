"""Read the tables of docs/api.md, for the library reference and for the test of that page.

A name is a piece of code in the first cell of a table headed "Name" or "Member". `Morse.x` is a
member of `Morse`, and `.x` is a member of the class in the heading above it.
"""

import re
from pathlib import Path
from typing import NamedTuple

PAGE = Path(__file__).parents[1] / "api.md"


class Entry(NamedTuple):
    """One name on the page."""

    section: str
    #: The function, class or constant.
    owner: str
    #: Its method or field, or "" for the owner itself.
    member: str = ""
    #: What stands in the parentheses, or None without them.
    parameters: str | None = None
    #: The page's line, counted from 0, and the code as it is written there.
    line: int = 0
    code: str = ""


def entries() -> list[Entry]:
    """Every name, in the page's order."""
    found = []
    section = heading = first_column = ""
    for number, line in enumerate(PAGE.read_text(encoding="utf-8").splitlines()):
        if line.startswith("## "):
            section = line.removeprefix("## ")
        elif line.startswith("### "):
            heading = line.removeprefix("### ").strip("`")
            found.append(Entry(section, heading, line=number, code=heading))
        if not line.startswith("|"):
            first_column = ""
            continue
        cell = line.split("|")[1].strip()
        first_column = first_column or cell
        if first_column not in ("Name", "Member"):
            continue
        for code in re.findall(r"`(.+?)`", cell):
            name, called, rest = code.partition("(")
            owner, _, member = name.partition(".")
            parameters = rest.removesuffix(")") if called else None
            found.append(Entry(section, owner or heading, member, parameters, number, code))
    return found
