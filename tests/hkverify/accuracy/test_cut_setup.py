"""How cuts, side runs and steps are set up, against what each is meant to achieve."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cut, cuts, side_runs, step_choice
from hkverify.accuracy.findings import Allowance
from hkverify.accuracy.cut import OWN, CutProblem, CutRequest, _FrozenTerms
from hkverify.accuracy.findings import level_shift
from hkverify.accuracy.modes import find_modes, pilot_paths
from hkverify.engines import cost
from hkverify.observables.estimate import Estimate
from reference import states
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR, HESSIAN, MASS, packet, prepare, small_run


def cut_of(problem, time=2.5, chosen=(0,)):
    modes = find_modes(problem, pilot_paths(problem, "numpy", 10))
    return CutProblem(problem, modes, list(chosen), CutRequest(time, {}, np.array([0.4 * time])))


def test_a_cut_counts_energies_from_the_pilots_mean():
    problem = posed()
    q, p = problem.scatter(128)
    same(cut_of(problem).zero, np.mean(problem.potential(*q) + p**2 / 2.6))


def test_a_cuts_step_follows_the_vibration_or_else_the_flight_across_its_cells():
    oscillator = posed(hk.Harmonic(1.3 * 1.4**2, 0.8), hk.Gaussian(0.8, 0, 1.82))
    period = 0.2 / 1.4
    counts = [cut_of(oscillator, period * x).problem.steps for x in (1, 40 * BELOW, 40 * ABOVE)]
    assert counts == [16, 40, 42]
    flight = cut_of(posed(hk.Harmonic(1e-6), hk.Gaussian(0, 6.0, 1.5)), 20).problem
    speed = np.sqrt(np.mean((posed(state=hk.Gaussian(0, 6.0, 1.5)).scatter(128)[1]) ** 2) / 1.3)
    cells = speed * 20 / flight.visited.spacing.item()
    assert 0 <= flight.steps - 2 * cells < 2


def test_a_solved_cut_has_its_overlaps_at_even_times_to_the_end():
    found = cut_of(posed(hk.Harmonic(2.0))).solve(512, 1, Allowance(9))
    same(found.times, np.linspace(0, 2.5, len(found.overlaps[OWN].quantum)))


def test_a_cuts_reckoned_time_grows_in_proportion_to_its_trajectories():
    def per_trajectory(cut):
        growth = np.diff([cut.seconds(n) for n in (1000, 2000, 3000)])
        same(growth[0], growth[1])
        return growth[0] / cut.problem.steps, cut.seconds(0)

    (short, short_fixed), (long, long_fixed) = (per_trajectory(cut_of(posed(), x)) for x in (4, 40))
    # Each step is one of NumPy's, and the more there are, the less of the snapshot falls on each.
    assert cost.seconds(1000, "numpy") < long < short
    assert 1 < long_fixed / short_fixed < 10 * ABOVE
    assert per_trajectory(cut_of(posed(hk.Harmonic(2.0))))[0] == 0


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


def test_a_gap_counts_beyond_twice_the_scatter_of_pure_noise():
    noise = np.array([0.3, -0.1, 0.5, -0.7])
    products = np.outer(noise, noise)[np.triu_indices(4, 1)]
    scatter = np.linalg.norm(products) / 6  # of the mean of six, if they are uncorrelated
    differences = np.array([2 + noise, 0.1 * noise])
    gap = side_runs.gap_of(differences[:, :, None] * differences[:, None], np.array([3, 8]))
    same(np.square(gap), [[4 + products.mean() - 2 * scatter] * 2, [2 * scatter] * 2])


def test_a_side_run_with_half_the_step_observes_at_the_same_times():
    job = small_run(run=prepare, observe={"c": hk.Autocorrelation([7, 2])}, engine="numpy").job
    half = side_runs.with_half_step(job)
    same([half.problem.dt, half.problem.steps], [0.05, 60])
    same(half.steps[0] * half.problem.dt, [0.7, 0.2])


@pytest.mark.parametrize(
    ("size", "resolution", "sizes"), [(0.3, 0.15, 1), (0.01, 0.01, 1), (0.3, 0.16, 3)]
)
def test_a_side_run_grows_until_it_resolves_half_of_the_gap_or_of_the_runs_error(
    monkeypatch, size, resolution, sizes
):
    def replicas(run, job, size, scrambles):
        asked.append(size)
        return {"q": []}

    asked, gap = [], side_runs.Gap(np.array([0, size]), np.array([0, resolution]))
    monkeypatch.setattr(side_runs, "replicas", replicas)
    monkeypatch.setattr(side_runs, "gaps_between", lambda *_: gap)
    job = SimpleNamespace(observe={"q": hk.Expectation("q")}, problem=None)
    result = {"q": Estimate(*[np.array([0, 0.02])] * 4)}
    side_runs._compare(SimpleNamespace(job=job), result, side_runs._SideJobs("", [job], None), 2**20, 4)
    assert asked == [2**14, 2**17, 2**20][:sizes]


def test_a_level_shift_weighs_times_as_the_square_of_a_spectrums_window():
    times = np.linspace(0, 12, 400)
    # A small turn of the phase is fitted by a straight line through the origin.
    turn, weights = 1e-5 * times**2, np.exp(-((times / 3) ** 2))
    expected = HBAR * (weights * times) @ turn / ((weights * times) @ times)
    same(level_shift(0.8 * np.exp(-1j * turn), np.full(400, 0.6), times, HBAR), expected, 1e-6)


@pytest.mark.parametrize(("error", "share"), [(BELOW, 1), (16, 0.9 / 2), (1e4, 0.2)])
def test_a_step_shrinks_by_its_order_with_a_tenth_in_hand_but_at_most_fivefold(
    monkeypatch, error, share
):
    errors = iter([1e-3 * error, 0])
    monkeypatch.setattr(step_choice, "term_error", lambda *_: next(errors))
    same(step_choice._shortened(None, "numpy", 9.0, 0.3, "order4"), 0.3 * share)


def test_the_first_guess_of_a_step_suits_the_picture_the_spectrum_and_the_vibration():
    def guess(time, energies, curvature):
        fields = {"energy_range": [3, 3 + energies], "curvatures": np.array([0, curvature])}
        return step_choice._first_guess(SimpleNamespace(hbar=HBAR, **fields), time)

    same([guess(8, 1, 0), guess(800, 7, 9), guess(800, 1, -9)], [0.04, 2.5 * HBAR / 7, 1 / 3])
