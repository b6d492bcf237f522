"""Modes, cuts and their products, against closed forms and in other units."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cut, cuts, evidence
from hkverify.accuracy.findings import Allowance
from hkverify.accuracy.cut import OWN, Both, CutProblem, CutRequest, SolvedCut
from hkverify.accuracy.cut import mean_field
from hkverify.accuracy.findings import Finding
from hkverify.accuracy.modes import PilotPaths, find_modes, has_levels, pilot_paths
from hkverify.accuracy.findings import Gap
from hkverify.accuracy.findings import gap_of
from hkverify.accuracy.findings import some_of
from hkverify.observables.estimate import Estimate
from reference import harmonic, states
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR, MASS, packet, prepare, small_run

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


def test_a_pilot_loses_those_that_go_three_times_as_far_as_nine_in_ten(monkeypatch):
    def follow(problem, engine, q, p, steps):
        reach = np.append(np.ones(125), [3 * BELOW, -3 * ABOVE, 1])
        kept = np.arange(128) < 127
        return [SimpleNamespace(q=q + x * reach, p=p, kept=kept) for x in (0, 0.4)]

    monkeypatch.setattr("hkverify.accuracy.modes.follow", follow)
    same(pilot_paths(posed(), "numpy", 1).q[:, 0], posed().scatter(128)[0][:, :126])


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
    same(found.overlaps[OWN].quantum, expected, 0.2**2)
    noise = (3 / 2048) ** 0.5  # of as many random points
    same(found.overlaps[OWN].semiclassical.mean(axis=0), found.overlaps[OWN].quantum, noise)
    (axis,) = found.axes
    assert states.norm(found.psi.semiclassical.mean(axis=0)[0] - found.psi.quantum[0], axis) < noise
    assert abs(found.escaped.quantum) < 1e-3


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
        assert found.distances["c"].any()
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


@pytest.mark.parametrize(
    ("seconds", "groups", "size"),
    [
        (2000000.0, [[0, 2], [1]], 2**14),
        (22528, [[0, 2], [1]], 1024),
        (22527, [[0, 2], [1]], 512),
        (5632, [[0, 2], [1]], 512),
        (5631, [[2], [0], [1]], 512),
    ],
)
def test_cuts_take_half_the_allowance_and_pairs_go_only_if_they_must(
    monkeypatch, seconds, groups, size
):
    def made_up(problem, modes, chosen, request):
        return SimpleNamespace(chosen=chosen, seconds=lambda n: n * 10 ** (len(chosen) - 1))

    monkeypatch.setattr(cuts, "CutProblem", made_up)
    anharmonicity = np.array([[0.2, 0, 0.3], [0, 0.1, 0], [0.3, 0, 0.4]])
    modes = SimpleNamespace(anharmonicity=anharmonicity, gamma=np.eye(3))
    job = SimpleNamespace(problem=SimpleNamespace(dimension=3, hbar=HBAR))
    found, count = cuts._planned(job, modes, None, Allowance(seconds))
    assert ([x.chosen for x in found], count) == (groups, size)


def test_the_share_left_out_counts_squares_over_frequencies():
    anharmonicity = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    modes = SimpleNamespace(anharmonicity=anharmonicity, gamma=np.diag([1.0, 1, 4]))
    same(cuts._left_out(modes, [[0, 1]]), (9 + 25 + 9) / (25 + 9 + 25 + 9))


def solved(chosen, axis, psi, escaped=None):
    """A cut with one snapshot. `psi` has the quantum state and then each scramble's."""
    escaped = np.zeros((5, 1)) if escaped is None else escaped
    sides = Both(psi[0, None], psi[1:, None]), Both(escaped[0], escaped[1:])
    return SolvedCut(chosen, 0, None, {}, (axis,), *sides)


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
    found = cuts.overlap_gap(Both(ours[0] + 0.01j * (1 + steps), ours), estimate)
    same(found.size, factor * 0.01 * (1 + steps))


def test_pure_noise_leaves_no_gap_and_some_steps_are_spread_evenly():
    errors = np.array([1.0, -1, 1, -1])
    assert gap_of(np.outer(errors, errors)[None], np.zeros(1)).size == 0
    assert some_of(np.arange(31)[::-1] * 2, 4).tolist() == [0, 20, 40, 60]


def evidence_with(**fields):
    found = object.__new__(evidence.AuditEvidence)
    vars(found).update(fields)
    return found


def test_a_measurement_may_take_half_the_runs_time_or_else_its_least():
    job, result = SimpleNamespace(operations=300, engine="numba"), SimpleNamespace(trajectories=4e6)
    found = evidence_with(job=job, result=result)
    same([found._allowance(least).seconds for least in (5, 7)], [6, 7])


def test_other_widths_are_tried_if_cuts_leave_out_three_per_cent():
    for share in 0.03, 0.03 * ABOVE:
        found = evidence_with(cuts=Finding.of({}, left_out=share), _side_run=lambda *_: None)
        assert (found._widths([]) is None) == (share > 0.03)


@pytest.mark.parametrize(("resolution", "shift"), [(0.02 * BELOW, 0.3), (0.02 * ABOVE, 0.5)])
def test_the_level_shift_comes_from_the_sharper_measurement(resolution, shift):
    found = evidence_with(
        job=SimpleNamespace(problem=None),
        result={"c": SimpleNamespace(error=np.array([0, 0.02]))},
        cuts=Finding.of({"c": Gap([0, 0], [0, resolution])}, shift=0.3),
        quantum=Finding.of({}, {"c": None}, shift=0.5),
        residual=Finding.of({}),
        _attempt=lambda *_: Finding.of({}, bias=0.04, bound=1.0),
    )
    same(found._shifts(), [0.04, 0.04 + shift])
