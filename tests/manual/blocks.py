"""Find the code in the manual, and compare the output that it shows with the real one."""

import re
import textwrap
from decimal import Decimal
from typing import NamedTuple

from tests.support import ROOT

PAGES = ["README.md", *sorted(x.relative_to(ROOT).as_posix() for x in ROOT.glob("docs/**/*.md"))]

_FENCED = re.compile(r"^[ >]*(`{3,}|~{3,})(.*?)\n(.*?)^[ >]*\1$", re.MULTILINE | re.DOTALL)
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
#: Rounding on another CPU can change one of the audit's grids, and so an error by some percent.
_ERRORS_DIFFER_BY = Decimal("0.1")


class Block(NamedTuple):
    """A fenced block. Its `kind` is the word after the opening fence."""

    kind: str
    text: str
    place: str


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def fenced(text, page=""):
    for found in _FENCED.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        yield Block(found[2].strip(), textwrap.dedent(found[3]), f"{page}:{line}")


def prose(page):
    """The page without its fenced blocks."""
    return _FENCED.sub("", read(page))


def inline_code(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def shows(shown, printed):
    """Whether `shown` is the `printed` text, line for line. A line "..." stands for any lines."""
    return _lines_agree(shown.strip().splitlines(), printed.strip().splitlines())


def _lines_agree(shown, printed):
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(_lines_agree(shown[1:], printed[k:]) for k in range(len(printed) + 1))
    if not printed:
        return False
    return _line_agrees(shown[0], printed[0]) and _lines_agree(shown[1:], printed[1:])


def _line_agrees(shown, printed):
    """The words must be the same, and the numbers near. Spaces only align columns."""
    ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_number_agrees, ours[1::2], theirs[1::2]))


def _number_agrees(shown, printed):
    """A count is exact, and a value may differ by one in its last digit.

    A number of one or two digits is an error, which may differ by `_ERRORS_DIFFER_BY` instead.
    """
    if shown.isdigit():
        return shown == printed
    _, digits, exponent = Decimal(shown).as_tuple()
    allowed = Decimal(10) ** exponent
    if len(digits) <= 2:
        allowed = max(allowed, _ERRORS_DIFFER_BY * Decimal(shown))
    return abs(Decimal(shown) - Decimal(printed)) <= allowed
