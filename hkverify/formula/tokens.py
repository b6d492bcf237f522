"""Cut a formula's text into tokens, and the tokens into definitions."""

import re
from typing import NamedTuple

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?:_(?:[dw]p|8|real64)\b)?"
    rf"|(?P<raised>[⁺⁻]?[{_RAISED}]+)"
    rf"|(?P<module>(?:np|numpy|math|Math|sympy|sp|jnp)\.)?(?P<name>[^\W\d{_RAISED}][^\W{_RAISED}]*)"
    r"|\.?(?P<operator>\*\*|[*/^])"
    r"|\S"
)
_TYPOGRAPHY = str.maketrans(f"−–×·⋅⁺⁻{_RAISED}", "--***+-0123456789")
_OPERATORS = str.maketrans("−–×·⋅", "--***")


class Token(NamedTuple):
    """Its text in our own spelling, and the characters that it was read from."""

    text: str
    start: int
    end: int


def tokenise(text: str) -> list[Token]:
    tokens = []
    for found in _TOKEN.finditer(text.translate(_OPERATORS)):
        if found["number"]:
            texts = [found["number"].lower().replace("d", "e")]
        elif found["raised"]:
            texts = ["^", *re.findall(r"\D|\d+", found["raised"].translate(_TYPOGRAPHY))]
        elif found["module"] and found["name"] in ("pi", "e"):  # whatever a parameter is called
            texts = [f"math.{found['name']}"]
        else:
            texts = [found["name"] or found["operator"] or found[0]]
        tokens += [Token(part, *found.span()) for part in texts]
    return tokens


def statements(text: str, tokens: list[Token]) -> list[range]:
    """The runs of tokens between semicolons. Among definitions, a line's end may part them too."""
    defines = any(token.text == "=" for token in tokens)
    found, start, depth = [], 0, 0
    for k, token in enumerate(tokens):
        if token.text == ";":
            found.append(range(start, k))
            start = k + 1
        elif defines and k > start and not depth and "\n" in text[tokens[k - 1].end : token.start]:
            goes_on = tokens[k - 1].text[-1] in "+-*/^=," or token.text[0] in "+-*/^="
            if not goes_on:
                found.append(range(start, k))
                start = k
        depth += (token.text == "(") - (token.text == ")")
    return [run for run in (*found, range(start, len(tokens))) if run]
