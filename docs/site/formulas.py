"""A hook of MkDocs that typesets formulas as MathML, which browsers draw with no script or font.

Arithmatex has found each `$…$` and `$$…$$` before. A formula that cannot be typeset is a warning,
and so fails the strict build.
"""

import html
import logging
import re

from math_core import LatexError, LatexToMathML
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")

_CONVERTER = LatexToMathML(fancy_error=False)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CODE = re.compile(r"<(code|math)\b.*?</\1>", re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """The page's HTML, with its formulas typeset."""

    def replacement(match: re.Match[str]) -> str:
        latex = html.unescape(match[2]).strip()
        block = match[1] == "div"
        try:
            formula = _CONVERTER.convert_with_local_state(latex, displaystyle=block)
        except LatexError as error:
            log.warning("%s: in the formula %s: %s", page.file.src_uri, latex, error)
            return ""
        return f'<div class="formula">{formula}</div>' if block else formula

    content = _FORMULA.sub(replacement, content)
    for rest in re.findall(r".{0,30}\$.{0,30}", _CODE.sub("", content)):
        log.warning("%s: a $ starts no formula in: %s", page.file.src_uri, rest)
    return content
