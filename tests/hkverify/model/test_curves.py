"""Uneven, rounded and broken tables, against the curves that they were taken from."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator, make_interp_spline

import hkverify as hk
from hkverify.diagnostics.caveat import Code
from hkverify.diagnostics.health import of_potential
from hkverify.model.potentials.curve_shape import bounds_of
from hkverify.units import Units
from reproduce.claims.evidence import ROUNDING
from tests.support import FASTEST, ROOT, doubts_expected, needs_numba, small_run

DEPTH, DECAY, BOND = 0.18, 1.2, 1.8
morse = hk.Morse(DEPTH, DECAY, BOND)
WELL = np.arange(1.1, 5.01, 0.15)
SCAN = np.arange(1.3, 2.9, 0.01).round(2)


def lennard_jones(x):
    return DEPTH * ((2 / x) ** 12 - 2 * (2 / x) ** 6)


def barrier(x):
    return DEPTH / np.cosh(x) ** 2


def shelf(x):
    return morse(x) - DEPTH / 8 * (1 + np.tanh(x - 8))


def double_well(x):
    return morse(x) - DEPTH / 2 * np.exp(-((x - 5) ** 2))


UNEVEN = {
    "a far point": (morse, [*WELL, 60]),
    "a far point on the left": (lambda x: morse(-x), [-60, *-WELL[::-1]]),
    "several far points": (morse, [*WELL, 8, 20, 100, 1000]),
    "far points on both sides": (barrier, [-60, *np.arange(-4, 4.1, 0.4), 60]),
    "log-like spacing": (morse, np.geomspace(0.9, 60, 14)),
    "a steep wall": (lennard_jones, [0.6, 1.2, *np.arange(1.7, 4, 0.1), 5, 7]),
    "a wall of 1e11 depths": (lennard_jones, [0.24, 1.2, *np.arange(1.7, 4, 0.1), 30]),
    "a wall on even steps": (lennard_jones, np.arange(0.8, 6, 0.12)),
    "a shelf": (shelf, [*WELL, *np.arange(5.5, 11, 0.5), 25, 70]),
    "two wells": (double_well, [*np.arange(1.1, 7.5, 0.2), 40]),
    "few points": (morse, [1.2, 1.5, 1.8, 2.3, 3.2, 20]),
}


def within(x, count=200):
    """Positions in each interval, closer together towards its ends."""
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return x[:-1, None] + np.diff(x)[:, None] * shares


def codes(curve):
    return [caveat.code for caveat in of_potential(curve, Units())]


@pytest.mark.parametrize("name", UNEVEN)
def test_an_uneven_table_keeps_to_its_points(name):
    true, x = UNEVEN[name]
    x = np.array(x, float)
    v, q = true(x), within(x)
    curve = hk.Tabulated(x, v)
    assert curve.describe()["curve"] == "bounded" and not codes(curve)
    np.testing.assert_allclose(curve(x), v, rtol=ROUNDING, atol=ROUNDING)
    # It turns only where its points do, and is nearer the truth than a monotone cubic.
    steps = np.diff(curve(np.unique(q)))
    signs = [np.sign(y[np.abs(y) > ROUNDING]) for y in (steps, np.diff(v))]
    assert np.count_nonzero(np.diff(signs[0])) <= np.count_nonzero(np.diff(signs[1]))
    low = q[true(q) < 1.5 * DEPTH]
    misses = [np.std(each(low) - true(low)) for each in (curve, PchipInterpolator(x, v))]
    assert misses[0] < misses[1]


def test_any_points_give_a_bounded_curve_with_a_continuous_hessian(rng):
    mended = 0
    for _ in range(40):
        size = rng.integers(6, 16)
        x = np.cumsum(10 ** rng.uniform(-1, 1.5, size))
        v = np.cumsum(rng.choice([-1, 0, 1, 1], size) * 10 ** rng.uniform(-2, 1, size))
        curve = hk.Tabulated(x, v, noise=0)
        if not curve.swing:
            continue
        mended += 1
        assert bounds_of(x, v).excess(curve(within(x))).max() < 1e-4 * np.ptp(v)  # between samples
        pieces = curve._pieces
        for order in range(3):
            derived = np.polynomial.polynomial.polyder(pieces.coefficients.T, order)
            lengths = pieces.knots - pieces.origins[:-1]
            terms = derived[:, :-1] * lengths ** np.arange(len(derived))[:, None]
            size = np.abs(terms).sum(axis=0) + np.abs(derived[0]).max()
            assert (np.abs(terms.sum(axis=0) - derived[0, 1:]) < 1e-7 * size).all()
    assert mended > 30


def test_a_far_point_leaves_the_well_as_it_was():
    near, far = (hk.Tabulated(x, morse(x)) for x in (WELL, np.append(WELL, 60)))
    q = np.linspace(1.5, 3, 50)
    assert np.abs(far(q) - near(q)).max() < np.abs(near(q) - morse(q)).max()


@needs_numba
@doubts_expected
def test_engines_agree_on_a_mended_curve():
    x = np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 200])
    curve = hk.Tabulated(x, hk.Morse(2.0, 0.5)(x))
    assert curve.swing
    left, right = (small_run(potential=curve, engine=name) for name in ("numpy", "numba"))
    np.testing.assert_allclose(left["c"].value, right["c"].value, atol=30 * ROUNDING)


@pytest.mark.parametrize(
    ("x", "decimals"),
    [(WELL, 15), (WELL, 5), (WELL[::2], 4), (np.geomspace(1, 40, 40), 6), (SCAN, 9)],
)
def test_a_good_table_keeps_its_spline(x, decimals):
    v = morse(x).round(decimals)
    curve = hk.Tabulated(x, v)
    assert curve.describe() == {"kind": "tabulated", "x": x.tolist(), "v": v.tolist()}
    assert not codes(curve)
    q = within(x, 5)
    np.testing.assert_allclose(curve(q), make_interp_spline(x, v, 5)(q), atol=ROUNDING)


def digits(values, count):
    return np.array([float(f"{value:.{count}g}") for value in values])


def curvature_error(curve):
    q = np.linspace(1.6, 2.2, 200)
    decayed = np.exp(-DECAY * (q - BOND))
    return np.std(curve.curvature(q) / (2 * DEPTH * DECAY**2) - decayed * (2 * decayed - 1))


EV = hk.atomic("eV")
ODD_STEPS = np.linspace(1.3, 2.9, 150)
ROUNDED = {
    **{f"{n} decimals": (SCAN, (morse(SCAN) - 76.26).round(n)) for n in (3, 4, 5, 6)},
    **{f"{n} digits": (SCAN, digits(morse(SCAN), n)) for n in (3, 4)},
    "in eV": (SCAN, (morse(SCAN) / EV).round(3) * EV),
    "shifted afterwards": (SCAN, (morse(SCAN) - 76.26).round(5) + 76.26),
    "positions too": (ODD_STEPS.round(4), morse(ODD_STEPS).round(7)),
    "with a far point": (np.append(SCAN, 50), morse(np.append(SCAN, 50)).round(5)),
    "a staircase in the tail": (
        np.arange(100, 1200) / 100,
        morse(np.arange(100, 1200) / 100).round(4),
    ),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_rounding_is_smoothed_to_its_size(name):
    x, v = ROUNDED[name]
    curve, raw = hk.Tabulated(x, v), hk.Tabulated(x, v, noise=0)
    assert not codes(curve) + codes(raw)
    assert np.abs((curve(x) - v) / curve.noise.sizes).max() < np.sqrt(12)  # a last digit
    # Averaging over n points lowers the noise of a second derivative by n^2.5; here n is over 10.
    assert curvature_error(curve) < curvature_error(raw) / 30


def test_other_noise_is_measured_and_the_key_smooths_it(rng):
    v = morse(SCAN) + 1e-5 * rng.standard_normal(len(SCAN))
    raw = hk.Tabulated(SCAN, v)
    (caveat,) = of_potential(raw, Units())
    assert caveat.code == Code.TABLE_NOISY and "smoothed" not in raw.describe()
    proposed = float(caveat.text.rpartition("noise = ")[2])
    assert 1e-5 / 2 < raw.noise.size < 2e-5
    curve = hk.Tabulated(SCAN, v, noise=proposed)
    assert not codes(curve) and curvature_error(curve) < curvature_error(raw) / 30
    assert codes(hk.Tabulated(SCAN, v, noise=1e-6)) == [Code.TABLE_NOISY]
    with pytest.raises(ValueError, match="noise must be 0 or more"):
        hk.Tabulated(SCAN, v, noise=-1)


@pytest.mark.parametrize(
    ("x", "index", "decimals"),
    [(WELL, 14, 12), (WELL, len(WELL) - 3, 12), (SCAN, 100, 5), (SCAN, 4, 12)],
)
def test_a_jump_is_named(x, index, decimals):
    size = -0.03
    v = (morse(x) + size * (x >= x[index])).round(decimals)
    (jump,) = hk.Tabulated(x, v).jumps
    assert jump == (index, pytest.approx(size, rel=1 / 8), False)
    texts = [caveat.text for caveat in of_potential(hk.Tabulated(x[::-1], v[::-1]), Units())]
    assert f"from index {len(x) - index} to index {len(x) - index - 1} " in texts[-1]


def test_a_mistyped_point_is_named():
    v = morse(WELL) + 0.005 * (WELL[15] == WELL)
    with pytest.warns(hk.AccuracyWarning, match=r"index 15 \(3.35\) is 0.005\d* out of line"):
        run(hk.Tabulated(WELL, v), steps=1)


def run(curve, steps):
    state = hk.Gaussian(2.0, 0, 30)
    observe = {"c": hk.Autocorrelation([steps])}
    return hk.propagate(
        curve, state, mass=1800, dt=2, steps=steps, trajectories=256, seed=1, observe=observe,
        integrator="order4", engine=FASTEST,
    )  # fmt: skip


def test_the_tables_uncertainty_is_reported_where_it_matters():
    sparse = np.array([1.0, 1.4, 1.75, 2.2, 2.7, 3.3, 4.0, 5.0])
    curve = hk.Tabulated(sparse, morse(sparse))
    assert not run(curve, 5).warnings
    with pytest.warns(hk.AccuracyWarning, match="leaves the curve open.*Add points"):
        uncertainty = run(curve, 2000).diagnostics.table_uncertainty
    q = np.linspace(1.5, 2.3, 100)
    assert abs(np.mean(curve(q) - morse(q))) < uncertainty  # the second curve is the cruder one
    assert not run(hk.Tabulated(WELL, morse(WELL)), 2000).warnings


def test_jumps_come_by_their_size():
    x = 0.1 * np.arange(60) - 2.5
    curve = hk.Tabulated(x, x**2 + 0.1 * (x[15] < x) - 0.2 * (x[40] < x))
    assert [jump.point for jump in curve.jumps] == [41, 16]


def test_a_wave_that_the_points_resolve_is_no_noise():
    x = np.linspace(-3, 3, 900)
    assert not codes(hk.Tabulated(x, x**2 + 1e-3 * np.sin(2 * np.pi * np.arange(900) / 8)))


@pytest.mark.parametrize("name", [*UNEVEN, *ROUNDED, "noisy", "irregular"])
def test_a_curve_is_that_of_the_release_whose_runs_resume_on_it(name):
    with np.load(ROOT / "tests/hkverify/fixtures/curves_0.3.npz") as stored:
        x, v, noise, q, released = (
            stored[f"{name}/{part}"] for part in ("x", "v", "noise", "q", "curve")
        )
    curve = hk.Tabulated(x, v, noise=float(noise) or None)
    # A spline's equations, on points as uneven as these, amplify rounding.
    np.testing.assert_allclose(curve(q), released, rtol=1e-9, atol=1e-9 * DEPTH)
