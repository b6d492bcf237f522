"""With no option given, a run gets a true answer."""

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reproduce.claims.evidence import FALSE_ALARM, near_in_norm, within
from tests import sampling_problems
from tests.hkverify.runs.test_storage import BATCH
from tests.support import (
    FASTEST,
    PLAIN,
    assert_same_bits,
    doubts_expected,
    holds,
    needs_numba,
    over_seeds,
    plain_run,
    small_run,
)

C = {"c": hk.Autocorrelation()}
CHAOS = hk.Expression("(x^2 + y^2)/2 + x^2*y^2/2", ["x", "y"])
QUICK = [(1, "gaussian"), (1, "eigenstate"), (3, "superposition"), (20, "eigenstate")]
HEAVY = [
    pytest.param(size, kind, marks=pytest.mark.heavy)
    for size in (2, 6, 40, 100)
    for kind in sampling_problems.KINDS
]


@needs_numba
@pytest.mark.parametrize(("size", "kind"), QUICK + HEAVY)
def test_the_default_is_near_the_best_setting_and_its_error_bar_holds(rng, seed, size, kind):
    problem, runs = sampling_problems.draw(rng, kind, size), 24
    seeds = range(seed, seed + runs)
    distances, errors = sampling_problems.misses(problem, seeds, 1000)
    others = [
        sampling_problems.rms(sampling_problems.misses(problem, seeds, 1000, **settings)[0])
        for settings in sampling_problems.other_settings(size)
    ]
    # A run's squared error has at least the two degrees of freedom of one complex number.
    by_luck = stats.f.isf(FALSE_ALARM / len(others), 2 * runs, 2 * runs) ** 0.5
    ratio = sampling_problems.rms(distances) / min(others)
    holds(within("over the best", ratio, 0, 1.5 * by_luck, "F with 48 and 48 degrees"))

    # With eight scrambles, a real number over its error follows Student's t with 7 degrees, and a
    # complex one has lighter tails. The runs are independent, and so one time of each counts.
    one_of_each = np.arange(runs), rng.integers(1, distances.shape[1], runs)
    missed = np.count_nonzero((distances > 2 * errors)[one_of_each])
    allowed = stats.binom.isf(FALSE_ALARM, runs, 2 * stats.t.sf(2, 7))
    holds(within("misses by two errors", missed, 0, allowed, "binomial"))


@pytest.mark.parametrize("kind", sampling_problems.KINDS)
def test_a_correlation_works_in_a_hundred_modes(rng, seed, kind):
    problem = sampling_problems.draw(rng, kind, 100)
    distances, errors = sampling_problems.misses(problem, [seed], 2048, engine="numpy")
    # Husimi's terms have a mean square of 1, and a mixture's of a few.
    assert max(distances.max(), errors.max()) < 5 * 2 / np.sqrt(2048)


def test_an_eigenstate_of_many_modes_only_turns_its_phase(seed):
    quanta = np.arange(45) % 3
    state = hk.HarmonicEigenstate(quanta, 0, 0, 1)
    options = {"dt": 0.5, "steps": 20, "trajectories": 256, "integrator": "exact"}
    c = hk.propagate(hk.Harmonic(1.0), state, observe=C, seed=seed, **options)["c"]
    np.testing.assert_allclose(c.value, np.exp(-1j * (quanta + 0.5).sum() * c.times), atol=1e-10)


@doubts_expected
def test_a_state_beside_a_correlation_keeps_a_finite_variance_and_does_not_spoil_it(seed):
    observe = C | {"e": hk.Ensemble()}
    options = {"dt": 0.1, "steps": 5, "trajectories": 4096, "observe": observe, "seed": seed}
    result = hk.propagate(hk.Harmonic(1.0), hk.Gaussian([0.2] * 40, 0, 1), **options)
    assert np.isfinite(result["e"].error).all()
    assert abs(result["c"].value[0] - 1) < 5 * np.sqrt(2 / 4096)


def test_any_number_of_points_beats_random_ones_in_one_dimension(seed):
    def error(**settings):
        runs = small_run(over_seeds, trajectories=3001, seed=range(seed, seed + 8), **settings)
        return np.sqrt(np.mean([run["psi"].error ** 2 for run in runs]))

    assert error() < error(**PLAIN) / 3


@pytest.mark.parametrize("scrambles", [2, 4, 64])
def test_a_tolerance_stops_with_any_number_of_scrambles(seed, scrambles):
    options = {"steps": 5, "observe": C, "engine": FASTEST, "seed": seed, "tolerance": 1e-4}
    result = small_run(trajectories=2**26, points=hk.Sobol(scrambles), **options)
    assert result.converged
    assert result.trajectories < 2**23  # random points would need ten times that


@pytest.mark.parametrize("at", [None, [20]])
def test_points_that_miss_the_state_cannot_claim_a_small_error(seed, at):
    options = {"dt": 0.1, "steps": 20, "trajectories": 1024, "integrator": "exact", "seed": seed}
    observe = {"c": hk.Autocorrelation(at)}
    state = hk.Gaussian([0.1] * 100, 0, 1)
    with pytest.warns(hk.AccuracyWarning, match="miss the state"):
        c = hk.audit(hk.Harmonic(1.0), state, observe=observe, sampling=6, **options)["c"]
    assert c.error.min() > 0.9
    assert "Trust it" not in c.budget.advice
    if at is None:
        spectrum = c.spectrum()
        assert (spectrum.error > np.abs(spectrum.value)).all()


@doubts_expected
@pytest.mark.parametrize(
    ("potential", "q"),
    [
        (hk.Morse(12.0, 0.2), 2.0),
        (hk.Expression("(x^2 - 4)^2/16", "x"), 1.5),
        (hk.Expression("(x^2 + y^2)/2 + 0.1*(x^2 + y^2)^2", ["x", "y"]), [2.0, 0.5]),
        (hk.Expression("-x^2/200", "x"), 0.0),
    ],
    ids=["Morse", "double well", "central force", "barrier"],
)
def test_regular_motion_loses_nothing_though_its_prefactor_grows(seed, potential, q):
    options = {"dt": 0.05, "steps": 3000, "trajectories": 2048, "engine": FASTEST, "seed": seed}
    observe = {"c": hk.Autocorrelation(range(0, 3001, 100))}
    health = hk.propagate(potential, hk.Gaussian(q, 0, 1), observe=observe, **options).diagnostics
    assert health.max_prefactor > 32
    assert health.discarded == 0


def test_chaos_does_not_swamp_a_correlation(seed):
    options = {"dt": 0.02, "steps": 1500, "trajectories": BATCH, "engine": FASTEST, "seed": seed}
    state, observe = hk.Gaussian([2, 1], [0, 1.5], 1), {"c": hk.Autocorrelation(range(0, 1501, 10))}
    with pytest.warns(hk.AccuracyWarning, match="discarded"):
        result = hk.propagate(CHAOS, state, observe=observe, **options)
    with pytest.warns(hk.AccuracyWarning):
        all_kept = hk.propagate(CHAOS, state, observe=observe, discard_above=None, **options)
    assert np.abs(result["c"].value[1:]).max() < 1 < np.abs(all_kept["c"].value[1:]).max()
    assert all_kept.diagnostics.discarded == 0 < result.diagnostics.discarded


@doubts_expected
def test_escape_is_dropped_but_an_unstable_step_stops_the_run(engine):
    options = {"state": hk.Gaussian(1.5, 0, 1), "steps": 200, "observe": C, "engine": engine}
    escaping = small_run(potential=hk.Expression("x^2/2 - 0.1*x^3", "x"), **options)
    assert escaping.diagnostics.discarded
    assert np.abs(escaping["c"].value).max() < 1.1
    with pytest.raises(hk.TrajectoryOverflow, match="dt is unstable"):
        small_run(potential=hk.Expression("x^6", "x"), **options)


def test_an_expectation_value_does_not_depend_on_the_origin(seed):
    observe = {"energy": hk.Expectation("energy"), "q": hk.Expectation("q")}
    here, there = (
        small_run(
            potential=hk.Morse(9.0, 0.25, shift, -460 * shift),
            state=hk.Gaussian(0.8 + shift, -0.5, 1.5),
            observe=observe,
            seed=seed,
        )
        for shift in (0, 10)
    )
    for name, shift in ("energy", -4600), ("q", 10):
        np.testing.assert_allclose(there[name].value - shift, here[name].value, atol=1e-7)
        np.testing.assert_allclose(there[name].error, here[name].error, atol=1e-4)
    holds(near_in_norm("⟨q⟩", abs(here["q"].value[0] - 0.8) / here["q"].error[0]))
    assert not small_run(observe={"n": hk.Expectation("norm")})["n"].normalised


def test_a_resumed_run_keeps_every_stored_choice(tmp_path):
    stored = {"observe": {"q": hk.Expectation("q", normalise=False)}, "discard_above": 50}
    plain_run(checkpoint=tmp_path / "c", **stored)
    left_open = {"observe": {"q": hk.Expectation("q")}, "trajectories": 400}
    resumed = small_run(checkpoint=tmp_path / "c", **left_open)
    assert_same_bits(resumed, plain_run(trajectories=400, **stored))


@pytest.mark.usefixtures("blank_pictures")
def test_only_overwrite_lets_a_withdrawn_setting_be_chosen(tmp_path):
    file, out = tmp_path / "problem.toml", tmp_path / "out"
    file.write_text(
        "potential = {depth = 9, decay = 0.25}\ninitial = {q = 1, gamma = 1}\n"
        "propagation = {time = 2, trajectories = 64, seed = 1}\nobserve.autocorrelation = {}"
    )
    given = hk.run(file, out, audit=False, **PLAIN).problem
    assert hk.run(file, out, audit=False).problem == given
    chosen = hk.run(file, out, audit=False, overwrite=True).problem
    assert chosen == hk.run(file, audit=False).problem != given
