"""Modes, cuts and their products, against closed forms and in other units."""

import math

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cut, cuts
from hkverify.accuracy.cut import (
    OWN,
    CutProblem,
    CutRequest,
    SolvedCut,
    _FrozenTerms,
    mean_field,
)
from hkverify.accuracy.findings import Allowance, gap_of, some_of
from hkverify.accuracy.modes import PilotPaths, find_modes, has_levels, pilot_paths
from hkverify.observables.estimate import Estimate
from reference import harmonic, states
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR, HESSIAN, MASS, packet, prepare, small_run

COUPLED = {(0, 0, 0): -0.3, (0, 1, 1): 0.2, (0, 0, 0, 0): 0.4, (1, 1, 1, 1): 0.3}


def modes_of(problem):
    return find_modes(problem, pilot_paths(problem, "numpy", 10))


def polynomial(value, gradient, hessian):
    """In one dimension, from three functions of q."""
    return hk.PythonPotential(lambda q: value(q[:, 0]), gradient, lambda q: hessian(q)[..., None])


def test_modes_have_unit_mass_and_hold_the_pilot():
    matrix = np.array([[1.2, 0.3], [0.3, 0.8]])
    problem = posed(hk.Harmonic(matrix), hk.Gaussian(**packet(2)), mass=MASS[:2])
    paths = pilot_paths(problem, "numpy", 10)
    modes = find_modes(problem, paths)
    same(modes.vectors.T * MASS[:2] @ modes.vectors, np.eye(2))
    same(modes.inverse @ modes.vectors, np.eye(2))
    same(modes.vectors.T @ matrix @ modes.vectors, np.diag(modes.curvatures[:, 0]), 1e-7)
    same(np.tensordot(modes.vectors, modes.paths.q, 1) + modes.centre[:, None, None], paths.q)
    same((modes.paths.p**2).sum(axis=0), np.tensordot(1 / MASS[:2], paths.p**2, 1))
    same(modes.paths.q.mean(axis=(1, 2)), 0)
    assert cut.negligible(modes, HBAR).all()


def test_anharmonicity_of_a_sixth_power():
    problem = posed(polynomial(lambda q: q**6, lambda q: 6 * q**5, lambda q: 30 * q**4), dt=0.01)
    modes = modes_of(problem)
    q = modes.centre + modes.vectors @ modes.places
    width = problem.lengths.item()
    same(modes.anharmonicity, np.std(30 * q**4) * width**2)


def test_a_packet_has_levels_until_its_kinetic_energy_passes_the_rim():
    problem = posed()
    needed = 9.3 - problem.potential(0.8).item()
    for factor in BELOW, ABOVE:
        p = math.sqrt(2 * 1.3 * needed * factor)
        paths = PilotPaths(np.array([[[0.7, 0.9], [5, 6]]]), np.array([[[p, -p], [0, 0]]]))
        assert has_levels(problem, find_modes(problem, paths)) == (factor < 1)


def test_a_mean_field_averages_over_the_other_modes(rng):
    potential = hk.ForceField([1.0, 1.6], COUPLED)
    modes = modes_of(posed(potential, hk.Gaussian(**packet(2)), mass=None))
    others, s = rng.normal(size=(2, 3)), rng.normal(size=(1, 5))
    places = [modes.centre[:, None] + modes.vectors @ [0 * s[0] + x, s[0]] for x in others[0]]
    same(mean_field(potential, modes, [1], others)(s), np.mean([potential(*q) for q in places], 0))


def test_a_cut_through_an_oscillator_has_its_exact_solution():
    omega, time = 1.4, 2.5
    problem = posed(hk.Harmonic(1.3 * omega**2, v_eq=0.6))
    solver = CutProblem(problem, modes_of(problem), [0], CutRequest(time, {}, np.array([time])))
    assert not solver.anharmonic
    assert solver.problem.dt * omega <= 0.2
    solver.anharmonic = True  # and so Herman–Kluk runs, though it is exact
    found = solver.solve(2048, 1, Allowance(9))
    x = np.linspace(-9, 9, 200)
    options = {"q": 0.8, "p": -0.5, "gamma": 1.5, "omega": omega, "mass": 1.3, "hbar": HBAR}
    psi = np.array([harmonic.wavefunction(x, t, **options) for t in found.times])
    expected = psi @ psi[0].conj() * (x[1] - x[0])
    expected *= np.exp(-1j * (0.6 - found.zero) * found.times / HBAR)
    same(found.overlaps[OWN][0], expected, 0.2**2)
    noise = (3 / 2048) ** 0.5  # of as many random points
    same(found.overlaps[OWN][1:].mean(axis=0), found.overlaps[OWN][0], noise)
    (axis,) = found.axes
    assert states.norm(found.psi[1:].mean(axis=0)[0] - found.psi[0, 0], axis) < noise
    assert abs(found.escaped[0]) < 1e-3


def test_cuts_measure_the_same_in_any_units():
    def measured(length, energy, time):
        def scaled(order):
            return lambda q: unit.derivative(order, q / length) * energy / length**order

        action = energy * time
        state = hk.Gaussian(np.array([0.4, 0.2]) * length, 0, 1.2 * action / length**2)
        observe = {"c": hk.Autocorrelation(), "psi": hk.Ensemble()}
        job = small_run(
            run=prepare,
            potential=hk.PythonPotential(*map(scaled, range(3))),
            state=state,
            dt=0.1 * time,
            steps=10,
            mass=MASS[:2] * action * time / length**2,
            hbar=HBAR * action,
            observe=observe,
        ).job
        result = {
            name: Estimate(steps, steps * 0.1 * time, np.ones(len(steps)), 0 * steps)
            for name, steps in zip(observe, job.steps, strict=True)
        }
        allowance = Allowance(0.03)
        found = cuts.measure(job, result, modes_of(job.problem), list(observe), allowance)
        assert np.any(found.distances["c"])
        numbers = found.numbers | {"shift": found.numbers["shift"] / energy}
        return *found.distances.values(), found.signals["c"].signals, [*numbers.values()]

    unit = hk.PythonPotential(
        lambda q: (q**2 / 2 + 0.03 * q**4).sum(axis=1) + 0.002 * q.prod(axis=1) ** 4 + 0.3,
        lambda q: q + 0.12 * q**3 + 0.008 * q**3 * q[:, ::-1] ** 4,
        lambda q: (
            np.eye(2) * (1 + 0.36 * q**2 + 0.024 * q**2 * q[:, ::-1] ** 4)[..., None]
            + (1 - np.eye(2)) * 0.032 * q.prod(axis=1)[:, None, None] ** 3
        ),
    )
    for found, expected in zip(measured(8, 1 / 16, 64), measured(1, 1, 1), strict=True):
        same(found, expected, 1e-6)


def solved(chosen, axis, psi, escaped=None):
    """A cut with one snapshot. `psi` has the quantum state and then each scramble's."""
    escaped = np.zeros((5, 1)) if escaped is None else escaped
    return SolvedCut(chosen, 0, None, {}, (axis,), psi[:, None], escaped)


def test_the_error_of_a_product_state_is_that_of_the_outer_product(rng):
    psi, escaped = rng.normal(size=(2, 5, 6, 2)) @ [1, 1j], rng.random((2, 5, 1))
    spacings = 0.3, 0.7
    parts = [solved([k], h * np.arange(6), psi[k], escaped[k]) for k, h in enumerate(spacings)]
    vectors = [np.hstack([psi[k] * h**0.5, escaped[k] ** 0.5]) for k, h in enumerate(spacings)]
    whole = np.einsum("gx,gy->gxy", *vectors).reshape(5, -1)
    errors = whole[1:] - whole[0]
    same(cuts.state_gram(parts, 1)[0], (errors.conj() @ errors.T).real)


@pytest.mark.parametrize(("operator", "normalise"), [("q", True), ("p", True), ("q", False)])
def test_the_error_of_an_expectation_value_is_the_shift_of_the_packet(operator, normalise):
    observe = {"it": hk.Expectation(operator, normalise=normalise)}
    job = small_run(run=prepare, observe=observe, engine="numpy").job
    modes, s = modes_of(job.problem), np.linspace(-8, 8, 128)
    true = states.gaussian(s, q=0.2, p=0.1, gamma=1.1, hbar=HBAR)
    ours = 1.2 * states.gaussian(s, q=0.7, p=-0.4, gamma=1.1, hbar=HBAR)
    parts = [solved([0], s, np.array([true, *[ours] * 4]))]
    gram = cuts.expectation_gram(parts, job.observe["it"], job.problem, modes, 1)
    q = modes.centre + np.array([0.2, 0.7]) / 1.3**0.5
    expected = 0.5 * 1.3**0.5 if operator == "p" else q @ [-1, 1 if normalise else 1.2**2]
    # Three times the 2% that its points fix it to, and a square has twice that.
    same(gram[0], np.full((4, 4), expected**2), 0.12)


def test_a_scrambles_density_is_a_pseudo_value_without_its_noise(rng):
    psi = rng.normal(size=(5, 3, 2)) @ [1, 1j]
    pairs = (psi[1:, None].conj() * psi[1:]).real * (1 - np.eye(4))[..., None]
    with_each, whole = pairs.sum(axis=1) / 3, pairs.sum(axis=(0, 1)) / 12
    same(cuts._densities(psi), [np.abs(psi[0]) ** 2, *(3 * with_each - 2 * whole)])


@pytest.mark.parametrize(("modulus", "factor"), [(0.24, 0.3), (0.9, 1)])
def test_a_models_error_shrinks_with_the_runs_own_overlap_but_never_grows(modulus, factor):
    steps = np.array([3, 0, 7, 1, 2, 6, 5, 4])
    ours = np.tile(0.8 * np.exp(1j * steps), (4, 1))
    estimate = Estimate(steps, steps, modulus * np.exp(2j * steps), 0 * steps)
    found = cuts.overlap_gap(np.vstack([ours[0] + 0.01j * (1 + steps), ours]), estimate)
    same(found.size, factor * 0.01 * (1 + steps))


def test_pure_noise_leaves_no_gap_and_some_steps_are_spread_evenly():
    errors = np.array([1.0, -1, 1, -1])
    assert gap_of(np.outer(errors, errors)[None], np.zeros(1)).size == 0
    assert some_of(np.arange(31)[::-1] * 2, 4).tolist() == [0, 20, 40, 60]


def cut_of(problem, time=2.5, chosen=(0,)):
    modes = find_modes(problem, pilot_paths(problem, "numpy", 10))
    return CutProblem(problem, modes, list(chosen), CutRequest(time, {}, np.array([0.4 * time])))


def test_a_cut_counts_energies_from_the_pilots_mean():
    problem = posed()
    q, p = problem.scatter(128)
    same(cut_of(problem).zero, np.mean(problem.potential(*q) + p**2 / 2.6))


def test_a_solved_cut_has_its_overlaps_at_even_times_to_the_end():
    found = cut_of(posed(hk.Harmonic(2.0))).solve(512, 1, Allowance(9))
    same(found.times, np.linspace(0, 2.5, len(found.overlaps[OWN][0])))


def test_a_cuts_gaussians_are_summed_on_its_grid(rng):
    problem = posed(hk.Harmonic(HESSIAN[:2, :2]), hk.Gaussian(**packet(2)), mass=MASS[:2])
    cut, axes = cut_of(problem, chosen=(0, 1)), (np.linspace(-2, 2, 5), np.linspace(-1, 3, 6))
    q, p, (phase, amplitude) = rng.normal(size=(3, 2, 8))
    x, y = (
        np.array(
            [
                states.gaussian(axis, q=a, p=b, gamma=g, hbar=HBAR)
                for a, b in zip(qs, ps, strict=True)
            ]
        )
        for axis, qs, ps, g in zip(axes, q, p, cut.gamma, strict=True)
    )
    expected = np.einsum("n,nx,ny->nxy", amplitude * np.exp(1j * phase), x, y)
    found = cut._on_grid(_FrozenTerms(q, p, phase, amplitude), axes)
    same(found, expected.reshape(4, 2, 5, 6).sum(axis=1))


def test_the_cuts_of_an_oscillator_together_have_its_autocorrelation():
    options = {"potential": hk.Harmonic(HESSIAN[:2, :2], v_eq=3.0), "mass": MASS[:2], "steps": 10}
    state = hk.Gaussian([0.8, -0.3], [-0.5, 0.6], 1.5 * MASS[:2])
    job = small_run(run=prepare, state=state, observe={"c": hk.Autocorrelation()}, **options).job
    true = hk.thawed_gaussian(
        state=state, dt=0.1, hbar=HBAR, observe={"c": hk.Autocorrelation()}, **options
    )
    modes = find_modes(job.problem, pilot_paths(job.problem, "numpy", 10))
    found = cuts.measure(job, true, modes, ["c"], Allowance(9))
    # Both take steps of ω·dt ≤ 0.2, and so err by 0.2²/24 of a phase of a few radians.
    same(found.signals["c"].signals, [true["c"].value] * 2, 0.01)
    same(found.signals["c"].stencils @ [5, 3], 2)


def test_the_factors_of_a_product_state_multiply_to_its_overlaps(rng):
    gamma = 1.5 * MASS[:2]
    problem = posed(hk.Harmonic(HESSIAN[:2, :2]), hk.Gaussian(**packet(2)), mass=MASS[:2])
    modes = find_modes(problem, pilot_paths(problem, "numpy", 1))
    bra, ket = (hk.Gaussian(*rng.normal(size=(2, 2)), gamma) for _ in range(2))
    factors = [[cut.state_factor(x, modes, [k], HBAR) for x in (bra, ket)] for k in (0, 1)]
    pairs = [(bra, ket), *factors]
    whole, *each = (b.overlaps(a.q, a.p, a.gamma, HBAR) for a, b in pairs)
    same(np.prod(each), whole)


def test_points_that_cover_densities_lie_evenly_within_their_cells(rng):
    densities = np.array([[1.0, 0, 3], [3, 0, -1]])
    (points,), weights = cuts._draw(densities, (np.array([2, 2.4, 2.8]),), rng)
    first = points < 2.4
    assert first.mean() == 0.5
    same(weights, np.where(first, densities[:, :1], densities[:, 2:]) / 2)
    offsets = np.sort(points - np.where(first, 2, 2.8))
    # Kolmogorov's distance passes 2.7/√N once in a million times.
    assert np.abs(offsets / 0.4 - np.linspace(-0.5, 0.5, 4096)).max() < 2.7 / 64
