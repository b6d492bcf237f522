"""Trajectory-steps per second on one core. No time is asserted here; `track` compares them."""

import numpy as np
import pytest

from reproduce.claims.evidence import ROUNDING
from tests.benchmarks import workloads

#: Trajectories and steps for each engine, chosen so that a round takes about a tenth of a second.
SIZES = {
    "morse": {"numba": (16384, 2020), "numpy": (16384, 202)},
    "expression": {"numba": (16384, 2020), "numpy": (16384, 202)},
    "autocorrelation": {"numba": (4096, 2020), "numpy": (16384, 40)},
    "grid": {"numba": (16384, 20), "numpy": (16384, 4)},
    "chain": {"numba": (2048, 400), "numpy": (2048, 40)},
    "modes": {"numba": (8192, 400), "numpy": (8192, 80)},
    "table": {"numba": (16384, 1010), "numpy": (16384, 60)},
    "field": {"numba": (1024, 100), "numpy": (512, 6)},
    "pairs": {"numba": (4096, 20), "numpy": (512, 10)},
    "harmonic": {"numba": (1024, 200), "numpy": (512, 20)},
}


@pytest.mark.parametrize("name", SIZES)
def test_throughput(calibrated, engine, name):
    work = getattr(workloads, name)(*SIZES[name][engine])
    work.run(engine=engine, trajectories=16)  # compiles
    result = calibrated(lambda: work.run(engine=engine), engine, rounds=15, steps=work.units)
    assert result.trajectories * result.problem["steps"] == work.units
    few = [work.run(engine=choice, trajectories=16)["x"].value for choice in (engine, "numpy")]
    np.testing.assert_allclose(*few, atol=result.problem["steps"] * ROUNDING)
