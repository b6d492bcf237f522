"""A real scheduler and two worker processes on loopback, started and stopped here."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import socket
from concurrent.futures import Future
from contextlib import contextmanager

import pytest

pytest.importorskip("distributed")

import hkverify as hk
from hkverify.cli import main
from hkverify.runs.checkpoint import Checkpoint
from reproduce.__main__ import main as reproduce
from tests.hkverify.cli.test_command import problem_file
from tests.support import ROOT, assert_same_bits, prepare, small_run, wait_until

# Dask leaves sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


#: One of Dask's commands, as `python -m` would run it in the folder `cwd`, and in silence.
COMMAND = """
import importlib, os, sys
os.chdir(cwd)
sys.path.insert(0, cwd)
for stream in 1, 2:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
importlib.import_module(f"distributed.cli.dask_{kind}").main(arguments)
"""


@contextmanager
def dask(kind, *arguments, cwd=ROOT):
    """A process of its own. It is forked from one that has imported Dask, but not hkverify."""
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    context = multiprocessing.get_context("forkserver")
    commands = [f"distributed.cli.dask_{x}" for x in ("scheduler", "worker")]
    context.set_forkserver_preload([*commands, "scipy.stats"])
    given = {"kind": kind, "arguments": [*options, *map(str, arguments)], "cwd": str(cwd)}
    process = context.Process(target=exec, args=(COMMAND, given))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def worker(address, cwd=ROOT):
    return dask("worker", address, "--nthreads", 1, "--no-nanny", cwd=cwd)


@contextmanager
def cluster(folder, cwd=ROOT):
    """The scheduler's address, and its two workers."""
    import distributed

    file = folder / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", file) as scheduler:

        def written():
            assert scheduler.is_alive()
            return file.exists() and file.read_text().strip().endswith("}")

        wait_until(written)
        address = json.loads(file.read_text())["address"]
        with worker(address, cwd) as one, worker(address, cwd) as other:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, scheduler, (one, other)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("dask")) as (address, *_):
        yield address


@pytest.mark.parametrize("extra", [{}, {"points": "sobol"}, {"tolerance": 0.005}], ids=str)
def test_same_bits_as_a_local_run(address, extra):
    options = {"potential": hk.Expression("x^2 + 0.01*x^4", "x"), "trajectories": 2**18} | extra
    with hk.dask_executor(address) as executor:
        assert_same_bits(small_run(executor=executor, **options), small_run(**options))


def test_expectations_and_correlations_travel_too(address):
    observe = {
        "energy": hk.Expectation("energy", [30]),
        "overlap": hk.Correlation(hk.Gaussian(0, 0, 1)),
    }
    options = {"potential": hk.Expression("3*sqrt(4 + x^2)", "x"), "observe": observe}
    options |= {"trajectories": 2**16, "points": "sobol"}
    with hk.dask_executor(address) as executor:
        assert_same_bits(small_run(executor=executor, **options), small_run(**options))


@pytest.mark.usefixtures("blank_pictures")
def test_both_commands_take_a_scheduler(address, tmp_path):
    file = problem_file(tmp_path)
    for name, flags in ("local", []), ("cluster", ["--scheduler", address]):
        assert main(["run", str(file), "--out", str(tmp_path / name), *flags]) == 0
        workers = [] if flags else ["--workers", "1"]  # more would each import everything
        assert reproduce(["fig4", "--quick", "--out", str(tmp_path / name), *flags, *workers]) == 0
    for name in "wavefunction.csv", "data/fig4_harmonic_error.csv":
        assert (tmp_path / "local" / name).read_bytes() == (
            tmp_path / "cluster" / name
        ).read_bytes()


def test_killed_worker_then_foreign_worker_then_killed_scheduler(tmp_path):
    options = {"trajectories": 2**20}
    with cluster(tmp_path) as (address, scheduler, workers):

        def killing(process):
            return lambda done, _: done and process.kill()

        with hk.dask_executor(address) as executor:
            survived = small_run(executor=executor, progress=killing(workers[0]), **options)
        workers[0].join()
        assert workers[0].exitcode < 0
        assert_same_bits(survived, small_run(**options))

        shutil.copytree(
            ROOT / "hkverify", tmp_path / "hkverify", ignore=shutil.ignore_patterns("__pycache__")
        )
        (tmp_path / "hkverify" / "_version.py").write_text('__version__ = "0.0.1"\n')
        with hk.dask_executor(address) as executor:
            with worker(address, cwd=tmp_path):
                executor._client.wait_for_workers(2, timeout=120)
                with (
                    pytest.raises(hk.ClusterError, match=r"hkverify is 0\.0\.1"),
                    hk.dask_executor(address),
                ):
                    pass
            wait_until(lambda: len(executor._client.nthreads()) == 1)
            with pytest.raises(hk.ClusterError, match="scheduler"):
                small_run(executor=executor, progress=killing(scheduler), trajectories=10**10)


@pytest.mark.parametrize("mishap", ["workers lost", "scheduler frozen", "task never resolved"])
def test_a_run_does_not_wait_forever(tmp_path, monkeypatch, mishap):
    monkeypatch.setattr("hkverify.runs.scheduling._PATIENCE_SECONDS", 1.0)
    with cluster(tmp_path) as (address, scheduler, workers), hk.dask_executor(address) as executor:

        def progress(done, _):
            if done and mishap == "workers lost":
                for process in workers:
                    process.kill()
            elif done and mishap == "scheduler frozen":
                os.kill(scheduler.pid, signal.SIGSTOP)

        def forgetful(*arguments):
            """As when the scheduler dies while a result is on its way."""
            if next(count) < 2:
                (task := submit(*arguments)).result()
                return task
            scheduler.kill()
            return Future()

        submit, count = executor.submit, itertools.count()
        if mishap == "task never resolved":
            monkeypatch.setattr(executor, "submit", forgetful)
        with pytest.raises(hk.ClusterError, match="scheduler"):
            small_run(
                executor=executor, progress=progress, trajectories=10**10, checkpoint=tmp_path / "c"
            )
    assert Checkpoint(tmp_path / "c", None).saved.count > 0


def test_a_worker_without_llvmlite_and_a_batch_that_kills_every_worker(tmp_path):
    import distributed

    (tmp_path / "llvmlite.py").write_text("raise ModuleNotFoundError('No module named llvmlite')")
    (tmp_path / "hkverify").symlink_to(ROOT / "hkverify")
    with cluster(tmp_path, cwd=tmp_path) as (address, *_), hk.dask_executor(address) as executor:
        if small_run(run=prepare, trajectories=10**7).engine_for(10**7) == "numba":
            with pytest.raises(hk.ClusterError, match=r"worker cannot load.*pip install llvmlite"):
                small_run(executor=executor, trajectories=10**7)
        assert_same_bits(small_run(executor=executor), small_run())  # small, so NumPy's everywhere
        assert_same_bits(small_run(executor=executor, engine="numpy"), small_run(engine="numpy"))
        (killed := Future()).set_exception(distributed.KilledWorker("task", None, 3))
        executor.submit = lambda *_: killed
        with pytest.raises(hk.ClusterError, match="died, most likely for lack of memory"):
            small_run(executor=executor)


def test_unreachable_scheduler(tmp_path, capsys):
    with socket.socket() as closed:  # bound, so that nothing else takes it, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        flags = ["--out", str(tmp_path / "out"), "--scheduler", address]
        assert main(["run", str(problem_file(tmp_path)), *flags]) == 2
    assert f"cannot reach the Dask scheduler at {address}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
