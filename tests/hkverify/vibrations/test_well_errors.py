"""Total errors of levels that cover a table's faults and tunnelling, or else are infinite."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reference import morse
from tests.hkverify.vibrations.test_levels import either_solver, find
from tests.molecules import WAVENUMBER, tabled, total_errors
from tests.support import FALSE_ALARM, doubts_expected

ANGSTROM = hk.atomic("Å")
HCL = {"depth": hk.atomic("4.62 eV"), "decay": hk.atomic("1.87 1/Å")}
BOND, MASS = hk.Morse(**HCL, q_eq=1.275 * ANGSTROM), hk.atomic("0.98 amu")


def on_grid(potential, *axes):
    """All levels for unit masses, in the basis of the sinc functions on even axes."""
    kinetic = np.zeros((1, 1))
    for x in axes:
        k = np.subtract.outer(range(len(x)), range(len(x)))
        own = np.where(k, (-1.0) ** k / np.maximum(k**2, 1), np.pi**2 / 6) / (x[1] - x[0]) ** 2
        kinetic = np.kron(kinetic, np.eye(len(x))) + np.kron(np.eye(len(kinetic)), own)
    return np.linalg.eigvalsh(kinetic + np.diag(potential(*np.ix_(*axes)).ravel()))


def misses(levels, truth):
    """The distances from the truth, in total errors."""
    return np.abs(tabled(levels.value) - tabled(truth[: len(levels.value)])) / total_errors(levels)


@pytest.mark.parametrize(
    ("x", "decimals", "largest"),
    [
        (np.arange(0.9, 3.01, 0.1), 4, 10),
        (np.linspace(0.8, 3.05, 10), 10, 60),
        (np.linspace(1.12, 1.48, 19), 10, 100),
        (np.linspace(0.7, 3.0, 60), 10, 1),
    ],
    ids=["rounded", "sparse", "short", "good"],
)
@either_solver
def test_a_tables_faults_are_in_the_total(x, decimals, largest, trajectories, seed):
    curve = hk.Tabulated(x * ANGSTROM, BOND(x * ANGSTROM).round(decimals))
    levels = find(curve, seed, mass=MASS, trajectories=trajectories)
    assert misses(levels, morse.levels(**HCL, mass=MASS)).max() < 3
    assert total_errors(levels).max() < largest * WAVENUMBER


@pytest.mark.parametrize("last", [25, None], ids=["stray point", "step"])
@either_solver
def test_a_jump_is_in_the_total(last, trajectories, seed):
    x = np.linspace(0.8, 2.4, 65) * ANGSTROM
    v = BOND(x)
    v[24:last] += 200 * WAVENUMBER
    with pytest.warns(hk.AccuracyWarning, match="not one smooth curve"):
        levels = find(hk.Tabulated(x, v), seed, mass=MASS, trajectories=trajectories)
    assert misses(levels, morse.levels(**HCL, mass=MASS)).max() < 3


SHAPES = [
    lambda x: 14 * (1 - np.exp(-0.19 * x)) ** 2,
    lambda x: 20 * (1 - (1 + 0.22 * x) * np.exp(-0.22 * x)),
    lambda x: 25 * (1 - np.exp(-(x**2) / 50)) + 0.1 * np.exp(-x / 2),
    lambda x: x**2 / 4 + np.sqrt(4 + x**2) / 2 + 0.003 * x**4,
]


@doubts_expected
@pytest.mark.parametrize("trajectories", [None, 256])
def test_random_tables(trajectories, rng, seed):
    found = []
    for shape in SHAPES * 10:
        ends = rng.uniform(1.5, 3, 2) if rng.random() < 0.25 else rng.uniform([4, 5], [6, 16])
        x = np.linspace(-ends[0], ends[1], int(8 * 7.5 ** rng.random()))
        noise = (rng.random() < 0.3) * 10 ** rng.uniform(-5, -2.5) * rng.standard_normal(len(x))
        # A quantum is 0.01, as a bond's is in hartree.
        curve = hk.Tabulated(x, (0.01 * (shape(x) + noise)).round(rng.integers(3, 11)))
        levels = find(curve, seed, mass=100, trajectories=trajectories)
        found += [*misses(levels, 0.01 * on_grid(shape, np.linspace(-8, 10, 90)))]
    beyond = np.count_nonzero(np.array(found) > 3)
    print(f"{beyond} of {len(found)} beyond three errors; median {1 / np.median(found):.2g} times")
    assert beyond <= stats.binom.isf(FALSE_ALARM, len(found), 0.03)
    assert np.median(found) > 1 / 6  # the median of so few scatters by a fifth


def test_the_total_is_the_splitting_of_a_double_well(seed):
    well = hk.Expression("(x^2 - 16)^2/128", ["x"])
    levels = find(well, seed, near=4.0)
    even, odd = on_grid(well, np.linspace(-9, 9, 120))[:4].reshape(2, 2).T
    assert (np.abs(levels.value - [even, odd]) < levels.total_error).all()
    np.testing.assert_allclose(levels.to_dataframe()["resonance_part"], odd - even, rtol=0.1)


@doubts_expected
def test_tunnelling_along_a_curved_valley_is_covered(seed):
    well = hk.Expression("(x^2 - 9)^2/72 + 2.6*(y - x^2/10)^2", ["x", "y"])
    levels = find(well, seed, near=[3.0, 0.9], quanta=0)
    pair = on_grid(well, np.linspace(-6.5, 6.5, 36), np.linspace(-3, 5, 24))[:2]
    assert np.abs(levels.value - pair).max() < levels.total_error[0] < 3 * np.ptp(pair)


@pytest.mark.parametrize("trajectories", [None, 256])
def test_a_python_potential_may_refuse_the_far_end_of_a_valley(trajectories, seed):
    def near(q):
        if np.abs(q).max() > 9:
            raise ValueError("too far")
        return q

    well = hk.PythonPotential(
        lambda q: near(q)[:, 0] ** 2 / 2, near, lambda q: np.ones_like(near(q))[..., None]
    )
    np.testing.assert_allclose(find(well, seed, trajectories=trajectories).value, [0.5, 1.5])


@pytest.mark.parametrize(
    ("formula", "near", "grid"),
    [
        ("x^2/2 + x^4", 0, (-6, 6)),
        ("1.75*((11.2/x)^12 - 2*(11.2/x)^6)", 11, (7, 50)),
        ("3*(1 - exp(-0.41*x))^2", 0, (-7, 50)),
        ("4*(1 - exp(-x^2/8))", 0, (-25, 25)),
    ],
)
def test_far_from_harmonic_a_total_holds_or_is_unknown(formula, near, grid, seed):
    well = hk.Expression(formula, ["x"])
    with pytest.warns(hk.AccuracyWarning, match="4v1: .* total error is unknown"):
        levels = find(well, seed, near=near, quanta=4)
    assert np.isfinite(levels.total_error[0])
    assert misses(levels, on_grid(well, np.linspace(*grid, 400))).max() < 3
    assert "unknown" in str(levels).splitlines()[-1]


@pytest.mark.parametrize("smaller", [1e-2, 1e-9, 0])
def test_no_error_is_printed_as_zero(smaller, seed):
    levels = find(hk.Morse(12.0, 0.25), seed, quanta=2, trajectories=256)
    levels = replace(levels, transition_parts=levels.transition_parts * [1, smaller, 1e4])
    for row in str(levels).splitlines()[2:]:
        assert all(x == "negligible" or float(x) > 0 for x in row.split()[3:5])
