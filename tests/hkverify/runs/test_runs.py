"""Workers, executors, tolerances and memory."""

import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import hkverify as hk
from hkverify import _version
from hkverify.runs import scheduling
from tests.support import FASTEST, assert_same_bits, doubts_expected, plain_run, small_run

BATCH = 2**14
EVERYTHING = {
    "psi": hk.Wavefunction(np.linspace(-8, 14, 64)),
    "c": hk.Autocorrelation(),
    "e": hk.Ensemble(),
}


@doubts_expected
@pytest.mark.parametrize("points", ["random", "sobol"])
def test_same_bits_for_any_workers(engine, points):
    options = {
        "trajectories": 4 * BATCH + 77,
        "steps": 4,
        "points": points,
        "engine": engine,
        "observe": EVERYTHING,
    }
    alone = small_run(workers=1, **options)
    assert_same_bits(alone, small_run(workers=3, **options))
    with ThreadPoolExecutor(2) as pool:
        assert_same_bits(alone, small_run(executor=pool, **options))
        assert pool.submit(int).result() == 0  # still open


def test_same_bits_in_other_processes():
    options = {
        "potential": hk.Expression("x^2 + 0.01*x^4", "x"),
        "trajectories": 12 * BATCH,
        "steps": 4,
        "engine": FASTEST,
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_bits(small_run(executor=pool, **options), small_run(**options))


def test_seeds():
    fresh = small_run(seed=None)
    assert_same_bits(fresh, small_run(seed=fresh.problem["seed"]))
    assert fresh.problem["seed"] != small_run(seed=None).problem["seed"]
    assert small_run(seed=1)["c"].value[5] != small_run(seed=2)["c"].value[5]


class Lazy(Executor):
    """Runs a task only when its result is asked for, and counts those that wait."""

    def __init__(self):
        self.waiting = self.most = 0

    def submit(self, function, *arguments):
        self.waiting += 1
        self.most = max(self.most, self.waiting)
        future = Future()

        def result():
            self.waiting -= 1
            return function(*arguments)

        future.result = result
        return future


def test_work_in_flight_is_bounded_and_stops_with_the_tolerance():
    executor = Lazy()
    result = small_run(trajectories=10**15, steps=1, tolerance=0.004, executor=executor, workers=3)
    assert result.converged
    assert executor.most == 6


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_tolerance_stops_at_the_first_batch_that_meets_it(points):
    tolerance = 0.009 if points == "random" else 0.0011
    result = plain_run(trajectories=10**9, steps=3, tolerance=tolerance, points=points)
    assert result.converged is True
    assert max(estimate.error.max() for estimate in result.values()) < tolerance
    with pytest.warns(hk.AccuracyWarning, match="cap"):
        fewer = plain_run(
            trajectories=result.trajectories - BATCH, steps=3, tolerance=tolerance, points=points
        )
    assert fewer.converged is False


def test_progress_counts_up_to_the_total():
    calls = []
    small_run(trajectories=2 * BATCH + 1, steps=1, progress=lambda *call: calls.append(call))
    assert calls == [(done, 2 * BATCH + 1) for done in (0, BATCH, 2 * BATCH, 2 * BATCH + 1)]


def test_a_task_refuses_another_version():
    with pytest.raises(hk.ClusterError, match=f"has hkverify {_version.__version__}, but .* 0.0.0"):
        scheduling.run_task("0.0.0", None, range(1), 1, None)
