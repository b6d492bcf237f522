"""Whole runs against the references. `reproduce.claims.evidence` states each null distribution."""

import math

import numpy as np
import pytest
from scipy import special, stats

import hkverify as hk
from reference import harmonic, limit_law, morse, phase_space, quadratic, split_operator, states
from reproduce import paper
from reproduce.claims import evidence
from reproduce.claims.evidence import mean_is, mean_square_is, near_in_norm, share_is, within
from tests.hkverify.observables.test_observables import STATES, X
from tests.support import (
    GAMMA,
    HBAR,
    HESSIAN,
    MASS,
    PLAIN,
    doubts_expected,
    holds,
    over_seeds,
    packet,
    plain_run,
    shared,
    small_run,
)


def close_to(estimate, exact):
    """Every time's miss is within what the reported error allows."""
    misses = (
        estimate.distance(exact) if hasattr(estimate, "grid") else np.abs(estimate.value - exact)
    )
    return [near_in_norm("miss over error", ratio) for ratio in misses / estimate.error]


@pytest.mark.parametrize("frozen_gamma", [None, 0.8])
@pytest.mark.parametrize("name", STATES)
def test_equals_strang_splitting_in_a_quadratic_potential(engine, seed, name, frozen_gamma):
    # At ω·dt = 0.3 both are 2% from the exact dynamics. With Verlet's own action they still agree.
    state, on_grid = STATES[name]
    size, x = state.dimension, X[::2]
    potential, axes = hk.Harmonic(HESSIAN[:size, :size], 0.2, 0.3), (x,) * size
    options = {"dt": 0.25, "steps": 33, "mass": MASS[:size], "hbar": HBAR}
    observe = {"psi": hk.Wavefunction(axes), "c": hk.Autocorrelation([33])}
    result = hk.propagate(
        potential,
        state,
        trajectories=2**14,
        observe=observe,
        seed=seed,
        engine=engine,
        frozen_gamma=frozen_gamma,
        **options,
    )
    values, psi0 = (
        potential(*np.meshgrid(*axes, indexing="ij")),
        on_grid()[(slice(None, None, 2),) * size],
    )
    exact = split_operator.solve(values, psi0, axes, **options)
    holds(*close_to(result["psi"], exact.psi), *close_to(result["c"], exact.autocorrelation[-1]))
    assert result["psi"].error[0] < 0.15


def test_verlets_discrete_action_matches_strang_splitting_to_a_thousandth(engine, seed):
    options = {"dt": 0.3, "steps": 70, "mass": 1.3, "hbar": HBAR}
    potential, observe = hk.Harmonic(1.1), {"psi": hk.Wavefunction(X)}
    points = {"points": hk.Sobol(64), "sampling": hk.GaussianDensity(8), "trajectories": 2**17}
    result = small_run(
        potential=potential, observe=observe, seed=seed, engine=engine, **options, **points
    )
    psi0 = states.gaussian(X, q=0.8, p=-0.5, gamma=1.5, hbar=HBAR)
    holds(*close_to(result["psi"], split_operator.solve(potential(X), psi0, X, **options).psi))
    assert result["psi"].error[0] < 1e-3


def test_three_coupled_dimensions_over_many_periods(engine, seed):
    observe, state = {"c": hk.Autocorrelation([7, 150, 400])}, hk.Gaussian(**packet(3))
    options = {"mass": MASS, "hbar": HBAR}
    result = hk.propagate(
        hk.Harmonic(HESSIAN),
        state,
        dt=0.2,
        steps=400,
        integrator="order6",
        trajectories=4096,
        observe=observe,
        seed=seed,
        engine=engine,
        **options,
    )
    exact = quadratic.autocorrelation(result["c"].times, hessian=HESSIAN, **packet(3), **options)
    holds(*close_to(result["c"], exact))


@shared
def on_the_lattice(chi, x, steps):
    formula = morse.potential(
        depth=0.0041 / (4 * chi), decay=math.sqrt(0.0082 * chi), q_eq=20.95, v_eq=0.1
    )
    return phase_space.herman_kluk(formula, x, q=0.0, p=0.0, gamma=0.00456, dt=8.0, steps=steps)


@pytest.mark.parametrize("case", paper.MORSE_CASES, ids=lambda case: case.name(1))
def test_papers_morse_problem_against_the_lattice(engine, seed, case):
    potential, x, steps = case.potential, np.arange(-200.0, 1000.0, 3.0), case.steps[0]
    exact = on_the_lattice(case.chi, x, steps)
    observe = {"psi": hk.Wavefunction(x), "c": hk.Autocorrelation([steps])}
    result = hk.propagate(
        potential,
        paper.MORSE_STATE,
        dt=8.0,
        steps=steps,
        trajectories=2**16,
        observe=observe,
        seed=seed,
        engine=engine,
    )
    holds(*close_to(result["psi"], exact.psi), *close_to(result["c"], exact.autocorrelation))


@pytest.mark.parametrize("a", [2.0, 4.0, 7.0])
@pytest.mark.parametrize("frozen_gamma", [None, np.diag([0.7, 2.0])], ids=["own width", "other"])
@doubts_expected
def test_samples_have_the_stated_distribution(seed, a, frozen_gamma):
    state = hk.Gaussian(**packet(2))
    terms = small_run(
        state=state,
        steps=0,
        trajectories=40000,
        observe={"e": hk.Ensemble()},
        sampling=hk.GaussianDensity(a),
        frozen_gamma=frozen_gamma,
        seed=seed,
    )["e"]
    # −ln|⟨g_z|ψ₀⟩|^(4/a) is a quadratic form; under the density, twice it is χ² with 2D degrees.
    both = terms.gamma + GAMMA[:2, :2]
    d, k = terms.q[0] - state.q, terms.p[0] - state.p
    form = terms.gamma @ np.linalg.solve(both, GAMMA[:2, :2])
    radius = 4 / (a * HBAR) * (((d @ form) * d).sum(1) + (np.linalg.solve(both, k.T).T * k).sum(1))
    p_value = stats.kstest(radius, "chi2", (4,)).pvalue
    holds(
        within("p-value of the radius", p_value, evidence.FALSE_ALARM, 1, "Kolmogorov–Smirnov"),
        mean_is("variance of q", d[:, 0] ** 2, a * HBAR / 4 * np.linalg.inv(form)[0, 0]),
        mean_is("covariance of p", k[:, 0] * k[:, 1], a * HBAR / 4 * both[0, 1]),
        share_is("q and p are independent", d[:, 0] * k[:, 0] > 0, 0.5),
    )
    assert len(np.unique(terms.q[0, :, 0])) == 40000  # three batches, none a repeat of another


@doubts_expected
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling": hk.GaussianDensity(7), "frozen_gamma": 0.6},
        {"points": "sobol", "sampling": hk.GaussianDensity(6)},
        {"sampling": hk.Husimi()},
    ],
    ids=["sqrt-husimi", "wide", "sobol", "husimi"],
)
def test_reported_error_is_the_true_error(seed, options):
    start = {"q": 0.4, "p": -0.2, "gamma": 1.5, "omega": 0.9, "mass": 1.3, "hbar": HBAR}
    state, x, energies = hk.Gaussian(0.4, -0.2, 1.5), X[::2], [0.3, 0.95]
    observe = {"psi": hk.Wavefunction(x), "c": hk.Autocorrelation(), "e": hk.Ensemble()}
    runs = plain_run(
        over_seeds,
        potential=hk.Harmonic(1.3 * 0.81),
        state=state,
        dt=0.8,
        steps=8,
        integrator="exact",
        trajectories=512,
        observe=observe,
        seed=range(seed, seed + 200),
        **options,
    )
    exact = harmonic.autocorrelation(runs[0]["c"].times, **start)
    spectra = [run["c"].spectrum(energies) for run in runs]
    runs[0]["c"].value[:], first = exact, runs[0]["c"].value.copy()
    exact_spectrum = runs[0]["c"].spectrum(energies).value
    runs[0]["c"].value[:] = first
    psi = harmonic.wavefunction(x, 6.4, **start)
    pairs = {
        "autocorrelation": [
            (abs(run["c"].value[-1] - exact[-1]), run["c"].error[-1]) for run in runs
        ],
        "spectrum": [(s.value[0] - exact_spectrum[0], s.error[0]) for s in spectra],
        "wavefunction": [(run["psi"].distance(psi)[0], run["psi"].error[0]) for run in runs],
        "ensemble": [(run["psi"].distance(psi)[0], run["e"].error[0]) for run in runs],
    }
    if isinstance(options.get("sampling"), hk.Husimi):
        assert all(
            error == np.inf for name in ("wavefunction", "ensemble") for _, error in pairs.pop(name)
        )
    elif "points" in options:
        true, reported = np.mean(np.square(pairs.pop("ensemble")), axis=0)
        assert true < reported
    for name, values in pairs.items():
        true, reported = np.square(values).T
        holds(mean_square_is(f"true over reported square, {name}", true / reported.mean(), 1.0))


def test_one_sobol_scramble_is_five_times_better_than_random_points(seed):
    x, steps = np.arange(-200.0, 1000.0, 4.0), paper.STRONG.steps[0]

    def psi(count, **points):
        observe = {"psi": hk.Wavefunction(x)}
        results = over_seeds(
            paper.STRONG.potential,
            paper.MORSE_STATE,
            dt=8.0,
            steps=steps,
            trajectories=2**14,
            observe=observe,
            seed=range(seed, seed + count),
            **PLAIN | points,
        )
        return [result["psi"] for result in results]

    runs, (random,) = psi(120, points=hk.Sobol(1)), psi(1)
    squares = [a.distance(b)[0] ** 2 / 2 for a, b in zip(runs[::2], runs[1::2], strict=True)]
    check = mean_square_is("Sobol's squared error", squares, (random.error[0] / 5) ** 2)
    holds(check._replace(low=0.0))


@doubts_expected
def test_any_number_of_sobol_points_is_unbiased(seed):
    result = small_run(
        potential=hk.Harmonic(1.0), steps=0, trajectories=20003, points=hk.Sobol(64), seed=seed
    )
    assert result.trajectories == 20003
    holds(*close_to(result["c"], 1.0))
    assert small_run(trajectories=3, points="sobol").trajectories == 3


def test_sobol_batches_continue_one_sequence():
    size = 2**15
    terms = plain_run(steps=0, trajectories=size, points=hk.Sobol(1), observe={"e": hk.Ensemble()})[
        "e"
    ]
    uniform = special.ndtr((terms.q[0, :, 0] - 0.8) / math.sqrt(2 * HBAR / 1.5))
    assert np.sort((uniform * size).astype(int)).tolist() == list(range(size))


def needed(seed, **problem):
    pilot = small_run(trajectories=8192, observe={"e": hk.Ensemble()}, seed=seed, **problem)["e"]
    return hk.trajectories_needed(pilot, tolerance=0.1, probability=0.1)


def test_trajectories_needed_is_the_limit_laws_quantile(seed):
    count, bound = (
        needed(seed, steps=0),
        hk.trajectories_needed(3.0, tolerance=0.1, probability=0.1),
    )
    assert bound.guaranteed in (3000, 3001)  # V/(pε²), rounded up
    assert count.estimated < bound.estimated < bound.guaranteed
    # The pilot's 2048 terms fix the quantile to 1/√2048 ≈ 2%; five times that is allowed.
    ratio = count.estimated / (limit_law.quantile(0.9, 1) / 0.01)
    holds(within("estimated over exact", ratio, 0.89, 1.11, "the pilot's noise"))


@doubts_expected
@pytest.mark.parametrize("runs", [500, pytest.param(8000, marks=pytest.mark.heavy)])
def test_trajectories_needed_attains_its_probability(seed, runs):
    size, x = needed(seed).estimated, np.linspace(-8, 14, 80)
    formula = morse.potential(depth=9.0, decay=0.25, q_eq=0.1, v_eq=0.3)
    exact = phase_space.herman_kluk(
        formula, x, q=0.8, p=-0.5, gamma=1.5, dt=0.1, steps=30, mass=1.3, hbar=HBAR
    ).psi
    observe = {"psi": hk.Wavefunction(x)}
    seeds = range(seed + 1, seed + 1 + runs)
    results = plain_run(over_seeds, trajectories=size, observe=observe, seed=seeds)
    errors = [result["psi"].distance(exact)[0] for result in results]
    # A tenth more or fewer trajectories, the pilot's limit, moves p between these bounds.
    holds(share_is("share of runs that miss", np.array(errors) > 0.1, 0.065, 0.15))


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("case", "norm", "distance", "variance"),
    [(paper.MILD, 0.98233, 0.0421, 13.06), (paper.STRONG, 0.9985, 0.0535, 46.0)],
    ids=["0.005", "0.01"],
)
def test_ten_oscillations_against_converged_quadrature(seed, case, norm, distance, variance):
    # The values are those of reference.phase_space on its finest lattices, good to 3e-4 and 0.2%.
    options = {"dt": 8.0, "steps": case.steps[1]}
    observe = {"psi": hk.Wavefunction(case.grid)}
    run = {"trajectories": 2**22, "observe": observe, "seed": seed} | PLAIN
    psi = hk.propagate(case.potential, paper.MORSE_STATE, **run, **options)["psi"]
    psi0 = states.gaussian(case.grid, q=0.0, p=0.0, gamma=paper.MORSE_GAMMA)
    exact = split_operator.solve(case.potential(case.grid), psi0, case.grid, **options).psi
    misses = psi.norm()[0] - norm, psi.distance(exact)[0] - distance
    holds(*(near_in_norm("miss over error", abs(miss) / psi.error[0]) for miss in misses))
    assert 2**22 * psi.error[0] ** 2 == pytest.approx(variance, rel=0.05)  # its tail is heavy
