"""The audit's arithmetic, on side runs whose results are made up so that the answer is known."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cuts, evidence, side_runs
from hkverify.accuracy.audit import audited
from hkverify.accuracy.findings import Finding, Gap
from hkverify.observables.estimate import Estimate
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, packet, plain_run, prepare, small_run

STEPS = np.array([20, 0, 30, 10])
TIMES, ZERO = 0.1 * STEPS, np.zeros(4)
C = {"c": hk.Autocorrelation(STEPS)}
BOTH = C | {"e": hk.Ensemble(STEPS)}


def same(found, expected):
    # A root of a difference turns a rounding error into its root.
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-7)


def so_far(values):
    return np.array([np.max(values, where=step >= STEPS, initial=0) for step in STEPS])


def finished(**changes):
    run = small_run(run=prepare, **{"observe": C, "engine": "numpy"} | changes)
    return run, run.execute()


def made_up(monkeypatch, value):
    """Side runs return `value(job, times, scramble)`."""

    def replicas(main, job, size, scrambles):
        return {
            name: [
                Estimate(steps, t, value(job, t, k), 0 * t)
                for k in range(scrambles)
                for t in [steps * job.problem.dt]
            ]
            for name, steps in zip(job.observe, job.steps, strict=True)
        }

    monkeypatch.setattr(side_runs, "replicas", replicas)


def test_a_gap_is_the_product_of_independent_differences_less_twice_its_scatter(rng):
    count, stencil = 5, np.array([-0.7, 0, 0.7])
    values = rng.normal(size=(3, count, 4, 2)) @ [1, 1j] + np.array([9, 1, 4])[:, None, None]
    values *= [1.0, 0.01, 0.5, 0.3]
    pairs, d = list(itertools.permutations(range(count), 2)), np.tensordot(stencil, values, 1)
    square, noise = (
        np.array([(x[g].conj() * x[h]).real for g, h in pairs]) for x in (d, d - d.mean(axis=0))
    )
    limit = 2 * so_far(np.sqrt(2 * (noise**2).mean(axis=0) / len(pairs)))
    size = so_far(np.maximum(square.mean(axis=0) - limit, 0))
    settings = [[Estimate(STEPS, TIMES, x, ZERO) for x in setting] for setting in values]
    same(side_runs.gaps_between(settings, stencil), np.sqrt([size, limit]))


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("order4", 4), ("order6", 6)])
def test_an_error_of_the_integrators_order_is_found_whole(monkeypatch, integrator, order):
    run, result = finished(integrator=integrator, observe=BOTH)
    made_up(monkeypatch, lambda job, t, k: 0.5 + 0.3j * t * (job.problem.dt / 0.1) ** order)
    for name in BOTH:
        same(side_runs.time_step(run, result).distances[name][0], 0.3 * TIMES)


@pytest.mark.parametrize("dimension", [1, 3])
def test_width_part_is_its_share_of_the_derivative_by_the_logarithm(monkeypatch, dimension):
    def value(job, t, k):
        logarithms.add(x := math.log(job.problem.gamma[0, 0] / 1.5))
        return 0.5 + t * (0.3j * x + 0.2 * x**2)

    logarithms, (run, result) = set(), finished(state=hk.Gaussian(**packet(dimension)))
    made_up(monkeypatch, value)
    same(side_runs.width_spread(run, result, 0.5).distances["c"][0], TIMES * 0.3 / 2)
    same(sorted(logarithms), np.array([-0.4, 0.4]) / math.sqrt(dimension))


@pytest.mark.parametrize(("observe", "a"), [(C, 2 + 3**-0.5), (BOTH, 4)], ids=["overlap", "state"])
def test_all_widths_start_from_the_same_points(observe, a):
    job = plain_run(run=prepare, observe=observe, state=hk.Gaussian(**packet(3)), sampling=4).job
    problem, normals = job.problem, lambda k: np.arange(2.0 * k).reshape(k, 2) / 9
    expected = hk.GaussianDensity(a).draw(problem.state, problem.gamma, HBAR, normals)
    for other, factor in zip(side_runs.with_widths(job, [0.7, 1.6]), (0.7, 1.6), strict=True):
        same(other.problem.gamma, factor * problem.gamma)
        found = other.sampling.draw(problem.state, other.problem.gamma, HBAR, normals)
        same(np.vstack(found), np.vstack(expected))


def with_parts(monkeypatch, sizes, shifts=(0.0, 0.0), noise=ZERO, **fields):
    """The estimated audit of a run with those parts, and with those fields in its estimate."""

    def finding(size, noise=ZERO, **numbers):
        return lambda *_, **__: Finding({"c": Gap(size * TIMES, noise)}, numbers=numbers)

    run, result = finished()
    result = replace(result, estimates={"c": replace(result["c"], **fields)})
    (step, on_cuts, widths, lost), (shift, bias) = sizes, shifts
    numbers = {"shift": shift, "left_out": 0.3, "unsolved": 0}
    monkeypatch.setattr(evidence, "WHOLE_DIMENSIONS", 0)
    monkeypatch.setattr(side_runs, "time_step", finding(step))
    monkeypatch.setattr(cuts, "measure", finding(on_cuts, **numbers))
    monkeypatch.setattr(side_runs, "width_spread", finding(widths, noise))
    monkeypatch.setattr(side_runs, "discarded", finding(lost))
    monkeypatch.setattr(evidence, "step_bias", lambda *_: bias)
    return audited(run, result)


@pytest.mark.parametrize(("shift", "bias"), [(0.03, -0.001), (-0.9, 0.2)])
def test_the_budget_joins_its_parts_as_the_manual_says(monkeypatch, shift, bias):
    c = with_parts(monkeypatch, [0.01, 0.02, 0.03, 0.04], (shift, bias))["c"]
    turn = so_far(np.minimum(abs(bias) * TIMES / HBAR, 2) * np.abs(c.value).clip(0, 1))
    expected = [c.error, np.maximum(0.01 * TIMES, turn), 0.05 * TIMES, 0.04 * TIMES]
    same(c.budget[:5], [*expected, np.linalg.norm(expected, axis=0)])
    assert c.budget.level_shift == pytest.approx(bias + shift, ROUNDING)


def test_an_overlap_above_one_is_a_floor_under_the_method(monkeypatch):
    value = np.array([1.19j, 1.02, 0.5, -1.1])
    c = with_parts(monkeypatch, ZERO, value=value, error=0.01 + ZERO)["c"]
    same(c.budget.method, [0.16, 0, 0.16, 0.07])


@pytest.mark.parametrize("norm", [0.8, 1.2])
def test_a_norm_away_from_one_proves_an_error(norm):
    psi = small_run(trajectories=4096)["psi"]
    psi = replace(psi, value=psi.value * norm / psi.norm(), error=np.array([0.01]))
    same(psi.least_error(), 0.2 - 0.03 - 0.001)


@pytest.mark.parametrize(("method", "advised"), [(0.01, True), (0.03, False)])
def test_more_trajectories_are_advised_only_where_they_would_help(monkeypatch, method, advised):
    c = with_parts(monkeypatch, [0, method, 0, 0], error=0.1 + ZERO)["c"]
    assert c.budget.advice.startswith("Sampling is the largest part")
    assert ("trajectories" in c.budget.advice) == advised


@pytest.mark.parametrize(("error", "limit"), [(0.001, 0.01), (0.05, 0.2), (0.4, 1)])
def test_a_part_is_unknown_after_the_last_time_that_its_noise_lets_it_show(
    monkeypatch, error, limit
):
    noise = limit * np.array([0.99, 0, 1.01, 5])
    result = with_parts(monkeypatch, ZERO, noise=noise, error=error + ZERO, value=ZERO)
    assert result["c"].budget.method.tolist() == [0, 0, math.inf, 0]
    assert "method's error is unknown from t = 3," in result.warnings[-1]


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
