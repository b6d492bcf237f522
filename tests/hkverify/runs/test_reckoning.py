"""What a run reckons beside its values: its wait, its caution, and its advice."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.engines import cost
from hkverify.runs import forecast, progress, sameness
from hkverify.runs.choices import EarlierRun, StepRequest
from hkverify.runs.job import batch_size
from tests.small import ABOVE, BELOW, same
from tests.support import prepare, small_run


@pytest.mark.parametrize(
    ("trajectories", "workers", "busy"), [(4100, 3, 3), (4100, 9, 5), (90, 9, 1)]
)
def test_a_forecast_scales_its_trial_and_speaks_from_twenty_seconds(
    monkeypatch, trajectories, workers, busy
):
    job = SimpleNamespace(operations=1e9, engine="numpy", batch_size=1024)
    for factor in BELOW, ABOVE:
        each = 20 * factor * busy / trajectories
        monkeypatch.setattr(forecast, "_trial_seconds", lambda _, size, each=each: size * each)
        found = forecast.forecast(job, trajectories, workers)
        assert found == (pytest.approx(20 * factor) if factor > 1 else None)
    job.operations = 1e-9
    assert forecast.forecast(job, trajectories, workers) is None


def test_a_trial_counts_every_stop_and_every_step_once(monkeypatch):
    observe = {"c": hk.Autocorrelation([0, 4, 9]), "e": hk.Ensemble([3, 20])}
    job = small_run(run=prepare, observe=observe, engine="numpy").job
    seconds = iter([0.7, 0.03, 0.002])
    monkeypatch.setattr(forecast, "_seconds_each", lambda work: next(seconds))
    same(forecast._trial_seconds(job, 4), 2 * 0.7 + 3 * 0.03 + 17 * 0.002)


def test_a_piece_of_work_is_timed_without_its_first_call(monkeypatch):
    def work(count):
        clock.append(clock[-1] + (3e-4 * count if len(clock) > 1 else 9))

    clock = [5.0]
    monkeypatch.setattr(forecast, "time", SimpleNamespace(perf_counter=lambda: clock[-1]))
    same(forecast._seconds_each(work), 3e-4)
    assert 0.01 < clock[-1] - clock[-2] < 0.04


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (119, "119 seconds"),
        (120, "2 minutes"),
        (7199, "120 minutes"),
        (7200, "2 hours"),
        (2 * 86400, "2 days"),
        (730 * 86400, "730 days"),
        (730.5 * 86400, "2 years"),
    ],
)
def test_a_wait_is_in_the_largest_unit_of_which_there_are_two(seconds, text):
    assert progress._duration(seconds) == text


def test_stored_numbers_are_the_same_to_rounding_of_the_largest():
    for factor in 0.9, 1.1:
        near = 30 * (1 + 1e-12 * factor)
        assert sameness.same({"dt": near}, {"dt": 30.0}) == (factor < 1)
        assert sameness.same([[0.1 + 3e-11 * factor, -30.0]], [[0.1, -30.0]]) == (factor < 1)
        assert sameness.same([f"{0.1 + 6e-9 * factor}", "30"], ["0.1", "30"], "values") == (
            factor < 1
        )
    assert sameness.same([[1.0], [1.0, 2 + 1e-12]], [[1.0], [1.0, 2.0]])
    for stored, own in ([10**13 + 1], [10**13]), ([1], [1, 1]), ([1, 1], [1]), (1, "1"):
        assert not sameness.same({"at": stored}, {"at": own})
    assert not sameness.same([[1.0, 1.0]], [[1.0]])


def test_a_step_of_an_old_release_was_chosen_if_it_divides_the_earliest_mark():
    def step(time=7.0, marks=(), steps=200):
        earlier = EarlierRun({"dt": 0.035, "steps": steps, "integrator": "order4"}, {}, "0.2.0")
        return earlier.step(StepRequest(time, marks, None))

    assert [step(7 * (1 + x)) for x in (0.9e-6, -1.1e-6)] == [(0.035, "order4"), None]
    assert step(7.01, (0.0, 0.36, 0.07))
    assert not any([step(marks=(0.35, 0.08)), step(steps=199)])


def test_a_batch_is_the_power_of_two_whose_matrices_have_a_million_entries_within_limits():
    for dimension in 1, 8, 9, 11, 12, 16, 17, 90, 91, 128, 2000:
        fitting = [2**k for k in range(6, 15) if 2**k * dimension**2 <= 2**20]
        assert batch_size(dimension) == max(fitting, default=64)


def test_a_jobs_work_is_that_of_its_steps_up_to_the_last_observed_and_of_each_observation():
    observe = {"psi": hk.Wavefunction(np.arange(9.0), [3, 20]), "q": hk.Expectation("q", [1, 2, 7])}
    job = small_run(run=prepare, observe=observe, integrator="order4", engine="numpy").job
    on_grid, in_pairs = cost.observing_operations(1, False), cost.observing_operations(0, True)
    assert job.operations == 20 * 5 + 2 * on_grid + 3 * in_pairs


def test_a_long_wait_is_announced(capsys):
    hk.ProgressBar("run").expect(400)
    assert capsys.readouterr().err == "run: about 7 minutes for all the trajectories\n"
