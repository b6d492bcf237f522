"""The command among a user's own files, in threads and containers, and with absurd sizes."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hkverify as hk
from hkverify import machine
from tests.hkverify.cli.test_command import problem_file, run
from tests.support import python, small_run, start

pytestmark = pytest.mark.usefixtures("unrendered")


def test_a_users_own_reference_module_is_neither_run_nor_displaced(tmp_path):
    (tmp_path / "reference.py").write_text("print('RAN'); mine = True")
    command = ["run", str(problem_file(tmp_path)), "--out", "out", "--quantum", "--no-audit"]
    output = python("-m", "hkverify", *command, cwd=tmp_path)
    assert "distance from quantum dynamics" in output
    assert "RAN" not in output
    script = f"import reference, hkverify.cli; hkverify.cli.main({command})"
    script += "; import reference; print(reference.mine)"
    assert python("-c", script, cwd=tmp_path).endswith("True\n")


def test_it_runs_off_the_main_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, tmp_path, flags=["--no-audit"]).result() == 0


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/7/step\n",
            "sys/fs/cgroup/jobs/cpu.max": "150000 100000",
            "sys/fs/cgroup/jobs/7/memory.max": "3000000000",
            "sys/fs/cgroup/jobs/7/step/cpu.max": "max 100000",
            "sys/fs/cgroup/jobs/7/step/memory.max": "max",
        },
        {
            "proc/self/cgroup": "4:memory:/box/1\n3:cpu,cpuacct:/box/1\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/cpu,cpuacct/box/1/cpu.cfs_quota_us": "200000",
            "sys/fs/cgroup/cpu,cpuacct/box/1/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000000000",
        },
    ],
    ids=["nested v2", "v1"],
)
def test_a_containers_limits_count_and_not_its_hosts(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 128)
    assert machine.usable_cores.__wrapped__() == 2
    assert machine.usable_memory() == 3e9


def test_the_memory_check_heeds_ulimit_and_counts_only_batches_that_exist(monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: (10**9, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, (-1, -1)))
    observe = {"c": hk.Autocorrelation(np.arange(60000) % 4)}
    assert small_run(observe=observe, trajectories=8, workers=128).trajectories == 8
    with pytest.raises(ValueError, match=r"'c', with 60000 times.*may use 1 GB"):
        small_run(observe=observe, trajectories=10**7, workers=128)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hk.Gaussian(np.zeros(20000), 0, 1), "q asks for 20000 dimensions"),
        (lambda: hk.Morse(np.ones(20000), 1), "depth asks for 20000 dimensions"),
        (lambda: hk.Expression("x0", [f"x{k}" for k in range(2001)]), "variables asks for 2001"),
        (lambda: small_run(steps=10**14), r"^steps asks for 1e\+14 steps, but the limit is 1e\+13"),
        (lambda: small_run(steps=10**12), r"steps = 1e\+12"),
        (lambda: small_run()["c"].spectrum(np.zeros(10**6 + 1)), "^energies asks"),
    ],
)
def test_sizes_beyond_the_limits_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_endless_run_says_so_within_its_first_batch(tmp_path):
    file = problem_file(tmp_path, ("steps = 30", "steps = 1e12"), ("[observe.autocorrelation]", ""))
    with start("-m", "hkverify", "run", file, "--out", tmp_path / "out") as process:
        line = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert re.match(r"propagating: about \d+ (days|years)", line)
    assert process.returncode == 130


def test_a_short_run_announces_nothing(capsys):
    with hk.ProgressBar("work") as bar:
        small_run(
            steps=2000, trajectories=2**16, observe={"e": hk.Autocorrelation([9])}, progress=bar
        )
    assert not capsys.readouterr().err
