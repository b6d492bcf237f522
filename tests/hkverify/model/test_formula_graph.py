"""Deep and wide formulas: their derivatives are right, and cost in proportion to the text."""

import itertools
import math

import mpmath
import numpy as np
import pytest

import hkverify as hk
from hkverify.formula.arithmetic import ARRAYS
from tests.support import doubts_expected, needs_numba, prepare, small_run

mp = mpmath.mp.clone()
mp.dps = 40
#: Of the largest entry: some thousand operations, each rounded to 1e-16.
ROUNDED = 1e-12


def chain(length):
    """Each part uses the last one twice, so the text put together would have 2^length terms."""
    parts = [f"a{n + 1} = sin(a{n}) + 0.1*y*cos(a{n})" for n in range(length)]

    def exact(x, y):
        for _ in range(length):
            x = mp.sin(x) + 0.1 * y * mp.cos(x)
        return x

    return "; ".join([f"a{length}", "a0 = x", *parts]), ["x", "y"], exact


def product(length):
    def exact(x, y):
        return math.prod(mp.cos(x / k + y) for k in range(1, length + 1))

    return "*".join(f"cos(x/{k} + y)" for k in range(1, length + 1)), ["x", "y"], exact


def four_atoms():
    """Three Morse bonds, two bends and a torsion, in the bonds' Cartesian components."""

    def dot(a, b):
        return " + ".join(f"{a}{k}*{b}{k}" for k in "xyz")

    text = f"""
        0.2*(ya^2 + yb^2 + yc^2) + (1 - ya)*(1 - yb)*(u + 0.3)^2 + (v + 0.3)^2 + 0.01*t^2*(1 - yb)
        t = (u*v - ({dot("a", "c")})/ra/rc)/sqrt((1 - u^2)*(1 - v^2))
        u = ({dot("a", "b")})/ra/rb
        v = ({dot("b", "c")})/rb/rc
    """
    for bond in "abc":
        text += f"r{bond} = sqrt({dot(bond, bond)}); y{bond} = 1 - exp(-1.1*(r{bond} - 1.2));"

    def exact(*q):
        a, b, c = q[:3], q[3:6], q[6:]
        ya, yb, yc = (1 - mp.exp(-1.1 * (mp.norm(r) - 1.2)) for r in (a, b, c))
        u, v, w = (mp.fdot(r, s) / mp.norm(r) / mp.norm(s) for r, s in [(a, b), (b, c), (a, c)])
        torsion = (u * v - w) ** 2 / (1 - u**2) / (1 - v**2) * (1 - yb)
        bends = (1 - ya) * (1 - yb) * (u + 0.3) ** 2 + (v + 0.3) ** 2
        return 0.2 * (ya**2 + yb**2 + yc**2) + bends + 0.01 * torsion

    return text, [bond + k for bond in "abc" for k in "xyz"], exact


def powers():
    text = "r^3*y/r + (x^2)^1.5 + sqrt(y^2) + (-2*y)^0.3 + ((x + 0.3)^60)^60/1e9; r = sqrt(2 - x*y)"

    def exact(x, y):
        return (2 - x * y) * y + abs(x) ** 3 + abs(y) + (-2 * y) ** 0.3 + (x + 0.3) ** 3600 / 1e9

    return text, ["x", "y"], exact


@pytest.mark.parametrize("case", [chain(30), product(50), four_atoms(), powers()], ids=range(4))
def test_the_derivatives_are_mpmaths(case):
    text, names, exact = case
    point = [0.7, -0.4, 0.9, -0.8, 0.3, 1.1, 0.2, 1.0, -0.5][: len(names)]
    terms = hk.Expression(text, names).terms([np.array([x]) for x in point], ARRAYS)
    once = np.eye(len(names), dtype=int)
    twice = [a + b for a, b in itertools.product(once, once)]
    expected = [float(mp.diff(exact, point, n.tolist())) for n in [0 * once[0], *once, *twice]]
    found = np.hstack([terms.value, *terms.gradient, terms.hessian_matrix().ravel()])
    np.testing.assert_allclose(found, expected, rtol=0, atol=ROUNDED * np.abs(expected).max())


def operations(text, names):
    """Those that NumPy does for V and its derivatives."""
    calls = []

    class Counting(np.ndarray):
        def __array_ufunc__(self, *_, **__):
            calls.append(1)
            return self

    hk.Expression(text, names).terms([np.ones(1).view(Counting)] * len(names), ARRAYS)
    return len(calls)


@pytest.mark.parametrize("case", [chain, product])
def test_each_further_part_costs_the_same(case):
    short, middle, long = (operations(*case(length)[:2]) for length in (80, 160, 240))
    assert long - middle == middle - short > 0


@pytest.mark.parametrize(
    ("text", "quadratic", "coupled"),
    [
        ("r^2; r = sqrt(x^2 + 2*y^2)", True, False),
        ("(x + y)^2 + (x - y)^2", True, False),
        ("s*s + x^3/x; s = x - y", True, True),
        ("x^2 + y^2 + 0*x*y^3", True, False),
        ("x^4 + exp(y)", False, False),
    ],
)
def test_the_structure_of_the_hessian_is_seen(text, quadratic, coupled):
    options = {"state": hk.Gaussian([0.5, 0.2], 0, 1), "observe": {"c": hk.Autocorrelation()}}
    problem = small_run(run=prepare, potential=hk.Expression(text, "x y"), **options).job.problem
    assert (problem.quadratic, problem.coupled) == (quadratic, coupled)


@needs_numba
@doubts_expected
def test_a_deep_formula_runs_on_both_engines():
    potential = hk.Expression(*chain(30)[:2])
    options = {"state": hk.Gaussian([0.5, 0.2], 0, 9), "observe": {"c": hk.Autocorrelation()}}
    plain, compiled = (
        small_run(potential=potential, engine=name, steps=5, **options)["c"].value
        for name in ("numpy", "numba")
    )
    np.testing.assert_allclose(compiled, plain, atol=ROUNDED)
