"""The engine "auto" follows from the arguments, and compiles only where that pays."""

import numpy as np
import pytest

pytest.importorskip("llvmlite")

from dataclasses import replace

import hkverify as hk
from hkverify.accuracy import side_runs
from hkverify.engines import compiled
from hkverify.errors import EngineFailure
from hkverify.runs import archive, scheduling
from hkverify.runs.checkpoint import FORMAT, Checkpoint
from tests.support import assert_same_bits, prepare, python, small_run

BATCH = 2**14
#: With these, a batch is small, and `LONG` trajectories are not.
SHORT_STEPS = {"steps": 5, "observe": {"c": hk.Autocorrelation()}}
LONG = 40 * BATCH
ROW = [hk.Gaussian(q, 0, 1) for q in np.linspace(-1, 1, 100)]


def chosen(**changes):
    run = small_run(run=prepare, **changes)
    return run.engine_for(run.trajectories)


@pytest.mark.parametrize(
    "more",
    [
        {"steps": 10**5},
        {"steps": 1000, "integrator": "order6"},
        {"steps": 1000, "points": hk.Sobol(64)},
        {"steps": 300, "observe": {"psi": hk.Wavefunction(np.linspace(-8, 14, 800), range(301))}},
        {"state": hk.Superposition(ROW), "observe": {"c": hk.Autocorrelation()}},
        {"steps": 300, "observe": {"e": hk.Expectation("energy", range(301))}},
    ],
    ids=["steps", "stages", "scrambles", "grid", "overlaps", "pairs"],
)
def test_few_trajectories_are_compiled_if_each_is_much_work(more):
    base = {"observe": {"e": hk.Ensemble()}, "dt": 0.001, "steps": 30}
    assert chosen(**base) == chosen(**base | {"steps": 1000}) == "numpy"
    assert chosen(**base | more) == "numba"


def test_a_tolerance_counts_as_its_limit_and_workers_do_not_count():
    for workers in 1, 64:
        assert chosen(tolerance=0.1, workers=workers) == "numpy"
        assert chosen(tolerance=0.1, workers=workers, trajectories=10**9) == "numba"


def test_small_calls_are_silent_and_load_no_compiler(tmp_path):
    (tmp_path / "problem.toml").write_text(
        'potential = {expression = "x^2/2 + 0.001*x^4", variables = ["x"]}\n'
        "initial = {q = 1, gamma = 1}\npropagation = {time = 1, trajectories = 500, seed = 1}\n"
        "observe.wavefunction = {}"
    )
    script = """
import sys, hkverify as hk
morse, state = hk.Morse(12.0, 0.2), hk.Gaussian(0.5, 0, 1)
observe = {"c": hk.Autocorrelation(), "psi": hk.Wavefunction(), "e": hk.Ensemble()}
options = {"dt": 0.1, "steps": 30, "trajectories": 500, "observe": observe, "seed": 1}
results = [hk.propagate(morse, state, **options)]
results.append(hk.run(sys.argv[1], audit=False))
print({result.provenance["engine"] for result in results}, "llvmlite" in sys.modules)
"""
    output = python("-W", "error", "-c", script, tmp_path / "problem.toml")
    assert output == "{'numpy'} False\n"


def test_a_loaded_kernel_does_not_change_the_choice():
    small_run(engine="numba", **SHORT_STEPS)
    assert_same_bits(small_run(**SHORT_STEPS), small_run(engine="numpy", **SHORT_STEPS))


@pytest.fixture
def engines_used(monkeypatch):
    """The engine and the size of every task, as a worker is told them."""
    used, run_task = [], scheduling.run_task

    def noting(version, job, batches, trajectories, stop):
        used.append((job.engine, trajectories, job.points.groups))
        return run_task(version, job, batches, trajectories, stop)

    monkeypatch.setattr(scheduling, "run_task", noting)
    return used


def test_side_runs_are_as_large_after_a_small_run_as_after_a_compiled_one(engines_used):
    sizes = {}
    for name in "auto", "numba", "numpy":
        run = small_run(run=prepare, engine=name, steps=400, observe={"c": hk.Autocorrelation([9])})
        result = run.execute()
        assert result.provenance["engine"] == ("numba" if name == "numba" else "numpy")
        engines_used.clear()
        job = replace(run.job, engine=run.side_engine(result))
        side_runs.time_step(replace(run, job=job), result)
        assert {engine for engine, *_ in engines_used} <= {"numpy", "numba"}
        sizes[name] = [size for _, *size in engines_used]
    assert sizes["auto"] == sizes["numba"] != sizes["numpy"]


def test_a_large_side_run_compiles_after_a_small_run(engines_used):
    for trajectories in 300, LONG:
        small_run(run=prepare, trajectories=trajectories, **SHORT_STEPS).accumulate()
    assert {used[:2] for used in engines_used} == {("numpy", 300), ("numba", LONG)}


def resumed(tmp_path, trajectories, **options):
    options |= SHORT_STEPS | {"checkpoint": tmp_path / "c", "trajectories": trajectories}
    return small_run(**options)


def test_a_small_run_grows_into_the_bits_of_a_long_one(tmp_path):
    assert resumed(tmp_path, BATCH + 5).provenance["engine"] == "numpy"
    grown = resumed(tmp_path, LONG)
    assert grown.provenance["engine"] == Checkpoint(tmp_path / "c", None).engine == "numba"
    assert_same_bits(grown, small_run(trajectories=LONG, **SHORT_STEPS))


@pytest.mark.parametrize("with_entry", [False, True], ids=["new", "entry small"])
def test_a_small_run_keeps_its_checkpoints_compiled_engine(tmp_path, with_entry):
    assert chosen(trajectories=301, **SHORT_STEPS) == "numpy"
    resumed(tmp_path, 300, engine="numba")
    if with_entry:  # which earlier versions stored
        with archive.read(tmp_path / "c", "checkpoint", FORMAT) as (header, arrays):
            archive.write(tmp_path / "c", "checkpoint", FORMAT, header | {"small": True}, arrays)
    for size in 300, 301:
        assert_same_bits(
            resumed(tmp_path, size), small_run(trajectories=size, engine="numba", **SHORT_STEPS)
        )


def test_a_long_run_keeps_its_checkpoints_numpy_and_says_so_if_that_is_slow(tmp_path):
    resumed(tmp_path, LONG, engine="numpy")
    assert resumed(tmp_path, LONG + 1).provenance["engine"] == "numpy"
    with pytest.warns(hk.SpeedWarning, match="keeps the NumPy engine of checkpoint.*'numba'"):
        resumed(tmp_path, 10**10, tolerance=1.0)


def test_sums_over_pairs_take_an_engine_by_their_number_and_survive_its_failure(monkeypatch):
    def failing(forms):
        raise EngineFailure("no kernel")

    monkeypatch.setattr(compiled, "ENGINE", compiled.ENGINE._replace(sum_pairs=failing))
    few, many = (
        small_run(trajectories=size, observe={"e": hk.Ensemble([0])})["e"] for size in (300, 3000)
    )
    assert few.norm() == few.norm(engine="numpy")
    with pytest.warns(hk.SpeedWarning, match="no kernel"):
        assert many.norm() == many.norm(engine="numpy")
    with pytest.raises(ValueError, match="no kernel"):
        few.norm(engine="numba")
