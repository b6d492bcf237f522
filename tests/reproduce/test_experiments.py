"""The figures' data measure what they say."""

import dataclasses

import numpy as np
import pytest

import hkverify as hk
from reference import harmonic as closed_form
from reproduce import number_basis, paper
from reproduce.claims import variance
from reproduce.claims.evidence import ROUNDING, mean_square_is
from reproduce.experiments import harmonic, morse
from reproduce.study import Study
from tests.reproduce.deliveries import DIGITS
from tests.support import doubts_expected, holds

pytestmark = doubts_expected


@pytest.fixture
def study(seed):
    return Study(paper.QUICK, seed, workers=2)


@pytest.mark.parametrize("sampling", paper.SAMPLINGS)
@pytest.mark.parametrize("dimension", [1, 2])
def test_number_basis_is_the_gram_sum_once_it_holds_every_term(study, dimension, sampling):
    state = hk.Gaussian([0.7] * dimension, -0.4, [2.0, 0.6][:dimension])
    options = {"dt": 1.0, "steps": 0, "trajectories": 50, "observe": {"e": hk.Ensemble()}}
    terms = study.propagate(
        "gram", hk.Harmonic(1.0), state, sampling=paper.SAMPLINGS[sampling], **options
    )["e"]
    sums = number_basis.block_sums(number_basis.terms_of(terms, state), 10, quanta=100)
    square = number_basis.squared_errors(sums.sum(axis=0), 50)
    assert square == pytest.approx(terms.distance(state)[0] ** 2, rel=100 * ROUNDING)


@pytest.mark.parametrize("sampling", paper.SAMPLINGS)
@pytest.mark.parametrize("dimension", [1, 3])
def test_gram_sum_is_the_librarys_distance(study, engine, dimension, sampling):
    state, density = paper.initial_state(dimension), paper.SAMPLINGS[sampling]
    ensemble = number_basis.initial_ensemble(study, "", dimension, 401, sampling=density)
    alpha, weights = number_basis.terms_of(ensemble, state)
    vacuum = weights * np.exp(-np.square(np.abs(alpha)).sum(axis=0) / 2) / len(weights)
    square = (vacuum.conj() @ np.exp(alpha.conj().T @ alpha) @ vacuum - 2 * vacuum.sum()).real + 1
    distance = ensemble.distance(state, engine=engine)[0]
    assert square == pytest.approx(distance**2, ROUNDING, ROUNDING)


@pytest.mark.parametrize("sampling", paper.SAMPLINGS)
def test_harmonic_figure_is_that_of_runs_over_the_whole_period(quick, sampling):
    rows = quick.read("fig4").query("sampling == @sampling")
    times = np.linspace(0, 2 * np.pi, 49)
    squares = harmonic.squared_errors(quick.study, sampling, *quick.harmonic, times, 2.0)
    np.testing.assert_allclose(rows["error"] ** 2, squares.mean(axis=0), DIGITS)


@pytest.mark.parametrize("dimension", range(1, 9))
def test_number_basis_cutoff_drops_little(dimension):
    from reference import limit_law

    values, degrees = (
        x[number_basis.cutoff(dimension) + 1 :] for x in limit_law.eigenvalues(dimension)
    )
    assert np.sqrt(2 * degrees @ values**2) / (2 * hk.initial_variance(dimension)) < 0.011


def test_harmonic_grid_resolves_the_error(study):
    state, fine = paper.initial_state(1), np.linspace(-16, 16, 256)
    observe = {
        "coarse": hk.Wavefunction(np.linspace(*paper.Setup.harmonic_grid)),
        "fine": hk.Wavefunction(fine),
    }
    result = hk.propagate(
        hk.Harmonic(1.0),
        state,
        dt=1.0,
        steps=1,
        integrator="exact",
        trajectories=2**16,
        seed=0,
        observe=observe,
    )
    coarse, resolved = (
        psi.distance(
            closed_form.wavefunction(psi.grid[0], 1.0, q=-1.0, p=0.0, gamma=2.0, omega=1.0)
        )
        for psi in result.values()
    )
    assert coarse == pytest.approx(resolved, rel=1e-3)


def test_morse_ladder_compares_independent_runs(seed):
    case = dataclasses.replace(paper.STRONG, steps=(202, 203), grid_end=1000.0, grid_points=256)
    studies = [
        Study(dataclasses.replace(paper.QUICK, rungs=2, repeats=2), seed + k) for k in range(24)
    ]
    rows = [
        morse.morse_errors(s, case)["ladder"].query(
            "sampling == 'sqrt-husimi' and oscillations == 1"
        )
        for s in studies
    ]
    expected = 1.5 * variance.converged(studies[0], paper.STRONG).variance
    for rung in range(2):
        squares = [row["trajectories"].iloc[rung] * row["error"].iloc[rung] ** 2 for row in rows]
        holds(mean_square_is("N‖ψ_N − ψ_2N‖²", squares, expected))
