"""A table against the curve that it was taken from."""

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, doubts_expected, needs_numba, small_run

MORSE = hk.Morse(9.0, 0.25, 0.1, 0.3)


def table(x):
    return hk.Tabulated(x, MORSE(x))


def uneven(size):
    return 0.1 + 3 * np.sinh(np.linspace(-1.6, 3.6, size))


@pytest.mark.parametrize("points", [uneven, lambda size: np.linspace(-7, 55, size)])
def test_it_reaches_the_built_in_morse_at_the_splines_order(engine, points):
    exact = small_run(engine=engine)
    coarse, fine = (small_run(potential=table(points(size)), engine=engine) for size in (100, 400))
    for name in "c", "psi":
        misses = [x[name].distance(exact[name].value).max() for x in (coarse, fine)]
        # The Hessian of a quintic spline is off by h⁴ V⁽⁶⁾/720; here V⁽⁶⁾ < 1 and t = 3.
        assert misses[1] < 3 * (62 / 400) ** 4 / 720
        assert misses[0] / misses[1] > 4**4 / 2
    assert fine.diagnostics.beyond_table == 0
    assert exact.diagnostics.beyond_table is None


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("order4", 4), ("order6", 6)])
def test_integrators_keep_their_order(integrator, order):
    potential = table(uneven(300))
    values = [
        small_run(
            potential=potential,
            integrator=integrator,
            dt=0.2 / k,
            steps=15 * k,
            observe={"c": hk.Autocorrelation([15 * k])},
        )["c"].value[0]
        for k in (1, 2, 4)
    ]
    coarse, fine = np.abs(np.diff(values))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)  # the next term is (ω·dt)²


@needs_numba
@doubts_expected
@pytest.mark.parametrize(
    "x", [np.linspace(0, 1.5, 6), uneven(50), np.append(np.geomspace(1e-2, 2, 60), [-1, -2, -0.5])]
)
def test_engines_agree_within_and_beyond_the_table(x):
    potential = table(x)
    left, right = (small_run(potential=potential, engine=name) for name in ("numpy", "numba"))
    np.testing.assert_allclose(left["c"].value, right["c"].value, atol=30 * ROUNDING)


def test_it_passes_through_points_in_any_order(rng):
    x = rng.permutation(uneven(30))
    np.testing.assert_allclose(table(x)(x), MORSE(x), rtol=ROUNDING)


def test_beyond_the_ends_it_is_a_rising_parabola_or_a_line():
    x = np.linspace(-1, 1, 9)
    cubic = hk.Tabulated(x, x**3)  # which the spline is exactly
    np.testing.assert_allclose(cubic([-3, 3]), [-1 - 3 * 2, 1 + 3 * 2 + 6 * 2**2 / 2])


def test_the_share_beyond_the_table_is_reported_and_stored(tmp_path):
    # In an oscillator's ground state, x² + p² is ħ/2 times a χ² of two degrees.
    x, state = np.linspace(-1.2, 1.2, 20), hk.Gaussian(0, 0, 1)
    result = small_run(  # without a warning, since the guess beyond a parabola is right
        potential=hk.Tabulated(x, x**2 / 2), state=state, mass=1, steps=40, trajectories=4096
    )
    share = stats.chi2.sf(2 * 1.2**2 / HBAR, 2)
    assert result.diagnostics.beyond_table == pytest.approx(share, abs=5 * np.sqrt(share / 1024))
    result.save(tmp_path / "r")
    assert hk.load(tmp_path / "r").diagnostics == result.diagnostics


def test_a_checkpoint_knows_the_contents(tmp_path):
    x, store = uneven(80), tmp_path / "c"
    small_run(potential=table(x), checkpoint=store)
    small_run(potential=table(x[::-1]), checkpoint=store)
    with pytest.raises(hk.StorageError, match="potential"):
        small_run(potential=hk.Tabulated(x, MORSE(x) + 1e-6 * (x == x[40])), checkpoint=store)


@pytest.mark.parametrize(
    ("x", "v", "message"),
    [
        ([0, 1, 2, 3, 1, 5], range(6), "1 twice, at the indices 1 and 4"),
        (range(6), [0, 1, np.nan, 3, 4, 5], "v"),
        (range(5), range(5), "at least 6"),
        (range(7), range(6), "one length"),
    ],
)
def test_bad_points_are_refused(x, v, message):
    with pytest.raises(ValueError, match=message):
        hk.Tabulated(list(x), list(v))
