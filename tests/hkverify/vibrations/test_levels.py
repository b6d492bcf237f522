"""Levels against closed forms and the basis solver. Any warning fails a test that expects none."""

import numpy as np
import pytest
from scipy import optimize, stats

import hkverify as hk
from reference import basis, morse
from tests import molecules
from tests.molecules import WAVENUMBER, example, random_field, tabled, total_errors, variational
from tests.support import FALSE_ALARM, HBAR, HESSIAN, MASS, ROOT, Q, doubts_expected

#: The jackknife has 16 subsets, so noise passes this many of its errors at the false-alarm rate.
NOISE = stats.t.isf(FALSE_ALARM / 2, 15)
either_solver = pytest.mark.parametrize(
    "trajectories", [None, 2048], ids=["direct", "trajectories"]
)


def find(potential, seed, **options):
    options = {"trajectories": 2048, "workers": 1, "engine": "numpy"} | options
    return hk.levels(potential, seed=seed, **options)["levels"]


def assert_covered(levels, truth):
    """Within three total errors, and the noise besides, which must not raise false alarms."""
    noise = NOISE * np.append(levels.error[0], levels.transition_error[1:])
    distances = np.abs(tabled(levels.value) - tabled(truth))
    np.testing.assert_array_less(distances, 3 * total_errors(levels) + noise)


def test_a_harmonic_well_is_exact(seed, engine):
    well = hk.Harmonic(HESSIAN, Q, v_eq=-2.0)
    levels = find(well, seed, quanta=2, mass=MASS, hbar=HBAR, trajectories=512, engine=engine)
    omega = np.sqrt(np.linalg.eigvalsh(HESSIAN / np.sqrt(np.outer(MASS, MASS))))
    truth = -2.0 + HBAR * (levels.states + 0.5) @ omega
    assert len(truth) == 10
    assert (np.abs(levels.value - truth) < levels.error).all()
    assert levels.total_error.max() < 1e-3
    np.testing.assert_allclose(levels.harmonic, truth, atol=1e-13)
    np.testing.assert_allclose(levels.weight, 1, rtol=1e-12)


def python_morse(curve):
    return hk.PythonPotential(
        lambda q: curve(q[:, 0])[0], lambda q: curve(q)[1], lambda q: curve(q)[2][..., None]
    )


@either_solver
@pytest.mark.parametrize("kind", ["morse", "formula", "table", "python"])
def test_morse_levels_in_every_form(kind, trajectories, seed):
    shape = {"depth": 12.0, "decay": 0.25}
    curve = morse.potential(**shape, q_eq=2.0, v_eq=0.3)
    x = np.linspace(-4, 20, 300)
    potential = {
        "morse": hk.Morse(12.0, 0.25, 2.0, 0.3),
        "formula": hk.Expression("0.3 + 12*(1 - exp(-(x - 2)/4))^2", ["x"]),
        "table": hk.Tabulated(x, curve(x)[0]),
        "python": python_morse(curve),
    }[kind]
    levels = find(potential, seed, quanta=3, mass=1.3, hbar=HBAR, trajectories=trajectories)
    truth = morse.levels(**shape, mass=1.3, hbar=HBAR, v_eq=0.3)[:4]
    assert_covered(levels, truth)
    # The errors say something: they are small beside the anharmonicity.
    assert (levels.total_error < 0.1 * np.abs(levels.harmonic - truth)).all()


def test_an_overtone_is_not_taken_for_the_next(seed):
    """More of the harmonic state with three quanta is in the fourth level than in the third."""
    filling = np.arange(4) + 0.5
    levels = find(hk.Morse.from_anharmonicity(1.0, 0.02), seed, quanta=3, trajectories=4096)
    assert_covered(levels, filling - 0.02 * filling**2)


def test_near_picks_the_well(seed):
    potential = hk.Expression("(x^2 - 9)^2/2 + 0.5*x", ["x"])
    left, right = (find(potential, seed, near=x, quanta=0, trajectories=256) for x in (-2.0, 2.0))
    assert right.value[0] - left.value[0] == pytest.approx(0.5 * 6, rel=0.03)


@either_solver
def test_hbar_scales_a_force_field(trajectories, seed):
    """With q = √ħ x, a term of order n gains ħ^(n/2)."""
    constants = {(0, 0, 1): 0.1, (1, 1, 1): -0.4, (1, 1, 1, 1): 0.2}
    levels = find(hk.ForceField([1.0, 1.4], constants), seed, hbar=0.5, trajectories=trajectories)
    scaled = {modes: phi * 0.5 ** (len(modes) / 2) for modes, phi in constants.items()}
    assert_covered(levels, variational(hk.ForceField([0.5, 0.7], scaled), levels.states)[0])


@either_solver
def test_a_formula_in_turned_coordinates_has_its_force_fields_levels(trajectories, seed):
    text = "a = (0.8*x + 0.6*y - 1)*2; b = (0.8*y - 0.6*x)*2*sqrt(1.4); "
    text += "a^2/2 + 0.7*b^2 + 0.05*a^2*b - 0.05*b^3 + 0.01*b^4"
    formula = hk.Expression(text, ["x", "y"])
    levels = find(formula, seed, mass=4.0, quanta=2, trajectories=trajectories)
    field = hk.ForceField([1.0, 1.4], {(0, 0, 1): 0.1, (1, 1, 1): -0.3, (1, 1, 1, 1): 0.24})
    assert_covered(levels, variational(field, levels.states)[0])


@doubts_expected
@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_random_fields_against_the_basis_solver(dimension, seed):
    field = random_field(np.random.default_rng(dimension), dimension)
    levels = find(field, seed)
    truth, weights = variational(field, levels.states)
    assert_covered(levels, truth)
    # A weight lacks what the trial state does, which is of the order of (1 − weight)².
    assert (np.abs(levels.weight - weights) < 0.02 + (1 - weights) ** 2).all()


def fermi(detuning):
    return hk.ForceField([1.0, 2.0 + detuning], {(0, 0, 1): 0.06})


@either_solver
def test_a_resonance_is_resolved(trajectories, seed):
    levels = find(fermi(0.03), seed, trajectories=trajectories)
    truth, weights = variational(fermi(0.03), [*levels.states, (2, 0)])
    assert_covered(levels, truth[:3])
    assert levels.partners.tolist() == [[-1, -1], [-1, -1], [2, 0]]
    splitting = truth[2] - truth[3]
    assert levels.total_error[2] < splitting / 20
    assert levels.other_energy[2] == pytest.approx(truth[3], abs=splitting / 20)
    assert levels.weight[2] == pytest.approx(weights[2], abs=0.02)
    assert levels.other_weight[2] == pytest.approx(1 - weights[2], abs=0.02)


def test_an_even_resonances_error_covers_the_splitting(seed):
    def field(omega):
        return hk.ForceField([1.0, omega], {(0, 0, 1): 0.06, (0, 0, 0): 0.1})

    def larger_share(omega):
        return variational(field(omega), [(0, 1)])[1][0]

    even = field(optimize.minimize_scalar(larger_share, bounds=(1.98, 2.02)).x)
    levels = find(even, seed, trajectories=256)
    assert abs(levels.other_energy[2] - levels.value[2]) < 3.4 * levels.total_error[2]


def test_degenerate_overtones_each_get_a_level(seed):
    """In k·(x² + y²)², two quanta make levels at 14k and twice 12k, to first order."""
    k = 0.004
    field = hk.ForceField([1.0, 1.0], {(0,) * 4: 24 * k, (1,) * 4: 24 * k, (0, 0, 1, 1): 8 * k})
    levels = find(field, seed, quanta=2)
    terms = {(4, 0): k, (0, 4): k, (2, 2): 2 * k}
    truth = basis.levels(omega=[1.0, 1.0], terms=terms, cutoff=16)[0][:6]
    # Each level is nearer to its own than to the next, 2k away, so all six are found.
    np.testing.assert_allclose(np.sort(levels.value), truth, rtol=0, atol=k / 2)
    assert (3 * levels.total_error[levels.resonant] > truth[5] - truth[4]).all()
    assert levels.resonant.tolist() == [False, False, False, True, False, True]


def test_escape_is_in_the_errors(seed):
    """Five cubic wells side by side, so that few trajectories stay in all of them."""
    omega = np.linspace(1.0, 1.1, 5)
    field = hk.ForceField(omega, {(k, k, k): 0.5 * omega[k] for k in range(5)})
    levels = find(field, seed, quanta=0)
    assert levels.lost > 0.1
    energies, weights = basis.levels(omega=[1.0], terms={(3,): 0.5 / 6}, cutoff=12)
    assert_covered(levels, omega.sum() * energies[[weights[0,].argmax()]])


@pytest.mark.heavy
@doubts_expected
def test_sampling_errors_match_the_spread_over_seeds(seed):
    runs = [find(example("water"), seed + k, engine="auto", trajectories=4096) for k in range(60)]
    spread = np.std([run.value for run in runs], axis=0, ddof=1)
    claimed = np.sqrt(np.mean([run.error**2 for run in runs], axis=0))
    limits = np.sqrt(stats.f.ppf([FALSE_ALARM, 1 - FALSE_ALARM], 59, 60 * 15))
    assert ((limits[0] < spread / claimed) & (spread / claimed < limits[1])).all()


@pytest.mark.heavy
@doubts_expected
def test_total_errors_cover_the_truth_over_fields_and_seeds(rng, seed):
    distances, errors = [], []
    for k, dimension in enumerate([2, 3, 4, 5, 6] * 4):
        field = random_field(rng, dimension)
        quanta = 2 if dimension < 4 else 1
        levels = find(field, seed + k, engine="auto", quanta=quanta, trajectories=4096)
        distances += [*np.abs(tabled(levels.value) - tabled(variational(field, levels.states)[0]))]
        errors += [*total_errors(levels)]
    covered = np.mean(np.array(distances) < 3 * np.array(errors))
    medians = np.median([distances, errors], axis=1) / WAVENUMBER
    print(f"{len(errors)} levels, {covered:.1%} covered; median distance and error {medians}")
    assert covered >= 0.9
    assert medians[1] < 15


@pytest.mark.heavy
@doubts_expected
@pytest.mark.parametrize("name", ["water", "acetonitrile"])
def test_the_manuals_table(name, seed):
    manual = (ROOT / "docs" / "levels.md").read_text(encoding="utf-8").replace("−", "-")
    shown = {x.split(" | ")[1]: x for x in manual.splitlines() if x.startswith(f"| {name} |")}
    assert shown
    states, rows = molecules.comparison(name, seed=seed)
    for state, (truth, ours, error, second_order, _) in zip(states, rows, strict=True):
        if np.isfinite(truth):
            assert abs(ours - truth) < min(3, 3 * error + 0.1)  # the truth has its own error
        if line := shown.pop(state, None):
            assert f"| {truth:.2f} |" in line
            assert line.endswith(f"| {second_order - truth:+.2f} |")
    assert not shown
