"""Parse a formula against a whitelist. The text is never evaluated.

    text      = statement {";" statement}
    statement = [name "="] sum
    sum       = product {("+" | "-") product}
    product   = signed {("*" | "/") signed}
    signed    = {"+" | "-"} power
    power     = atom [("^" | "**") signed]
    atom      = number | name | function "(" sum ["," sum] ")" | "(" sum ")"

Each definition is parsed once, into a part of a `Graph` that all its uses share.
"""

import graphlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, NoReturn

from hkverify.errors import UnknownName
from hkverify.formula.graph import SLOPES, Graph, Part
from hkverify.texts import DIGITS, UNSIGNED_NUMBER, did_you_mean

# The words of a formula: its tokens, its statements, and the spellings of its functions.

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


def _statements(text: str, tokens: list[Token]) -> list[range]:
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


def _our_spelling(name: str) -> str:
    """Our name for a function that is spelt as in NumPy, C or Fortran."""
    name = name.lower()
    if name in _ALIASES:
        return _ALIASES[name]
    if name.startswith("arc"):  # NumPy's arcsin
        return f"a{name[3:]}"
    if name.startswith("d") and name[1:] in (*NAMES, *ROUGH):  # Fortran's dexp
        return name[1:]
    return name


# The grammar.

# The limits on a text: its characters, its levels of nesting, and a constant exponent; conventions.
MAX_LENGTH = 10_000
MAX_NESTING = 16
MAX_EXPONENT = 64

#: A formula may stand as the definition of one of these.
_OWN_NAMES = "v", "u", "e", "pes", "potential"
#: An error shows this many characters before and after its place, which fits a line of 80.
_SHOWN_BEFORE = 40
_SHOWN_AFTER = 30


class Parser:
    """Parses a text as it is made, with a method for each rule of the grammar above.

    It takes the arguments of `Expression`, and raises ValueError, pointing at the character.

    Attributes
    ----------
    graph : Graph
    formula : Part
        The whole formula, in that graph.
    unused : list of str
        The parameters and definitions that the formula never uses.
    """

    def __init__(self, text: str, variables: Sequence[str], parameters: Mapping[str, float]):
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression has {len(text)} characters; at most {MAX_LENGTH}")
        self.text = re.sub(r"\s", " ", text)
        self.tokens = tokenise(text)
        #: The next token, the end of the statement that is being read, and the present nesting.
        self.position = self.stop = self.depth = 0
        self.used: set[str] = set()
        self.graph = Graph(len(variables))
        constants = {"pi": math.pi, **parameters, "math.pi": math.pi, "math.e": math.e}
        self.names = {name: Part(number) for name, number in constants.items()}
        self.names |= zip(variables, self.graph.variables, strict=True)
        self.definitions: dict[str, range] = {}
        formula = self._keep_definitions(_statements(text, self.tokens))
        for name in self._needed(formula):
            self.names[name] = self._statement(self.definitions[name])
        self.formula = self._statement(formula)
        self.unused = [name for name in (*parameters, *self.definitions) if name not in self.used]

    def _keep_definitions(self, runs: list[range]) -> range:
        """Keep the definitions, and return the statement that is the formula."""
        formulas = []
        for run in runs:
            name = self.tokens[run.start].text
            if len(run) < 2 or self.tokens[run.start + 1].text != "=" or not name.isidentifier():
                formulas.append(run)
            elif name in self.definitions or name in self.names:
                self._fail(f"{name!r} has a meaning already", run.start)
            else:
                self.definitions[name] = run[2:]
        if len(formulas) > 1:
            self._fail("a second formula begins", formulas[1].start)
        if formulas:
            return formulas[0]
        if not self.definitions:
            return range(0)
        mentioned = {self.tokens[k].text for run in self.definitions.values() for k in run}
        own = [x for x in self.definitions if x.lower() in _OWN_NAMES and x not in mentioned]
        if len(own) != 1:
            self._fail("there are only definitions: end each with ; and add the formula", 0)
        return self.definitions.pop(own[0])

    def _needed(self, formula: range) -> list[str]:
        """The definitions that the formula needs, each after those that it needs itself."""

        def mentioned(run: range) -> list[str]:
            return [self.tokens[k].text for k in run if self.tokens[k].text in self.definitions]

        needs: dict[str, list[str]] = {}
        waiting = mentioned(formula)
        while waiting:
            if (name := waiting.pop()) not in needs:
                needs[name] = mentioned(self.definitions[name])
                waiting += needs[name]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            name, user, *_ = error.args[1]
            use = next(k for k in self.definitions[user] if self.tokens[k].text == name)
            self._fail(f"{name!r} is defined by itself; is a ; missing", use)

    def _statement(self, run: range) -> Part:
        """Parse the statement with these tokens."""
        self.position, self.stop = run.start, run.stop
        part = self._sum()
        if self._peek():
            self._unexpected()
        return part

    def _peek(self) -> str:
        """The next token, or "" at the statement's end."""
        return self.tokens[self.position].text if self.position < self.stop else ""

    def _take(self, *options: str) -> str:
        """Pass the next token and return it, if it is one of these; else an empty text."""
        if (token := self._peek()) in options:
            self.position += 1
            return token
        return ""

    def _fail(
        self, message: str, position: int | None = None, error: type[ValueError] = ValueError
    ) -> NoReturn:
        """Raise, with a caret under the token at `position`; by default the next one."""
        position = self.position if position is None else position
        column = self.tokens[position].start if position < len(self.tokens) else len(self.text)
        start = max(column - _SHOWN_BEFORE, 0)
        raise error(
            f"{message} at character {column + 1} of the expression:\n"
            f"    {self.text[start : column + _SHOWN_AFTER]}\n    {' ' * (column - start)}^"
        )

    def _unexpected(self) -> NoReturn:
        token = self._peek()
        if token[:1].isalnum() or token == "(":
            self._fail(f"an operator such as * is missing before {token!r}")
        self._fail(f"unexpected {token!r}" if token else "unexpected end")

    def _finite(self, position: int, build: Callable[..., Part], *arguments: object) -> Part:
        """build(*arguments). A number that has no value is blamed on the token at `position`."""
        try:
            part = build(*arguments)
        except (ArithmeticError, ValueError):
            part = Part(math.nan)
        if not math.isfinite(part.factor):
            self._fail("this is not a finite real number", position)
        return part

    def _sum(self) -> Part:
        start = self.position
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product().times(1 if sign == "+" else -1))
        return self._finite(start, self.graph.sum, *terms)

    def _product(self) -> Part:
        start = self.position
        factors = [self._signed()]
        while operator := self._take("*", "/"):
            position = self.position
            factor = self._signed()
            factors.append(factor if operator == "*" else self._invert(position, factor))
        return self._finite(start, self.graph.product, *factors)

    def _invert(self, position: int, part: Part) -> Part:
        if not part.factor:
            self._fail("division by zero: this is not a finite real number", position)
        return self._finite(position, self.graph.power, part, -1)

    def _signed(self) -> Part:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            self._fail(f"nesting deeper than {MAX_NESTING} levels")
        negative = False
        while sign := self._take("+", "-"):
            if sign == "-":
                negative = not negative
        part = self._power()
        self.depth -= 1
        return part.times(-1) if negative else part

    def _power(self) -> Part:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        start = self.position
        return self._raise(start, base, self._signed())

    def _raise(self, start: int, base: Part, exponent: Part) -> Part:
        """base^exponent, where the exponent begins at the token `start`."""
        if exponent.place is not None:
            if base.place is None and base.factor <= 0:
                self._fail("a variable exponent needs a positive base", start)
            logarithm = self._call(start, "log", base)
            return self._call(start, "exp", self.graph.product(exponent, logarithm))
        if abs(exponent.factor) > MAX_EXPONENT:
            self._fail(f"an exponent beyond ±{MAX_EXPONENT}", start)
        return self._finite(start, self.graph.power, base, exponent.factor)

    def _call(self, position: int, name: str, *arguments: Part) -> Part:
        """One of `NAMES`, applied to arguments that have been read."""
        if name == "pow":
            return self._raise(position, *arguments)
        if name == "sqrt":
            return self._raise(position, arguments[0], Part(0.5))
        if name in RECIPROCALS:
            denominator = self._call(position, RECIPROCALS[name], *arguments)
            return self._invert(position, denominator)
        if name in BASES:
            return self._call(position, "log", *arguments).times(1 / math.log(BASES[name]))
        return self._finite(position, self.graph.call, name, *arguments)

    def _brackets(self, count: int) -> list[Part]:
        """That many sums, with commas between them."""
        start = self.position
        parts = []
        for before in ["("] + [","] * (count - 1):
            if not self._take(before):
                self._fail("a comma and a second argument are missing")
            parts.append(self._sum())
        if not self._take(")"):
            if self._peek():
                self._unexpected()
            self._fail("this ( is never closed", start)
        return parts

    def _atom(self) -> Part:
        start = self.position
        token = self._peek()
        if token == "(":
            return self._brackets(1)[0]
        if re.match(DIGITS, token):
            self.position += 1
            return self._finite(start, Part, float(token))
        if not token.removeprefix("math.").isidentifier():
            self._unexpected()
        self.position += 1
        return self._named(start, token)

    def _named(self, start: int, token: str) -> Part:
        """What the name that was just passed stands for: a part or a call."""
        self.used.add(token)
        if token in self.names:
            return self.names[token]
        name = _our_spelling(token)
        if name in NAMES:
            if self._peek() != "(":
                self._fail(f"{token} needs its argument in parentheses")
            count = 2 if name in TWO_ARGUMENTS else 1
            return self._call(start, name, *self._brackets(count))
        if name in ROUGH:
            self._fail(
                f"{token} is not smooth: its kink or jump has no Hessian, which the method needs",
                start,
            )
        # e^(−x) is an exponential. But in e^2/r, e is a charge whose value was left out.
        if token == "e" and self._take("^", "**"):
            exponent = self._signed()
            if exponent.place is not None:
                return self._call(start, "exp", exponent)
            self._fail("unknown name 'e'; for Euler's number write exp(1)", start, UnknownName)
        own = [name for name in (*self.names, *self.definitions) if name.isidentifier()]
        hint = did_you_mean(token, NAMES if self._peek() == "(" else own, strict=True)
        self._fail(f"unknown name {token!r}{hint}", start, UnknownName)
