"""Parse a formula against a whitelist. The text is never evaluated.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} power
    power   = atom [("^" | "**") signed]
    atom    = number | name | function "(" sum ")" | "(" sum ")"

Parts without a variable are folded to floats on the way, and reach SymPy as plain symbols. So
SymPy never does arithmetic on the user's numbers, which a formula could make arbitrarily slow.
"""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import sympy

from hkverify.model.formula import ARRAYS

MAX_LENGTH, MAX_NESTING, MAX_EXPONENT = 10_000, 16, 64
#: A bound on the size of the Hessian before common parts are shared; a few seconds for SymPy.
MAX_WORK = 50_000

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
_TYPOGRAPHY = str.maketrans("−–×·⋅", "--***")


def _opaque(name: str, derivative: Callable[[Any], Any]) -> Any:
    """A function of which SymPy knows only the derivative, so that it is never rewritten."""
    return type(name, (sympy.Function,), {"fdiff": lambda self, _=1: derivative(self.args[0])})


_F: dict[str, Any] = {
    name: _opaque(name, derivative)
    for name, derivative in {
        "exp": lambda x: _F["exp"](x),
        "log": lambda x: 1 / x,
        "sqrt": lambda x: 1 / (2 * _F["sqrt"](x)),
        "sin": lambda x: _F["cos"](x),
        "cos": lambda x: -_F["sin"](x),
        "tan": lambda x: 1 + _F["tan"](x) ** 2,
        "asin": lambda x: 1 / _F["sqrt"](1 - x**2),
        "acos": lambda x: -1 / _F["sqrt"](1 - x**2),
        "atan": lambda x: 1 / (1 + x**2),
        "sinh": lambda x: _F["cosh"](x),
        "cosh": lambda x: _F["sinh"](x),
        "tanh": lambda x: 1 - _F["tanh"](x) ** 2,
        "sech": lambda x: -_F["sech"](x) * _F["tanh"](x),
        "asinh": lambda x: 1 / _F["sqrt"](1 + x**2),
        "erf": lambda x: sympy.Float(2 / math.sqrt(math.pi)) * _F["exp"](-(x**2)),
    }.items()
}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arcsinh": "asinh"}
FUNCTIONS = (*_F, *_ALIASES)


class _Part(NamedTuple):
    """A float or a SymPy expression, and rough sizes of it and of its first two derivatives."""

    value: Any
    sizes: tuple[int, int, int] = (1, 0, 0)


class Parser:
    """`formula` is in the symbols `variables` and those of `constants`, which has their values."""

    def __init__(self, text: str, variables: Sequence[str], parameters: Mapping[str, float]):
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression has {len(text)} characters; at most {MAX_LENGTH}")
        self.text = re.sub(r"\s", " ", text)
        self.tokens = [*_TOKEN.finditer(self.text.translate(_TYPOGRAPHY))]
        self.position = self.depth = 0
        self.variables = [sympy.Symbol(f"q{k}") for k in range(len(variables))]
        self.constants: dict[float, Any] = {}
        self.names = {name: _Part(x) for name, x in ({"pi": math.pi} | dict(parameters)).items()}
        for name, symbol in zip(variables, self.variables, strict=True):
            self.names[name] = _Part(symbol, (1, 1, 0))
        self.formula = self._symbolic(self._sum())
        if self._peek():
            self._unexpected()

    def _peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def _take(self, *options: str) -> str:
        if (token := self._peek()) in options:
            self.position += 1
            return token
        return ""

    def _fail(self, message: str, position: int | None = None) -> NoReturn:
        position = self.position if position is None else position
        column = self.tokens[position].start() if position < len(self.tokens) else len(self.text)
        start = max(column - 40, 0)
        raise ValueError(
            f"{message} at character {column + 1} of the expression:\n"
            f"    {self.text[start : column + 30]}\n    {' ' * (column - start)}^"
        )

    def _unexpected(self) -> NoReturn:
        token = self._peek()
        if token[:1].isalnum() or token == "(":
            self._fail(f"an operator such as * is missing before {token!r}")
        self._fail(f"unexpected {token!r}" if token else "unexpected end")

    def _symbolic(self, part: _Part) -> Any:
        if not isinstance(part.value, float):
            return part.value
        return self.constants.setdefault(part.value, sympy.Symbol(f"c{len(self.constants)}"))

    def _fold(self, position: int, function: Callable[..., Any], *values: Any) -> _Part:
        try:
            value = function(*values)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self._fail("this is not a finite real number", position)
        return _Part(float(value))

    def _checked(self, value: Any, sizes: tuple[int, int, int]) -> _Part:
        if value.has(sympy.zoo, sympy.nan):
            self._fail("division by zero", self.position - 1)
        if sizes[2] > MAX_WORK:
            self._fail("the derivatives grow too large; simplify what ends", self.position - 1)
        return _Part(value, sizes)

    def _sum(self) -> _Part:
        start, parts = self.position, [self._product()]
        while sign := self._take("+", "-"):
            part = self._product()
            parts.append(part if sign == "+" else part._replace(value=-part.value))
        if all(isinstance(part.value, float) for part in parts):
            return self._fold(start, math.fsum, [part.value for part in parts])
        size, first, second = map(sum, zip(*(part.sizes for part in parts), strict=True))
        return self._checked(sympy.Add(*map(self._symbolic, parts)), (size, first, second))

    def _product(self) -> _Part:
        result = self._signed()
        while operator := self._take("*", "/"):
            start, factor = self.position, self._signed()
            result = self._multiply(
                result, factor if operator == "*" else self._invert(start, factor)
            )
        return result

    def _invert(self, position: int, part: _Part) -> _Part:
        if isinstance(part.value, float):
            return self._fold(position, lambda x: 1 / x, part.value)
        return self._compose(1 / part.value, part)

    def _multiply(self, left: _Part, right: _Part) -> _Part:
        if isinstance(left.value, float) and isinstance(right.value, float):
            return self._fold(self.position - 1, lambda: left.value * right.value)
        (a, da, dda), (b, db, ddb) = left.sizes, right.sizes
        # Each term of one factor's derivative drags the other factor along.
        sizes = a + b, da + db + min(da, 1) * b + min(db, 1) * a, dda + ddb + 2 * da * db + a + b
        return self._checked(self._symbolic(left) * self._symbolic(right), sizes)

    def _compose(self, value: Any, inner: _Part) -> _Part:
        size, first, second = inner.sizes
        return self._checked(value, (size + 1, size + first + 1, second + size * first + first))

    def _signed(self) -> _Part:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            self._fail(f"nesting deeper than {MAX_NESTING} levels")
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        part = self._power()
        self.depth -= 1
        return part._replace(value=-part.value) if negative else part

    def _power(self) -> _Part:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        start, exponent = self.position, self._signed()
        if not isinstance(exponent.value, float):
            if isinstance(base.value, float) and base.value <= 0:
                self._fail("a variable exponent needs a positive base", start)
            return self._call(
                start, "exp", self._multiply(exponent, self._call(start, "log", base))
            )
        if abs(exponent.value) > MAX_EXPONENT:
            self._fail(f"an exponent beyond ±{MAX_EXPONENT}", start)
        if isinstance(base.value, float):
            return self._fold(start, math.pow, base.value, exponent.value)
        if exponent.value.is_integer():
            value = base.value ** int(exponent.value)
        elif (2 * exponent.value).is_integer():
            value = _F["sqrt"](base.value) ** int(2 * exponent.value)
        else:
            value = base.value ** self._symbolic(exponent)
        # SymPy merges powers of powers, and raises numerical factors to them.
        powers = [abs(x.exp) for x in value.atoms(sympy.Pow) if x.exp.is_Integer]
        digits = [n.bit_length() for r in value.atoms(sympy.Rational) for n in (r.p, r.q)]
        if max([0, *powers, *digits]) > 4 * MAX_EXPONENT:
            self._fail("these powers together are too high", start)
        return self._compose(value, base)

    def _call(self, position: int, name: str, argument: _Part) -> _Part:
        if isinstance(argument.value, float):
            function = (lambda x: 1 / math.cosh(x)) if name == "sech" else getattr(math, name)
            return self._fold(position, function, argument.value)
        assert name == "sech" or hasattr(ARRAYS, name)
        return self._compose(_F[name](argument.value), argument)

    def _atom(self) -> _Part:
        start, token = self.position, self._peek()
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                self._unexpected() if self._peek() else self._fail("this ( is never closed", start)
            return inner
        if re.match(r"\.?[0-9]", token):
            self.position += 1
            return self._fold(start, float, token)
        if any(c in "²³⁴⁵⁶⁷⁸⁹" for c in token):
            self._fail("write powers with ^")
        if not token.isidentifier():
            self._unexpected()
        self.position += 1
        if token in self.names:
            return self.names[token]
        if token.lower() in FUNCTIONS:
            if self._peek() != "(":
                self._fail(f"{token} needs its argument in parentheses")
            return self._call(start, _ALIASES.get(token.lower(), token.lower()), self._atom())
        if token.lower() in ("abs", "min", "max", "sign", "floor"):
            self._fail(f"{token} is not smooth, but the method needs second derivatives", start)
        known = {name.lower(): name for name in (*FUNCTIONS, *self.names)}
        close = difflib.get_close_matches(token.lower(), known, 1)
        hint = f" (did you mean {known[close[0]]!r}?)" if close else ""
        self._fail(f"unknown name {token!r}{hint}", start)
