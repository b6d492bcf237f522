"""The sampling error over one period of the harmonic oscillator (Fig. 4)."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import hkverify as hk
from reference import harmonic
from reproduce import paper
from reproduce.study import Study


def _run(options: dict[str, Any], exact: NDArray[Any], study: Study, label: object) -> NDArray[Any]:
    return np.square(study.propagate(label, hk.Harmonic(1.0), **options)["psi"].distance(exact))


def squared_errors(
    study: Study, sampling: str, trajectories: int, runs: int, times: NDArray[Any], gamma: float
) -> NDArray[Any]:
    """‖ψ_N − ψ‖² (runs, T) on exact trajectories, at evenly spaced `times` from 0."""
    start = {"q": paper.Q0, "p": paper.P0, "gamma": gamma}
    grid = np.linspace(*study.setup.harmonic_grid)
    exact = np.array([harmonic.wavefunction(grid, t, omega=1.0, **start) for t in times])
    options = {
        "state": hk.Gaussian(**start),
        "dt": times[1],
        "steps": len(times) - 1,
        "integrator": "exact",
        "trajectories": trajectories,
        "sampling": study.setup.samplings[sampling],
        "observe": {"psi": hk.Wavefunction(grid, at=range(len(times)))},
    }
    labels = [("harmonic", sampling, trajectories, gamma, index) for index in range(runs)]
    return np.array(study.map(f"harmonic, {sampling}", partial(_run, options, exact), labels))


def harmonic_errors(study: Study) -> dict[str, pd.DataFrame]:
    sizes, setup, frames = study.sizes, study.setup, []
    size, times = sizes.harmonic_trajectories, np.linspace(0, 2 * math.pi, sizes.harmonic_times)
    variance = hk.harmonic_variance(times, gamma=setup.gamma, omega=1.0)
    # That is sqrt-Husimi's. For any density V(t) + 1 = |R(t)|²·(V(0) + 1), and here V(0) = 3.
    variance += (variance + 1) * (hk.initial_variance(1, setup.a) - 3) / 4
    # Half a period mirrors each trajectory and the exact state, so each run's error repeats.
    half = times[: len(times) // 2]
    for sampling, density in setup.samplings.items():
        squares = squared_errors(study, sampling, size, sizes.harmonic_runs, half, setup.gamma)
        squares = squares[:, np.arange(len(times)) % len(half)]
        columns = {
            "sampling": sampling,
            "time": times,
            "trajectories": size,
            "repeats": len(squares),
            "single_run": np.sqrt(squares[0]),
            "error": np.sqrt(squares.mean(axis=0)),
            "predicted": np.sqrt(variance / size) if density.finite_variance else np.inf,
        }
        frames.append(pd.DataFrame(columns))
    return {"errors": pd.concat(frames, ignore_index=True)}
