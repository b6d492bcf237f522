"""The functions that a formula may call: their spellings, and their derivatives for SymPy."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

#: Takes SymPy expressions, and gives one.
SymbolicFunction = Callable[..., Any]


@cache
def symbolic(name: str) -> SymbolicFunction:
    """A function of which SymPy knows only the derivatives, so that it is never rewritten."""
    import sympy  # slow to import

    def fdiff(self: sympy.Function, argument: int = 1) -> sympy.Expr:
        return _DERIVATIVES[name][argument - 1](*self.args)

    return type(name, (sympy.Function,), {"fdiff": fdiff})


#: By name, the functions that reach SymPy. Each has a derivative for each of its arguments.
_DERIVATIVES: dict[str, list[SymbolicFunction]] = {
    "exp": [lambda x: symbolic("exp")(x)],
    "log": [lambda x: 1 / x],
    "sqrt": [lambda x: 1 / (2 * symbolic("sqrt")(x))],
    "sin": [lambda x: symbolic("cos")(x)],
    "cos": [lambda x: -symbolic("sin")(x)],
    "tan": [lambda x: 1 + symbolic("tan")(x) ** 2],
    "asin": [lambda x: 1 / symbolic("sqrt")(1 - x**2)],
    "acos": [lambda x: -1 / symbolic("sqrt")(1 - x**2)],
    "atan": [lambda x: 1 / (1 + x**2)],
    "sinh": [lambda x: symbolic("cosh")(x)],
    "cosh": [lambda x: symbolic("sinh")(x)],
    "tanh": [lambda x: 1 - symbolic("tanh")(x) ** 2],
    "sech": [lambda x: -symbolic("sech")(x) * symbolic("tanh")(x)],
    "asinh": [lambda x: 1 / symbolic("sqrt")(1 + x**2)],
    "erf": [lambda x: 2 / math.sqrt(math.pi) * symbolic("exp")(-(x**2))],
    "erfc": [lambda x: -2 / math.sqrt(math.pi) * symbolic("exp")(-(x**2))],
    "atan2": [lambda y, x: x / (x**2 + y**2), lambda y, x: -y / (x**2 + y**2)],
}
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
NAMES = (*_DERIVATIVES, *RECIPROCALS, *BASES, "pow")
_ALIASES = {"ln": "log", "alog": "log", "power": "pow"}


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
