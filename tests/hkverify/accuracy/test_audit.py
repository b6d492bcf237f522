"""The budget: its parts against closed forms, and what becomes of it when a side run fails."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import evidence, side_runs
from reference import harmonic, states
from reproduce.claims.evidence import ROUNDING, near_in_norm
from tests.hkverify.runs.test_guards import ESCAPE
from tests.support import HBAR, assert_same_bits, doubts_expected, holds, small_run

X = np.linspace(-8, 14, 160)
ALL = {"psi": hk.Wavefunction(X, [30, 0, 12]), "c": hk.Autocorrelation(), "e": hk.Ensemble()}
OSCILLATOR = {"q": 0.8, "p": -0.5, "gamma": 1.5, "omega": 1.0, "mass": 1.3, "hbar": HBAR}


def small_audit(**changes):
    return small_run(run=hk.audit, **changes)


def test_keeps_the_runs_bits_and_adds_a_budget_to_each_estimate(engine, tmp_path, measured):
    plain, audited = (run(observe=ALL, engine=engine) for run in (small_run, small_audit))
    assert_same_bits(plain, audited)
    for name, estimate in audited.items():
        budget = estimate.budget
        assert plain[name].budget is None
        np.testing.assert_array_equal(budget.sampling, estimate.error)
        squares = budget.sampling**2 + budget.time_step**2 + budget.method**2
        np.testing.assert_allclose(budget.total, np.sqrt(squares), rtol=ROUNDING)
        assert (np.diff(budget.method[np.argsort(estimate.steps)]) >= 0).all()
        assert budget.method.max() > 0
    audited.save(tmp_path / "result")
    assert_same_bits(audited, hk.load(tmp_path / "result"))


def test_one_seed_gives_one_budget_through_a_checkpoint_and_on_any_workers(tmp_path):
    small_run(trajectories=2**14, checkpoint=tmp_path / "c")
    resumed = small_audit(trajectories=20000, checkpoint=tmp_path / "c", seed=None, workers=3)
    assert_same_bits(resumed, small_audit(trajectories=20000, workers=1))


@pytest.mark.parametrize(
    "potential", [hk.Harmonic(1.3), hk.Expression("0.65*x^2 + 1e-9*x^4", "x")], ids=["is", "nearly"]
)
def test_in_an_oscillator_at_small_dt_only_sampling_is_left(seed, measured, potential):
    result = small_audit(potential=potential, dt=0.01, trajectories=4096, observe=ALL, seed=seed)
    for estimate in result.values():
        assert estimate.budget.total.max() < 1.5 * estimate.error.max()
        assert estimate.budget.advice.startswith("Sampling is the largest part")


@pytest.mark.parametrize(("integrator", "dt"), [("verlet", 0.1), ("order4", 0.9)])
def test_time_step_part_is_the_true_one_and_its_dt_removes_it(seed, measured, integrator, dt):
    def measure(dt):
        steps = round(60 / dt)
        psi = small_audit(
            potential=hk.Harmonic(1.3),
            dt=60 / steps,
            steps=steps,
            integrator=integrator,
            trajectories=2**15,
            points="sobol",
            sampling=hk.GaussianDensity(6),
            observe={"psi": hk.Wavefunction(X)},
            seed=seed,
        )["psi"]
        return psi.budget, psi.distance(harmonic.wavefunction(X, 60.0, **OSCILLATOR))[0]

    budget, true = measure(dt)
    # Richardson's rule is off by (ω·dt)², and the side run's 2048 points by some percent.
    assert budget.time_step[0] == pytest.approx(true, rel=0.15 + dt**2 / 4)
    assert budget.method[0] == 0
    shorter, goal = map(
        float, re.search(r"dt = (\S+) would bring it to (\S+)\. ", budget.advice).groups()
    )
    assert measure(shorter)[0].time_step[0] == pytest.approx(goal, rel=0.3 + dt**2 / 4)


def test_verlet_raises_the_levels_by_its_own_frequency():
    dt, energy = 0.1, 1.3 * 0.64 / 2 + 0.25 / 2.6 + HBAR / 4 * (1.5 / 1.3 + 1.3 / 1.5)
    budget = small_audit(potential=hk.Harmonic(1.3), dt=dt, steps=300)["c"].budget
    # 64 points fix the mean energy to 10%.
    assert budget.level_shift == pytest.approx((2 * np.arcsin(dt / 2) / dt - 1) * energy, rel=0.3)


def test_a_phase_that_has_wrapped_still_gets_a_dt_that_is_short_enough():
    with pytest.warns(hk.AccuracyWarning, match="turns the phase"):
        budget = small_audit(potential=hk.Harmonic(1.3), dt=0.5, steps=2000)["c"].budget
    dt, goal = map(
        float, re.search(r"dt = (\S+) would bring it to (\S+)\. ", budget.advice).groups()
    )
    assert dt**2 / 24 * 0.87 / HBAR * 1000 == pytest.approx(goal, rel=0.4)  # (ω·dt)² E t/24ħ


def test_trust_ends_where_the_total_passes_a_tenth():
    quartic = {"potential": hk.Expression("x^2/2 + 0.05*x^4", "x"), "steps": 400, "dt": 0.05}
    c = small_audit(trajectories=2**14, hbar=1.0, mass=1.0, **quartic)["c"]
    assert "The method itself is the largest part" in c.budget.advice
    until = float(re.search(r"Trust it to 0.1 until t = (\S+)\.$", c.budget.advice)[1])
    step = round(until / 0.05)
    assert c.budget.total[: step + 1].max() < 0.1 <= c.budget.total[step + 1]


@doubts_expected
def test_discarded_probability_counts(seed, estimated):
    observe = {"e": hk.Ensemble([0, 200]), "c": hk.Autocorrelation([0, 200])}
    result = small_audit(observe=observe, discard_above=30, trajectories=4096, seed=seed, **ESCAPE)
    terms = result["e"]
    start = terms.q[0].T, terms.p[0].T
    probability = np.abs(
        terms.value[0] * hk.Gaussian(0.8, -0.5, 1.5).overlaps(*start, terms.gamma, HBAR)
    )
    lost = probability * (terms.value[1] == 0)
    found, noise = terms.budget.discarded**2, np.sqrt(2 * (lost**2).sum())
    holds(near_in_norm("discarded probability", abs(found[1] - lost.sum()) / noise))
    assert found[0] == 0
    c = result["c"]  # it has lost that share of what it would have been
    assert c.budget.discarded[1] == pytest.approx(abs(c.value[1]) * found[1] / (1 - found[1]))
    assert (terms.budget.total >= terms.budget.discarded).all()


@pytest.mark.parametrize(
    ("part", "unknown"), [("with_half_step", "time_step"), ("with_widths", "method")]
)
def test_a_side_run_that_overflows_makes_its_part_unknown(monkeypatch, estimated, part, unknown):
    monkeypatch.setattr(evidence, "_LEFT_OUT", -1)  # other widths are tried in any case
    change = getattr(side_runs, part)
    cliff = hk.Expression("-x^8", "x")

    def falling(job, *rest):
        problem = replace(job.problem, potential=cliff)
        return change(replace(job, problem=problem), *rest)

    monkeypatch.setattr(side_runs, part, falling)
    with pytest.warns(hk.AccuracyWarning, match="error is unknown, because a side run failed"):
        result = small_audit(discard_above=None)
    assert_same_bits(small_run(discard_above=None), result)
    budget = result["c"].budget
    assert [name for name, x in budget.parts.items() if np.isinf(x).all()] == [unknown]
    assert np.isinf(budget.total).all()
    assert "largest known part" in budget.advice
    assert np.isinf(result["c"].spectrum().budget.total).all()


def test_a_side_run_that_drowns_makes_its_part_unknown(estimated):
    chaos = hk.Expression("x^2*y^2/2 + 0.01*(x^4 + y^4)", ["x", "y"])
    with pytest.warns(hk.AccuracyWarning) as caught:
        result = small_audit(
            potential=chaos,
            state=hk.Gaussian([2, 1], 0, 1),
            dt=0.05,
            steps=1200,
            discard_above=None,
            observe={"c": hk.Autocorrelation(range(0, 1201, 4))},
        )
    assert any("method's error is unknown from t =" in str(w.message) for w in caught)
    method = result["c"].budget.method
    assert np.isfinite(method[0])
    assert method[-1] == np.inf


def test_an_ensemble_gets_the_budget_of_its_wavefunction(seed):
    quartic = {"potential": hk.Expression("x^2/2 + 0.03*x^4", "x"), "steps": 100}
    observe = {"psi": hk.Wavefunction(X), "e": hk.Ensemble()}
    result = small_audit(observe=observe, trajectories=4096, seed=seed, **quartic)
    # The two differ in their sampling errors, and so in what counts as noise.
    assert result["e"].budget.method == pytest.approx(result["psi"].budget.method, rel=0.5)


@doubts_expected
def test_inner_products_of_ensembles_with_different_widths():
    axes = (np.linspace(-14, 14, 141),) * 2
    observe = {"psi": hk.Wavefunction(axes, [0, 9]), "e": hk.Ensemble([0, 9])}
    options = {"state": hk.Gaussian([0.3, -0.4], [0.5, 0.2], 1.1), "trajectories": 30}
    one, other = (
        small_run(observe=observe, frozen_gamma=gamma, seed=k, **options)
        for k, gamma in enumerate([[[1.5, 0.4], [0.4, 0.9]], [0.7, 1.8]])
    )
    expected = one["psi"].inner(other["psi"])
    np.testing.assert_allclose(one["e"].inner(other["e"]), expected, atol=10 * ROUNDING)
    assert one["psi"].inner(one["psi"])[0] == pytest.approx(
        states.norm(one["psi"].value[0], axes) ** 2
    )
