"""Parse a formula against a whitelist. The text is never evaluated.

    text      = statement {";" statement}
    statement = [name "="] sum
    sum       = product {("+" | "-") product}
    product   = signed {("*" | "/") signed}
    signed    = {"+" | "-"} power
    power     = atom [("^" | "**") signed]
    atom      = number | name | function "(" sum ["," sum] ")" | "(" sum ")"

A definition is parsed anew wherever it is used, so the limits hold for the text as expanded.

Parts without a variable are folded to floats on the way, and reach SymPy as plain symbols. So
SymPy never does arithmetic on the user's numbers, which a formula could make arbitrarily slow.

The `Parser` here only looks for mistakes, and so needs no SymPy, which is slow to import. Its
subclass in `derivatives.py` builds the expression.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from hkverify.errors import UnknownName
from hkverify.formula import functions
from hkverify.formula.tokens import statements, tokenise
from hkverify.texts import DIGITS, did_you_mean

# These limits are conventions. They keep SymPy's time and depth of recursion bounded.
#: In characters, with the definitions put in.
MAX_LENGTH = 10_000
MAX_NESTING = 16
MAX_EXPONENT = 64
#: For an exponent, or the bits of a factor, once SymPy has merged powers of powers.
_MAX_MERGED_POWER = 4 * MAX_EXPONENT
#: A bound on the size of the Hessian before common parts are shared; a few seconds for SymPy.
MAX_WORK = 50_000

#: A formula may stand as the definition of one of these.
_OWN_NAMES = "v", "u", "e", "pes", "potential"
#: An error shows this many characters before and after its place, which fits a line of 80.
_SHOWN_BEFORE = 40
_SHOWN_AFTER = 30

#: Rough numbers of nodes in an expression, in its first derivative and in its second.
_Sizes = tuple[int, int, int]


#: What a parser makes of a piece with a variable: a SymPy expression, or `_Unbuilt`.
Built = Any


class _Unbuilt:
    """Stands for any piece with a variable, where only the text is checked."""

    def _itself(self, *_: object) -> "_Unbuilt":
        return self

    __neg__ = __mul__ = __rtruediv__ = __pow__ = _itself


class _Part(NamedTuple):
    """A piece of the formula: a float if it has no variable."""

    value: float | Built
    sizes: _Sizes = (1, 0, 0)


def _added_sizes(parts: Sequence[_Part], times: int = 1) -> _Sizes:
    size, first, second = zip(*(part.sizes for part in parts), strict=True)
    return times * sum(size), times * sum(first), times * sum(second)


class Parser:
    """Parses a text as it is made, with a method for each rule of the grammar above.

    It takes the arguments of `Expression`, and raises ValueError, pointing at the character.

    Attributes
    ----------
    formula : Built
        In the symbols of `variables` and `constants`.
    variables : list of Built
    constants : dict
        From each number in the formula to the symbol that stands for it.
    unused : list of str
        The parameters and definitions that the formula never uses.
    """

    def __init__(self, text: str, variables: Sequence[str], parameters: Mapping[str, float]):
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression has {len(text)} characters; at most {MAX_LENGTH}")
        self.text = re.sub(r"\s", " ", text)
        self.tokens = tokenise(text)
        #: The next token, and the end of the statement that is being read.
        self.position = self.stop = 0
        #: The present nesting, and the characters read so far.
        self.depth = self.length = 0
        self.used: set[str] = set()
        #: The definitions that are being read, the outermost first.
        self.expanding: list[str] = []
        self.variables = [self._symbol(f"q{k}") for k in range(len(variables))]
        self.constants: dict[float, Built] = {}
        self.names = {name: _Part(x) for name, x in ({"pi": math.pi} | dict(parameters)).items()}
        for name, symbol in zip(variables, self.variables, strict=True):
            self.names[name] = _Part(symbol, (1, 1, 0))
        self.names |= {"math.pi": _Part(math.pi), "math.e": _Part(math.e)}
        self.definitions: dict[str, range] = {}
        formula = self._keep_definitions(statements(text, self.tokens))
        self.formula = self._symbolic(self._whole(formula))
        self.unused = [name for name in (*parameters, *self.definitions) if name not in self.used]

    def _symbol(self, name: str) -> Built:
        return _Unbuilt()

    def _added(self, *terms: Built) -> Built:
        return _Unbuilt()

    def _applied(self, name: str, *arguments: Built) -> Built:
        return _Unbuilt()

    def _is_undefined(self, value: Built) -> bool:
        return False

    def _highest_power(self, value: Built) -> int:
        """The largest whole exponent in it, or the most bits of a factor."""
        return 0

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

    def _whole(self, run: range) -> _Part:
        """Parse the statement with these tokens, and come back to where we were."""
        if run:
            self.length += self.tokens[run[-1]].end - self.tokens[run.start].start
        if self.length > MAX_LENGTH:
            self._fail(f"with its definitions put in, the formula passes {MAX_LENGTH} characters")
        outer = self.position, self.stop
        self.position, self.stop = run.start, run.stop
        part = self._sum()
        if self._peek():
            self._unexpected()
        self.position, self.stop = outer
        return part

    def _expand(self, position: int, name: str) -> _Part:
        """Parse the definition of a name that is used at the token `position`."""
        if name in self.expanding:
            self._fail(f"{name!r} is defined by itself; is a ; missing", position)
        self.expanding.append(name)
        part = self._whole(self.definitions[name])
        self.expanding.pop()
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

    def _symbolic(self, part: _Part) -> Built:
        """The part for SymPy, to which a number is a symbol."""
        if not isinstance(part.value, float):
            return part.value
        return self.constants.setdefault(part.value, self._symbol(f"c{len(self.constants)}"))

    def _fold(self, position: int, function: Callable[..., float], *values: object) -> _Part:
        """Work out function(*values) now. A failure is blamed on the token at `position`."""
        try:
            value = function(*values)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self._fail("this is not a finite real number", position)
        return _Part(float(value))

    def _checked(self, value: Built, sizes: _Sizes) -> _Part:
        """The part that was just read, unless it is undefined or too large."""
        if self._is_undefined(value):
            self._fail("division by zero", self.position - 1)
        if sizes[2] > MAX_WORK:
            self._fail("the derivatives grow too large; simplify what ends", self.position - 1)
        return _Part(value, sizes)

    def _sum(self) -> _Part:
        start = self.position
        parts = [self._product()]
        while sign := self._take("+", "-"):
            part = self._product()
            parts.append(part if sign == "+" else part._replace(value=-part.value))
        if all(isinstance(part.value, float) for part in parts):
            return self._fold(start, math.fsum, [part.value for part in parts])
        return self._checked(self._added(*map(self._symbolic, parts)), _added_sizes(parts))

    def _product(self) -> _Part:
        result = self._signed()
        while operator := self._take("*", "/"):
            start = self.position
            factor = self._signed()
            if operator == "/":
                factor = self._invert(start, factor)
            result = self._multiply(result, factor)
        return result

    def _invert(self, position: int, part: _Part) -> _Part:
        if isinstance(part.value, float):
            return self._fold(position, lambda x: 1 / x, part.value)
        return self._compose(1 / part.value, part.sizes)

    def _multiply(self, left: _Part, right: _Part) -> _Part:
        if isinstance(left.value, float) and isinstance(right.value, float):
            return self._fold(self.position - 1, lambda: left.value * right.value)
        a, da, dda = left.sizes
        b, db, ddb = right.sizes
        # By the product rule, a factor that has a derivative drags the other factor along.
        first = da + db + min(da, 1) * b + min(db, 1) * a
        second = dda + ddb + 2 * da * db + a + b
        sizes = a + b, first, second
        return self._checked(self._symbolic(left) * self._symbolic(right), sizes)

    def _compose(self, value: Built, inner: _Sizes) -> _Part:
        """A function `value` of something with the sizes `inner`, sized by the chain rule."""
        size, first, second = inner
        return self._checked(value, (size + 1, size + first + 1, second + size * first + first))

    def _signed(self) -> _Part:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            self._fail(f"nesting deeper than {MAX_NESTING} levels")
        negative = False
        while sign := self._take("+", "-"):
            if sign == "-":
                negative = not negative
        part = self._power()
        self.depth -= 1
        return part._replace(value=-part.value) if negative else part

    def _power(self) -> _Part:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        start = self.position
        return self._raise(start, base, self._signed())

    def _raise(self, start: int, base: _Part, exponent: _Part) -> _Part:
        """base^exponent, where the exponent begins at the token `start`."""
        if not isinstance(exponent.value, float):
            if isinstance(base.value, float) and base.value <= 0:
                self._fail("a variable exponent needs a positive base", start)
            logarithm = self._call(start, "log", base)
            return self._call(start, "exp", self._multiply(exponent, logarithm))
        if abs(exponent.value) > MAX_EXPONENT:
            self._fail(f"an exponent beyond ±{MAX_EXPONENT}", start)
        if isinstance(base.value, float):
            return self._fold(start, math.pow, base.value, exponent.value)
        if exponent.value.is_integer():
            value = base.value ** int(exponent.value)
        elif (2 * exponent.value).is_integer():
            value = self._applied("sqrt", base.value) ** int(2 * exponent.value)
        else:
            value = base.value ** self._symbolic(exponent)
        if self._highest_power(value) > _MAX_MERGED_POWER:
            self._fail("these powers together are too high", start)
        return self._compose(value, base.sizes)

    def _call(self, position: int, name: str, *arguments: _Part) -> _Part:
        """One of `functions.NAMES`, applied to arguments that have been read."""
        if name == "pow":
            return self._raise(position, *arguments)
        if name in functions.RECIPROCALS:
            denominator = self._call(position, functions.RECIPROCALS[name], *arguments)
            return self._invert(position, denominator)
        if name in functions.BASES:
            scale = _Part(1 / math.log(functions.BASES[name]))
            return self._multiply(scale, self._call(position, "log", *arguments))
        if all(isinstance(part.value, float) for part in arguments):
            function = (lambda x: 1 / math.cosh(x)) if name == "sech" else getattr(math, name)
            return self._fold(position, function, *(part.value for part in arguments))
        value = self._applied(name, *map(self._symbolic, arguments))
        # Every argument stands in every derivative.
        return self._compose(value, _added_sizes(arguments, times=len(arguments)))

    def _brackets(self, count: int) -> list[_Part]:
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

    def _atom(self) -> _Part:
        start = self.position
        token = self._peek()
        if token == "(":
            return self._brackets(1)[0]
        if re.match(DIGITS, token):
            self.position += 1
            return self._fold(start, float, token)
        if not token.removeprefix("math.").isidentifier():
            self._unexpected()
        self.position += 1
        return self._named(start, token)

    def _named(self, start: int, token: str) -> _Part:
        """What the name that was just passed stands for: a value, a definition or a call."""
        self.used.add(token)
        if token in self.names:
            return self.names[token]
        if token in self.definitions:
            return self._expand(start, token)
        name = functions.standard(token)
        if name in functions.NAMES:
            if self._peek() != "(":
                self._fail(f"{token} needs its argument in parentheses")
            count = 2 if name in functions.TWO_ARGUMENTS else 1
            return self._call(start, name, *self._brackets(count))
        if name in functions.ROUGH:
            self._fail(
                f"{token} is not smooth: its kink or jump has no Hessian, which the method needs",
                start,
            )
        # e^(−x) is an exponential. But in e^2/r, e is a charge whose value was left out.
        if token == "e" and self._take("^", "**"):
            exponent = self._signed()
            if not isinstance(exponent.value, float):
                return self._call(start, "exp", exponent)
            self._fail("unknown name 'e'; for Euler's number write exp(1)", start, UnknownName)
        own = [name for name in (*self.names, *self.definitions) if name.isidentifier()]
        hint = did_you_mean(token, functions.NAMES if self._peek() == "(" else own, strict=True)
        self._fail(f"unknown name {token!r}{hint}", start, UnknownName)
