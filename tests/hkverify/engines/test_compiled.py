"""The inline functions against mpmath, the disk cache, and CPUs without wide vectors."""

import math
from dataclasses import dataclass
from functools import cache

import mpmath
import numpy as np
import pytest

pytest.importorskip("llvmlite")

from hkverify.engines.compiled import elementary, kernel, proof
from hkverify.engines.compiled.lanes import loop
from tests.hkverify.engines import test_dynamics, test_twins
from tests.hkverify.model import test_force_field
from tests.support import doubts_expected

mp = mpmath.mp.clone()
mp.dps = 40


@dataclass(frozen=True)
class Map:
    name: str
    lanes: int = 8

    def emit(self, arrays, sizes):
        x, y, first, second = arrays
        with loop(x.builder, sizes[0], step=self.lanes) as k:
            arguments = [x.load(k), y.load(k)][: 1 + self.name.startswith("complex")]
            results = getattr(elementary, self.name)(*arguments)
            for out, result in zip(
                (first, second), results if isinstance(results, tuple) else [results], strict=False
            ):
                out.store(k, result)


def inline(name, x, y=0.0):
    size = len(x) + -len(x) % 8
    arrays = [np.resize(np.asarray(a, float), size) for a in (x, y, 0.0, 0.0)]
    kernel.run(Map(name), arrays, [size])
    return arrays[2][: len(x)], arrays[3][: len(x)]


def worst_ulp(found, exact):
    return max(abs(mp.mpf(a) - b) / math.ulp(float(b)) for a, b in zip(found, exact, strict=True))


@pytest.mark.parametrize(
    ("coefficients", "function", "ends", "weight"),
    [
        (elementary.EXP, lambda r: (mp.exp(r) - 1 - r) / r**2, (-0.3466, 0.3466), 0.3466**2),
        (elementary.SIN, lambda s: (mp.sinc(mp.sqrt(s)) - 1) / s, (1e-9, 0.617), 0.617),
        (elementary.COS, lambda s: (mp.cos(mp.sqrt(s)) - 1) / s, (1e-9, 0.617), 0.617),
    ],
    ids=["exp", "sin", "cos"],
)
def test_polynomials_are_good_to_half_an_ulp(coefficients, function, ends, weight):
    for x in map(mp.mpf, np.linspace(*ends, 200)):
        found = sum(c * x**n for n, c in enumerate(coefficients))
        assert abs(found - function(x)) * weight < 2.0**-53


def test_periods_add_up_and_their_multiples_are_exact():
    for pieces, period in (elementary.LN2, mp.ln2), (elementary.QUARTER_TURN, mp.pi / 2):
        assert abs(sum(map(mp.mpf, pieces)) - period) < max(math.ulp(pieces[-1]), 1e-39)
        assert all((math.frexp(piece)[0] * 2**33).is_integer() for piece in pieces[:-1])


def test_exp(rng):
    halves = math.log(2) * (np.arange(-40, 40) + 0.5)
    edges = [0.0, 1e-300, 699.9, 700.1, 709.78, -708.4, -745.1]
    x = np.concatenate([rng.uniform(-746, 709.7, 2000), rng.normal(size=2000), halves, edges])
    assert worst_ulp(inline("exp", x)[0], map(mp.exp, x)) <= 2


def test_exp_hides_no_overflow():
    x = [709.79, 710.1, 1e5, 1e300, np.inf, -746, -1e5, -1e300, -np.inf, np.nan, -np.nan, 0.0]
    np.testing.assert_array_equal(inline("exp", x)[0], [np.inf] * 5 + [0] * 4 + [np.nan] * 2 + [1])


def test_sin_and_cos(rng):
    zeros = np.pi / 2 * np.concatenate([np.arange(-50, 50), rng.integers(0, 10**6, 500)])
    huge = 10 ** rng.uniform(5, 300, 500) * rng.choice([-1, 1], 500)
    x = np.concatenate(
        [rng.uniform(-7, 7, 2000), rng.uniform(-2e6, 2e6, 1000), zeros, huge, [1e-300]]
    )
    sin, cos = inline("sincos", rng.permuted(x, out=x))
    assert worst_ulp(sin, map(mp.sin, x)) <= 4
    assert worst_ulp(cos, map(mp.cos, x)) <= 4


def test_sin_and_cos_of_no_number():
    assert np.isnan(inline("sincos", [np.inf, -np.inf, np.nan])).all()


def test_complex_root(rng):
    x, y = rng.normal(size=(2, 1000)) * 10 ** rng.uniform(-140, 140, (2, 1000))
    real, imaginary = inline("complex_sqrt", x, y)
    exact = [mp.sqrt(mp.mpc(a, b)) for a, b in zip(x, y, strict=True)]
    assert worst_ulp(real, [z.real for z in exact]) <= 4
    assert worst_ulp(imaginary, [z.imag for z in exact]) <= 4
    assert not np.isfinite(inline("complex_sqrt", [1e200, np.nan], [1.0, 1.0])[0]).any()


@doubts_expected
def test_results_hold_on_a_generic_cpu(monkeypatch, rng):
    # No AVX, and no fused multiply-add. The kernels that were loaded and proved are set aside.
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "")
    monkeypatch.setattr(kernel, "_compile", cache(kernel._compile.__wrapped__))
    monkeypatch.setattr(proof, "_FAULTS", {})
    test_exp(rng)
    test_exp_hides_no_overflow()
    test_sin_and_cos(rng)
    test_sin_and_cos_of_no_number()
    test_complex_root(rng)
    for case in "morse", "coupled":
        test_dynamics.test_engines_agree_to_rounding(*test_dynamics.CASES[case])
    test_twins.test_the_step_may_change_between_calls(6, rng)
    test_twins.test_every_position_finds_its_piece(np.arange(41.0), True, rng)
    test_force_field.test_engines_agree_on_a_dense_field(rng, 9)
    assert kernel._compile.cache_info().misses >= 7
