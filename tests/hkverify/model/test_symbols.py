"""A formula as a sum of monomials times exponentials has the formula's own values."""

import pytest

import hkverify as hk
from hkverify.formula.symbols import SYMBOLS, NotClosed, Symbol
from tests.small import same
from tests.support import Q


def symbol(text):
    formula = hk.Expression(text, ["x", "y"], {"a": 0.7})
    return formula.height(Symbol.variables(Q[:2]), SYMBOLS), formula


@pytest.mark.parametrize(
    "text",
    [
        "3/(0.7*exp(0.4*x - y + 0.2)) - x/1.3",
        "2.5 - x*sin(0.6*y + 0.1) + cos(x - y)^2",
        "sinh(0.3*x)*cosh(y + 2) + sqrt(a)*y",
        "(x - 0.2*y + 9)^16/9",
    ],
)
def test_a_closed_formula_keeps_its_values(rng, text):
    found, formula = symbol(text)
    z = rng.normal(size=(2, 7))
    same(found(z), formula(*z + Q[:2, None]))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1/(x - 0.8)", "divides"),
        ("1/(1 + exp(x))", "divides"),
        ("exp(x*y)", "more than a linear"),
        ("exp(exp(x))", "more than a linear"),
        ("tanh(x)", "function tanh"),
        ("x^17", "degree is above 16"),
    ],
)
def test_a_formula_that_is_not_closed_says_why(text, reason):
    with pytest.raises(NotClosed, match=reason):
        symbol(text)
