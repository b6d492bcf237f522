"""The engine "auto" follows from the arguments, and compiles only where that pays."""

import numpy as np
import pytest

pytest.importorskip("llvmlite")

import hkverify as hk
from hkverify import engines
from hkverify.accuracy import parts
from hkverify.engines import census, compiled, payoff, plain
from hkverify.engines.interface import Form
from hkverify.errors import EngineFailure
from hkverify.runs import archive, scheduling
from hkverify.runs.checkpoint import FORMAT, Checkpoint
from tests.benchmarks import auto
from tests.support import assert_same_bits, prepare, python, small_run

BATCH = 2**14
#: With these, a batch is small, and `LONG` trajectories are not.
SHORT_STEPS = {"steps": 5, "observe": {"c": hk.Autocorrelation()}}
LONG = 40 * BATCH


def chosen(**changes):
    return small_run(run=prepare, **changes).job.engine


@pytest.mark.parametrize("case", auto.CASES)
def test_every_kind_of_problem_is_compiled_from_some_size_on(case):
    found = [prepare(**auto.arguments(case, 8**k)).job.engine for k in (1, 3, 5, 6)]
    assert found[0] == "numpy"
    assert found[-1] == "numba"
    assert found == sorted(found, reverse=True)


@pytest.mark.parametrize(
    "more",
    [
        {"steps": 10**5},
        {"steps": 3000, "integrator": "order6"},
        {"steps": 3000, "points": hk.Sobol(32)},
        {"observe": {"psi": hk.Wavefunction(np.linspace(-8, 14, 8000), range(31))}},
        {"steps": 300, "observe": {"e": hk.Expectation("energy", range(301))}},
    ],
    ids=["steps", "stages", "scrambles", "grid", "pairs"],
)
def test_few_trajectories_are_compiled_if_each_is_much_work(more):
    base = {"observe": {"e": hk.Ensemble()}, "dt": 0.001, "steps": 30}
    assert chosen(**base) == chosen(**base | {"steps": 3000}) == "numpy"
    assert chosen(**base | more) == "numba"


def test_work_without_a_kernel_is_never_compiled():
    exact = {"potential": hk.Harmonic(1.0), "integrator": "exact", "trajectories": 10**6}
    uneven = hk.Wavefunction(np.linspace(-3, 3, 99) ** 3, range(31))
    assert chosen(observe={"psi": uneven}, **exact) == "numpy"
    assert chosen(**exact) == "numba"


def test_a_tolerance_counts_as_its_limit_and_workers_do_not_count():
    for workers in 1, 64:
        assert chosen(tolerance=0.1, workers=workers) == "numpy"
        assert chosen(tolerance=0.1, workers=workers, trajectories=10**9) == "numba"


def test_a_formula_is_counted_as_it_is_written():
    problem = small_run(run=prepare, potential=hk.Expression("exp(x)", "x")).job.problem
    assert census.of_potential(problem).functions == 1
    problem = prepare(**auto.arguments("dense-30", 8)).job.problem
    assert census.of_potential(problem).dense_products == 30**2


def test_a_longer_kernel_needs_more_work_to_repay_it():
    saved = 1.01 * payoff.Payoff(0, (10,)).threshold
    assert payoff.Payoff(saved, (10,)).pays
    assert not payoff.Payoff(saved, (1000,)).pays
    assert not payoff.Payoff(saved, (10, 10)).pays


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
results = [hk.propagate(morse, state, **options), hk.audit(morse, state, **options)]
results += [hk.levels(morse, trajectories=4096, seed=1), hk.run(sys.argv[1], audit=False)]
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
        parts.time_step(run._on(run.side_engine(result)), result)
        assert {engine for engine, *_ in engines_used} <= {"numpy", "numba"}
        sizes[name] = [size for _, *size in engines_used]
    assert sizes["auto"] == sizes["numba"] != sizes["numpy"]


def test_a_large_side_run_compiles_after_a_small_run(engines_used):
    for trajectories in 300, LONG:
        small_run(run=prepare, trajectories=trajectories, **SHORT_STEPS)._on("auto").accumulate()
    assert {used[:2] for used in engines_used} == {("numpy", 300), ("numba", LONG)}


def resumed(tmp_path, trajectories, **options):
    options |= SHORT_STEPS | {"checkpoint": tmp_path / "c", "trajectories": trajectories}
    return small_run(**options)


@pytest.mark.parametrize("stored", ["numba", "numpy"])
@pytest.mark.parametrize("old", [False, True], ids=["new", "old"])
def test_a_resumed_run_keeps_its_checkpoints_engine(tmp_path, monkeypatch, stored, old):
    monkeypatch.setattr(payoff.Payoff, "pays", stored == "numpy")
    size = 2 * BATCH
    assert chosen(trajectories=size, **SHORT_STEPS) != stored
    resumed(tmp_path, BATCH, engine=stored)
    if old:  # earlier releases did not say whether a run was small
        with archive.read(tmp_path / "c", "checkpoint", FORMAT) as (header, arrays):
            arrays = dict(arrays)
        del header["small"]
        archive.write(tmp_path / "c", "checkpoint", FORMAT, header, arrays)
    result = resumed(tmp_path, size)
    assert result.provenance["engine"] == stored
    assert_same_bits(result, small_run(trajectories=size, engine=stored, **SHORT_STEPS))


def test_a_finished_run_keeps_its_engine_and_a_short_batch_binds_no_longer_one(tmp_path):
    resumed(tmp_path, 300, engine="numba")
    assert resumed(tmp_path, 300).provenance["engine"] == "numba"
    assert resumed(tmp_path, 301).provenance["engine"] == "numpy"


def test_a_small_run_grows_into_the_bits_of_a_long_one(tmp_path):
    assert resumed(tmp_path, BATCH + 5).provenance["engine"] == "numpy"
    grown = resumed(tmp_path, LONG)
    assert grown.provenance["engine"] == Checkpoint(tmp_path / "c", None).engine == "numba"
    assert_same_bits(grown, small_run(trajectories=LONG, **SHORT_STEPS))


def test_a_long_run_says_that_its_checkpoint_keeps_it_slow(tmp_path):
    resumed(tmp_path, BATCH, engine="numpy")
    with pytest.warns(hk.SpeedWarning, match="keeps the NumPy engine of checkpoint.*'numba'"):
        resumed(tmp_path, 10**10, tolerance=1.0)


def test_sums_over_pairs_take_an_engine_by_their_number_and_survive_its_failure(monkeypatch, rng):
    def failing(forms):
        raise EngineFailure("no kernel")

    monkeypatch.setattr(compiled, "ENGINE", compiled.ENGINE._replace(sum_pairs=failing))
    forms = [Form("exponent", *rng.random((2, 2, 1, 2, 16)) + 0j)]
    right = plain.ENGINE.sum_pairs(forms)
    for name, overlaps in ("auto", 1e5), ("numpy", 1e9):
        assert (engines.for_overlaps(name, overlaps, 1).sum_pairs(forms) == right).all()
    with pytest.warns(hk.SpeedWarning, match="no kernel"):
        assert (engines.for_overlaps("auto", 1e9, 1).sum_pairs(forms) == right).all()
    with pytest.raises(EngineFailure):
        engines.for_overlaps("numba", 1, 1).sum_pairs(forms)
