import time

import numpy as np
import pytest

from tests.benchmarks import workloads


@pytest.fixture
def calibrated(benchmark):
    """Times a function beside a fixed loop like that engine's work, and returns its result."""

    def measure(function, engine, rounds, steps=None):
        calibrate, calibrations = workloads.calibration(engine), []

        def setup():
            began = time.perf_counter()
            calibrate()
            calibrations.append(time.perf_counter() - began)

        result = benchmark.pedantic(function, setup=setup, rounds=rounds)
        if benchmark.enabled:
            # Each round is set against the calibration just before it, so a slow spell cancels.
            ratios = np.array(benchmark.stats.stats.data) / calibrations
            seconds = benchmark.stats["min"]
            speed = f"{steps / seconds:.3g} trajectory-steps/s" if steps else f"{seconds:.3g} s"
            benchmark.extra_info.update(calibrated_time=float(np.median(ratios)), speed=speed)
        return result

    return measure
