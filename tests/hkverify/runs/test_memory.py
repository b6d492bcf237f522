"""The check of memory before a run, against what the run then takes."""

import tracemalloc

import numpy as np
import pytest

import hkverify as hk
from hkverify import machine
from tests.support import doubts_expected, needs_numba, small_run

# The NumPy engine's loops are slow to trace.
pytestmark = [doubts_expected, needs_numba, pytest.mark.usefixtures("blank_pictures")]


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


def test_a_chosen_grid_counts_as_a_given_one(monkeypatch):
    chosen = hk.Wavefunction(at=range(31))
    grid = small_run(observe={"psi": chosen}, engine="numpy")["psi"].grid
    # Room for the sums twice, where a run holds them at least five times.
    monkeypatch.setattr(machine, "usable_memory", lambda: 2 * 16 * 31 * len(grid[0]))
    refusals = set()
    for what in chosen, hk.Wavefunction(grid, range(31)):
        with pytest.raises(ValueError, match="memory") as error:
            small_run(observe={"psi": what}, engine="numpy")
        refusals.add(str(error.value))
    assert len(refusals) == 1


@pytest.mark.parametrize("kind", ["wavefunction", "ensemble"])
def test_a_folders_table_counts_before_the_run(tmp_path, monkeypatch, kind):
    file = tmp_path / "problem.toml"
    file.write_text(
        "potential = {omega = 1}\ninitial = {q = 1, gamma = 1}\n"
        'propagation = {dt = 0.1, steps = 100, trajectories = 200, seed = 1, engine = "numpy", '
        'points = "random"}\n'
        f"observe.{kind} = {{every = 1}}"
    )
    estimate = hk.run(file, audit=False)[kind]
    estimate.to_dataframe()  # whatever is imported on the way does not count
    tracemalloc.start()
    try:
        estimate.to_dataframe()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(machine, "usable_memory", lambda: peak)
    hk.run(file, audit=False)
    with pytest.raises(ValueError, match=f"the table of '{kind}'.*memory"):
        hk.run(file, tmp_path / "out", audit=False)
    assert not (tmp_path / "out").exists()
    # The estimate allows for an audit's columns, which are fewer than the others.
    monkeypatch.setattr(machine, "usable_memory", lambda: 2 * peak)
    hk.run(file, tmp_path / "out", audit=False)


def test_the_quantum_solvers_grid_counts_before_the_run(tmp_path, monkeypatch):
    file = tmp_path / "problem.toml"
    file.write_text(  # The picture is of the start, but the solver must follow the packet.
        'potential = {expression = "-x/100", variables = ["x"]}\n'
        "initial = {q = 0, p = 20, gamma = 1}\n"
        'propagation = {dt = 0.1, steps = 400, trajectories = 8, seed = 1, engine = "numpy"}\n'
        "observe.wavefunction = {at = [0]}\nobserve.autocorrelation = {at = [400]}"
    )
    monkeypatch.setattr(machine, "usable_memory", lambda: 3e5)
    hk.run(file, audit=False)
    with pytest.raises(ValueError, match=r"the quantum comparison, on a grid.*memory"):
        hk.run(file, audit=False, quantum=True, progress=lambda *_: pytest.fail("it began"))
