"""Levels without trajectories, as `levels` gives them by default, against independent solvers.

The aim is that nine in ten lie within three total errors, and that those are not idly large.
"""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.formula.networks import repeats
from reference import basis, morse, vpt2
from tests.hkverify.vibrations.test_running import command
from tests.hkverify.vibrations.test_well_errors import on_grid
from tests.molecules import (
    ACETONITRILE,
    WAVENUMBER,
    example,
    random_field,
    tabled,
    total_errors,
    variational,
)
from tests.support import HBAR, HESSIAN, MASS, Q, assert_same_bits, doubts_expected

#: The basis of `variational` holds a random field's fundamentals to this.
BASIS_ERROR = 0.3 * WAVENUMBER
FIELD = hk.ForceField([2.03, 1.0, 1.37], {(0, 1, 1): 0.06, (0, 1, 2): 0.05, (2, 2, 2, 2): 0.05})


def find(potential, **options):
    return hk.levels(potential, workers=1, **options)["levels"]


def in_basis(field, cutoff):
    """All levels of a force field, and each harmonic state's weights in them."""
    terms = {
        tuple(np.bincount(modes, minlength=field.dimension).tolist()): phi / repeats(modes)
        for modes, phi in field.constants.items()
    }
    return basis.levels(omega=field.omega, terms=terms, cutoff=cutoff)


def assert_covered(levels, truth, own_error=1e-10):
    """Within three total errors, which are known, and the truth's `own_error`."""
    assert np.isfinite(total_errors(levels)).all()
    distances = np.abs(tabled(levels.value) - tabled(truth))
    np.testing.assert_array_less(distances, 3 * total_errors(levels) + own_error)


def assert_the_lowest(levels, energies, own_error=1e-10):
    """The levels are the lowest of the rising `energies`, and each of those comes once."""
    assert_covered(levels, energies[levels.value.argsort().argsort()], own_error)


def assert_useful(levels, truth):
    """The errors are small beside what the harmonic levels miss."""
    assert np.median(levels.total_error / np.abs(levels.harmonic - truth)) < 0.1


def test_a_harmonic_well_is_exact():
    result = hk.levels(hk.Harmonic(HESSIAN, Q, v_eq=-2.0), quanta=2, mass=MASS, hbar=HBAR)
    levels = result["levels"]
    omega = np.sqrt(np.linalg.eigvalsh(HESSIAN / np.sqrt(np.outer(MASS, MASS))))
    truth = -2.0 + HBAR * (levels.states + 0.5) @ omega
    assert (result.trajectories, len(truth), set(levels.solver)) == (0, 10, {"diagonalisation"})
    np.testing.assert_allclose([levels.value, levels.harmonic], [truth, truth], atol=1e-12)
    np.testing.assert_allclose(levels.vpt2, truth - truth[0], atol=1e-10)
    np.testing.assert_allclose(levels.weight, 1, rtol=1e-12)
    assert levels.total_error.max() < 1e-10


@pytest.mark.parametrize(
    "dimension", [3, 4, *(pytest.param(size, marks=pytest.mark.heavy) for size in (5, 6))]
)
def test_a_random_fields_fundamentals(dimension):
    field = random_field(np.random.default_rng(dimension), dimension)
    levels = find(field)
    truth = variational(field, levels.states)[0]
    assert_covered(levels, truth, BASIS_ERROR)
    assert_useful(levels, truth)


def distances_and_errors(field, quanta, cutoffs):
    """(3, K): the levels' true and total errors, and what the truth gained between two bases."""
    levels = find(field, quanta=quanta)
    truths = []
    for cutoff in cutoffs:
        energies, weights = in_basis(field, cutoff)
        shares = np.array([weights[tuple(state)] for state in levels.states.tolist()])
        # In a resonance, a state may fairly be given any level that has a good share of it.
        is_fair = shares > shares.max(axis=1, keepdims=True) / 3
        nearest = np.where(is_fair, np.abs(energies - levels.value[:, None]), np.inf).argmin(axis=1)
        truths.append(tabled(energies[nearest]))
    distances = np.abs(tabled(levels.value) - truths[1])
    return np.array([distances, total_errors(levels), np.abs(truths[1] - truths[0])])


def test_a_random_fields_overtones():
    field = random_field(np.random.default_rng(3), 3)
    distances, errors, unsettled = distances_and_errors(field, 2, (13, 15))
    assert np.mean(distances < 3 * errors + unsettled) >= 0.9
    assert np.isfinite(errors).all()
    assert np.median(errors) < BASIS_ERROR


@pytest.mark.heavy
@doubts_expected
def test_total_errors_over_many_fields_cover_the_truth_and_are_near_it(rng):
    cutoffs = {3: (17, 19), 4: (12, 13), 5: (9, 10), 6: (7, 8)}
    found = [
        distances_and_errors(random_field(rng, size), quanta, cutoffs[size])
        for size, quanta in [(3, 1), (3, 2)] * 6 + [(4, 1), (4, 2), (5, 2), (6, 2)]
    ]
    distances, errors, unsettled = np.hstack(found)
    assert np.mean(np.isfinite(errors) & (distances < 3 * errors + unsettled)) >= 0.9
    assert np.median(errors / np.maximum(distances, unsettled)) < 5


def test_hbar_scales_a_force_field():
    """With q = √ħ x, a term of order n gains ħ^(n/2)."""
    levels = find(FIELD, hbar=HBAR)
    scaled = {modes: phi * HBAR ** (len(modes) / 2) for modes, phi in FIELD.constants.items()}
    truth, _ = variational(hk.ForceField(HBAR * FIELD.omega, scaled), levels.states)
    assert_covered(levels, truth)


def test_the_vpt2_column():
    field = random_field(np.random.default_rng(3), 3)
    levels = find(field, quanta=2)
    truth = vpt2.levels(levels.states.tolist(), omega=field.omega, constants=field.constants)
    # Central differences of a quartic field's Hessian are exact, but for rounding.
    np.testing.assert_allclose(levels.vpt2, truth - truth[0], rtol=1e-9)


def turned(curves):
    """The sum of these formulas in u, each along one of some random orthogonal axes."""
    size = len(curves)
    axes = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]
    names = [f"x{k}" for k in range(size)]
    along = [" + ".join(f"({c})*{x}" for c, x in zip(axis, names, strict=True)) for axis in axes]
    terms = [curve.replace("u", f"({u})") for curve, u in zip(curves, along, strict=True)]
    return hk.Expression(" + ".join(terms), names)


def sums(ladders):
    """The rising levels of independent modes, from those of each."""
    return np.sort([sum(each) for each in itertools.product(*ladders)])


@pytest.mark.parametrize(
    ("depths", "quanta"),
    [([30, 34, 39], 2), ([30, 34, 39, 45], 1), ([30, 30, 30], 1)],
    ids=["three", "four", "degenerate"],
)
def test_turned_morse_curves(depths, quanta):
    """If they are equal, the normal modes are any mixtures of them, and so are coupled."""
    well = turned([f"{depth}*(1 - exp(-0.15*u))^2" for depth in depths])
    levels = find(well, quanta=quanta, mass=1.3, hbar=HBAR)
    truth = sums([morse.levels(depth=x, decay=0.15, mass=1.3, hbar=HBAR)[:3] for x in depths])
    assert_the_lowest(levels, truth)
    assert_useful(levels, truth[levels.value.argsort().argsort()])


@pytest.mark.parametrize(
    "shape",
    [
        "k*u^2 + u^4",
        "k*u^2 + u^2*sqrt(1 + u^2)/4",
        "k*u^2 + cosh(u)/2",
        "k*cosh(2*u)/2",
        "k*u^2 + u^2*sqrt(1 + 4*u^2)",
    ],
)
def test_wells_far_from_their_parabolas_have_no_false_holes(shape):
    curves = [shape.replace("k", k) for k in ("0.5", "0.6", "0.7")]
    levels = find(turned(curves))
    x = np.linspace(-8, 8, 160)
    truth = sums([on_grid(hk.Expression(curve, ["u"]), x)[:2] for curve in curves])
    assert_the_lowest(levels, truth, 1e-8)  # the grid's walls are that near
    assert_useful(levels, truth[:4])


def test_trajectories_take_the_levels_that_the_series_loses():
    """Far out this well is a cone, which no polynomial follows. Its softest mode is beyond both."""
    curves = [f"{k}*sqrt(1 + u^2)" for k in (1.0, 1.2, 1.4)]
    with pytest.warns(hk.AccuracyWarning, match="no level clearly belongs to v1"):
        levels = find(turned(curves))
    x = np.linspace(-12, 12, 200)
    truth = sums([on_grid(hk.Expression(curve, ["u"]), x)[:2] for curve in curves])[:4]
    assert levels.solver[2:].tolist() == ["trajectories"] * 2
    assert np.isfinite(levels.total_error[2:]).all()
    assert (np.abs(levels.value - truth) < 3 * levels.total_error).all()


def test_a_python_potential():
    depth = np.array([30.0, 34, 39])

    def fall(q):
        return np.exp(-0.15 * (q - Q))

    well = hk.PythonPotential(
        lambda q: (1 - fall(q)) ** 2 @ depth - 76,
        lambda q: 0.3 * depth * fall(q) * (1 - fall(q)),
        lambda q: (0.045 * depth * fall(q) * (2 * fall(q) - 1))[..., None] * np.eye(3),
    )
    truth = sums([morse.levels(depth=x, decay=0.15)[:2] for x in depth]) - 76
    assert_the_lowest(find(well, near=np.zeros(3)), truth)


def test_a_fermi_resonance():
    levels = find(FIELD)
    truth, weights = variational(FIELD, [*levels.states, (0, 2, 0)])
    assert_covered(levels, truth[:4])
    assert levels.resonant.tolist() == [False, True, False, False]
    assert levels.partners[1].tolist() == [0, 2, 0]
    splitting = abs(truth[1] - truth[4])
    assert levels.total_error[1] < splitting / 100
    # Both levels come from one basis, and a weight errs by the level's error over the splitting.
    assert levels.other_energy[1] == pytest.approx(truth[4], abs=splitting / 100)
    assert levels.weight[1] == pytest.approx(weights[1], abs=0.01)
    assert levels.other_weight[1] == pytest.approx(1 - weights[1], abs=0.01)


def quartic(omega, own, cross):
    """Σ own·xᵢ⁴ + Σ cross·xᵢ²xⱼ²."""
    pairs = itertools.combinations_with_replacement(range(len(omega)), 2)
    return hk.ForceField(omega, {(i, i, j, j): 24 * own if i == j else 4 * cross for i, j in pairs})


@pytest.mark.parametrize(
    "field",
    [
        quartic([1.0, 1.003, 1.2], 0.004, 0.02),
        quartic([1.0, 1.0, 1.0], 0.004, 0.008),
        quartic([1.0, 1.0, 1.0], 0.004, 0.02),
        hk.ForceField([1.0, 1.0, 1.2], {(0, 0, 1): 0.1, (1, 1, 1): -0.1, (2, 2, 2): 0.1}),
        hk.ForceField([1.0, 1.0, 1.0], {(0, 1, 2): 0.1}),
    ],
    ids=["Darling-Dennison", "spherical", "cubic", "threefold", "tetrahedral"],
)
def test_states_that_mix_each_get_a_level_of_their_own(field):
    levels = find(field, quanta=2)
    truth = in_basis(field, 13)[0][:10]
    # This is far below the splittings, so no level can stand in for another.
    np.testing.assert_allclose(np.sort(levels.value), truth, rtol=0, atol=1e-4)
    assert_the_lowest(levels, truth)
    assert levels.resonant.any()


def test_acetonitrile_has_its_published_levels():
    levels = hk.levels(example("acetonitrile"))["levels"]
    modes, truth = list(ACETONITRILE), np.array(list(ACETONITRILE.values()))
    ours, errors = (x[modes] / WAVENUMBER for x in (tabled(levels.value), total_errors(levels)))
    # They are published to a hundredth.
    np.testing.assert_array_less(np.abs(ours - truth), 3 * errors + 0.01)
    assert errors[~levels.resonant[modes]].max() < 1


#: A stretch of a bond to hydrogen, and two torsions. The polynomial falls without end along them.
HOLE = """
[potential]
units = "cm^-1"
convention = "derivatives"
omega = [3490, 520, 360]
constants = [
  [1, 1, 1, 2550], [1, 2, 2, -640], [1, 2, 3, -1250], [1, 3, 3, -2600],
  [1, 1, 1, 1, 1600], [1, 1, 2, 2, -550], [1, 1, 2, 3, -1150], [1, 1, 3, 3, -2370],
  [2, 2, 2, 2, 290], [2, 2, 2, 3, 610], [2, 2, 3, 3, 1290], [2, 3, 3, 3, 2770], [3, 3, 3, 3, 5940],
]
"""


def test_a_mode_with_a_hole_is_named_and_spoils_no_other(tmp_path, capsys):
    assert command(tmp_path, HOLE, "--out", tmp_path / "out") == 0
    assert "cannot describe v3 " in capsys.readouterr().err
    levels = hk.load(tmp_path / "out" / "result.npz")["levels"]
    assert (levels.transition[1:] > 0).all()
    assert np.isfinite(total_errors(levels)[:3]).all()


def rare_gases(depth, size, mass):
    """A pair of atoms: its potential, about its minimum, its mass, and a grid's ends."""
    text = f"4*{depth * WAVENUMBER}*(({size}/x)^12 - ({size}/x)^6)"
    return text, 1.12 * size, mass * hk.atomic("amu"), (0.7 * size, 9 * size)


@pytest.mark.parametrize(
    ("formula", "near", "mass", "ends", "quanta", "rows"),
    [
        ("0.0137*(1 - (x/0.72)^2)^2", 0.72, 4540, (-2, 2), 1, 4),
        (*rare_gases(24.7, 5.2, 10), 1, 2),
        (*rare_gases(45.7, 5.9, 13.4), 1, 2),
        ("x^2/2 + x^4", 0, 1, (-6, 6), 2, 3),
        ("x^2/2 + 3*x^4", 0, 1, (-6, 6), 2, 3),
        ("x^4", 0, 1, (-6, 6), 1, 2),
    ],
    ids=["double well", "neon", "neon and argon", "quartic", "steeper", "no parabola"],
)
def test_the_command_solves_wells_unlike_a_parabola(
    formula, near, mass, ends, quanta, rows, tmp_path, capsys, unrendered
):
    text = f"""
        potential = {{expression = "{formula}", variables = ["x"]}}
        initial = {{q = {near}}}
        propagation = {{mass = {mass}, seed = 1}}
    """
    assert command(tmp_path, text, "--quanta", quanta, "--out", tmp_path / "out") == 0
    assert "warning" not in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "out" / "levels.csv")
    assert table["solver"].tolist() == ["grid"] * rows
    curve = hk.Expression(formula, ["x"])
    rough, truth = (
        on_grid(lambda x: mass * curve(x), np.linspace(*ends, points))[:rows] / mass
        for points in (400, 500)
    )
    levels = hk.load(tmp_path / "out" / "result.npz")["levels"]
    spacing = np.ptp(truth)
    assert_the_lowest(levels, truth, np.abs(rough - truth).max() + 1e-10 * spacing)
    assert levels.total_error.max() < 1e-4 * spacing


def test_states_that_a_well_cannot_hold_are_named():
    with pytest.warns(hk.AccuracyWarning, match="too shallow to hold 3v1, 4v1"):
        levels = find(hk.Morse(1.5, math.sqrt(1 / 3)), quanta=4)
    assert_covered(levels, morse.levels(depth=1.5, decay=math.sqrt(1 / 3))[:3])


@doubts_expected
def test_the_continuum_of_two_modes_gets_no_row():
    """Each of these curves holds one level."""
    levels = find(hk.Morse([0.17, 0.18], 1.0))
    assert levels.states.tolist() == [[0, 0]]
    assert_covered(levels, sums([morse.levels(depth=x, decay=1.0) for x in (0.17, 0.18)]))


def test_workers_and_seeds_change_no_bit():
    assert_same_bits(*(hk.levels(FIELD, quanta=2, workers=k, seed=k) for k in (1, 2)))


def test_a_result_is_saved_whole_and_needs_no_checkpoint(tmp_path):
    counts = []
    result = hk.levels(FIELD, checkpoint=tmp_path / "c.npz", progress=lambda *x: counts.append(x))
    assert (counts[0], counts[-1]) == ((0, 4), (4, 4))
    assert not list(tmp_path.iterdir())
    result.save(tmp_path / "r.npz")
    loaded = hk.load(tmp_path / "r.npz")
    assert_same_bits(result, loaded)
    assert loaded.to_dataframe().equals(result.to_dataframe())
    assert (str(loaded), loaded.problem) == (str(result), result.problem)


def test_a_folder_is_filled_again_but_replaced_only_on_request(tmp_path, capsys, unrendered):
    def problem(cubic, more=""):
        text = '[potential]\nunits = "cm^-1"\nconvention = "derivatives"\n'
        return f"{text}omega = [1000, 1300, 1700]\nconstants = [[1, 2, 3, {cubic}]]\n{more}"

    def table():
        return (out / "levels.csv").read_bytes()

    out = tmp_path / "out"
    assert command(tmp_path, problem(50), "--out", out) == 0
    first = table()
    assert command(tmp_path, problem(50), "--out", out) == 0
    counted = problem(50, '[propagation]\ntrajectories = 256\nengine = "numpy"')
    for other in problem(51), counted:
        assert command(tmp_path, other, "--out", out) == 2
        assert "--overwrite" in capsys.readouterr().err
    assert table() == first

    assert command(tmp_path, counted, "--out", out, "--overwrite") == 0
    assert hk.load(out / "result.npz").trajectories == 256
    assert command(tmp_path, problem(51), "--out", out) == 2
    assert command(tmp_path, problem(51), "--out", out, "--overwrite") == 0
    assert hk.load(out / "result.npz").trajectories == 0
    assert table() != first
    assert not (out / "checkpoint.npz").exists()
