"""Expressions against mpmath's numerical derivatives, and users' own functions."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest

import hkverify as hk
from reproduce.claims.evidence import ROUNDING
from tests.support import assert_same_bits, doubts_expected, needs_numba, small_run

mp = mpmath.mp.clone()
mp.dps = 30
FORMULAS = {
    "exp(-x*y) + ln(2 + x) * sqrt(3 + y)": lambda x, y: (
        mp.exp(-x * y) + mp.log(2 + x) * mp.sqrt(3 + y)
    ),
    "sin(x) * cos(2*y) + tan(x*y/4)": lambda x, y: mp.sin(x) * mp.cos(2 * y) + mp.tan(x * y / 4),
    "asin(x/9) - acos(y/9) * atan(x)": lambda x, y: mp.asin(x / 9) - mp.acos(y / 9) * mp.atan(x),
    "sinh(x) / cosh(y) + tanh(x - y)": lambda x, y: mp.sinh(x) / mp.cosh(y) + mp.tanh(x - y),
    "sech(x)**2 + asinh(y) * erf(x)": lambda x, y: mp.sech(x) ** 2 + mp.asinh(y) * mp.erf(x),
    "(3 + x)^-6 - (3 + y)^1.5 + (3 + x)^k": lambda x, y: (
        (3 + x) ** -6 - (3 + y) ** 1.5 + (3 + x) ** 0.3
    ),
    "-x^2 + 2^-y + (3 + x)^y": lambda x, y: -(x**2) + 2**-y + (3 + x) ** y,
    "x/2/4 - y - -x + 2^3^2*1e-3*x*y": lambda x, y: x / 8 - y + x + mp.mpf("0.512") * x * y,
    "−x × Cos(pi*y)\n + .5*x*x*x": lambda x, y: -x * mp.cos(mp.pi * y) + x**3 / 2,
    "k + x - x": lambda x, y: mp.mpf(0.3),
    "0.5d0*x**2 - 1.0D-3*y**3 + 2._dp*x": lambda x, y: x**2 / 2 - y**3 / 1000 + 2 * x,
    "dsqrt(x**2 + 1) + DEXP(-y)": lambda x, y: mp.sqrt(x**2 + 1) + mp.exp(-y),
    "np.exp(-x**2) + math.cos(np.pi*y)": lambda x, y: mp.exp(-(x**2)) + mp.cos(mp.pi * y),
    "pow(x, 2) + arctan(y) + pow(2, x*y)": lambda x, y: x**2 + mp.atan(y) + 2 ** (x * y),
    "cosh(x).^2 .* y ./ 3": lambda x, y: mp.cosh(x) ** 2 * y / 3,
    "e^-x + 2*x²*y - (x + 1)⁻¹²": lambda x, y: mp.exp(-x) + 2 * x**2 * y - (x + 1) ** -12,
    "erfc(x)/x + coth(y) + log10(x)": lambda x, y: mp.erfc(x) / x + mp.coth(y) + mp.log10(x),
    "cot(x) + sec(y)*csc(x) + csch(y)": lambda x, y: mp.cot(x) + mp.sec(y) * mp.csc(x) + mp.csch(y),
    "cos(3*atan2(y, x)) + atan2(1, -x)": lambda x, y: mp.cos(3 * mp.atan2(y, x)) + mp.atan2(1, -x),
    "exp(-k*r) - 1/r^2; r = sqrt(x*x + y*y);": lambda x, y: (
        mp.exp(-0.3 * mp.hypot(x, y)) - 1 / (x**2 + y**2)
    ),
    "s = x\n + y\nd = (x\n - y)\ns*d^2\n - s": lambda x, y: (x + y) * (x - y) ** 2 - x - y,
    "u = x*y; V = u^2": lambda x, y: (x * y) ** 2,
}


def test_a_potential_without_names_has_neutral_attributes():
    plain = hk.Morse(9.0, 0.25)
    assert (plain.variables, plain.parameters, plain.unused) == ((), {}, ())
    named = hk.Expression("k*r^2", ["r"], {"k": 2, "spare": 1})
    assert (named.variables, named.unused) == (("r",), ["spare"])
    assert named.parameters == {"k": 2, "spare": 1}


@pytest.mark.parametrize("text", FORMULAS)
def test_expression_and_its_derivatives(text):
    from hkverify.formula.arithmetic import ARRAYS

    point = (0.7, -0.4)
    terms = hk.Expression(text, ["x", "y"], {"k": 0.3}).terms(
        [np.array([x]) for x in point], ARRAYS
    )
    hessian = terms.hessian_matrix()[..., 0]
    found = np.hstack([terms.value, *terms.gradient, hessian[0], hessian[1, 1]])
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
    exact = [float(mp.diff(FORMULAS[text], point, order)) for order in orders]
    np.testing.assert_allclose(found, exact, atol=ROUNDING)


@needs_numba
@doubts_expected
@pytest.mark.parametrize(
    "text", [" + ".join(list(FORMULAS)[:7]), "k + x - x", "k*y", "erfc(x) + atan2(y, x)"]
)
def test_expression_compiles_to_the_same_function(text):
    options = {
        "potential": hk.Expression(text, ["x", "y"], {"k": 0.3}),
        "state": hk.Gaussian([0.7, -0.4], 0.1, 40.0),
        "mass": 40.0,
        "steps": 5,
        "observe": {"e": hk.Ensemble()},
    }
    plain, compiled = (small_run(engine=name, **options)["e"] for name in ("numpy", "numba"))
    np.testing.assert_allclose(plain.value, compiled.value, rtol=100 * ROUNDING)


def test_expression_runs_like_the_built_in(engine):
    potential = hk.Expression("0.3 + D*(1 - exp(-a*(r - 0.1)))^2", "r", {"D": 9, "a": 0.25})
    built_in, formula = small_run(engine=engine), small_run(potential=potential, engine=engine)
    np.testing.assert_allclose(formula["psi"].value, built_in["psi"].value, atol=30 * ROUNDING)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x^2 + kk*y", r"unknown name 'kk' \(did you mean 'k'\?\) at character 7.*\n.*\n {10}\^"),
        ("__import__('os')", "unknown name '__import__'"),
        ("x.real", "unexpected '.' at character 2"),
        ("x[0]", "unexpected '\\['"),
        ("x if y else 1", "operator such as \\* is missing before 'if'"),
        ("2x", "missing before 'x'"),
        ("e^2/x", "unknown name 'e'"),
        ("e*x", "unknown name 'e' at"),
        ("erfi(x)", "unknown name 'erfi' at"),
        ("sinc(x)", "unknown name 'sinc' at"),
        ("arccot(x)", "unknown name 'arccot' at"),
        ("epx(x)", "did you mean 'exp'"),
        ("atan2(x)", "second argument"),
        ("r = x", "only definitions"),
        ("x; y", "second formula"),
        ("k = 2; k*x", "'k' has a meaning already"),
        ("a = b + x; b = a*y; a", "defined by itself"),
        ("r = x +; r", "unexpected end"),
        *[(text, "not smooth.*Hessian") for text in ("9*max(0, x - 2)^2", "step(x)", "np.abs(x)")],
        ("sin x", "parentheses"),
        ("sin(x, y)", "unexpected ','"),
        ("(x + 1", "never closed at character 1"),
        ("", "unexpected end"),
        ("abs(x)", "not smooth"),
        ("x/0", "not a finite"),
        ("1/(x - x)", "division by zero"),
        ("x*sqrt(-1)", "not a finite real"),
        ("1e999*x", "not a finite"),
        ("(-2)^x", "positive base"),
        ("9^9^9^9", "exponent beyond"),
        ("x^1000", "exponent beyond"),
        ("((((x + x)^60)^60)^60)^60", "not a finite"),
        ("(" * 3000 + "x" + ")" * 3000, "nesting deeper than 16"),
        ("x^" * 3000 + "x", "nesting deeper than 16"),
        ("x+" * 6000 + "x", "at most 10000"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expression_is_refused_at_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        hk.Expression(text, ["x", "y"], {"k": 0.3})


def test_expression_text_is_never_run(tmp_path):
    with pytest.raises(ValueError, match="unknown name 'open'"):
        hk.Expression(f"open('{tmp_path}/marker', 'w')", ["x"])
    assert not list(tmp_path.iterdir())


def test_a_smooth_formula_may_be_zero_over_zero_where_the_packet_starts(engine):
    options = {"state": hk.Gaussian([0, 0], gamma=1.5), "observe": {"c": hk.Autocorrelation()}}
    found, expected = (
        small_run(potential=hk.Expression(text, ["x", "y"]), engine=engine, **options)["c"].value
        for text in ("cosh(sqrt(x**2 + y**2))", "cosh(sqrt(x**2 + y**2 + 1e-30))")
    )
    np.testing.assert_allclose(found, expected, atol=30 * ROUNDING)
    for text in "sqrt(x^2 + y^2)", "1/(x^2 + y^2)", "sqrt(x) + y":
        with pytest.raises(ValueError, match="not finite at the initial state"):
            small_run(potential=hk.Expression(text, ["x", "y"]), **options)


def test_any_name_may_be_a_parameter():
    names = {"lambda": 2.0, "E": 3.0, "I": 5.0, "gamma": 7.0, "ω": 11.0, "c0": 13.0}
    assert hk.Expression("lambda*E*I*gamma*ω*c0*q1", ["q1"], names)(1.0) == 30030


class Quartic:
    def value(self, q):
        return (q**2).sum(axis=1) / 2 + 0.05 * (q[:, 0] * q[:, 1]) ** 2

    def gradient(self, q):
        return q + 0.1 * q * q[:, ::-1] ** 2

    def hessian(self, q):
        x, y = q.T
        return np.array([[1 + 0.1 * y * y, 0.2 * x * y], [0.2 * x * y, 1 + 0.1 * x * x]]).T


PLANE = {"state": hk.Gaussian([0.8, 0.0], [0.0, 0.4], 1.2), "observe": {"c": hk.Autocorrelation()}}


def test_python_potential_runs_like_its_formula():
    own, parts = Quartic(), (Quartic().value, Quartic().gradient, Quartic().hessian)
    result = small_run(potential=own, **PLANE)
    formula = small_run(potential=hk.Expression("(x^2 + y^2)/2 + 0.05*(x*y)^2", "x y"), **PLANE)
    assert result.provenance["engine"] == "numpy"
    np.testing.assert_allclose(result["c"].value, formula["c"].value, atol=30 * ROUNDING)
    assert_same_bits(result, small_run(potential=hk.PythonPotential(*parts), **PLANE))
    with pytest.raises(ValueError, match="engine 'numba' cannot run a Python potential"):
        small_run(potential=own, engine="numba", **PLANE)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("gradient", lambda g: -g, r"gradient\[0\]"),
        ("gradient", lambda g: g * [1, 1.001], r"gradient\[1\]"),
        ("hessian", lambda h: h * np.eye(2), r"hessian\[1, 0\]"),
        ("hessian", lambda h: h[:, 0], "hessian must have shape"),
        ("value", lambda v: v + 0j, "value must be real"),
        ("value", lambda v: v * np.nan, "not finite"),
    ],
)
def test_wrong_derivatives_are_found_before_the_run(name, spoil, message):
    potential = Quartic()
    setattr(potential, name, lambda q: spoil(getattr(Quartic(), name)(q)))
    with pytest.raises((ValueError, TypeError), match=message):
        small_run(potential=potential, trajectories=10**12, **PLANE)


@pytest.mark.parametrize(("length", "origin"), [(1.0, 0.0), (1e-10, 0.0), (1e6, 0.0), (1.0, 1e3)])
def test_a_missing_hessian_has_eight_digits_in_any_units(length, origin, rng):
    k = np.array([1.0, -0.6, 0.3]) / length
    potential = hk.PythonPotential(
        lambda q: np.cos((q - origin) @ k), lambda q: -np.sin((q - origin) @ k)[:, None] * k
    )
    q = origin + length * rng.normal(size=(3, 3))
    found = potential.with_lengths(np.full(3, length)).derivative(2, q)
    exact = -np.cos((q - origin) @ k)[:, None, None] * np.outer(k, k)
    # The truncation error is (kh)²/6, with kh ≤ 1e-4.
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-8 / length**2)


@pytest.mark.parametrize("length", [1.0, 1e-10])
def test_an_object_without_a_hessian_runs_like_one_with_it(length):
    own = SimpleNamespace(
        value=lambda q: Quartic().value(q / length),
        gradient=lambda q: Quartic().gradient(q / length) / length,
    )
    state = hk.Gaussian([0.8 * length, 0.0], [0.0, 0.4 / length], 1.2 / length**2)
    found = hk.trajectory(own, state, dt=0.05, steps=60, mass=length**-2)
    exact = hk.trajectory(Quartic(), PLANE["state"], dt=0.05, steps=60)
    # This gradient's differences have no truncation error, and magnify rounding by 1e4.
    np.testing.assert_allclose(found.prefactor, exact.prefactor, atol=1e4 * ROUNDING)


def test_differences_on_the_wrong_scale_ask_for_the_hessian():
    tiny = hk.PythonPotential(lambda q: np.cos(1e4 * q[:, 0]), lambda q: -1e4 * np.sin(1e4 * q))
    with pytest.raises(ValueError, match="give the hessian"):
        tiny.check_derivatives(np.array([[3e-5]]), np.array([1e-4]))


def unpacking(q):
    x, y = q
    return x * x + y * y


@pytest.mark.parametrize(
    "value",
    [unpacking, lambda q: q[0] ** 2 + q[1] ** 2, lambda q: q @ q, lambda q: np.sum(q**2)],
)
@pytest.mark.parametrize("positions", [1, 2, 3])
def test_a_function_of_one_geometry_is_told_how_to_take_many(value, positions):
    x = np.arange(positions)
    with pytest.raises(ValueError, match=r"value .*q\[:, 0\] for q\[0\]"):
        hk.PythonPotential(value, lambda q: 2 * q)(x, 1.0)
    with pytest.raises(ValueError, match="for x in q"):
        small_run(potential=hk.PythonPotential(value, lambda q: 2 * q), **PLANE)
    wrapped = hk.PythonPotential(lambda q: np.array([value(x) for x in q]), lambda q: 2 * q)
    assert wrapped(x, 1.0).tolist() == (x**2 + 1).tolist()


def test_a_gradient_that_mixes_the_geometries_is_told_so():
    potential = hk.PythonPotential(
        lambda q: (q**2).sum(axis=1) ** 2, lambda q: 4 * q * np.sum(q**2)
    )
    with pytest.raises(ValueError, match="gradient at one position depends on the other"):
        small_run(potential=potential, **PLANE)


def test_a_functions_own_error_is_not_blamed_on_its_shapes():
    def value(q):
        if (q > 5).any():
            raise LookupError("beyond the fit")
        return (q**2).sum(axis=-1)

    with pytest.raises(LookupError, match="beyond the fit"):
        hk.PythonPotential(value, lambda q: 2 * q)([0.0, 1.0, 6.0], 0.0)
