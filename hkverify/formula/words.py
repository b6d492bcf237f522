"""The words of a formula: its tokens, its statements, and the spellings of its functions."""

import re
from typing import NamedTuple

from hkverify.formula.graph import SLOPES
from hkverify.texts import UNSIGNED_NUMBER

#: One over another function.
RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "csch": "sinh"}
#: Logarithms to other bases.
BASES = {"log10": 10.0, "log2": 2.0}
TWO_ARGUMENTS = "atan2", "pow"
#: These have a kink or a jump, and so no Hessian.
ROUGH = (
    *("abs", "fabs", "min", "max", "minimum", "maximum", "fmin", "fmax", "min1", "max1", "clip"),
    *("sign", "sgn", "step", "heaviside", "floor", "ceil", "round", "mod", "where", "if"),
)
#: All that a formula may call, in our own spelling.
NAMES = (*SLOPES, *RECIPROCALS, *BASES, *TWO_ARGUMENTS, "sqrt")
_ALIASES = {"ln": "log", "alog": "log", "power": "pow"}

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    # A number, perhaps with Fortran's kind, as in 1.0_dp.
    rf"(?P<number>{UNSIGNED_NUMBER})(?:_(?:[dw]p|8|real64)\b)?"
    # An exponent in raised digits, as in r⁻¹².
    rf"|(?P<raised>[⁺⁻]?[{_RAISED}]+)"
    # A name, perhaps from a module, as in np.exp.
    rf"|(?P<module>(?:np|numpy|math|Math|sympy|sp|jnp)\.)?(?P<name>[^\W\d{_RAISED}][^\W{_RAISED}]*)"
    # An operator, perhaps with MATLAB's dot, as in .^
    r"|\.?(?P<operator>\*\*|[*/^])"
    r"|\S"
)
#: From typeset signs to those of a keyboard, character for character.
_LOWERED = str.maketrans(f"⁺⁻{_RAISED}", "+-0123456789")
_OPERATORS = str.maketrans("−–×·⋅", "--***")


class Token(NamedTuple):
    """Its text in our own spelling, and the characters that it was read from."""

    text: str
    start: int
    end: int


def tokenise(text: str) -> list[Token]:
    """Cut any text into tokens. What makes no sense is left for the parser to refuse."""
    tokens = []
    for found in _TOKEN.finditer(text.translate(_OPERATORS)):
        if found["number"]:
            texts = [found["number"].lower().replace("d", "e")]
        elif found["raised"]:
            texts = ["^", *re.findall(r"\D|\d+", found["raised"].translate(_LOWERED))]
        elif found["module"] and found["name"] in ("pi", "e"):  # whatever a parameter is called
            texts = [f"math.{found['name']}"]
        else:
            texts = [found["name"] or found["operator"] or found[0]]
        tokens += [Token(part, *found.span()) for part in texts]
    return tokens


def statements(text: str, tokens: list[Token]) -> list[range]:
    """The runs of tokens between semicolons. Among definitions, a line's end may part them too."""
    defines = any(token.text == "=" for token in tokens)
    found = []
    start = 0
    depth = 0  # of parentheses
    for k, token in enumerate(tokens):
        if token.text == ";":
            found.append(range(start, k))
            start = k + 1
        elif defines and k > start and not depth and _parts_lines(text, tokens[k - 1], token):
            found.append(range(start, k))
            start = k
        if token.text == "(":
            depth += 1
        elif token.text == ")":
            depth -= 1
    return [run for run in (*found, range(start, len(tokens))) if run]


def _parts_lines(text: str, before: Token, after: Token) -> bool:
    """Whether a line ends between two tokens, and no operator carries the statement over."""
    goes_on = before.text[-1] in "+-*/^=," or after.text[0] in "+-*/^="
    return "\n" in text[before.end : after.start] and not goes_on


def standard(name: str) -> str:
    """Our name for a function that is spelt as in NumPy, C or Fortran."""
    name = name.lower()
    if name in _ALIASES:
        return _ALIASES[name]
    if name.startswith("arc"):  # NumPy's arcsin
        return f"a{name[3:]}"
    if name.startswith("d") and name[1:] in (*NAMES, *ROUGH):  # Fortran's dexp
        return name[1:]
    return name
