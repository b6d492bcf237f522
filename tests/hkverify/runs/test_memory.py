"""The check of memory before a run, against what the run then takes."""

import tracemalloc

import numpy as np
import pytest

import hkverify as hk
from hkverify import machine
from tests.support import doubts_expected, needs_numba, small_run

# The NumPy engine's loops are slow to trace.
pytestmark = [doubts_expected, needs_numba]


@pytest.mark.parametrize(
    ("what", "options"),
    [
        (hk.Wavefunction(np.linspace(-8, 14, 4000), range(31)), {"trajectories": 16}),
        (
            hk.Wavefunction(np.linspace(-8, 14, 2000), range(31)),
            {"trajectories": 16, "points": "sobol"},
        ),
        (hk.Ensemble(range(31)), {"trajectories": 20000}),
        (hk.Autocorrelation(), {"trajectories": 64, "steps": 6000, "dt": 0.001}),
    ],
    ids=["wavefunction", "sobol", "ensemble", "autocorrelation"],
)
def test_memory_that_is_asked_for_is_of_the_size_that_is_used(monkeypatch, what, options):
    def run():
        return small_run(observe={"x": what}, engine="numba", workers=1, **options)

    run()  # whatever is imported on the way does not count
    tracemalloc.start()
    try:
        run()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # The estimate counts the largest arrays only, and allows for four spare copies of them.
    monkeypatch.setattr(machine, "usable_memory", lambda: 5 * peak)
    run()
    monkeypatch.setattr(machine, "usable_memory", lambda: peak / 2)
    with pytest.raises(ValueError, match="memory"):
        run()
